"""Simulated recordings on disk, for tests whose point is not a real recording."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from aopit_ros.config import build_config, dump_config

from .scenes import RATE, SQUARE, positions_of, sound, source
from .shared import Recording


def saved(layout, samples, rate, azimuths):
    folder = Path(tempfile.mkdtemp(prefix="aopit-test-"))
    atexit.register(shutil.rmtree, folder)
    values = {name: value for name, value in layout.items() if name == "array.carrier_hz"}
    values["array.positions"] = positions_of(layout).ravel().tolist()
    if samples.dtype.kind == "c":
        values["input.sample_rate"], samples = rate, samples.astype(np.complex64)
        np.save(path := folder / "scene.npy", samples)
    else:
        soundfile.write(path := folder / "scene.wav", 0.4 * samples / np.abs(samples).max(), rate)
        samples = soundfile.read(path, dtype="float32")[0]
    (folder / "config.yaml").write_text(dump_config(build_config(values)))
    return Recording(path, samples, rate, list(azimuths), [0.5, len(samples) / rate])


@cache
def talkers(*azimuths, seconds=2):
    """On four microphones, at 16 kHz and 16 bits."""
    emitters = [source(azimuth, kind="speech") for azimuth in azimuths]
    return saved(SQUARE, sound(SQUARE, emitters, seconds), RATE, azimuths)

"""Runs `aopit` in process, on a short simulated recording."""

import json
from functools import cache

import numpy as np
import soundfile

from aopit_ros.cli.main import main

from .simulated import talkers


def aopit(*arguments):
    return main([str(argument) for argument in arguments])


def talker():
    """Two seconds of one talker at 180°, on four microphones at 16 kHz."""
    return talkers(180)


def talker_wav(path, subtype="PCM_16", kind="WAV"):
    soundfile.write(path, talker().samples, 16000, subtype, format=kind)
    return path


def tracked(path, *flags):
    """Time, id and azimuth in degrees of each row that `aopit track` writes."""
    output = path.parent / "tracked.csv"
    assert aopit("track", path, "--config", talker().config_path, "-o", output, *flags) == 0
    return np.loadtxt(output, delimiter=",", skiprows=1, usecols=(0, 1, 2), ndmin=2)


@cache
def talker_rows():
    rows = [(e.time_s, b.id, np.degrees(b.azimuth)) for e in talker().track() for b in e.bearings]
    assert len(rows) > 10
    return np.array(rows)


def difference_deg(rows, expected=None):
    """The largest difference in azimuth between two runs with the same times and ids."""
    expected = talker_rows() if expected is None else expected
    np.testing.assert_allclose(rows[:, :2], expected[:, :2], atol=1e-6)
    return np.abs((rows[:, 2] - expected[:, 2] + 180) % 360 - 180).max()


def evaluated(folder, *arguments, status=0):
    assert aopit("evaluate", *arguments, "-o", folder) == status
    return json.loads((folder / "metrics.json").read_text())


def refusal(capsys, *arguments):
    capsys.readouterr()
    assert aopit(*arguments) == 2
    return capsys.readouterr().err

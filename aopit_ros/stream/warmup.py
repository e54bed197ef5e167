"""Checks the parameters and loads compiled code, so that the first real frame meets no delay."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays.calibration import load_calibration
from ..arrays.geometry import geometry_of
from ..config import Config, build_config
from ..core.errors import AopitError
from ..pipeline import Pipeline
from ..simulation.scenarios import simulate
from ..sound.noise_profile import load_noise_profile
from ..subspace.factory import make_tracker


def warm_up(config: Config) -> None:
    geometry, noise = geometry_of(config.array), np.random.default_rng(0).standard_normal((4800, 1))
    if geometry and config.array.calibration:
        load_calibration(Path(config.array.calibration), geometry.count)
    if geometry and config.frontend.noise_profile:
        load_noise_profile(Path(config.frontend.noise_profile), geometry.count)
    if config.simulator.scenario in ("talkers", "beacons"):
        next(simulate(build_config({"simulator.scenario": "beacons"})))
    if geometry and not (config.array.carrier_hz or config.input.receiver):
        values = {"array.preset": "ps3_eye", "separation.enabled": config.separation.enabled}
        Pipeline(build_config(values), 16000).process(np.tile(noise, 4))
    # Frames may bring a carrier of their own, and sound above rank one uses the general tracker.
    if geometry:
        block = np.tile(noise[:8], 2).astype(np.complex64)
        make_tracker(config.tracker, 2, 1, 0.1, len(block), dense=True).update(block)
    # The sparsity may not suit so small a tracker, and then the real one compiles when it is made.
    with suppress(AopitError):
        for unit in (1j,) if geometry else (1.0, 1j):
            make_tracker(config.tracker, 100, 1, 0.1).update(unit * noise[:200].reshape(2, 100))

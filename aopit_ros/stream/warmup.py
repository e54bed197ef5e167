"""Checks the parameters and loads compiled code, so that the first real frame meets no delay."""

import itertools
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays.calibration import load_calibration
from ..arrays.directions import DirectionSpace
from ..arrays.geometry import Geometry, geometry_of
from ..config import Config, build_config
from ..config.sections import DoaConfig
from ..core.errors import AopitError
from ..pipeline import Pipeline
from ..simulation.scenarios import simulate
from ..sound.chain import PEOPLE
from ..sound.noise_profile import load_noise_profile
from ..subspace.factory import make_tracker
from ..tracks.detection import Detection
from ..tracks.likeness import Likeness
from ..tracks.reporting import bearings_of
from ..tracks.tracker import Tracker


def warm_up(config: Config) -> None:
    geometry, noise = geometry_of(config.array), np.random.default_rng(0).standard_normal((4800, 1))
    if geometry and config.array.calibration:
        load_calibration(Path(config.array.calibration), geometry.count)
    if geometry and config.frontend.noise_profile:
        load_noise_profile(Path(config.frontend.noise_profile), geometry.count)
    if config.simulator.scenario in ("talkers", "beacons"):
        next(simulate(build_config({"simulator.scenario": "beacons"})))
    if geometry and not (config.array.carrier_hz or config.input.receiver):
        values = {"array.preset": "ps3_eye", "separation.enabled": config.separates}
        # The channels hear it in turn, so that there is a source to track.
        samples = np.hstack([np.roll(noise, shift) for shift in (0, 1, 1, 2)])
        Pipeline(build_config(values), 16000).process(samples)
    # Frames may bring a carrier of their own, and sound above rank one uses the general tracker.
    if geometry:
        _follow_a_source(geometry)
        block = np.tile(noise[:8], 2).astype(np.complex64)
        make_tracker(config.tracker, 2, 1, 0.1, len(block), dense=True).update(block)
    # The sparsity may not suit so small a tracker, and then the real one compiles when it is made.
    with suppress(AopitError):
        for unit in (1j,) if geometry else (1.0, 1j):
            make_tracker(config.tracker, 100, 1, 0.1).update(unit * noise[:200].reshape(2, 100))


def _follow_a_source(geometry: Geometry) -> None:
    settings, ones = DoaConfig(), [1.0] * geometry.dimension
    tracker = Tracker(DirectionSpace(geometry, settings), itertools.count(), PEOPLE, Likeness())
    for _ in range(2):
        tracker.predict(0.1, None)
        tracker.update([Detection([[0.5] * len(ones)], ones, ones, 1.0, (0.0, 1.0), 1.0)], 1.0)
    bearings_of(tracker, settings, 0.0)

"""Checks the parameters and loads compiled code, so that the first real frame meets no delay."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.calibration import load_calibration
from ..arrays.configured import geometry_of
from ..config import Config, build_config
from ..core.errors import AopitError
from ..core.poses import Pose
from ..localization.localizer import Localizer
from ..localization.mapper import Mapper
from ..pipeline import Pipeline
from ..sound.chain import SoundChain
from ..sound.frontend.echo.canceller import EchoCanceller
from ..sound.frontend.noise_profile import NoiseProfile, load_noise_profile
from ..subspace.custom import imported_tracker
from ..subspace.factory import make_tracker
from ..talkers.hearing import Traits
from ..tracks.bearing import Bearing

_RATE = 16000
_SQUARE = {"array.shape": "circle", "array.count": 4, "array.radius": 0.04}


def warm_up(config: Config) -> None:
    geometry = geometry_of(config.array)
    if ":" in config.tracker.method:
        imported_tracker(config.tracker.method)
    if geometry and config.array.calibration:
        load_calibration(Path(config.array.calibration), geometry.count)
    if geometry and config.frontend.noise_profile:
        load_noise_profile(Path(config.frontend.noise_profile), geometry.count)
    if geometry and not (config.array.carrier_hz or config.input.receiver):
        _hear({"separation.enabled": config.separates, "talkers.enabled": config.talkers.enabled})
        if config.beacons or config.hears_machines:
            _hear({"beacons.a.band_hz": [2000, 3000]})
        if config.array.loopback_channels:
            EchoCanceller(2, 1, 256, _RATE).cancel(_noise(1536).reshape(-1, 3))
        if config.talkers.enabled:
            Traits().voice_print()
        if not config.tracker.is_general:
            return
    elif geometry:
        _follow_turning(_SQUARE | {"array.carrier_hz": 3e9}, _noise(3200) * [1, 1j, 1, -1j])
    _track_vectors(config, (1j,) if geometry else (1.0, 1j))


def warm_up_localization() -> None:
    """A short drive among three beacons, which is found and then mapped."""
    places = {"a": (3.0, 0.0), "b": (0.0, 3.0), "c": (-1.0, -3.0)}
    config = build_config({f"beacons.{name}.position": place for name, place in places.items()})
    localizer, mapper = Localizer(config), Mapper(build_config({"localization.mapping": True}))
    for step in range(12):
        x = 0.1 * step
        azimuths = {name: math.atan2(place[1], place[0] - x) for name, place in places.items()}
        bearings = [Bearing(1, a, 0.0, (0.0,) * 4, beacon=name) for name, a in azimuths.items()]
        bearings += [Bearing(0, azimuths["b"], 0.0, (0.0,) * 4, band_hz=(250.0, 750.0))]
        for each in (localizer, mapper):
            each.update(0.3 * step, bearings, Pose(), Pose.level(x, 0.0, 0.0))
    mapper.finish()


def _noise(count: int) -> Any:
    return np.random.default_rng(0).standard_normal((count, 1))


def _follow_turning(values: dict[str, Any], samples: Any) -> Pipeline:
    pipeline = Pipeline(build_config(values), _RATE)
    pipeline.add_rotation_rate(0.0, [0.0, 0.0, 0.3])
    pipeline.process(samples)
    return pipeline


def _hear(values: dict[str, Any]) -> None:
    """A narrow band keeps the tables small. The channels hear it in turn, as from a source."""
    samples = np.hstack([np.roll(_noise(9216), shift) for shift in (0, 2, 4, 2)])
    pipeline = _follow_turning(_SQUARE | {"doa.band_hz": [2000, 3000]} | values, samples)
    assert isinstance(pipeline.chain, SoundChain)
    pipeline.chain.use_noise_profile(NoiseProfile(np.zeros(1), np.eye(4, dtype=complex)[None]))
    pipeline.process(samples[:1536])


def _track_vectors(config: Config, units: tuple[complex, ...]) -> None:
    """Frames may bring a carrier of their own, and sound above rank one uses a general tracker."""
    # The sparsity may not suit so small a tracker, and then the real one compiles when it is made.
    with suppress(AopitError):
        for unit in units:
            for block_size in (1, 2):
                tracker = make_tracker(config.tracker, 100, 1, 0.1, block_size)
                tracker.update(unit * _noise(200).reshape(2, 100))

"""Each scenario as an endless stream of sample blocks with their ground truth."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..arrays.configured import channels_of, geometry_of, mount_of, preset_of
from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, Geometry
from ..arrays.models import response_of
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Numbers, Reals
from ..core.poses import Pose
from ..tracks.bearing import Bearing
from .hall import Hall, Reverberation, Wheels, figure_of_eight
from .measured import MeasuredListener
from .paper import doa_stream, subspace_stream
from .sound import Emitter, add_noise, babble, carried, hear, taps

_SOUND_FRAME_S = 0.016
_TALKER_DISTANCE, _TALKER_RISE = 3.0, 0.6
_FULL_SCALE = 0.05


@dataclass(frozen=True)
class Moment:
    """A block of samples, and the truth at the end of its last sample."""

    samples: Numbers
    bearings: list[Bearing] = field(default_factory=list)
    basis: Numbers | None = None
    pose: Pose | None = None
    odometry: Pose | None = None
    # The odometry's forward speed and yaw rate.
    twist: tuple[float, float] = (0.0, 0.0)


def simulate(config: Config) -> Iterator[Moment]:
    """The configured scenario, for `simulator.duration_s` or, if that is 0, for ever."""
    name, duration = config.simulator.scenario, config.simulator.duration_s
    if not name:
        raise AopitError("Set simulator.scenario.")
    geometry = geometry_of(config.array)
    if geometry is None:
        moments = _subspace(config)
    elif make := {"doa": _doa, "talkers": _talkers, "beacons": _drive, "machines": _drive}.get(
        name
    ):
        moments = _on_channels(config, geometry, make(config, geometry))
    else:
        raise AopitError(
            f"The {name} scenario has no array. Remove the layout, or choose doa, talkers, "
            "beacons or machines."
        )
    left = round(duration * config.input.sample_rate) if duration else math.inf
    for moment in moments:
        if left < len(moment.samples):
            return
        left -= len(moment.samples)
        yield moment


def _on_channels(config: Config, geometry: Geometry, moments: Iterator[Moment]) -> Iterator[Moment]:
    """Put each sensor on its input channel, as the real device would."""
    preset = preset_of(config.array)
    count = (
        max(
            *config.array.channels,
            -1,
            geometry.count - 1,
            preset.stream_channels - 1 if preset else 0,
        )
        + 1
    )
    channels = channels_of(config.array, geometry, count)
    for moment in moments:
        samples = np.zeros(
            (len(moment.samples), count),
            np.complex64 if moment.samples.dtype.kind == "c" else np.float32,
        )
        samples[:, channels] = moment.samples
        yield replace(moment, samples=samples)


def true_bearing(space: DirectionSpace, number: int, offset: Reals, beacon: str = "") -> Bearing:
    """What a perfect finder with this array reports for a source at `offset` in its frame."""
    point = (offset / np.linalg.norm(offset) @ space.geometry.axes).tolist()
    azimuth, elevation = space.reported_angles(point)
    return Bearing(number, azimuth, elevation, (0.0, 0.0, 0.0, 0.0), beacon=beacon)


def _frame_samples(config: Config) -> int:
    return max(int(config.input.sample_rate / 100), 1)


def _subspace(config: Config) -> Iterator[Moment]:
    if config.simulator.rank > config.simulator.sensors:
        raise AopitError("simulator.rank must be at most simulator.sensors.")
    stream = subspace_stream(config.simulator)
    while True:
        samples, mixings = zip(*itertools.islice(stream, _frame_samples(config)), strict=True)
        yield Moment(np.array(samples), basis=np.linalg.qr(mixings[-1])[0])


def _doa(config: Config, geometry: Geometry) -> Iterator[Moment]:
    wavenumber = math.tau * config.array.carrier_hz / (config.array.wave_speed or SPEED_OF_LIGHT)
    response = response_of(geometry, "", np.array([wavenumber]))
    stream = doa_stream(config.simulator, response)
    space = DirectionSpace(geometry, config.doa)
    while True:
        samples, angles = zip(*itertools.islice(stream, _frame_samples(config)), strict=True)
        directions = np.stack([np.cos(angles[-1]), np.sin(angles[-1]), np.zeros(3)], axis=1)
        bearings = [
            true_bearing(space, number, direction) for number, direction in enumerate(directions, 1)
        ]
        yield Moment(
            np.array(samples),
            bearings,
            np.linalg.qr(response.vectors(directions @ geometry.axes)[0])[0],
        )


def _frame_times(config: Config) -> Iterator[tuple[Reals, Reals]]:
    """The times of each frame's samples, and its end as an array of one."""
    rate = config.input.sample_rate
    count = max(round(_SOUND_FRAME_S * rate), 1)
    for start in itertools.count(0, count):
        yield (start + np.arange(count)) / rate, np.array([(start + count) / rate])


def _measured_listener(config: Config, geometry: Geometry) -> MeasuredListener | None:
    if not geometry.measurement:
        return None
    length, speed = len(next(_frame_times(config))[0]), config.array.wave_speed or SPEED_OF_SOUND
    return MeasuredListener(geometry, config.input.sample_rate, length, speed)


def _noisy(config: Config, rng: np.random.Generator, sound: Reals, level: float) -> Reals:
    settings = config.simulator
    return (
        _FULL_SCALE
        / level
        * add_noise(rng, sound, level, settings.snr_db, settings.delta, settings.gamma)
    )


def circling(start_deg: float, rate_deg: float, times: Reals) -> Reals:
    angles = np.radians(start_deg + rate_deg * times)
    return np.stack(
        [
            _TALKER_DISTANCE * np.cos(angles),
            _TALKER_DISTANCE * np.sin(angles),
            _TALKER_RISE + 0 * times,
        ],
        axis=1,
    )


def _talkers(config: Config, geometry: Geometry) -> Iterator[Moment]:
    settings, rng = config.simulator, np.random.default_rng(config.simulator.seed)
    rates = itertools.chain(settings.talker_rate_deg, itertools.repeat(0.0))
    top = min(7500.0, 0.47 * config.input.sample_rate)
    emitters = [
        Emitter(babble(rng, top), partial(circling, start, rate), _TALKER_DISTANCE)
        for start, rate in zip(settings.talker_azimuth_deg, rates, strict=False)
    ]
    space, centred = (
        DirectionSpace(geometry, config.doa),
        geometry.positions - geometry.positions.mean(axis=0),
    )
    speed = config.array.wave_speed or SPEED_OF_SOUND
    listener = _measured_listener(config, geometry)
    for times, end in _frame_times(config):
        if listener:
            sound = listener.hear(emitters, times, Pose())
        else:
            sensors = np.broadcast_to(centred, (len(times), *centred.shape))
            sound = hear(emitters, times, sensors, speed)
        sent = end - _TALKER_DISTANCE / speed
        bearings = [
            true_bearing(space, number, emitter.path(sent)[0])
            for number, emitter in enumerate(emitters, 1)
        ]
        if settings.taps_per_s:
            sound[:, 0] += taps(rng, times, settings.taps_per_s)
        yield Moment(_noisy(config, rng, sound, 1.0), bearings)


def _drive(config: Config, geometry: Geometry) -> Iterator[Moment]:
    rng = np.random.default_rng(config.simulator.seed)
    hall, wheels = Hall(config, rng), Wheels(config.simulator.odometry_drift, rng)
    mount, space = mount_of(config.array), DirectionSpace(geometry, config.doa)
    sensors = mount.position + geometry.positions @ mount.rotation.T
    speed = config.array.wave_speed or SPEED_OF_SOUND
    listener = _measured_listener(config, geometry)
    reverberation = Reverberation(hall, config, sensors, rng)
    # Among machines, the map's frame is where seed 0 starts, and each seed starts further on.
    is_mapped = config.simulator.scenario == "machines"
    lead_s = 7.0 * config.simulator.seed * is_mapped
    to_map = Pose.level(*figure_of_eight(np.zeros(1))[0]).inverse() if is_mapped else Pose()
    wheels.roll(Pose.level(*figure_of_eight(np.array([lead_s]))[0]))
    for times, end in _frame_times(config):
        pose = Pose.level(*figure_of_eight(end + lead_s)[0])
        if listener:
            sound = listener.hear(hall.emitters, times, pose.then(mount))
        else:
            path = figure_of_eight(times + lead_s)
            sound = hear(hall.emitters, times, carried(sensors, path), speed)
        seen, (ahead, turn) = pose.then(mount).inverse(), wheels.roll(pose)
        bearings = [
            true_bearing(space, number, seen.position + seen.rotation @ place, name)
            for number, (name, place) in enumerate(hall.sources, 1)
        ]
        duration = float(end[0] - times[0])
        twist = ahead / duration, turn / duration
        samples = _noisy(config, rng, sound + reverberation.at(times), hall.level)
        yield Moment(samples, bearings, None, to_map.then(pose), wheels.odometry, twist)

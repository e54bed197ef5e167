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
from .measured import MeasuredListener
from .paper import doa_stream, subspace_stream
from .sound import Emitter, add_noise, babble, band_noise, carried, hear, taps

HALL = (10.0, 8.0)
_LAP_S = 40.0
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
    elif name in ("doa", "talkers", "beacons"):
        moments = _on_channels(
            config,
            geometry,
            {"doa": _doa, "talkers": _talkers, "beacons": _beacons}[name](config, geometry),
        )
    else:
        raise AopitError(
            f"The {name} scenario has no array. Remove the layout, or choose doa, talkers or "
            "beacons."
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


def figure_of_eight(times: Reals) -> Reals:
    """Rows of x, y and yaw. The speed is about 0.5 m/s, and turns reach 30°/s."""
    phase = math.tau * times / _LAP_S
    x, y = HALL[0] / 2 + 3.4 * np.sin(phase), HALL[1] / 2 + 1.7 * np.sin(2 * phase)
    return np.stack([x, y, np.arctan2(3.4 * np.cos(2 * phase), 3.4 * np.cos(phase))], axis=1)


def _hall_emitters(config: Config, rng: np.random.Generator) -> list[Emitter]:
    emitters, reflection = [], config.simulator.wall_reflection
    for beacon in config.beacons:
        signal, (x, y, z) = band_noise(rng, *beacon.band_hz[:2]), beacon.position
        images = [(-x, y, z), (2 * HALL[0] - x, y, z), (x, -y, z), (x, 2 * HALL[1] - y, z)]
        emitters.append(Emitter.fixed(signal, beacon.position))
        emitters += [Emitter.fixed(signal, image, reflection) for image in images if reflection]
    return emitters


def _beacons(config: Config, geometry: Geometry) -> Iterator[Moment]:
    rng = np.random.default_rng(config.simulator.seed)
    emitters, mount = _hall_emitters(config, rng), mount_of(config.array)
    sensors, space = (
        mount.position + geometry.positions @ mount.rotation.T,
        DirectionSpace(geometry, config.doa),
    )
    places = np.array([beacon.position for beacon in config.beacons])
    level = float(
        np.sqrt(np.sum(1 / np.sum((places - [HALL[0] / 2, HALL[1] / 2, 0]) ** 2, axis=1)))
    )
    drift = config.simulator.odometry_drift
    scale_error, turn_per_metre = drift * rng.standard_normal(2)
    before, odometry = Pose.level(*figure_of_eight(np.zeros(1))[0]), Pose()
    speed = config.array.wave_speed or SPEED_OF_SOUND
    listener = _measured_listener(config, geometry)
    for times, end in _frame_times(config):
        pose = Pose.level(*figure_of_eight(end)[0])
        if listener:
            sound = listener.hear(emitters, times, pose.then(mount))
        else:
            sound = hear(emitters, times, carried(sensors, figure_of_eight(times)), speed)
        step, before, seen = before.inverse().then(pose), pose, pose.then(mount).inverse()
        x, y, _ = step.position * (1 + scale_error + drift * rng.standard_normal())
        turn = step.yaw * (1 + drift * rng.standard_normal()) + turn_per_metre * x
        odometry, duration = odometry.then(Pose.level(x, y, turn)), float(end[0] - times[0])
        bearings = [
            true_bearing(
                space, number, seen.position + seen.rotation @ beacon.position, beacon.name
            )
            for number, beacon in enumerate(config.beacons, 1)
        ]
        yield Moment(
            _noisy(config, rng, sound, level),
            bearings,
            None,
            pose,
            odometry,
            (x / duration, turn / duration),
        )

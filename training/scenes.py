"""Fills a room with sources and noise, and spoils the recording as real devices do."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from aopit_ros.core.numeric import Reals

from . import sounds
from .draws import Rng, hiss, one_of, sometimes, spread, toward, wander
from .layouts import Layout
from .motion import TIMES, course, random_path
from .rooms import Acoustics, open_air, random_room, walled_room

_STEADY_KINDS = ("machines", "neighbours")


@dataclass(frozen=True)
class Source:
    # As it reaches the array's centre by the direct path.
    signal: Reals
    # Its offset in the array's frame, (times, 3), once or at even times.
    path: Reals
    # Whether it is a noise that never stops, as a fan's.
    is_lasting: bool = False


@dataclass(frozen=True)
class Scene:
    samples: Reals  # (sensors, samples)
    sources: list[Source]
    # What one sensor would hear with no source.
    noise: Reals
    # A recording of the robot's own noise, if that has been learnt.
    learnt: Reals | None


def _loudness(signal: Reals, rate: int) -> float:
    """The RMS of its louder moments."""
    block = rate // 50
    powers = (signal[: len(signal) // block * block].reshape(-1, block) ** 2).mean(axis=1)
    return float(np.sqrt(powers[powers >= 0.03 * powers.max()].mean())) + 1e-12


def _spells(
    rng: Rng, count: int, length: int, rate: int, together_share: float = 0.2
) -> list[tuple[int, int]]:
    """Each source's first and last sample."""
    if count > 1 and rng.random() < together_share:
        # Machines share a switch, and people a cue. Else what starts with a source is its echo.
        return [(int(length * rng.uniform(0.03, 0.35)), length)] * count
    if count > 1 and rng.random() < 0.25:
        turns = np.linspace(0, length, count + 1) + rng.normal(0, 0.2 * rate, count + 1)
        return [(max(int(a), 0), int(b)) for a, b in pairwise(turns)]
    starts = [int(sometimes(rng, 0.7, length * rng.uniform(0, 0.55))) for _ in range(count)]
    return [
        (
            start,
            min(start + int(spread(rng, 0.3, 3) * rate), length) if rng.random() < 0.35 else length,
        )
        for start in starts
    ]


def random_scene(
    rng: Rng, layout: Layout, length: int, band: tuple[float, float], kind: str
) -> Scene:
    """`kind` is plain, or one of a robot's hard cases.

    - crowded: mostly talkers and clatter, often by a wall.
    - walled: by a wall, and mostly one source, so that any other is an echo.
    - people: talkers in a room who walk and sway, often around an array that turns.
    - machines: steady sources that share every bin.
    - neighbours: the same, side by side.
    - stacked: talkers, mostly one above another.
    """
    rate = layout.rate
    sensors = len(layout.positions)
    seconds = length / layout.rate
    walled = kind == "walled" or (kind == "crowded" and rng.random() < 0.55)
    room = walled_room(rng) if walled else random_room(rng, layout.speed > 1000)
    while kind == "people" and not room.rt60:
        room = random_room(rng, False)
    turns = rng.random() < (0.2 if kind == "people" else 0.03)
    acoustics = Acoustics(rng, layout, room, course(rng, seconds) if turns else None)
    narrow = band[1] < 2.5 * band[0]
    makers = (
        sounds.AUDIBLE
        if layout.speed < 1000 and band[0] < 1500 and rate < 50000
        else sounds.ANYWHERE
    )
    makers = makers | {sounds.narrow_noise: 30} if narrow else makers
    count = one_of(
        rng, {0: 8, 1: 60 if narrow else 43, 2: 12 if narrow else 33, 3: 0 if narrow else 12, 4: 4}
    )
    if kind == "people":
        makers = sounds.INDOORS
        count = one_of(rng, {0: 1, 1: 10, 2: 8, 3: 2})
    elif kind == "stacked":
        makers = sounds.INDOORS
        count = one_of(rng, {1: 1, 2: 3})
    elif kind in _STEADY_KINDS:
        makers = sounds.MACHINES
        count = one_of(rng, {1: 3, 2: 6, 3: 4})
    elif kind != "plain" and not narrow:
        alone = 4 if walled else 0
        if kind == "walled":
            alone = 20
        makers = sounds.INDOORS
        count = one_of(rng, {1: alone, 2: 4, 3: 3})
    moving_share = {"people": 0.65, "machines": 0.1, "neighbours": 0.05}.get(kind, 0.15)
    placing = {"neighbours": "beside", "stacked": "above"}.get(kind, "")
    samples = np.zeros((sensors, length), "f4")
    sources = list[Source]()
    paths = list[Reals]()

    def add(signal: Reals, level_db: float, is_lasting: bool, may_face_away: bool) -> None:
        signal = signal.astype("f4") * np.float32(10 ** (level_db / 20) / _loudness(signal, rate))
        neighbour = paths[-1][len(paths[-1]) // 2] if paths else None
        path = random_path(rng, layout, acoustics, neighbour, seconds, moving_share, placing)
        while walled and (path[:, 0].min() < -room.centre[0] or np.linalg.norm(path[0]) < 0.5):
            path = random_path(rng, layout, acoustics, None, seconds, moving_share)
        paths.append(path)
        sources.append(Source(signal, acoustics.as_seen(path), is_lasting))
        samples[:] += acoustics.hear(signal, path, may_face_away and rng.random() < 0.15)

    maker = one_of(rng, makers)
    for start, end in _spells(rng, count, length, rate, 0.45 if kind in _STEADY_KINDS else 0.2):
        maker = maker if rng.random() < 0.4 else one_of(rng, makers)
        signal = np.zeros(length, "f4")
        end = min(max(end, start + rate // 5), length)
        signal[start:end] = maker(rng, end - start, rate, *band)
        edge = np.minimum(np.arange(end - start) / (spread(rng, 0.002, 0.05) * rate), 1)
        if maker not in (sounds.knocks, sounds.beeps):
            signal[start:end] *= edge * edge[::-1]
        level_db = rng.normal(0, 1.5 if kind in _STEADY_KINDS else 2.5)
        if sources and maker is sounds.read_speech and rng.random() < 0.3:
            level_db = rng.uniform(-12, -4)
        add(signal, level_db, False, maker is sounds.read_speech and not walled)
    if count and rng.random() < 0.3:
        add(
            one_of(rng, sounds.STEADY)(rng, length, rate, *band), rng.uniform(-32, -10), True, False
        )

    snr_db = rng.uniform(*one_of(rng, {(15, 45): 58, (3, 15): 25, (-10, 3): 13, (45, 90): 4}))
    noise = _ambient(rng, acoustics, sensors, length, rate, band) * np.float32(10 ** (-snr_db / 20))
    if room.rt60 and rng.random() < 0.4:
        noise += _room_noises(rng, acoustics, length, rate, band) * noise.std()
    learnt = None
    if sensors > 2 and not turns and rng.random() < 0.06:
        motor = one_of(rng, sounds.STEADY)(rng, 2 * length, rate, *band)
        place = random_path(rng, layout, acoustics, None, seconds, 0.0)
        place *= min(1, rng.uniform(0.3, 2) * layout.speed / 343 / np.linalg.norm(place))
        heard = acoustics.hear(motor * np.float32(spread(rng, 0.5, 5) / motor.std()), place)
        learnt = heard[:, :length] + noise[:, ::-1]
        sway = np.exp(np.minimum(one_of(rng, {0.1: 1, 0.8: 1}) * wander(rng, length, 4), 0.8))
        samples += heard[:, length:] * sway
    floor = noise[0].copy()
    samples += noise
    if learnt is None:
        samples = _spoilt(rng, samples, rate)
    return Scene(samples, sources, floor, learnt)


def bench_scene(rng: Rng, layout: Layout, length: int, band: tuple[float, float]) -> Scene:
    """As on a test bench: few echoes, and sources that are alike, equally loud and often cross."""
    rate = layout.rate
    sensors = len(layout.positions)
    seconds = length / layout.rate
    acoustics = Acoustics(
        rng, layout, open_air() if rng.random() < 0.7 else random_room(rng, False)
    )
    motor = sensors > 2 and rng.random() < 0.18
    maker = one_of(rng, sounds.BENCH)
    count = one_of(rng, {0: 1, 1: 1} if motor else {0: 9, 1: 15, 2: 44, 3: 21, 4: 11})
    samples = np.zeros((sensors, length), "f4")
    sources = list[Source]()
    for start, end in _spells(rng, count, length, rate):
        signal = np.zeros(length, "f4")
        end = min(max(end, start + rate // 5), length)
        own = maker if rng.random() < 0.75 else one_of(rng, sounds.BENCH)
        signal[start:end] = own(rng, end - start, rate, *band)
        signal *= np.float32(10 ** (rng.normal(0, 1.5) / 20) / _loudness(signal, rate))
        neighbour = sources[-1].path[0] if sources else None
        path = random_path(rng, layout, acoustics, neighbour, seconds)
        if rng.random() < 0.35:
            x, y, _ = (sources[-1].path if sources else path)[0]
            turns = np.radians(rng.uniform(-50, 50)) * seconds * np.linspace(-0.5, 0.5, TIMES)
            azimuths = np.arctan2(y, x) + rng.uniform(-1, 1) + turns
            path = np.linalg.norm(path[0]) * toward(azimuths, rng.uniform(0, 0.3))
        sources.append(Source(signal, path))
        samples += acoustics.hear(signal, path)
    snr_db = rng.uniform(*one_of(rng, {(0, 12): 25, (12, 45): 63, (60, 140): 12}))
    noise = hiss(rng, sensors, length) * np.float32(10 ** (-snr_db / 20))
    learnt = None
    samples += noise
    if motor:
        whirr = one_of(rng, sounds.STEADY | {sounds.flat_noise: 4})(rng, 2 * length, rate, *band)
        whirr *= np.float32(spread(rng, 0.7, 4) / whirr.std())
        heard = acoustics.hear(whirr, random_path(rng, layout, acoustics, None, seconds, 0.0))
        learnt = heard[:, :length] + noise[:, ::-1]
        samples += heard[:, length:] * np.clip(1 + 0.7 * wander(rng, length, 5), 0, 2.2)
    elif rng.random() < 0.3:
        samples = _spoilt(rng, samples, rate)
    elif rng.random() < 0.25:
        hit = rng.integers(0, samples.size, int(samples.size * spread(rng, 0.002, 0.02)))
        samples.flat[hit] += 3 * rng.standard_cauchy(len(hit)).clip(-1e3, 1e3)
    return Scene(samples, sources, noise[0], learnt)


def _ambient(
    rng: Rng, acoustics: Acoustics, sensors: int, length: int, rate: int, band: tuple[float, float]
) -> Reals:
    """Of about unit power: the sensors' own noise, and a room's or a crowd's."""
    own = hiss(rng, sensors, length)
    if rng.random() < 0.45:
        return own
    room = sounds.filtered(hiss(rng, sensors, length), rate, sounds.colour(rng, *band))
    if rng.random() < 0.3:
        crowd = sounds.speech(rng, length, rate, *band)
        room = np.stack([np.roll(crowd, shift) for shift in rng.integers(0, length, 4 * sensors)])
        room = room.reshape(4, sensors, length).sum(axis=0)
    room = acoustics.diffuse(room.astype("f4"))
    return room / room.std() + np.float32(spread(rng, 0.01, 1)) * own


def _room_noises(
    rng: Rng, acoustics: Acoustics, length: int, rate: int, band: tuple[float, float]
) -> Reals:
    """Vents, fridges and lamps by the walls, which mostly reach the array as reverberation."""
    heard = []
    for _ in range(rng.integers(1, 4)):
        direction = toward(rng.uniform(0, 2 * np.pi), rng.uniform(-0.2, 0.7))
        place = 0.95 * acoustics.reach(direction) * direction
        hum = one_of(rng, sounds.STEADY)(rng, length, rate, *band).astype("f4")
        sound = acoustics.hear(hum, place[None], faces_away=True)
        heard.append(sound / sound.std())
    return np.sum(heard, axis=0) * np.float32(spread(rng, 0.25, 1.0) / len(heard) ** 0.5)


def _spoilt(rng: Rng, samples: Reals, rate: int) -> Reals:
    sensors, length = samples.shape
    level = float(samples.std())
    if rng.random() < 0.08:
        gusts = np.exp([rng.uniform(0.3, 1) * wander(rng, length, 12) for _ in range(sensors)])
        corner = spread(rng, 50, 300)
        wind = sounds.filtered(
            hiss(rng, sensors, length) * gusts, rate, lambda f: 1 / (1 + (f / corner) ** 2)
        )
        samples += wind * (level * spread(rng, 0.5, 10) / wind.std())
    # Microphones differ in gain, and in the corner of their high-pass.
    gains_db: Reals = np.zeros(sensors) + rng.normal(0, one_of(rng, {0.3: 3, 1: 5, 3: 2}), sensors)
    gains_db[0] += sometimes(rng, 0.08, rng.uniform(-10, 10))
    samples *= 10 ** (gains_db[:, None] / 20).astype("f4")
    if rng.random() < 0.4:
        corners = spread(rng, 20, 120) * np.exp(rng.normal(0, 0.25, (sensors, 1))).astype("f4")
        samples = sounds.filtered(samples, rate, lambda f: f / (f - 1j * corners))
    if rng.random() < 0.16:
        hum = sounds.hum(rng, length, rate)
        samples += (level * spread(rng, 0.03, 2) / hum.std() * hum).astype("f4")
    if rng.random() < 0.25:
        often = spread(rng, 0.5, 5)
        loudest = rng.uniform(12, 30)
        for sensor in np.flatnonzero(rng.random(sensors) < one_of(rng, {1.0: 3, 0.4: 1})):
            for start in rng.integers(0, length - 16, rng.poisson(often * length / rate)):
                size = min(int(spread(rng, 0.01, 0.2) * rate), length - start)
                pole = np.exp(-2 * np.pi * spread(rng, 200, 6000) / rate)
                tap = lfilter([1], [1, -pole], hiss(rng, size))
                tap *= level * 10 ** (rng.uniform(5, loudest) / 20) / tap.std()
                samples[sensor, start : start + size] += tap * np.sin(
                    np.linspace(0, np.pi, size)
                ) ** rng.uniform(0.3, 2)
    if rng.random() < 0.15:
        hit = rng.integers(0, samples.size, int(samples.size * spread(rng, 0.002, 0.02)))
        samples.flat[hit] += (
            level * spread(rng, 0.5, 8) * rng.standard_cauchy(len(hit)).clip(-1e3, 1e3)
        )
    if rng.random() < 0.04:
        samples = np.clip(samples, *np.array([-1, 1]) * level * rng.uniform(0.3, 2))
    if rng.random() < 0.04:
        samples = np.rint(samples / (level * rng.uniform(0.2, 1)))
    if rng.random() < 0.06:
        # Someone turns the gain, or a driver does.
        samples[:, rng.integers(0, length) :] *= 10 ** rng.uniform(-2.5, 2.5)
    if sensors > 3 and rng.random() < 0.04:
        start = rng.integers(0, length)
        samples[0, start:] = rng.choice([0, level]) * hiss(rng, length - start)
    return samples.astype("f4")

"""Fills a room with sources and noise, and spoils the recording as real devices do."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.signal import lfilter

from aopit_ros.core.numeric import Reals

from . import sounds
from .draws import Rng, hiss, one_of, spread, toward, wander
from .layouts import Layout
from .rooms import Acoustics, open_air, random_room, walled_room


@dataclass(frozen=True)
class Source:
    # As it reaches the array's centre by the direct path.
    signal: Reals
    # Its offset from the array, once or at even times.
    path: Reals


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


def _path(
    rng: Rng, layout: Layout, acoustics: Acoustics, others: list[Source], seconds: float
) -> Reals:
    azimuth, size = rng.uniform(0, 2 * np.pi), np.ptp(layout.positions, axis=0).max()
    elevation = one_of(rng, {0.0: 10, rng.normal(0.15, 0.2): 65, rng.uniform(-0.9, 1.45): 25})
    if others and rng.random() < 0.4:
        x, y, _ = others[-1].path[0]
        azimuth = np.arctan2(y, x) + rng.choice([-1, 1]) * rng.uniform(0.3, 1.0)
    elif rng.random() < 0.08 and len(layout.stated) > 1:
        # People do test with a source at exactly broadside.
        x, y, _ = layout.stated[0] - layout.stated[1]
        azimuth, elevation = np.arctan2(y, x) + np.pi / 2, 0.0
    wanted = (
        spread(rng, *one_of(rng, {(0.7, 3.5): 75, (0.1, 1): 10, (3, 30): 15})) * layout.speed / 343
    )
    room = 0.9 * acoustics.reach(toward(azimuth, elevation))
    distance = max(min(wanted, room), 1.7 * size)
    if rng.random() < 0.8:
        return distance * toward(azimuth, elevation)[None]
    speed = np.radians(spread(rng, *one_of(rng, {(5, 45): 3, (45, 170): 1}))) * rng.choice([-1, 1])
    speeds = speed * (1 + one_of(rng, {0.0: 1, 0.6: 1}) * wander(rng, 41, 3))
    angles = np.cumsum(speeds) * seconds / 41
    return distance * toward(azimuth + angles - angles[20], elevation)


def _spells(rng: Rng, count: int, length: int, rate: int) -> list[tuple[int, int]]:
    if count > 1 and rng.random() < 0.25:
        turns = np.linspace(0, length, count + 1) + rng.normal(0, 0.2 * rate, count + 1)
        return [(max(int(a), 0), int(b)) for a, b in pairwise(turns)]
    starts = [int(length * rng.uniform(0, 0.55) * (rng.random() < 0.7)) for _ in range(count)]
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
    """A `crowded` scene has mostly talkers and clatter, often by a wall: a robot's hard case.

    A `walled` one is always by a wall, and mostly has one source, so that any other is an echo.
    """
    crowded = kind != "plain"
    rate, sensors = layout.rate, len(layout.positions)
    walled = kind == "walled" or (crowded and rng.random() < 0.65)
    room = walled_room(rng) if walled else random_room(rng, layout.speed > 1000)
    acoustics = Acoustics(rng, layout, room)
    narrow = band[1] < 2.5 * band[0]
    makers = (
        sounds.AUDIBLE
        if layout.speed < 1000 and band[0] < 1500 and rate < 50000
        else sounds.ANYWHERE
    )
    makers = makers | {sounds.narrow_noise: 30} if narrow else makers
    count = one_of(
        rng, {0: 8, 1: 60 if narrow else 43, 2: 12 if narrow else 33, 3: 12 * (not narrow), 4: 4}
    )
    if crowded and not narrow:
        alone = 20 if kind == "walled" else 4 * walled
        makers, count = sounds.INDOORS, one_of(rng, {1: alone, 2: 3, 3: 3})
    samples, sources = np.zeros((sensors, length), "f4"), list[Source]()

    def add(signal: Reals, level_db: float) -> None:
        signal = signal.astype("f4") * np.float32(10 ** (level_db / 20) / _loudness(signal, rate))
        path = _path(rng, layout, acoustics, sources, length / rate)
        while walled and (path[:, 0].min() < -room.centre[0] or np.linalg.norm(path[0]) < 0.5):
            path = _path(rng, layout, acoustics, sources * (rng.random() < 0.9), length / rate)
        sources.append(Source(signal, path))
        samples[:] += acoustics.hear(signal, sources[-1].path)

    maker = one_of(rng, makers)
    for start, end in _spells(rng, count, length, rate):
        maker, signal = maker if rng.random() < 0.4 else one_of(rng, makers), np.zeros(length, "f4")
        end = min(max(end, start + rate // 5), length)
        signal[start:end] = maker(rng, end - start, rate, *band)
        edge = np.minimum(np.arange(end - start) / (spread(rng, 0.002, 0.05) * rate), 1)
        if maker not in (sounds.knocks, sounds.beeps):
            signal[start:end] *= edge * edge[::-1]
        add(signal, rng.normal(0, 3))
    if count and rng.random() < 0.3:
        add(one_of(rng, sounds.STEADY)(rng, length, rate, *band), rng.uniform(-32, -10))

    snr_db = rng.uniform(*one_of(rng, {(15, 45): 58, (3, 15): 25, (-10, 3): 13, (45, 90): 4}))
    noise = _ambient(rng, acoustics, sensors, length, rate, band) * np.float32(10 ** (-snr_db / 20))
    learnt = None
    if sensors > 2 and rng.random() < 0.06:
        motor = one_of(rng, sounds.STEADY)(rng, 2 * length, rate, *band)
        place = _path(rng, layout, acoustics, [], 0)[:1]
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
    rate, sensors, seconds = layout.rate, len(layout.positions), length / layout.rate
    acoustics = Acoustics(
        rng, layout, open_air() if rng.random() < 0.7 else random_room(rng, False)
    )
    motor, maker = sensors > 2 and rng.random() < 0.18, one_of(rng, sounds.BENCH)
    count = one_of(rng, {0: 1, 1: 1} if motor else {0: 9, 1: 16, 2: 52, 3: 19, 4: 4})
    samples, sources = np.zeros((sensors, length), "f4"), list[Source]()
    for start, end in _spells(rng, count, length, rate):
        signal, end = np.zeros(length, "f4"), min(max(end, start + rate // 5), length)
        signal[start:end] = maker(rng, end - start, rate, *band)
        signal *= np.float32(10 ** (rng.normal(0, 1.5) / 20) / _loudness(signal, rate))
        path = _path(rng, layout, acoustics, sources, seconds)
        if rng.random() < 0.35:
            x, y, _ = (sources[-1].path if sources else path)[0]
            turns = np.radians(rng.uniform(-50, 50)) * seconds * np.linspace(-0.5, 0.5, 41)
            azimuths = np.arctan2(y, x) + rng.uniform(-1, 1) + turns
            path = np.linalg.norm(path[0]) * toward(azimuths, rng.uniform(0, 0.3))
        sources.append(Source(signal, path))
        samples += acoustics.hear(signal, path)
    snr_db = rng.uniform(*one_of(rng, {(0, 12): 25, (12, 45): 63, (60, 140): 12}))
    noise, learnt = hiss(rng, sensors, length) * np.float32(10 ** (-snr_db / 20)), None
    samples += noise
    if motor:
        whirr = one_of(rng, sounds.STEADY | {sounds.flat_noise: 4})(rng, 2 * length, rate, *band)
        whirr *= np.float32(spread(rng, 0.7, 4) / whirr.std())
        heard = acoustics.hear(whirr, _path(rng, layout, acoustics, [], 0)[:1])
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


def _spoilt(rng: Rng, samples: Reals, rate: int) -> Reals:
    (sensors, length), level = samples.shape, float(samples.std())
    if rng.random() < 0.08:
        gusts = np.exp([rng.uniform(0.3, 1) * wander(rng, length, 12) for _ in range(sensors)])
        corner = spread(rng, 50, 300)
        wind = sounds.filtered(
            hiss(rng, sensors, length) * gusts, rate, lambda f: 1 / (1 + (f / corner) ** 2)
        )
        samples += wind * (level * spread(rng, 0.5, 10) / wind.std())
    # Microphones differ in gain, and in the corner of their high-pass.
    gains_db: Reals = np.zeros(sensors) + rng.normal(0, one_of(rng, {0.3: 3, 1: 5, 3: 2}), sensors)
    gains_db[0] += rng.uniform(-10, 10) * (rng.random() < 0.08)
    samples *= 10 ** (gains_db[:, None] / 20).astype("f4")
    if rng.random() < 0.4:
        corners = spread(rng, 20, 120) * np.exp(rng.normal(0, 0.25, (sensors, 1))).astype("f4")
        samples = sounds.filtered(samples, rate, lambda f: f / (f - 1j * corners))
    if rng.random() < 0.16:
        hum = sounds.hum(rng, length, rate)
        samples += (level * spread(rng, 0.03, 2) / hum.std() * hum).astype("f4")
    if rng.random() < 0.25:
        often, loudest = spread(rng, 0.5, 5), rng.uniform(12, 30)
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
    if sensors > 3 and rng.random() < 0.04:
        start = rng.integers(0, length)
        samples[0, start:] = rng.choice([0, level]) * hiss(rng, length - start)
    return samples.astype("f4")

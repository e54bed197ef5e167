"""What sources emit. Each function fills a stretch of time, in a band from `low` to `high` Hz."""

from collections.abc import Callable
from fractions import Fraction
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.signal import resample_poly

from aopit_ros.core.numeric import Reals

from . import recordings
from .draws import Rng, hiss, one_of, sometimes, spread, wander

Maker = Callable[[Rng, int, int, float, float], Reals]


def filtered(signal: Reals, rate: int, gain: Callable[[Reals], Reals]) -> Reals:
    size = fft.next_fast_len(signal.shape[-1] + 32, True)
    hertz = fft.rfftfreq(size, 1 / rate).astype("f4") + 1
    return fft.irfft(fft.rfft(signal, size) * gain(hertz), size)[..., : signal.shape[-1]]


def colour(rng: Rng, low: float, high: float) -> Callable[[Reals], Reals]:
    """A random slope, edges and bumps, with some of the band in it."""
    start = spread(rng, low / 3, one_of(rng, {3 * low: 3, high / 2: 1}))
    end = spread(rng, min(1.5 * max(start, low), high), 4 * high)
    slope = rng.uniform(-1, 0.1)
    edge = one_of(rng, {1: 2, 2: 2, 5: 1})
    bumps = rng.normal(0, 0.4, 12)
    knots = np.geomspace(low / 4, 2 * high, 48)
    gains = knots**slope / (1 + (start / knots) ** (2 * edge) + (knots / end) ** (2 * edge)) ** 0.5
    gains *= np.exp(sometimes(rng, 0.6, np.interp(np.linspace(0, 11, 48), np.arange(12), bumps)))
    return lambda hertz: np.interp(hertz, knots, gains / gains.max()).astype("f4")


def _faded(signal: Reals, attack: float, release: float) -> Reals:
    place = np.arange(len(signal), dtype="f4") + 1
    return signal * np.minimum(np.minimum(place / attack, place[::-1] / release), 1) ** 2


def _harmonics(rng: Rng, hertz: Reals, rate: int, count: int, slope: float) -> Reals:
    period = np.zeros(1025, complex)
    orders = np.arange(1, max(min(count, int(0.49 * rate / hertz.max()), 250), 1) + 1)
    period[orders] = orders**-slope * np.exp(
        rng.normal(0, 0.4, len(orders)) + 7j * rng.random(len(orders))
    )
    cycles = np.cumsum(hertz, dtype=float) / rate % 1
    return np.interp(2048 * cycles, np.arange(2048), fft.irfft(period), period=2048).astype("f4")


def _sequence(length: int, piece: Callable[[], Reals], gap: Callable[[], int]) -> Reals:
    signal = np.zeros(length, "f4")
    start = 0
    while start < length:
        part = piece()[: length - start]
        signal[start : start + len(part)] += part
        start += max(len(part) + gap(), 1)
    return signal


def excerpt(rng: Rng, clip: Reals, length: int, rate: int, pace: float = 1.0) -> Reals:
    """From a random place of a recorded `clip`, which repeats, played `pace` times as fast."""
    ratio = Fraction(rate / recordings.RATE / pace).limit_denominator(20)
    places = rng.integers(len(clip)) + np.arange(int(length / ratio) + 2)
    return resample_poly(clip.take(places, mode="wrap"), ratio.numerator, ratio.denominator)[
        :length
    ]


def _recorded(rng: Rng, kind: str, length: int, rate: int) -> Reals:
    clip = recordings.CLIPS[kind][rng.integers(len(recordings.CLIPS[kind]))]
    # A short sound comes again after a pause.
    pause = int(rng.uniform(0, 1.5) * recordings.RATE)
    clip = np.pad(clip, (0, pause if len(clip) < 40000 else 0))
    while True:
        part = excerpt(rng, clip, length, rate, one_of(rng, {1.0: 2, 0.9: 1, 1.1: 1}))
        # A stretch that is all pause would be scaled up into a source.
        if np.abs(part).max() > 0.1 * np.abs(clip).max():
            return part


def read_speech(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """A real reader, half of the time through another microphone or mouth."""
    part = _recorded(rng, "speech", length, rate)
    slope = sometimes(rng, 0.5, rng.uniform(-0.5, 0.4))
    return filtered(part, rate, lambda hertz: (1 + hertz / 500) ** slope * hertz / (hertz + 50))


def real_noise(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """Animals, babies, sneezes, clocks, engines, fire and water."""
    return filtered(_recorded(rng, "noises", length, rate), rate, lambda f: f / (f + 80))


def speech(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """Vowels with formants, fricatives and stops, in phrases."""
    pitch = spread(rng, 85, 280)
    pace = rng.uniform(0.7, 1.4)
    tilt = spread(rng, 250, 2000)
    pauses = rng.uniform(0, 0.2)
    breath = spread(rng, 0.02, 0.3)
    sibilance = spread(rng, 0.04, 0.5)

    def sound() -> Reals:
        kind = one_of(rng, {"vowel": 6, "fricative": 1.7, "stop": 1.3})
        seconds = {"vowel": spread(rng, 0.06, 0.33), "fricative": rng.uniform(0.05, 0.15)}
        size = int(seconds.get(kind, rng.uniform(0.01, 0.04)) * pace * rate)
        if kind == "vowel":
            tune = pitch * np.exp(rng.normal(0, 0.1) + 0.05 * wander(rng, size, 2))
            pulses = np.diff(np.floor(np.cumsum(tune) / rate), prepend=0).astype("f4")
            pulses += breath * np.sqrt(pitch / rate) * hiss(rng, size)
            centres = rng.uniform([250, 850, 2100, 3100, 4200], [850, 2300, 3000, 4000, 5500])
            widths = rng.uniform(0.6, 1.6, 5) * [70, 100, 140, 200, 300]
            level = 1.0
        else:
            pulses = hiss(rng, size)
            centres = rng.uniform(1500, 7000, 2)
            widths = rng.uniform(400, 1500, 2)
            level = sibilance
        knots = np.linspace(0, rate / 2, 400)
        gains = (1 / np.hypot(1, (knots[:, None] - centres) / widths)).sum(axis=1)
        gains = gains / np.hypot(1, knots / tilt) if kind == "vowel" else gains**2
        part = filtered(pulses, rate, lambda hertz: np.interp(hertz, knots, gains).astype("f4"))
        part *= (
            level * np.exp(rng.normal(0, 0.45) + 0.25 * wander(rng, size, 3)) / (part.std() + 1e-9)
        )
        attack = 0.001 if kind == "stop" else spread(rng, 0.008, 0.07)
        return _faded(part, attack * rate, spread(rng, 0.01, 0.1) * rate)

    def gap() -> int:
        long = rng.random() < pauses
        return int(rate * (spread(rng, 0.12, 0.8) if long else rng.uniform(-0.009, 0.02)))

    return _sequence(length, sound, gap)


def noise(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    sway = one_of(rng, {0.0: 3, 0.3: 1, 0.8: 1}) * wander(rng, length, spread(rng, 2, 40))
    return filtered(hiss(rng, length), rate, colour(rng, low, high)) * np.exp(sway)


def _passing(low: float, high: float) -> Callable[[Reals], Reals]:
    return lambda hertz: ((hertz > low) & (hertz < high)).astype("f4")


def flat_noise(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """Two of these share every bin, as two like machines do."""
    top = high * rng.uniform(0.9, 1.1)
    return filtered(hiss(rng, length), rate, _passing(low, top))


def murmur(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """Bands of noise that swell and fade apart, and never pause together."""
    edges = np.geomspace(low, high, rng.integers(3, 10))
    signal = np.zeros(length, "f4")
    for start, end in pairwise(edges):
        band = filtered(hiss(rng, length), rate, _passing(start, end))
        swell = np.maximum(wander(rng, length, rng.uniform(4, 9) * length / rate), 0)
        signal += band * swell ** rng.uniform(1, 2) * (low / start) ** 0.5
    return signal


def narrow_noise(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    centre = rng.uniform(low, high) if high < 3 * low else spread(rng, 2 * low, high)
    half = one_of(rng, {spread(rng, 0.003, 0.3) * centre: 1, min((high - low) / 2, centre / 3): 1})
    return filtered(hiss(rng, length), rate, lambda hertz: np.abs(hertz - centre) < half + 2)


def _pitch(rng: Rng, low: float, high: float) -> float:
    return spread(
        rng, max(min(1.8 * low, (low + high) / 2), high / 14), max(0.9 * high, (low + high) / 2)
    )


def tone(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """Steady, or wailing like a siren."""
    sweep = one_of(rng, {0.0: 3, rng.uniform(0.02, 0.4): 2})
    wail = np.sin(spread(rng, 1, 25) * np.arange(length, dtype="f4") / rate + rng.uniform(0, 7))
    hertz = np.minimum(_pitch(rng, low, high) * (1 + sweep * wail), 0.49 * rate)
    return _harmonics(rng, hertz, rate, one_of(rng, {1: 3, 3: 1, 7: 1}), rng.uniform(1, 2))


def beeps(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """Beeps, pings and chirps."""
    pitch = _pitch(rng, low, high)
    size = int(spread(rng, *one_of(rng, {(0.002, 0.1): 1, (0.1, 0.8): 1})) * rate)
    glide = np.linspace(1, one_of(rng, {1.0: 3, rng.uniform(0.5, 1.4): 1}), size)
    beep = _harmonics(
        rng, np.minimum(pitch * glide, 0.49 * rate), rate, one_of(rng, {1: 4, 5: 1}), 1.0
    )
    edge = min(spread(rng, 0.0002, 0.015) * rate, size / 3)
    pause = int(spread(rng, 0.1, 3) * rate)
    return _sequence(length, lambda: _faded(beep, edge, edge), lambda: pause)


def rotors(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    pitch = spread(rng, low / 3, min(4 * low, high))
    slope = rng.uniform(0.3, 1.3)
    signal = np.zeros(length, "f4")
    for _ in range(one_of(rng, {1: 3, 2: 1, 4: 1})):
        speed = (
            pitch * rng.uniform(0.9, 1.1) * (1 + spread(rng, 0.001, 0.02) * wander(rng, length, 6))
        )
        signal += _harmonics(rng, speed, rate, int(rng.integers(6, 40)), slope)
    rush = noise(rng, length, rate, low, high)
    return signal / signal.std() + spread(rng, 0.1, 3) * rush / rush.std()


def knocks(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """Claps, clicks, shots and clatter."""
    decay = spread(rng, 0.0004, 0.04) * rate
    pause = spread(rng, 0.08, 3) * rate
    kind = one_of(rng, {"noise": 5, "blast": 2, "ring": 2})
    tint = colour(rng, low, high)

    def knock() -> Reals:
        fading = np.arange(int(6 * decay) + 16, dtype="f4") / decay
        if kind == "blast":
            fading *= max(decay / (0.002 * rate), 1)
            return (1 - fading) * np.exp(-fading)
        if kind == "ring":
            modes = np.outer(fading, [_pitch(rng, low, high) * decay / rate for _ in range(5)])
            return np.sin(2 * np.pi * modes).sum(axis=1) * np.exp(rng.normal(0, 0.5) - fading)
        return filtered(hiss(rng, len(fading)), rate, tint) * np.exp(rng.normal(0, 0.4) - fading)

    return _sequence(length, knock, lambda: int(pause * rng.uniform(0.3, 1.5)))


def music(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    size = int(spread(rng, 0.12, 0.7) * rate)
    decay = spread(rng, 0.5, 10)
    drum_gain = 1.0 if rng.random() < 0.6 else 0.0
    seconds = np.arange(size, dtype="f4") / rate

    def chord() -> Reals:
        pitches = [np.full(size, spread(rng, low / 2, min(5 * low, high))) for _ in range(2)]
        notes = np.sum([_harmonics(rng, pitch, rate, 14, 1.0) for pitch in pitches], axis=0)
        beat = drum_gain * rng.random() * notes.std() * hiss(rng, size) * np.exp(-35 * seconds)
        return _faded(
            notes * np.exp(-decay * seconds) + beat, spread(rng, 0.002, 0.04) * rate, 0.01 * rate
        )

    return _sequence(length, chord, lambda: 0)


def instrument(rng: Rng, length: int, rate: int, low: float, high: float) -> Reals:
    """A tune on something plucked, struck, bowed or blown, whose notes may ring into each other."""
    kind = one_of(rng, {"plucked": 4, "struck": 3, "bar": 1, "bowed": 2, "blown": 2})
    is_held = kind in ("bowed", "blown")
    lowest, beat = spread(rng, 65, 520), spread(rng, 0.12, 0.6)
    orders = np.arange(1, 31, dtype="f4")[:, None]
    stretch = orders * np.sqrt(1 + (not is_held) * spread(rng, 1e-5, 1e-3) * orders**2)
    stretch = orders ** rng.uniform(1.3, 2) if kind == "bar" else stretch
    levels = np.abs(np.sin(np.pi * orders * rng.uniform(0.05, 0.5))) / orders ** rng.uniform(0.5, 2)
    levels *= np.exp(rng.normal(0, 0.3, levels.shape))
    damping = (not is_held) * (spread(rng, 0.5, 6) + spread(rng, 0.05, 1.5) * orders)
    vibrato, rush = is_held * sometimes(rng, 0.6, rng.uniform(0, 0.012)), spread(rng, 0.01, 0.4)
    voices, ringing_s = one_of(rng, {1: 5, 2: 1, 3: 1}), sometimes(rng, 0.7 * (not is_held), 1.0)
    signal, start = np.zeros(length + 4 * rate, "f4"), 0
    while start < length:
        seconds = beat * rng.integers(1, 4)
        times = np.arange(int((seconds + ringing_s) * rate), dtype="f4") / rate
        wavering = times + vibrato / 35 * np.sin(35 * times)
        for pitch in lowest * 2 ** (rng.integers(0, 19, voices) / 12):
            heard = (pitch * stretch[:, 0]) < 0.47 * rate
            phases = np.float32(2 * np.pi * pitch) * stretch[heard] * wavering
            phases += rng.uniform(0, 7, (heard.sum(), 1)).astype("f4")
            note = (levels[heard] * np.exp(-damping[heard] * times) * np.sin(phases)).sum(axis=0)
            note += rush * hiss(rng, len(times)) * (0.1 if is_held else np.exp(-70 * times))
            attack = spread(rng, 0.02, 0.1) if is_held else 0.003
            signal[start : start + len(note)] += rng.uniform(0.4, 1) * _faded(
                note, attack * rate, 0.03 * rate
            )
        start += int(seconds * rate)
    return filtered(signal[:length], rate, colour(rng, low, high)) if is_held else signal[:length]


def hum(rng: Rng, length: int, rate: int) -> Reals:
    """Mains buzz, a supply's hiss and its whine."""
    mains = _harmonics(
        rng,
        np.full(length, rng.choice([50.0, 60, 100, 120])),
        rate,
        int(spread(rng, 3, 150)),
        rng.uniform(0.5, 1.5),
    )
    whine = sometimes(rng, 0.2, np.sin(spread(rng, 0.2, 3) * np.arange(length)))
    rush = noise(rng, length, rate, 200, rate / 2) if rng.random() < 0.3 else hiss(rng, length)
    return (
        sometimes(rng, 0.8, mains) / mains.std()
        + spread(rng, 0.01, 1) * rush / rush.std()
        + 0.2 * whine
    )


ANYWHERE: dict[Maker, float] = {noise: 13, narrow_noise: 5, tone: 6, beeps: 8, rotors: 7, knocks: 9}
AUDIBLE: dict[Maker, float] = ANYWHERE | {read_speech: 58, speech: 9, real_noise: 12, music: 4}
INDOORS: dict[Maker, float] = {
    read_speech: 72, speech: 4, real_noise: 10, knocks: 6, noise: 6, rotors: 6, music: 3
}  # fmt: skip
BENCH: dict[Maker, float] = {
    flat_noise: 28, read_speech: 26, speech: 18, murmur: 14, narrow_noise: 7, noise: 7
}  # fmt: skip
STEADY: dict[Maker, float] = {noise: 3, rotors: 2}
MACHINES: dict[Maker, float] = STEADY | {flat_noise: 3}

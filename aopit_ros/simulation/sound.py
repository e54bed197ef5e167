"""Sound in free space, with exact delay, spreading and Doppler shift at a moving array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..aliases import Array

# Signals repeat after this long, so that a scene can run for ever.
_PERIOD_S = 16.0
# Linear interpolation errs by under 1 % with this many samples per cycle.
_OVERSAMPLING = 24


class Signal:
    """A periodic, band-limited signal of unit power, which can be read at any time."""

    def __init__(self, spectrum: Array) -> None:
        """`spectrum` has a line at each multiple of 1 / period."""
        table = fft.irfft(
            spectrum.astype(np.complex64), fft.next_fast_len(_OVERSAMPLING * len(spectrum), True)
        )
        self._table = np.append(table, table[0]) / table.std()

    def at(self, times: Array) -> Array:
        place = times / _PERIOD_S % 1 * (len(self._table) - 1)
        index = np.minimum(place.astype(int), len(self._table) - 2)
        before = self._table[index]
        return before + (place - index) * (self._table[index + 1] - before)


def band_noise(rng: np.random.Generator, low_hz: float, high_hz: float) -> Signal:
    spectrum = rng.standard_normal((int(high_hz * _PERIOD_S) + 1, 2)) @ np.array([1, 1j])
    spectrum[: min(int(low_hz * _PERIOD_S), len(spectrum) - 1)] = 0
    return Signal(spectrum)


def babble(rng: np.random.Generator, high_hz: float = 7500.0) -> Signal:
    """Speech-like syllables: voiced ones with formants, hissed ones, and short gaps."""
    rate, pitch = 16000, rng.uniform(100, 220)
    sound, start = np.zeros(int(rate * _PERIOD_S)), 0
    while start + (length := int(rng.uniform(0.1, 0.3) * rate)) < len(sound):
        hertz = fft.rfftfreq(length, 1 / rate)
        if rng.random() < 0.25:
            excitation, centres, width = (
                rng.standard_normal(length),
                rng.uniform(3000, 6500, 1),
                1200,
            )
        else:
            cycles = np.cumsum(
                pitch * np.linspace(rng.uniform(0.85, 1.15), rng.uniform(0.85, 1.15), length) / rate
            )
            excitation, width = np.diff(np.floor(cycles), prepend=0), 200
            centres = rng.uniform([300, 900, 2200, 3300], [800, 2000, 3000, 4200])
        colour = (1 / (1 + ((hertz[:, None] - centres) / width) ** 2)).sum(axis=1) * (hertz > 80)
        syllable = (
            fft.irfft(fft.rfft(excitation) * colour / (1 + hertz / 1500), length)
            * np.hanning(length) ** 0.5
        )
        sound[start : start + length] = rng.uniform(0.5, 1) * syllable / syllable.std()
        start += length + int(rng.uniform(0, 0.1) * rate)
    return Signal(fft.rfft(sound)[: int(high_hz * _PERIOD_S)])


@dataclass(frozen=True)
class Emitter:
    """A point source whose amplitude at 1 m is `gain`. `path` maps times (n,) to places (n, 3)."""

    signal: Signal
    path: Callable[[Array], Array]
    gain: float = 1.0

    @classmethod
    def fixed(cls, signal: Signal, place: Sequence[float], gain: float = 1.0) -> "Emitter":
        return cls(signal, lambda times: np.tile(place, (len(times), 1)), gain)


def hear(emitters: Sequence[Emitter], times: Array, sensors: Array, wave_speed: float) -> Array:
    """(times, sensors) of pressure, for sensors at (times, sensors, 3)."""
    pressure, centre = np.zeros(sensors.shape[:2]), sensors.mean(axis=1)
    for emitter in emitters:
        sent = times - np.linalg.norm(emitter.path(times) - centre, axis=1) / wave_speed
        offsets = emitter.path(sent)[:, None] - sensors
        distances = np.sqrt(np.einsum("tmi,tmi->tm", offsets, offsets))
        pressure += (
            emitter.gain
            * emitter.signal.at(times[:, None] - distances / wave_speed)
            / np.maximum(distances, 0.05)
        )
    return pressure


def carried(positions: Array, path: Array) -> Array:
    """Where points of a robot, (points, 3), are along its path of (x, y, yaw): (times, points,
    3).
    """
    flat = (
        (positions[:, 0] + 1j * positions[:, 1]) * np.exp(1j * path[:, 2:])
        + path[:, :1]
        + 1j * path[:, 1:2]
    )
    return np.stack([flat.real, flat.imag, np.broadcast_to(positions[:, 2], flat.shape)], axis=2)


def add_noise(
    rng: np.random.Generator, sound: Array, level: float, snr_db: float, share: float, scale: float
) -> Array:
    """White noise `snr_db` under `level`, and Cauchy impulses of `scale` × level on a share of
    samples.
    """
    noisy = sound + level * 10 ** (-snr_db / 20) * rng.standard_normal(sound.shape)
    hit = rng.random(sound.shape) < share
    noisy[hit] += scale * level * rng.standard_cauchy(np.count_nonzero(hit))
    return noisy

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
        self._table = table / table.std()

    def at(self, times: Array) -> Array:
        size = len(self._table)
        place = times * (size / _PERIOD_S)
        whole = np.floor(place)
        # Wrapping is slow for an index many periods away.
        index = whole.astype(int) - int(whole.flat[0]) // size * size
        before = self._table.take(index, mode="wrap")
        return before + (place - whole) * (self._table.take(index + 1, mode="wrap") - before)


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
    """A point source whose amplitude at 1 m is `gain`. `path` maps times to rows of x, y, z."""

    signal: Signal
    path: Callable[[Array], Array]
    gain: float = 1.0

    @classmethod
    def fixed(cls, signal: Signal, place: Sequence[float], gain: float = 1.0) -> "Emitter":
        row = np.array([place], float)
        return cls(signal, lambda _: row, gain)


def hear(emitters: Sequence[Emitter], times: Array, sensors: Array, wave_speed: float) -> Array:
    """(times, sensors) of pressure, for sensors at (times, sensors, 3)."""
    # With time as the last axis, NumPy's inner loops are long.
    places, pressure = np.ascontiguousarray(sensors.T), np.zeros(sensors.shape[1::-1])
    centre = places.mean(axis=1)
    for emitter in emitters:
        sent = times - _lengths(emitter.path(times).T - centre) / wave_speed
        distances = _lengths(np.ascontiguousarray(emitter.path(sent).T)[:, None] - places)
        heard = emitter.signal.at(times - distances / wave_speed)
        pressure += emitter.gain * heard / np.maximum(distances, 0.05)
    return np.ascontiguousarray(pressure.T)


def _lengths(offsets: Array) -> Array:
    x, y, z = offsets
    return np.sqrt(x * x + y * y + z * z)


def carried(positions: Array, path: Array) -> Array:
    """(times, points, 3): where a robot's points are along its path of (x, y, yaw)."""
    flat = (
        (positions[:, 0] + 1j * positions[:, 1]) * np.exp(1j * path[:, 2:])
        + path[:, :1]
        + 1j * path[:, 1:2]
    )
    return np.stack([flat.real, flat.imag, np.broadcast_to(positions[:, 2], flat.shape)], axis=2)


def add_noise(
    rng: np.random.Generator, sound: Array, level: float, snr_db: float, share: float, scale: float
) -> Array:
    """White noise `snr_db` under `level`; on a `share`, Cauchy impulses of `scale` × level."""
    noisy = sound + level * 10 ** (-snr_db / 20) * rng.standard_normal(sound.shape)
    hit = rng.random(sound.shape) < share
    noisy[hit] += scale * level * rng.standard_cauchy(np.count_nonzero(hit))
    return noisy

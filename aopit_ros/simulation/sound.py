"""Sound in free space, with exact delay, spreading and Doppler shift at a moving array."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..core.compiled import kernel
from ..core.numeric import Complexes, Reals
from ..core.vectors import read

# Signals repeat after this long, so that a scene can run for ever.
PERIOD_S = 16.0
# Linear interpolation errs by under 1 % with this many samples per cycle.
_OVERSAMPLING = 24
# Sound gets no louder within this many metres of its source.
NEAREST = 0.05


class Signal:
    """A periodic, band-limited signal of unit power, sampled finely enough to interpolate."""

    def __init__(self, spectrum: Complexes) -> None:
        """`spectrum` has a line at each multiple of 1 / period."""
        self.powers = np.abs(spectrum / np.linalg.norm(spectrum)) ** 2
        table = fft.irfft(
            spectrum.astype(np.complex64), fft.next_fast_len(_OVERSAMPLING * len(spectrum), True)
        )
        self.table = table / table.std()


def band_noise(
    rng: np.random.Generator, low_hz: float, high_hz: float, skirt: float = 0.0
) -> Signal:
    """`skirt` is its amplitude outside the band, up to 7.5 kHz."""
    low, high = int(low_hz * PERIOD_S), int(high_hz * PERIOD_S) + 1
    spectrum = rng.standard_normal((int(7500 * PERIOD_S) if skirt else high, 2)) @ np.array([1, 1j])
    spectrum[: min(low, high - 1)] *= skirt
    spectrum[high:] *= skirt
    return Signal(spectrum)


def babble(rng: np.random.Generator, high_hz: float = 7500.0) -> Signal:
    """Speech-like syllables: voiced ones with formants, hissed ones, and short gaps."""
    rate, pitch = 16000, rng.uniform(100, 220)
    sound, start = np.zeros(int(rate * PERIOD_S)), 0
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
    return Signal(fft.rfft(sound)[: int(high_hz * PERIOD_S)])


@dataclass(frozen=True)
class Emitter:
    """A point source whose amplitude at 1 m is `gain`. `path` maps times to rows of x, y, z."""

    signal: Signal
    path: Callable[[Reals], Reals]
    gain: float = 1.0

    @classmethod
    def fixed(cls, signal: Signal, place: Sequence[float], gain: float = 1.0) -> "Emitter":
        row = np.array([place], float)
        return cls(signal, lambda _: row, gain)


def hear(emitters: Sequence[Emitter], times: Reals, sensors: Reals, wave_speed: float) -> Reals:
    """(times, sensors) of pressure, for sensors at (times, sensors, 3)."""
    sensors = np.ascontiguousarray(sensors, float)
    pressure = np.zeros(sensors.shape[:2])
    for emitter in emitters:
        sources = emitter.path(times)
        if len(sources) > 1:
            delays = np.linalg.norm(sources - sensors.mean(axis=1), axis=1) / wave_speed
            sources = emitter.path(times - delays)
        table, gain = emitter.signal.table, float(emitter.gain)
        _add_pressure(
            table, gain, np.ascontiguousarray(sources), times, sensors, float(wave_speed), pressure
        )
    return pressure


@kernel
def _add_pressure(
    table: Reals,
    gain: float,
    sources: Reals,
    times: Reals,
    sensors: Reals,
    wave_speed: float,
    pressure: Reals,
) -> None:
    """`sources` is where the sound heard at each time was sent from, or one row for all."""
    size = len(table)
    for n in range(len(times)):
        x, y, z = read(sources[min(n, len(sources) - 1)])
        start = times[n] % PERIOD_S
        for m in range(sensors.shape[1]):
            dx, dy, dz = x - sensors[n, m, 0], y - sensors[n, m, 1], z - sensors[n, m, 2]
            distance = math.sqrt(dx * dx + dy * dy + dz * dz)
            place = (start - distance / wave_speed) * (size / PERIOD_S)
            index = math.floor(place)
            share = place - index
            if not 0 <= index < size - 1:
                index = index % size - size
            heard = table[index] + share * (table[index + 1] - table[index])
            pressure[n, m] += gain * heard / max(distance, NEAREST)


def carried(positions: Reals, path: Reals) -> Reals:
    """(times, points, 3): where a robot's points are along its path of (x, y, yaw)."""
    flat = (
        (positions[:, 0] + 1j * positions[:, 1]) * np.exp(1j * path[:, 2:])
        + path[:, :1]
        + 1j * path[:, 1:2]
    )
    return np.stack([flat.real, flat.imag, np.broadcast_to(positions[:, 2], flat.shape)], axis=2)


def add_noise(
    rng: np.random.Generator, sound: Reals, level: float, snr_db: float, share: float, scale: float
) -> Reals:
    """White noise `snr_db` under `level`; on a `share`, Cauchy impulses of `scale` × level."""
    noisy = sound + level * 10 ** (-snr_db / 20) * rng.standard_normal(sound.shape)
    hit = rng.random(sound.shape) < share
    noisy[hit] += scale * level * rng.standard_cauchy(np.count_nonzero(hit))
    return noisy


def taps(rng: np.random.Generator, times: Reals, per_second: float) -> Reals:
    """Bursts of noise that start 25 dB over unit power, and die away within a tenth of a second."""
    since = (times - 0.5) % (1 / per_second)
    return 18 * np.exp(-since / 0.04) * (times >= 0.5) * rng.standard_normal(len(times))

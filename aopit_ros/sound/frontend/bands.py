"""Which frequencies are listened to."""

import math

import numpy as np

from ...arrays.geometry import Geometry
from ...core.errors import AopitError
from ...core.numeric import Complexes, Integers, Reals, squared

# All of these were set by hand.
# The lowest bins of a frame hold only its DC offset.
_LOWEST_HZ = 50.0
_SPEECH_HZ = (200.0, 7500.0)
# The band reaches at least up to this spread of phases over the sensors, in radians, and for an
# array of 1, 2 or 3 dimensions at most up to these, past which its grid would grow too large.
_USEFUL_SPREAD = 4.0
_WIDEST_SPREAD = (36.0, 16.0, 11.0)
# Bins this near a beacon's band are left to it.
_GUARD_BINS = 3
# A source outside the band is reported at this many times all the power inside, if two near
# sensors have this coherence there.
_OUTSIDE_RATIO = 10.0
_COHERENT = 0.7
_LOOK_EVERY_S = 1.0


def default_band(geometry: Geometry, wave_speed: float, rate: float) -> tuple[float, float]:
    """That of speech, widened for a small array and narrowed for a large one."""
    per_radian = wave_speed / (math.tau * math.sqrt(geometry.variances[0]))
    high = max(_SPEECH_HZ[1], _USEFUL_SPREAD * per_radian)
    high = min(high, _WIDEST_SPREAD[geometry.dimension - 1] * per_radian, 0.47 * rate)
    if geometry.measurement:
        high = min(high, 0.94 * float(geometry.measurement.frequencies[-1]))
    return min(_SPEECH_HZ[0], high / 18), high


def checked_band(band_hz: tuple[float, ...], rate: float) -> tuple[float, float]:
    low, high = band_hz
    if low >= rate / 2 or high <= 0:
        raise AopitError(
            f"The band {low:g} to {high:g} Hz is outside what {rate:g} samples a second can hold. "
            "Check band_hz and the sample rate."
        )
    if high < min(_LOWEST_HZ, rate / 100):
        raise AopitError(
            f"The band {low:g} to {high:g} Hz is below what can be heard. band_hz is in hertz: for "
            f"kilohertz, write [{1000 * low:g}, {1000 * high:g}]."
        )
    return max(low, 0.0), min(high, rate / 2)


def bins_of(
    edges: dict[str, tuple[float, float]], frequencies: Reals, spacing: float
) -> dict[str, Integers]:
    """The bins of each beacon's band by its name, and under '' the rest of the general band."""

    def within(low: float, high: float, margin: float) -> Reals:
        return np.abs(frequencies - (low + high) / 2) <= max(high - low, spacing) / 2 + margin

    found = {name: within(*band, 0.0) > 0 for name, band in edges.items()}
    for name in filter(None, edges):
        found[""] &= within(*edges[name], _GUARD_BINS * spacing) == 0
    if not any(inside.any() for inside in found.values()):
        raise AopitError("doa.band_hz holds no frequency that this sample rate resolves. Widen it.")
    return {name: np.flatnonzero(inside) for name, inside in found.items() if inside.any()}


class OutsideWatch:
    """Notices a strong source outside the bins in use, by the coherence of two near sensors."""

    def __init__(self, geometry: Geometry, used: slice, spacing: float, hop_s: float) -> None:
        apart = geometry.distances + np.diag(np.full(geometry.count, np.inf))
        self._pair = list(np.unravel_index(apart.argmin(), apart.shape))
        self._used = used
        self._spacing = spacing
        self._frames_per_look = _LOOK_EVERY_S / hop_s
        self._waiting: list[Complexes] = []

    def look(self, spectra: Complexes) -> str:
        """Take (frames, sensors, all bins). Returns what to tell the user, if anything."""
        self._waiting.append(spectra[:, self._pair])
        if len(self._waiting) * len(spectra) < self._frames_per_look:
            return ""
        one, other = np.concatenate(self._waiting).astype(complex).swapaxes(0, 1)
        self._waiting = []
        shared = np.abs((one * other.conj()).sum(axis=0))
        power = (squared(one) + squared(other)).sum(axis=0) / 2
        outside = shared * (shared > _COHERENT * power)
        # Hum and rumble lie under any band.
        outside[self._used] = outside[: max(round(_SPEECH_HZ[0] / self._spacing), 2)] = 0
        if outside.sum() <= _OUTSIDE_RATIO * power[self._used].sum():
            return ""
        return (
            f"A strong source near {outside.argmax() * self._spacing:.0f} Hz lies outside "
            "doa.band_hz, and is not tracked. Widen the band, or remove it."
        )

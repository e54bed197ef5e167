"""Learns the path from the loudspeaker to each microphone.

It is a partitioned frequency-domain Kalman filter (Kuech, Mabande and Enzner, 2014), with one
covariance for all microphones. A path that changes leaves an error that correlates with what is
played, and that opens the covariance again.
"""

import numpy as np
from scipy import fft

from ....core.compiled import kernel
from ....core.numeric import Complexes, Reals, squared
from .powers import bin_powers

# All of these were set by hand, and rates are per block.
# The share of a path's power by which it may drift, and how fast the near sound's is followed.
_DRIFT = 2e-5
_NEAR_RATE = 0.25
# A block teaches less than the 0.5 of theory, since neighbouring bins leak into it.
_COVARIANCE_STEP = 0.17
# The error's coherence with what is played fades by this, and counts from this multiple of chance.
_CORRELATION_FADE = 0.95
_CORRELATED = 1.9


class EchoPath:
    """`taps` is (bins, parts × loopbacks, sensors), for inputs of (bins, parts × loopbacks)."""

    def __init__(self, bins: int, parts: int, loopbacks: int, sensors: int) -> None:
        size = parts * loopbacks
        self.taps: Complexes = np.zeros((bins, size, sensors), complex)
        # The bulk delay is known to a block, and the room's echoes fade after that.
        self._prior = np.repeat(
            np.exp(-np.maximum(np.arange(parts) - 1, 0) / 1.5) + 0.003, loopbacks
        )
        self._covariance = np.zeros((bins, size, size), complex)
        self._variances = np.einsum("bii->bi", self._covariance)
        self.near_end_power = np.zeros(bins)
        self._cross = np.zeros((bins, min(3, parts) * loopbacks), complex)
        self._chance = np.zeros(self._cross.shape)
        # Recent powers of the error and of what is played.
        self._powers = np.zeros(2)
        # (bins,): the power of the echo that the filter expects to have left in the last block.
        self.misadjustment: Reals = np.zeros(bins)

    def forget(self, gain: float) -> None:
        """The paths may be anything with about this `gain` of power."""
        self.taps[:] = 0
        self._covariance[:] = np.diag(4 * gain * self._prior)
        self.near_end_power[:] = 0

    def learn(self, inputs: Complexes, error: Complexes) -> None:
        """`error`, (bins, sensors), is the spectrum of what the `taps` left."""
        power = bin_powers(error)
        self._reopen(inputs, error[:, 0], power)
        self.near_end_power += _NEAR_RATE * (power - self.near_end_power)
        np.minimum(self.near_end_power, 1e3 * power, out=self.near_end_power)
        noise = np.maximum(self.near_end_power, power / 2)
        inputs, error = np.ascontiguousarray(inputs), np.ascontiguousarray(error)
        change = _update(self._covariance, self.taps, inputs, error, noise, self.misadjustment)
        change = fft.irfft(change, axis=0)
        # Each part of a path is one block long.
        self.taps += fft.rfft(change[: len(change) // 2], len(change), axis=0)

    def _reopen(self, inputs: Complexes, error: Complexes, power: Reals) -> None:
        first = inputs[:, : self._cross.shape[1]]
        products = first.conj() * error[:, None]
        products /= np.abs(products) + 1e-300
        self._cross = _CORRELATION_FADE * self._cross + products
        self._chance = _CORRELATION_FADE**2 * self._chance + squared(products)
        self._powers += 0.1 * (np.array([power.sum(), bin_powers(first).sum()]) - self._powers)
        scores = squared(self._cross).sum(axis=0) / (self._chance.sum(axis=0) + len(error))
        if scores.max() > _CORRELATED:
            wanted = 2 * self._powers[0] / (self._powers[1] + 1e-300) * self._prior
            self._variances += np.maximum(wanted - self._variances.real, 0)
            self._cross /= 2


@kernel
def _update(
    covariance: Complexes,
    taps: Complexes,
    inputs: Complexes,
    error: Complexes,
    noise: Reals,
    misadjustment: Reals,
) -> Complexes:
    """Kalman's step. Writes `covariance` and `misadjustment`; returns the taps' change."""
    bins, size, sensors = taps.shape
    change, cross = np.empty(taps.shape, np.complex64), np.empty(size, np.complex128)
    for b in range(bins):
        expected = 0.0
        for i in range(size):
            total = 0j
            for j in range(size):
                total += covariance[b, i, j] * inputs[b, j].conjugate()
            cross[i] = total
            expected += (inputs[b, i] * total).real
        misadjustment[b] = max(expected, 0.0) / 2
        precision = 1 / (2 * (misadjustment[b] + noise[b]) + 1e-300)
        for i in range(size):
            gain, power = cross[i] * precision, 0.0
            for m in range(sensors):
                change[b, i, m] = gain * error[b, m]
                power += taps[b, i, m].real ** 2 + taps[b, i, m].imag ** 2
            gain *= _COVARIANCE_STEP
            for j in range(size):
                covariance[b, i, j] -= gain * cross[j].conjugate()
            covariance[b, i, i] += _DRIFT * power / sensors
    return change

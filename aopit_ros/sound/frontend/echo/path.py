"""Learns the path from the loudspeaker to each microphone.

It is a partitioned frequency-domain Kalman filter (Kuech, Mabande and Enzner, 2014), with one
covariance for all microphones. A path that changes leaves an error that correlates with what is
played, and that opens the covariance again.
"""

import numpy as np
from scipy import fft

from ....core.numeric import Complexes, Reals, squared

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
        power = squared(error).mean(axis=1)
        self._reopen(inputs, error[:, 0], power)
        cross_covariance = (self._covariance @ inputs.conj()[:, :, None])[:, :, 0]
        self.misadjustment = np.maximum((inputs * cross_covariance).real.sum(axis=1), 0) / 2
        self.near_end_power += _NEAR_RATE * (power - self.near_end_power)
        np.minimum(self.near_end_power, 1e3 * power, out=self.near_end_power)
        innovation_variance = 2 * (self.misadjustment + np.maximum(self.near_end_power, power / 2))
        gain = cross_covariance / (innovation_variance + 1e-300)[:, None]
        change = fft.irfft(gain[:, :, None] * error[:, None], axis=0)
        # Each part of a path is one block long.
        self.taps += fft.rfft(change[: len(change) // 2], len(change), axis=0)
        self._covariance -= _COVARIANCE_STEP * gain[:, :, None] * cross_covariance.conj()[:, None]
        self._variances += _DRIFT * squared(self.taps).mean(axis=2)

    def _reopen(self, inputs: Complexes, error: Complexes, power: Reals) -> None:
        first = inputs[:, : self._cross.shape[1]]
        products = first.conj() * error[:, None]
        products /= np.abs(products) + 1e-300
        self._cross = _CORRELATION_FADE * self._cross + products
        self._chance = _CORRELATION_FADE**2 * self._chance + squared(products)
        self._powers += 0.1 * (
            np.array([power.sum(), squared(first).mean(axis=1).sum()]) - self._powers
        )
        scores = squared(self._cross).sum(axis=0) / (self._chance.sum(axis=0) + len(error))
        if scores.max() > _CORRELATED:
            wanted = 2 * self._powers[0] / (self._powers[1] + 1e-300) * self._prior
            self._variances += np.maximum(wanted - self._variances.real, 0)
            self._cross /= 2

"""Follows a loudspeaker whose clock runs apart from the microphones', by a delay-locked loop."""

import numpy as np
from scipy import fft

from ....core.numeric import Complexes, Reals, squared
from .powers import bin_powers

# All of these were set by hand. The share of a block's timing error that corrects the rate.
_GAIN = 0.01
_LEAST_DRIFT, _MOST_DRIFT = 5e-6, 1e-3


class Drift:
    """`rate` is how many samples later the echo comes with each sample."""

    def __init__(self, block: int, loopbacks: int) -> None:
        self._block, self._loopbacks = block, loopbacks
        self._omegas = np.pi * np.arange(block + 1) / block
        self.rate = 0.0

    def measure(self, echo: Complexes, error: Complexes, noise: Reals) -> None:
        """From (bins, sensors) of the predicted echo and what it left, whose power is `noise`."""
        weights = self._omegas / (noise + 1e-3 * bin_powers(echo) + 1e-300)
        slope = -weights @ (echo.conj() * error).imag.sum(axis=1)
        information = weights * self._omegas @ squared(echo).sum(axis=1)
        # It counts little unless the echo stands well over the error.
        late = min(max(slope / (information + 5 * echo.size), -0.3), 0.3)
        self.rate = min(max(self.rate + _GAIN * late / self._block, -_MOST_DRIFT), _MOST_DRIFT)

    def slide(self, *paths: Complexes) -> None:
        """Moves each set of taps, (bins, parts × loopbacks, sensors), on by one block."""
        if abs(self.rate) < _LEAST_DRIFT:
            return
        block, half, step = self._block, self._block // 2, self._loopbacks
        turn = np.exp(-1j * self._omegas * (self.rate * block))[:, None, None]
        for taps in paths:
            # What has slid out of a part goes to its neighbours.
            parts = fft.irfft(taps * turn, axis=0)
            parts[:half, step:] += parts[block : block + half, :-step]
            parts[half:block, :-step] += parts[block + half :, step:]
            taps[:] = fft.rfft(parts[:block], 2 * block, axis=0)

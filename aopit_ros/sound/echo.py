"""Takes what the robot's own loudspeaker plays out of every microphone.

A partitioned frequency-domain Kalman filter. It only subtracts, so the phases between channels
stay, and all channels share one covariance.
"""

import numpy as np
from scipy import fft

from ..core.numeric import LARGEST_SAMPLE, Numbers, Reals, squared

_TAIL_S, _MOST_PARTS = 0.22, 14
# A loopback may lag the microphones by this much.
_LEAD_S = 0.002
# Per block: how much of the echo path may change, and how fast the near sound's power is followed.
_DRIFT, _NEAR_RATE = 2e-5, 0.25
# A block is believed to teach less than in theory, 0.5, since neighbouring bins leak into it.
_LEARNT = 0.17
# What a linear filter leaves of an echo is taken from the least that it has left of late.
_LEAK_RISE, _LEAST_LEAK, _MOST_LEAK = 1.004, 1e-4, 0.05
_ECHO_FADE = 0.75
# The filter is too sure of itself at first. Its doubt counts this much more, for about this long.
_FIRST_CAUTION, _SETTLING_S = 100.0, 0.4


class EchoCanceller:
    """Samples come out `delay` late. `residual` is the echo that may be left in the last frames."""

    def __init__(self, sensors: int, loopbacks: int, block: int, rate: float) -> None:
        parts, bins = min(max(round(_TAIL_S * rate / block), 2), _MOST_PARTS), block + 1
        self.delay, self._block, self._loopbacks = round(_LEAD_S * rate), block, loopbacks
        self._late: Reals = np.zeros((self.delay, sensors), np.float32)
        self._played = np.zeros((2 * block, loopbacks))
        self._recent = np.zeros((bins, parts * loopbacks), complex)
        self._paths = np.zeros((bins, parts * loopbacks, sensors), complex)
        self._prior = np.repeat(np.exp(-np.arange(parts) / 1.5) + 0.003, loopbacks)
        self._covariance = np.zeros((bins, parts * loopbacks, parts * loopbacks), complex)
        self._near, self._echo, self._doubt = np.zeros((3, bins))
        self._sums, self._leak, self._gain = np.zeros(2), _MOST_LEAK, 0.0
        self._caution, self._settling = _FIRST_CAUTION, block / rate / _SETTLING_S

    def cancel(self, samples: Numbers) -> Reals:
        """Whole blocks of (samples, sensors and then loopbacks) to (samples, sensors)."""
        finite: Reals = np.where(np.abs(samples) < LARGEST_SAMPLE, samples.real, 0)
        heard = np.concatenate([self._late, finite[:, : -self._loopbacks]])
        heard, self._late = heard[: len(samples)], heard[len(samples) :]
        starts = range(0, len(samples), self._block)
        self.residual = np.empty((len(starts), self._block + 1))
        for frame, start in enumerate(starts):
            rows = slice(start, start + self._block)
            heard[rows] = self._step(heard[rows], finite[rows, -self._loopbacks :])
            # In the units of `Stft`, summed over the sensors.
            self.residual[frame] = (self._caution * self._doubt + self._leak * self._echo) * (
                2 * heard.shape[1] / self._block**2
            )
        return heard

    def _step(self, heard: Reals, played: Reals) -> Reals:
        block, count = self._block, self._loopbacks
        self._played = np.concatenate([self._played[block:], played])
        recent = self._recent = np.hstack(
            [fft.rfft(self._played, axis=0), self._recent[:, :-count]]
        )
        self._echo, self._doubt = _ECHO_FADE * self._echo, _ECHO_FADE * self._doubt
        if not recent.any():
            return heard
        self._caution += (1 - self._caution) * self._settling
        echo = fft.irfft((recent[:, None] @ self._paths)[:, 0], axis=0)[block:]
        left = heard - echo
        error, echo_spectrum = (
            fft.rfft(np.pad(x, ((block, 0), (0, 0))), axis=0) for x in (left, echo)
        )
        power, echo_power = squared(error).mean(axis=1), squared(echo_spectrum).mean(axis=1)
        self._widen(float(squared(heard).mean()), float(squared(self._played).mean()))

        spread = (self._covariance @ recent.conj()[:, :, None])[:, :, 0]
        doubt = np.maximum((recent * spread).real.sum(axis=1), 0) / 2
        self._near += _NEAR_RATE * (power - self._near)
        gain = spread / (2 * (doubt + np.maximum(self._near, power / 2)) + 1e-300)[:, None]
        change = fft.irfft(gain[:, :, None] * error[:, None], axis=0)
        # Each part of a path is one block long.
        self._paths += fft.rfft(change[:block], 2 * block, axis=0)
        self._covariance -= _LEARNT * gain[:, :, None] * spread.conj()[:, None]
        diagonal = np.arange(len(self._prior))
        self._covariance[:, diagonal, diagonal] += _DRIFT * squared(self._paths).mean(axis=2)

        self._doubt, self._echo = np.maximum(self._doubt, doubt), np.maximum(self._echo, echo_power)
        self._sums += 0.1 * (np.array([power.sum(), echo_power.sum()]) - self._sums)
        if self._sums[1] > self._sums[0]:
            least = min(self._leak * _LEAK_RISE, self._sums[0] / self._sums[1], _MOST_LEAK)
            self._leak = max(least, _LEAST_LEAK)
        return left

    def _widen(self, heard: float, played: float) -> None:
        """Until the paths explain most of what is heard, they may be as strong as it allows."""
        gain = heard / (played + 1e-300) if played else 0.0
        if not self._gain and gain:
            self._gain = gain
            self._covariance += np.diag(4 * gain * self._prior)

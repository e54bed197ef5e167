"""Brings a voice to the rate that speech recognisers want, by a polyphase filter."""

from fractions import Fraction

import numpy as np

from ..core.numeric import Reals, lowpass

RATE = 16000


class Resampler:
    """For a stream. The output is `delay_s` late."""

    def __init__(self, rate: float) -> None:
        ratio = Fraction(RATE / rate).limit_denominator(2000)
        self._up = ratio.numerator
        self._down = ratio.denominator
        half = 0 if ratio == 1 else 10 * max(self._up, self._down)
        taps = lowpass(2 * half + 1, 10 / half, 5.0) if half else np.ones(1)
        taps = np.pad(taps * self._up, (0, -len(taps) % self._up))
        self._phases = taps.reshape(-1, self._up).T[:, ::-1]
        self._past = np.zeros(self._phases.shape[1] - 1)
        self._next = 0
        self.delay_s = half / self._up / rate

    def process(self, samples: Reals) -> Reals:
        """(samples,) at the input's rate to (samples,) at `RATE`."""
        if not self.delay_s:
            return samples
        joined = np.concatenate([self._past, samples])
        places = np.arange(self._next, len(samples) * self._up, self._down)
        self._past = joined[len(samples) :]
        self._next += len(places) * self._down - len(samples) * self._up
        windows = np.lib.stride_tricks.sliding_window_view(joined, self._phases.shape[1])
        return np.einsum(
            "nt,nt->n", windows[places // self._up], self._phases[places % self._up]
        ).astype(np.float32)

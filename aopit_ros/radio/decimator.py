"""Shifts a band of IQ to zero and lowers its rate. Phases between channels survive."""

import numpy as np

from ..core.numeric import Complexes, Numbers, lowpass

# Set by hand: the windowed sinc's length in output samples, its passband's share of the output
# band, and its Kaiser window's β.
_SPAN = 12
_PASSBAND = 0.8
_KAISER_BETA = 6.0


class Decimator:
    def __init__(self, channels: int, factor: int, shift_cycles: float) -> None:
        """`shift_cycles` is the band's centre in cycles per input sample."""
        span = _SPAN if factor > 1 else 1
        offsets = np.arange(span * factor) - (span * factor - 1) / 2
        taps = lowpass(len(offsets), _PASSBAND / factor, _KAISER_BETA)
        # With the shift inside the filter, only the few outputs need turning.
        shifted = taps * np.exp(-2j * np.pi * shift_cycles * offsets)
        self._taps = shifted.reshape(span, factor).astype(np.complex64)
        self._tail = np.zeros((span - 1, span, channels), np.complex64)
        self._turn = shift_cycles * factor
        self._phase = 0.0

    def process(self, samples: Numbers) -> Complexes:
        """(samples, channels), a multiple of the factor long."""
        span, factor = self._taps.shape
        count = len(samples) // factor
        channels = samples.shape[1]
        groups = (
            samples.astype(np.complex64, copy=False)
            .reshape(count, factor, channels)
            .transpose(1, 0, 2)
        )
        parts = (
            (self._taps @ groups.reshape(factor, -1))
            .reshape(span, count, channels)
            .transpose(1, 0, 2)
        )
        parts = np.concatenate([self._tail, parts])
        self._tail = parts[count:]
        filtered = sum(parts[index : index + count, index] for index in range(span))
        phases = self._phase + self._turn * np.arange(count)
        self._phase = (self._phase + self._turn * count) % 1
        return filtered * np.exp(-2j * np.pi * phases).astype(np.complex64)[:, None]

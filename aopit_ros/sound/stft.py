"""Short-time spectra of sound, with half-overlapping Hann frames."""

import numpy as np
from scipy import fft

from ..core.errors import AopitError
from ..core.numeric import Complexes, Reals

# All of these were set by hand. The longest frame.
_FRAME_S = 0.032
# A wider band gets shorter frames, which keeps the cost and the tables bounded.
_MOST_BINS = 256
# A block is what `impulses` takes one scale over.
_BLOCKS_PER_HOP = 4


class Stft:
    def __init__(
        self, channels: int, rate: float, band: tuple[float, float], output_rate: float
    ) -> None:
        hop_s = min(_FRAME_S / 2, _MOST_BINS / 2 / (band[1] - band[0]), 1 / output_rate)
        self.block = int(hop_s * rate / _BLOCKS_PER_HOP)
        if self.block < 2:
            raise AopitError(
                f"{rate:g} real samples a second are too few for {output_rate:g} estimates a "
                f"second. "
                "Check input.sample_rate; antenna input must be complex."
            )
        while fft.next_fast_len(self.block) != self.block:
            self.block -= 1
        self.hop = self.block * _BLOCKS_PER_HOP
        self.hop_s = self.hop / rate
        self.tick = max(int(rate / output_rate / self.hop), 1) * self.hop
        self.spacing = spacing = rate / (2 * self.hop)
        # The lowest two bins hold any DC offset, and the highest has no phase.
        first = min(max(round(band[0] / spacing), 2), self.hop - 1)
        last = max(min(round(band[1] / spacing), self.hop - 1), first)
        self.bins = slice(first, last + 1)
        self.frequencies = spacing * np.arange(first, last + 1)
        window = np.hanning(2 * self.hop + 1)[:-1]
        # Scaled so that the bins' powers sum to the signal's.
        self._window = (window / np.sqrt(self.hop * np.sum(window**2))).astype(np.float32)
        self._last = np.zeros((channels, self.hop), np.float32)

    def transform(self, planes: Reals) -> Complexes:
        """Whole hops, (channels, samples), to (frames, channels, all bins)."""
        hop = self.hop
        hops = planes.reshape(len(planes), -1, self.hop).swapaxes(0, 1)
        frames = np.empty((*hops.shape[:2], 2 * hop), np.float32)
        frames[0, :, :hop] = self._last
        frames[1:, :, :hop] = hops[:-1]
        frames[:, :, hop:] = hops
        self._last[:] = hops[-1]
        frames *= self._window
        return fft.rfft(frames)

"""Short-time spectra of sound, with half-overlapping Hann frames."""

import numpy as np
from scipy import fft

from ...core.errors import AopitError
from ...core.framing import windowed
from ...core.numeric import Complexes, Reals

# All of these were set by hand. The longest frame.
FRAME_S = 0.032
# A wider band gets shorter frames, which keeps the cost and the tables bounded.
MOST_BINS = 256
# A block is what `impulses` takes one scale over.
BLOCKS_PER_HOP = 4


class Stft:
    def __init__(
        self, channels: int, rate: float, band: tuple[float, float], output_rate: float
    ) -> None:
        hop_s = min(FRAME_S / 2, MOST_BINS / 2 / (band[1] - band[0]), 1 / output_rate)
        self.block = int(hop_s * rate / BLOCKS_PER_HOP)
        if self.block < 2:
            raise AopitError(
                f"{rate:g} real samples a second are too few for {output_rate:g} estimates a "
                f"second. "
                "Check input.sample_rate; antenna input must be complex."
            )
        while fft.next_fast_len(self.block) != self.block:
            self.block -= 1
        self.hop = self.block * BLOCKS_PER_HOP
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
        return fft.rfft(windowed(self._last, planes, self._window, self.hop))

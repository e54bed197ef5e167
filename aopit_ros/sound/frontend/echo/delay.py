"""Finds how long after its loopback the echo comes, by the coherence at each lag of blocks."""

import numpy as np
from scipy import fft

from ....core.compiled import kernel
from ....core.numeric import Complexes, Reals

# All of these were set by hand. The sums fade by this share in each block that is played.
_FADE = 0.985
# A lag counts once its coherence is this many times what chance gives.
_SIGNIFICANT = 3.0
# The echo begins at the first lag with this share of the best one's coherence.
_ONSET_SHARE = 0.75
_MOST_BINS = 96


class DelayFinder:
    def __init__(self, lags: int, loopbacks: int, bins: int) -> None:
        # Small loudspeakers play no bass, and speech has little treble.
        self._bins = slice(2, min(2 + _MOST_BINS, bins))
        count = len(range(bins)[self._bins])
        self._played = np.zeros((lags, count, loopbacks), np.complex64)
        self._cross = np.zeros_like(self._played)
        self.score, self._best = 0.0, 0
        self._chance = np.zeros(self._played.shape, np.float32)

    def update(self, played: Complexes, heard: Complexes) -> int | None:
        """Takes spectra, (bins, loopbacks) and (bins,). Returns the lag, if it is clear."""
        spectra = _phases(played[self._bins]), _phases(heard[self._bins])
        scores = _cohere(self._played, self._cross, self._chance, *spectra)
        self.score, self._best = float(scores.max()), int(scores.argmax())
        if scores.max() < _SIGNIFICANT * max(float(np.median(scores)), 1.0):
            return None
        return int((scores > _ONSET_SHARE * scores.max()).argmax())

    def forget(self) -> None:
        self._played[:] = self._cross[:] = self._chance[:] = 0

    def samples(self, block: int) -> int:
        """The strongest path's delay."""
        spectrum = np.zeros(block + 1, complex)
        spectrum[self._bins] = self._cross[self._best].sum(axis=1)
        # The last quarter of a period is before the lag's block.
        return (
            self._best * block
            + int(np.roll(np.abs(fft.irfft(spectrum)), block // 2).argmax())
            - block // 2
        )


@kernel
def _cohere(
    pasts: Complexes, cross: Complexes, chance: Reals, played: Complexes, heard: Complexes
) -> Reals:
    """Takes one more block into (lags, bins, loopbacks). Returns each lag's score."""
    lags, bins, loopbacks = pasts.shape
    scores = np.zeros(lags)
    for lag in range(lags - 1, -1, -1):
        for n in range(loopbacks):
            found = expected = 0.0
            for b in range(bins):
                pasts[lag, b, n] = pasts[lag - 1, b, n] if lag else played[b, n]
                product = pasts[lag, b, n].conjugate() * heard[b]
                cross[lag, b, n] = _FADE * cross[lag, b, n] + product
                chance[lag, b, n] = _FADE**2 * chance[lag, b, n] + product.real**2 + product.imag**2
                found += cross[lag, b, n].real ** 2 + cross[lag, b, n].imag ** 2
                expected += chance[lag, b, n]
            scores[lag] = max(scores[lag], found / (expected + 200))
    return scores


def _phases(spectrum: Complexes) -> Complexes:
    """The phase transform, as in GCC-PHAT."""
    return (spectrum / (np.abs(spectrum) + 1e-30)).astype(np.complex64, order="C")

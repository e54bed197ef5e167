"""One subspace tracker per frequency bin, all updated together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Flags, Reals, squared
from ..core.runtime import fastest
from .base import SubspaceTracker

# Single precision holds no smaller power, so below this is silence.
TINY = 1e-36
# The rest were set by hand.
# Powers are summed over this many neighbouring bins before sensors are compared.
GROUP = 16
# A sensor up to this many times louder than a quiet one is usual, as in any reverberant room.
USUAL_EXCESS = 2.0
# A sensor's gain follows the median of its level: by at most this much of a log power a frame,
# times a rate that falls from 1 to the least.
GAIN_CLIP = 0.4
LEAST_GAIN_RATE = 0.05
# Of amplitude, either way.
LARGEST_GAIN = 4.0
# What a bin remembers is at most this many times the power that a frame adds, so that
# one loud moment is soon over.
LOUDEST_MEMORY = 1e4
# With rank above 1, a principal direction this much weaker than the first is noise.
_LEAST_SHARE = 0.1


class BinHistory(NamedTuple):
    """Each bin after each of some frames. All but the first two are (frames, bins)."""

    bases: Complexes  # (frames, rank, sensors, bins), with zeros for unused directions
    weights: Reals  # (frames, sensors): the α weights
    power: Reals  # of the frame itself
    signal: Reals  # remembered power inside the subspace
    total: Reals  # remembered power in all
    age: Reals  # of what the subspace remembers, in frames

    @classmethod
    def empty(cls, frames: int, rank: int, sensors: int, bins: int) -> "BinHistory":
        bases = np.zeros((frames, rank, sensors, bins), np.complex64)
        power, signal, age = np.zeros((3, frames, bins))
        total = np.full((frames, bins), TINY)
        return cls(bases, np.ones((frames, sensors)), power, signal, total, age)

    def part(self, frames: slice) -> "BinHistory":
        return BinHistory(self.bases[frames], *(values[frames].real for values in self[1:]))


class RankOneBank:
    """Adaptive αOPIT at rank 1, where its power steps converge to a closed form.

    A sensor has one α weight for all bins, from its residuals in all of them. No frame is rejected
    as a whole: in sound, a burst on every sensor is the start of a syllable. The subspaces are
    those of the spectra times `gains`, which even out the sensors' lasting levels.
    """

    rank = 1

    def __init__(self, sensors: int, bins: int) -> None:
        self._basis = np.zeros((2, sensors, bins), np.float32)
        self._basis[0] = sensors**-0.5
        self._state = np.zeros((3, bins))
        self._frames = 0
        self.gains = np.ones(sensors)

    def update(
        self,
        spectra: Complexes,
        usable: Flags,
        out: BinHistory,
        step: float,
        alpha: float,
        p: float,
    ) -> None:
        """Take (frames, sensors, bins), with zeros for sensors that are not `usable`."""
        state = self._basis, self._state, self.gains, self._frames
        fastest(update_bins)(spectra, usable, *state, step, (1 - alpha) / 2, out)
        self._frames += len(spectra)


def update_bins(
    spectra: Complexes,
    usable: Flags,
    basis: Reals,
    state: Reals,
    gains: Reals,
    frames_before: int,
    step_size: float,
    sharpness: float,
    out: BinHistory,
) -> None:
    """αOPIT on `spectra`, (frames, sensors, bins). `sharpness` is (1 − α)/2.

    It updates `basis`, (real and imaginary, sensors, bins), the sensors' `gains`, and `state`,
    which has `BinHistory`'s signal, total and age, (3, bins).
    """
    bases, weights, powers, signals, totals, ages = out
    u = (basis[0] + 1j * basis[1]).astype(complex)
    signal, total, age = state
    starts = np.arange(0, len(age), GROUP)
    count = int(usable.sum())
    for frame, spectrum in enumerate(spectra):
        x = spectrum * gains[:, None]
        levels = np.add.reduceat(squared(x), starts, axis=1) + TINY
        quiet = np.sort(levels[usable], axis=0)[min((count - 1) // 2, count // 3)]

        # The residual of a weighted projection, in which loud sensors count for little.
        weight = np.minimum(USUAL_EXCESS * quiet / levels, 1)
        weight = np.repeat(weight, GROUP, axis=1)[:, : len(age)]
        norm = (weight * squared(u)).sum(axis=0) + 1e-6
        error = x - u * (weight * u.conj() * x).sum(axis=0) / norm
        residuals = np.minimum(np.add.reduceat(squared(error), starts, axis=1), levels)
        excess = np.exp(np.log(np.maximum(residuals / quiet, 1)).mean(axis=1))
        weights[frame] = np.exp(-sharpness * np.maximum(excess - USUAL_EXCESS, 0) ** 2)
        x -= (1 - weights[frame, :, None]) * error
        weights[frame] *= usable

        loudness = np.log(levels[usable] / quiet).mean(axis=1)
        rate = max(4 / (frames_before + frame + 4), LEAST_GAIN_RATE) / 2
        change = np.exp(-rate * np.clip(loudness - np.median(loudness), -GAIN_CLIP, GAIN_CLIP))
        gains[usable] = np.clip(gains[usable] * change, 1 / LARGEST_GAIN, LARGEST_GAIN)

        # The leading eigenvector of the 2 × 2 covariance in the plane of u and the error.
        w = (u.conj() * x).sum(axis=0)
        error = x - u * w
        inside = step_size * squared(w)
        outside = step_size * squared(error).sum(axis=0)
        kept = np.minimum(1 - step_size, LOUDEST_MEMORY * (inside + outside) / (total + TINY))
        old = kept * signal
        half = (old + inside - outside) / 2
        lead = half + np.sqrt(half**2 + inside * outside) + TINY
        u = lead * u + step_size * w.conj() * error
        u /= np.sqrt(squared(u).sum(axis=0))
        signal[:] = lead + outside
        total[:] = kept * total + inside + outside + TINY
        age[:] = (age + 1) * old / signal
        bases[frame, 0] = u
        powers[frame] = (inside + outside) / step_size
        signals[frame], totals[frame], ages[frame] = state
        # Rounded as it is between calls, so that it does not matter where a call ends.
        u = bases[frame, 0].astype(complex)
    basis[0] = u.real
    basis[1] = u.imag


class TrackerBank:
    """Any tracker at any rank, one object per bin. Far slower than `RankOneBank`."""

    def __init__(self, bins: int, make: Callable[[], SubspaceTracker]) -> None:
        self._trackers = [make() for _ in range(bins)]
        self.rank = self._trackers[0].rank
        self.gains = np.ones(self._trackers[0].sensors)
        self._total = np.zeros(bins)

    def update(
        self,
        spectra: Complexes,
        usable: Flags,
        out: BinHistory,
        step: float,
        alpha: float,
        p: float,
    ) -> None:
        """As `RankOneBank.update`. Subspaces are read once: only the last frame has a signal."""
        out.power[:] = squared(spectra.astype(complex)).sum(axis=1)
        for frame, power in enumerate(out.power):
            out.total[frame] = self._total = (1 - step) * self._total + step * power + TINY
        for index, tracker in enumerate(self._trackers):
            tracker.tune(step_size=step, alpha=alpha, p=p or None)
            tracker.update(spectra[:, :, index])
            powers, basis = tracker.principal()
            out.bases[-1, :, :, index] = (basis * (powers >= _LEAST_SHARE * powers[0])).T
        recent = step * (1 - step) ** np.arange(len(spectra))[::-1]
        inside = squared(np.einsum("rmb,tmb->trb", out.bases[-1].conj(), spectra)).sum(axis=1)
        out.signal[-1] = self._total * (recent @ inside) / (recent @ out.power + TINY)
        out.age[-1] = (1 - step) / step
        out.weights[:] = usable * np.mean([each.sensor_weights for each in self._trackers], axis=0)

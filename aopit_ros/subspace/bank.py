"""One subspace tracker per frequency bin, all updated together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Reals, squared
from ..core.runtime import fastest
from .base import SubspaceTracker

# Rows of the per-bin state.
SIGNAL, TOTAL, AGE = 0, 1, 2
# Single precision holds no smaller power, so below this is silence.
TINY = 1e-36
# With rank above 1, a principal direction this much weaker than the first is noise.
_LEAST_SHARE = 0.1


class BinHistory(NamedTuple):
    """Each bin after each frame of a tick. All but `bases` are (frames, bins)."""

    bases: Complexes  # (frames, rank, sensors, bins), with zeros for unused directions
    power: Reals  # of the frame itself
    signal: Reals  # remembered power inside the subspace
    total: Reals  # remembered power in all
    age: Reals  # of what the subspace remembers, in frames


def _empty_history(frames: int, rank: int, sensors: int, bins: int) -> BinHistory:
    bases = np.zeros((frames, rank, sensors, bins), np.complex64)
    power, signal, age = np.zeros((3, frames, bins))
    return BinHistory(bases, power, signal, np.full((frames, bins), TINY), age)


class RankOneBank:
    """Adaptive αOPIT at rank 1, where its power steps converge to a closed form.

    No frame is rejected as a whole: in sound, a burst is the start of a syllable.
    """

    def __init__(self, frames: int, sensors: int, bins: int) -> None:
        self._basis = np.zeros((2, sensors, bins), np.float32)
        self._basis[0] = sensors**-0.5
        self._state = np.zeros((3, bins))
        self.history = _empty_history(frames, 1, sensors, bins)
        self.sensor_weights = np.ones(sensors)
        self._update = fastest(update_bins)

    def update(
        self,
        spectra: Complexes,
        frames: slice,
        whitener: Reals,
        step: float,
        alpha: float,
        p: float,
    ) -> None:
        """Take these `frames` of a tick's spectra, and fill them in `history`."""
        self._update(
            spectra[frames],
            whitener,
            self._basis,
            self._state,
            step,
            (1 - alpha) / 2,
            self.sensor_weights,
            *self.history,
        )


def whiten(spectra: Complexes, whitener: Reals) -> Complexes:
    """`whitener` holds real and imaginary planes, (2, sensors, sensors, bins)."""
    return np.einsum("ijb,tjb->tib", whitener[0] + 1j * whitener[1], spectra)


def update_bins(
    spectra: Complexes,
    whitener: Reals,
    basis: Reals,
    state: Reals,
    step_size: float,
    sharpness: float,
    weights: Reals,
    bases: Complexes,
    powers: Reals,
    signals: Reals,
    totals: Reals,
    ages: Reals,
) -> None:
    u = (basis[0] + 1j * basis[1]).astype(complex)
    signal, total, age = state
    for frame, x in enumerate(whiten(spectra, whitener).astype(complex)):
        w = (u.conj() * x).sum(axis=0)
        error = x - u * w
        miss = squared(error)
        gate = np.exp(-sharpness * miss / (miss.mean(axis=0) + TINY))
        error *= gate
        pull = (u.conj() * error).sum(axis=0)
        w, error = w + pull, error - u * pull

        # The leading eigenvector of the 2 × 2 covariance in the plane of u and the error.
        inside, outside = step_size * squared(w), step_size * squared(error).sum(axis=0)
        old = (1 - step_size) * signal
        half = (old + inside - outside) / 2
        lead = half + np.sqrt(half**2 + inside * outside) + TINY
        u = lead * u + step_size * w.conj() * error
        u /= np.sqrt(squared(u).sum(axis=0))
        signal[:] = lead + outside
        total[:] = (1 - step_size) * total + inside + outside + TINY
        age[:] = (age + 1) * old / signal
        bases[frame, 0], powers[frame] = u, (inside + outside) / step_size
        signals[frame], totals[frame], ages[frame] = state
        # Rounded as it is between calls, so that it does not matter where a call ends.
        u = bases[frame, 0].astype(complex)
    basis[0], basis[1], weights[:] = u.real, u.imag, gate.mean(axis=1)


class TrackerBank:
    """Any tracker at any rank, one object per bin. Far slower than `RankOneBank`."""

    def __init__(self, frames: int, bins: int, make: Callable[[], SubspaceTracker]) -> None:
        self._trackers = [make() for _ in range(bins)]
        first = self._trackers[0]
        self.history = _empty_history(frames, first.rank, first.sensors, bins)
        self.sensor_weights = np.ones(first.sensors)

    def update(
        self,
        spectra: Complexes,
        frames: slice,
        whitener: Reals,
        step: float,
        alpha: float,
        p: float,
    ) -> None:
        """`frames` is the whole tick. The subspaces are read once, so only its end has a signal."""
        history, white = self.history, whiten(spectra[frames], whitener)
        history.power[:] = squared(white.astype(complex)).sum(axis=1)
        for frame, power in enumerate(history.power):
            history.total[frame] = (1 - step) * history.total[frame - 1] + step * power + TINY
        for index, tracker in enumerate(self._trackers):
            tracker.tune(step_size=step, alpha=alpha, p=p or None)
            tracker.update(white[:, :, index])
            powers, basis = tracker.principal()
            history.bases[-1, :, :, index] = (basis * (powers >= _LEAST_SHARE * powers[0])).T
        recent = step * (1 - step) ** np.arange(len(white))[::-1]
        inside = squared(np.einsum("rmb,tmb->trb", history.bases[-1].conj(), white)).sum(axis=1)
        history.signal[-1] = history.total[-1] * (recent @ inside) / (recent @ history.power + TINY)
        history.age[-1] = (1 - step) / step
        self.sensor_weights = np.mean(
            [tracker.sensor_weights for tracker in self._trackers], axis=0
        )

"""Picks the bins whose subspaces are worth a vote: coherent, rising, and above the floor."""

import math
from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Integers, Numbers, Reals, squared
from ..core.runtime import fastest
from ..subspace.bank import TINY, BinHistory
from .manifold import Manifold

BALLOTS_PER_FRAME = 25
LEAST_WEIGHT = 1e-4
FLOOR, SLOW, PEAK = 0, 1, 2
# Per frame.
SLOW_RATE = 0.1
PEAK_FADE = 0.75
FLOOR_RISE = 1.01
FLOOR_FALL = 0.3
# Until a bin is this far above its fading peak, it may be the echo of that peak.
PEAK_MARGIN = 2.5
# A floor further below than this is a silence that has ended.
DEEPEST_FLOOR = 1e-4
# A steady source is its own floor, and keeps this share of its weight.
STEADY_WEIGHT = 0.2
FLOOR_MARGIN = 6.0
FLOOR_TO_MEAN = 2.0
# A tone has too few bins to win a vote. It is boosted if it stands this far above the bins this
# far away, and holds this share of the loudest recent sound, which a fan's hum does not.
TONE_MARGIN, TONE_REACH, TONE_SHARE, TONE_BOOST = 20.0, 5, 0.05, 8.0
_LOUDEST_MEMORY_S = 5.0
# A bin must be this far above what is left of the learnt noise after whitening.
_LEARNT_MARGIN = 2.0
# A steady noise is no further than this above its floor.
_FLOOR_MOST = 4.0
# The window leaks these shares of the whole frame, and of the bins three away, into a bin.
FAR_LEAK, NEAR_LEAK = 1e-7, 0.01


class Ballots(NamedTuple):
    """One entry per vote, ordered by bin; but the last two have one per bin."""

    bins: Integers
    vectors: Complexes  # (votes, sensors): the bin's whitened subspace
    weights: Reals
    ages: Reals  # seconds before the tracks' time
    powers: Reals
    keys: Integers  # of its bin and frame within the tick, ascending
    hiss: Reals  # how far the bin is the sensors' own noise
    boost: Reals  # the factor of its weights that adds no doubt


class BallotBox:
    def __init__(self, sensors: int, bins: int, frame_ages: Reals, hop_s: float) -> None:
        self._sensors, self._frame_ages, self._hop_s = sensors, frame_ages, hop_s
        self._state = np.zeros((3, bins))
        self._weights = np.zeros((len(frame_ages), bins))
        self._hiss, self._boost, self._loudest = np.zeros(bins), np.ones(bins), 0.0
        self._loudest_fade = math.exp(-len(frame_ages) * hop_s / _LOUDEST_MEMORY_S)
        # The residue of a noise profile, if one is in use.
        self.learnt: Reals | None = None
        self._weigh, self._pick = fastest(weigh_bins), fastest(pick_ballots)
        self._mark = fastest(mark_bins)

    def weigh(self, history: BinHistory, frames: slice) -> None:
        power, signal, total = history.power[frames], history.signal[frames], history.total[frames]
        self._weigh(power, signal, total, self._sensors, self._state, self._weights[frames])

    def close(self, history: BinHistory, spectra: Complexes) -> None:
        """Call once every frame of a tick is weighed."""
        faded = self._loudest * self._loudest_fade
        self._loudest = self._mark(
            spectra, history.power, self._state, faded, self._hiss, self._boost
        )
        if self.learnt is not None:
            self._discount(history, self.learnt)

    def restart(self) -> None:
        """Forget the floors, which hold only for one whitener."""
        self._state[:] = self._weights[:] = self._loudest = 0.0

    def _discount(self, history: BinHistory, learnt: Reals) -> None:
        """What whitening leaves of a motor looks like a wave from beside it, and must not vote."""
        usual, most = learnt
        # The floors show whether the input's gain was lowered, or the motors stopped.
        levels = self._state[FLOOR] / (usual + TINY)
        rest = most * np.minimum(_FLOOR_MOST * np.maximum(levels, np.median(levels)), 1)
        self._weights *= np.maximum(1 - _LEARNT_MARGIN * rest / history.total, 0)
        np.maximum(self._hiss, np.minimum(rest / history.total.mean(axis=0), 1), out=self._hiss)

    def pick(self, history: BinHistory, bins: Integers, manifold: Manifold) -> Ballots:
        """The heaviest ballots among `bins`, which the result numbers from 0."""
        boost = self._boost[bins]
        own, keys, vectors, weights, ages, powers = self._pick(
            self._weights,
            bins,
            manifold.resolution,
            boost,
            history.bases,
            history.age,
            history.signal,
            self._frame_ages,
            self._hop_s,
        )
        if history.bases.shape[1] == 1 or not len(own):
            return Ballots(own, vectors, weights, ages, powers, keys, self._hiss[bins], boost)
        parts = [
            _unmix(history.bases[frame, :, :, bins[index]], manifold.table[index])
            for index, frame in zip(own, keys % len(self._weights), strict=True)
        ]
        source = np.repeat(np.arange(len(own)), [len(part) for part in parts])
        return Ballots(
            own[source],
            np.concatenate(parts),
            weights[source],
            ages[source],
            powers[source],
            keys[source],
            self._hiss[bins],
            boost,
        )


def weigh_bins(
    powers: Reals, signals: Reals, totals: Reals, sensors: int, state: Reals, weights: Reals
) -> None:
    """Fill `weights`, (frames, bins). Echoes follow their source, so a rise counts most."""
    floor, slow, peak = state
    for frame, (power, signal, total) in enumerate(zip(powers, signals, totals, strict=True)):
        moved = np.where(total < floor, floor + FLOOR_FALL * (total - floor), floor * FLOOR_RISE)
        # With no past, even noise looks coherent, so a first frame does not count as a rise.
        known = floor > 1e3 * TINY
        peak[:] = np.where(known, peak, power)
        floor[:] = np.where(known, np.maximum(moved, DEEPEST_FLOOR * total), total)
        coherence = np.maximum(sensors * signal / total - 1, 0) / (sensors - 1)
        rise = power / (power + PEAK_MARGIN * peak + TINY)
        level = STEADY_WEIGHT + (1 - STEADY_WEIGHT) * total / (total + FLOOR_MARGIN * floor)
        leak = np.full(len(total), FAR_LEAK * total.sum())
        leak[3:] += NEAR_LEAK * total[:-3]
        leak[:-3] += NEAR_LEAK * total[3:]
        weights[frame] = coherence**3 * rise**2 * level * total / (total + leak)
        slow += SLOW_RATE * (power - slow)
        np.maximum(PEAK_FADE * peak, power, out=peak)


def mark_bins(
    spectra: Complexes, powers: Reals, state: Reals, loudest: float, hiss: Reals, boost: Reals
) -> float:
    """Fill `hiss` and `boost`, as in `Ballots`. Returns the new `loudest`."""
    floor, slow = state[FLOOR], state[SLOW]
    # The sensors' own noise stays at its floor, and whitening amplifies it.
    white = powers.sum(axis=0) + TINY
    amplified = np.maximum(1 - squared(spectra).sum(axis=(0, 1)) / white, 0)
    hiss[:] = amplified**2 * np.minimum(FLOOR_TO_MEAN * len(spectra) * floor / white, 1)
    loudest, bins = max(loudest, float(slow.sum())), np.arange(len(slow))
    beside = slow.take(bins - TONE_REACH, mode="clip") + slow.take(bins + TONE_REACH, mode="clip")
    boost[:] = np.where(
        (slow > TONE_SHARE * loudest) & (slow > TONE_MARGIN * beside), TONE_BOOST, 1
    )
    return loudest


def pick_ballots(
    weights: Reals,
    bins: Integers,
    resolution: Reals,
    boost: Reals,
    bases: Numbers,
    ages: Reals,
    signals: Reals,
    frame_ages: Reals,
    hop_s: float,
) -> tuple[Integers, Integers, Complexes, Reals, Reals, Reals]:
    """Returns each ballot's bin, key, vector, weight, age and power."""
    candidates = (weights.T[bins] * (resolution * boost)[:, None]).ravel()
    most = BALLOTS_PER_FRAME * len(weights)
    cut = np.partition(candidates, -most)[-most] if most < len(candidates) else 0.0
    chosen = np.flatnonzero(candidates > max(cut, LEAST_WEIGHT))
    own, frames = np.divmod(chosen, len(weights))
    columns = bins[own]
    return (
        own,
        chosen,
        np.ascontiguousarray(bases[frames, 0, :, columns]),
        candidates[chosen],
        frame_ages[frames] + hop_s * ages[frames, columns],
        signals[frames, columns] / (len(weights) * bases.shape[2]),
    )


def _unmix(basis: Numbers, table: Reals) -> Complexes:
    """The vectors of a subspace (rank, sensors) nearest to plane waves, one per dimension."""
    basis = basis[basis.any(axis=1)]
    waves = table[0] + 1j * table[1]
    inside = basis.conj() @ waves
    rest, lengths, found = inside.copy(), np.ones(waves.shape[1]), []
    for _ in basis:
        best = (squared(rest).sum(axis=0) / (lengths + 0.02)).argmax()
        found.append(inside[:, best] @ basis / (np.linalg.norm(inside[:, best]) + 1e-30))
        taken = rest[:, best] / (np.linalg.norm(rest[:, best]) + 1e-30)
        along = taken.conj() @ rest
        rest, lengths = rest - np.outer(taken, along), lengths - squared(along)
    return np.array(found, np.complex64)

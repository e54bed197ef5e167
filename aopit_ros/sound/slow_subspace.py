"""A slow subspace of higher rank in some of the bins, and its MUSIC spectrum.

Steady sources share every bin, so each fast rank-one subspace is a blend of their steering vectors.
The blends span those vectors. Block OPIT follows that span, weighing each frame by its α weights.
"""

import numpy as np

from ..core.numeric import Complexes, Integers, Reals, squared
from ..core.runtime import fastest
from ..subspace.bank import BinHistory
from .spectrum import MISMATCH, WaveModel

# All of these were set by hand. The detector's weights were fitted with them.
RANKS = (2, 3)
# The bins lie evenly over the band, above this share of it: lower ones part no sources.
MOST_BINS = 32
LOWEST_SHARE = 0.12
# It learns once in this many of the detector's steps, from every second frame.
STEPS_PER_BLOCK = 2
# Its step size is the fast one's to this power: 0.03 a frame by default, a memory of 0.5 s.
SLOWNESS = 5
# A point's vote competes with this many times the grid's mean odds.
RIVALS = 3.0
POWER_STEPS = 2


class SlowSubspace:
    """`spectra`, (RANKS, points), is in standard deviations of chance.

    `shares`, (RANKS,), is the mean share of the power that lies in so many dimensions, over chance.
    """

    def __init__(self, model: WaveModel, band: Integers) -> None:
        """`band` has the number, in a `BinHistory`, of each of the model's bins."""
        chosen = np.linspace(LOWEST_SHARE * (len(band) - 1), len(band) - 1, MOST_BINS)
        own = np.unique(chosen.round().astype(int))
        self._model = model
        self._bins = band[own]
        self._sphering, vectors = model.sphering(own)
        self._grid_vectors = np.stack([vectors.real, vectors.imag], axis=1)
        sensors = int(model.usable.sum())
        ranks = np.minimum(RANKS, sensors - 1)
        self._ranks = ranks
        # (RANKS, rank): sums the first so many dimensions.
        self._first = (np.arange(ranks[-1]) < ranks[:, None]).astype(np.float32)
        self._chance = (ranks / sensors).astype(np.float32)
        # Seeded and dense, so that no source is orthogonal to it.
        start = np.random.default_rng(0).standard_normal((ranks[-1], len(model.usable)))
        # (bins, rank, sensors), with the power along each row, and the power in all.
        self._basis: Complexes = np.tile(start, (len(own), 1, 1)).astype(np.complex64)
        self._powers = np.zeros(self._basis.shape[:2], np.float32)
        self._total = np.zeros(len(own), np.float32)
        self._waiting: list[tuple[Complexes, Reals]] = []
        self.spectra = np.zeros((len(RANKS), vectors.shape[2]), np.float32)
        self.shares = np.zeros(len(RANKS), np.float32)

    def update(
        self, history: BinHistory, gains: Reals, step_size: float, echo: Reals | None
    ) -> None:
        """Takes one step of the detector. `echo` is as for `Selector.select`."""
        vectors = history.bases[::-2, 0].take(self._bins, axis=2)
        weights = np.repeat(history.weights[::-2].mean(axis=1, keepdims=True), len(self._bins), 1)
        if echo is not None:
            weights *= 4 * echo[::-2, self._bins] < history.total[::-2, self._bins]
        self._waiting.insert(0, (vectors, weights))
        if len(self._waiting) < STEPS_PER_BLOCK:
            return
        vectors, weights = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting = []
        # Newest first, as (bins, frames, sensors).
        frames = self._model.normalised(vectors.transpose(2, 0, 1), gains)
        fade = (1 - step_size**SLOWNESS) ** 2
        weights = weights.T * ((1 - fade) * fade ** np.arange(len(weights)))
        kept = fade ** len(vectors)
        sphered = frames @ self._sphering.swapaxes(1, 2)
        fastest(learn_span)(sphered, np.ascontiguousarray(weights), kept, self._basis, self._powers)
        self._total = (kept * self._total + weights.sum(axis=1)).astype(np.float32)
        self._scan()

    def forget(self, share: float) -> None:
        for memory in (self._powers, self._total, self.spectra):
            memory *= np.float32(1 - share)

    def _scan(self) -> None:
        shares = self._powers @ self._first.T / (self._total[:, None] + np.float32(0.02))
        shares = np.maximum(shares - self._chance, 0) / (1 - self._chance)
        weights = shares**2 / np.sqrt((shares**4).sum(axis=0) + np.float32(0.05))
        spectra = fastest(music_votes)(self._basis, self._ranks, self._grid_vectors, weights)
        self.spectra = spectra - spectra.mean(axis=1, keepdims=True)
        self.shares = shares.mean(axis=0)


def learn_span(
    frames: Complexes, weights: Reals, kept: float, basis: Complexes, powers: Reals
) -> None:
    """Power steps on the covariance, which is faded to `kept` and gains each frame's direction.

    `frames` is (bins, frames, sensors), and `weights` (bins, frames). It updates `basis`,
    (bins, rank, sensors), and the `powers` along its rows, (bins, rank).
    """
    scale = np.sqrt(weights / (squared(frames).sum(axis=2) + 1e-20)).astype(np.float32)
    memory = np.sqrt(np.float32(kept) * powers + np.float32(1e-9))
    data = np.concatenate([basis * memory[:, :, None], frames * scale[:, :, None]], axis=1)
    adjoint = data.conj().swapaxes(1, 2)
    for _ in range(POWER_STEPS):
        basis[:] = _orthonormal(basis @ adjoint @ data)
    powers[:] = squared(basis @ adjoint).sum(axis=2)


def music_votes(basis: Complexes, ranks: Integers, grid: Reals, weights: Reals) -> Reals:
    """(ranks, points): the bins' votes for each point, by its distance from each subspace.

    `grid` has unit steering vectors, (bins, real and imaginary, sensors, points), and `weights`
    is (bins, ranks).
    """
    projections = squared(basis.conj() @ (grid[:, 0] + 1j * grid[:, 1]))
    odds = (np.float32(1 + MISMATCH) - projections.cumsum(axis=1)[:, ranks - 1]) ** -2
    votes = odds / (odds + np.float32(RIVALS) * odds.mean(axis=2, keepdims=True))
    return (weights.T[:, None] @ votes.swapaxes(0, 1))[:, 0]


def _orthonormal(rows: Complexes) -> Complexes:
    """Gram-Schmidt on (bins, rank, sensors), in place. NumPy 1.21 has no QR of a stack."""
    for index in range(rows.shape[1]):
        row = rows[:, index : index + 1]
        later = rows[:, index + 1 :]
        column = row.conj().swapaxes(1, 2)
        power = (row @ column).real + np.float32(1e-30)
        later -= (later @ column) * (row / power)
        row /= np.sqrt(power)
    return rows

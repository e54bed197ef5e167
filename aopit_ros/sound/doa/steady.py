"""Steered response powers of steady sources: by band, and summed through the array's turns.

A room's echoes fade in and out as the array moves, and the direct sound stays.
"""

import math
from typing import Any

import numpy as np

from ...core.compiled import kernel
from ...core.lanes import padded
from ...core.numeric import Complexes, Integers, Reals
from ...subspace.bank import BinHistory
from ..frontend.stage import Step
from .cells import ECHO_MARGIN, Cells
from .grid import SECTORS, SearchGrid
from .steering import WaveModel

# All of these were set by hand, on the scored halls. A subspace remembers about so many frames.
_STRIDE = 2
# A cell with this share of its band's mean power has half the weight.
_FAINT = 0.3
_LEVEL_MEMORY = 0.8
# Echoes from opposite walls blend into one from above, so votes count less there, per rad².
_HEIGHT_PENALTY = 0.5


class SteadyMaps:
    """`sums`, (bands, 2, layers, SECTORS), has the weighted fits in white noise, and the votes.

    `weights`, (bands, 2), has the sums of the cells' weights and of their squares.
    """

    def __init__(self, grid: SearchGrid, heights: Reals, bins: Integers, bands: Integers) -> None:
        """Of the grid's layers at these `heights`. `bands` numbers each of the `bins`' band."""
        self._grid = grid
        self._bins = bins
        self._bands = bands
        self._levels = np.zeros(bands.max() + 1)
        self.sums = np.zeros((len(self._levels), 2, len(heights), SECTORS))
        self._priors = 1 / (1 + _HEIGHT_PENALTY * heights**2)
        self.weights = np.zeros((len(self._levels), 2))

    def update(
        self, model: WaveModel, step: Step, hop_s: float, kept: float, turn: Reals | None
    ) -> tuple[Cells, Complexes]:
        """Keeps that share of the sums. Returns the step's cells, and their matched filters."""
        own = self._bins, self._bands, self._levels, self.weights
        cells = Cells(*_cells(step.subspaces, step.echo, *own, hop_s, kept))
        # Echoes beat against each other across the array, which the moduli show.
        powers, matched = model.steered_powers(cells, step.subspaces.gains, with_moduli=True)
        before = _UNTURNED if turn is None else self._grid.sectors_before(turn)
        _add(self.sums, powers, self._grid.fold, self._grid.distinct, before, kept)
        return cells, matched

    def peaks(self, count: int) -> Reals:
        """Each band's highest, (bands, count, 4): layer, sector, prominence, and mean white fit.

        The prominence is the share by which its votes exceed their mean, or 0 if there is no peak.
        """
        return _peaks(self.sums, self.weights, self._priors, self._grid.fold, count)


_UNTURNED = np.arange(float(SECTORS))


@kernel
def _cells(
    history: BinHistory,
    echo: Reals,
    numbers: Integers,
    bands: Integers,
    levels: Reals,
    totals: Reals,
    hop_s: float,
    kept: float,
) -> tuple[Any, ...]:
    count, _, sensors, _ = history.bases.shape
    frames = range(count - 1, -1, -_STRIDE)
    size = padded(len(frames) * len(numbers))
    bins = np.zeros(size, np.int64)
    bases = np.zeros((size, 1, sensors), np.complex64)
    alphas, weights = np.zeros((size, sensors)), np.zeros((size, len(levels)))
    ages, powers, directness = np.zeros(size), np.zeros(size), np.zeros(size)
    sizes, means = np.zeros(len(levels)), np.zeros(len(levels))
    for b, number in enumerate(numbers):
        for frame in frames:
            sizes[bands[b]] += 1
            means[bands[b]] += history.signal[frame, number]
    for band in range(len(levels)):
        levels[band] = max(_LEVEL_MEMORY * levels[band], means[band] / max(sizes[band], 1))
        totals[band, 0] *= kept
        totals[band, 1] *= kept * kept
    k = 0
    for b, number in enumerate(numbers):
        for frame in frames:
            signal, alpha = history.signal[frame, number], 0.0
            for i in range(sensors):
                bases[k, 0, i] = history.bases[frame, 0, i, number]
                alphas[k, i] = history.weights[frame, i]
                alpha += alphas[k, i] / sensors
            heard = max(1 - ECHO_MARGIN * echo[frame, number] / history.total[frame, number], 0)
            weight = alpha**4 * heard * signal / (signal + _FAINT * levels[bands[b]] + 1e-300)
            bins[k], weights[k, bands[b]], directness[k] = b, weight, weight
            ages[k] = (count / 2 - 1 - frame + history.age[frame, number]) * hop_s
            powers[k] = signal / (sensors * len(frames))
            totals[bands[b], 0] += weight
            totals[bands[b], 1] += weight * weight
            k += 1
    return bins, bases, alphas, ages, powers, weights, directness, (0.0, 0.0, 0.0, 0.0)


@kernel
def _add(
    sums: Reals, powers: Reals, fold: Integers, distinct: int, before: Reals, kept: float
) -> None:
    old = np.empty(SECTORS)
    for band in range(len(sums)):
        for kind in range(2):
            for layer in range(sums.shape[2]):
                for sector in range(SECTORS):
                    old[sector] = kept * sums[band, kind, layer, sector]
                for sector in range(SECTORS):
                    low = math.floor(before[sector])
                    one, other = old[low % SECTORS], old[(low + 1) % SECTORS]
                    fresh = powers[band, kind, layer * distinct + fold[sector]]
                    sums[band, kind, layer, sector] = (
                        fresh + one + (before[sector] - low) * (other - one)
                    )


@kernel
def _peaks(sums: Reals, weights: Reals, priors: Reals, fold: Integers, count: int) -> Reals:
    found = np.zeros((len(sums), count, 4))
    ridge, layers = np.empty(SECTORS), np.zeros(SECTORS, np.int64)
    is_taken = np.empty(SECTORS, np.bool_)
    for band in range(len(sums)):
        mean = 1e-300
        for sector in range(SECTORS):
            ridge[sector], is_taken[sector] = -1.0, False
            for layer in range(sums.shape[2]):
                votes = priors[layer] * sums[band, 1, layer, sector]
                if votes > ridge[sector]:
                    ridge[sector], layers[sector] = votes, layer
            mean += ridge[sector] / SECTORS
        for rank in range(count):
            best, highest, offset = -1, mean, 0.0
            for sector in range(SECTORS):
                left, here, right = ridge[sector - 1], ridge[sector], ridge[(sector + 1) % SECTORS]
                if left < here >= right and here > highest and not is_taken[fold[sector]]:
                    best, highest = sector, here
                    offset = (right - left) / (4 * here - 2 * (left + right))
            if best >= 0:
                is_taken[fold[best]] = True
                fit = sums[band, 0, layers[best], best] / weights[band, 0]
                found[band, rank, 0], found[band, rank, 1] = layers[best], best + offset
                found[band, rank, 2], found[band, rank, 3] = highest / mean - 1, fit
    return found

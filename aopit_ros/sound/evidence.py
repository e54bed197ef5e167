"""Sums the spatial spectra into the detector's input, which has the same shape for any array.

A map is a steered response power over the sectors, and a figure is a scalar feature. A way is one
weighting of the cells: a row of `Cells.weights`, over all or part of the band. A height is an
elevation above the plane of the sectors.
"""

import math

import numpy as np

from ..arrays.response import ArrayResponse
from ..core.numeric import Integers, Reals
from ..core.runtime import fastest
from .grid import SECTORS, SearchGrid
from .selection import ABOVE_FLOOR, COHERENT, ONSET, POWER, SHARP_ONSET, TONE, Cells
from .slow_subspace import RANKS, SlowSubspace

# All of these were set by hand. The detector's weights were fitted with them.
# Three of the ways to weigh a cell are kept apart in three parts of the band, cut at these shares.
BAND_CUTS = (0.2, 0.5)
WAYS = np.array([*np.repeat((ONSET, ABOVE_FLOOR, COHERENT), 3), SHARP_ONSET, TONE, POWER])
# Two sums of those ways, of onsets and of steady sound, are remembered by these shares a step.
REMEMBERED = np.array([[1.0] * 3 + [0] * 6 + [1, 0.5, 0.5], [0] * 6 + [1] * 3 + [0] * 3], "f4")
MEMORY = np.array([0.5, 0.8], np.float32)
# It is added to a sum's variance by chance, which is that of its squared weights.
LEAST_VARIANCE = 0.05
# In a source's height, steady sound counts this much beside onsets.
STEADY_WEIGHT = 0.02
# Radians between two heights in one sector that may be two sources.
LEAST_HEIGHT_GAP = 0.55

# Each sum's best point in each sector, for both kinds of fit.
_SUMS = 2 * (len(WAYS) + len(REMEMBERED))
# Then the remembered sums at the horizon, and the height of one's best point.
_FAST_MAPS = _SUMS + 5
# Then the slow subspace's spectra, and for 3-D arrays two spectra's best and second heights. The
# last is how far a mirrored array's sector is from its front.
_SLOW = slice(_FAST_MAPS, _FAST_MAPS + len(RANKS))
_HEIGHTS = slice(_SLOW.stop, _SLOW.stop + 4)
MAPS = _HEIGHTS.stop + 1
# The figures: four of each way, then the step's own, then the array's.
_STEP_FIGURES = slice(4 * len(WAYS), 4 * len(WAYS) + 4 + len(RANKS))
FIGURES = _STEP_FIGURES.stop + 11


class Evidence:
    def __init__(
        self, response: ArrayResponse, grid: SearchGrid, frames: int, whitened: bool
    ) -> None:
        """A step has so many `frames`, and a noise profile has `whitened` them or not."""
        geometry = response.geometry
        count = len(response.wavenumbers)
        self._grid = grid
        self._is_solid = geometry.dimension == 3
        part = np.searchsorted(BAND_CUTS, (np.arange(count) + 0.5) / count)
        self._masks = np.ones((len(WAYS), count), np.float32)
        self._masks[:9] = np.tile(part == np.arange(3)[:, None], (3, 1))
        self._heights = (grid.heights if geometry.is_level else abs(grid.heights)).astype("f4")
        self._horizon = int(np.abs(grid.heights).argmin())
        self._memory = np.zeros((len(REMEMBERED), 2, len(grid.points) + 1), np.float32)
        self._variances = np.zeros(len(REMEMBERED), np.float32)
        # For each distinct sector, the layer of the grid with the most support, and the next.
        self._best_layers = np.zeros((2, grid.distinct), np.int64)
        self._fast_maps = np.zeros((SECTORS, _FAST_MAPS), np.float32)
        self._maps = np.zeros((SECTORS, MAPS), np.float32)
        if grid.mirrored:
            self._maps[:, -1] = np.sin(np.arange(SECTORS) * math.tau / SECTORS) ** 2
        spread = response.phase_spread
        aliasing = response.wavenumbers[-1] / (math.tau * geometry.alias_free_hz(1.0))
        sizes = geometry.count / 4, spread[0], spread[-1], aliasing, count / 100, frames / 6
        thinness = math.sqrt(geometry.variances[-1] / geometry.variances[0])
        kinds = geometry.dimension == 1, self._is_solid, grid.mirrored, whitened
        self._figures = np.zeros(FIGURES, np.float32)
        self._figures[_STEP_FIGURES.stop :] = [*(np.log(sizes) / 2), thinness, *kinds]

    def gather(self, cells: Cells, fits: Reals, slow: SlowSubspace) -> tuple[Reals, Reals]:
        """Maps, (SECTORS, MAPS), and figures that hold for all sectors, (FIGURES,).

        `fits` is from `WaveModel.fits`. The next call overwrites both results.
        """
        grid = self._grid
        weights = cells.bins, cells.weights, self._masks
        layout = self._heights, self._horizon, grid.fold
        memory = self._memory, self._variances, self._best_layers[0]
        fastest(summarise)(*weights, fits, *layout, *memory, self._fast_maps, self._figures)
        self._maps[:, :_FAST_MAPS] = self._fast_maps
        slow_layers = slow.spectra.reshape(len(RANKS), -1, grid.distinct)
        self._maps[:, _SLOW] = _compressed(slow_layers.max(axis=1)).T[grid.fold]
        if self._is_solid:
            self._maps[:, _HEIGHTS] = self._two_heights(slow_layers[0]).T
        loudness = [min(max(value, -12), 12) / 4 for value in cells.loudness]
        mean_alpha = cells.sensor_weights.sum() / cells.sensor_weights.size
        self._figures[_STEP_FIGURES] = *loudness, mean_alpha, *slow.shares.tolist()
        return self._maps, self._figures

    def forget(self, share: float) -> None:
        self._memory *= np.float32(1 - share)

    def height_in(self, sector: int, second: bool = False) -> float:
        """In radians: where a sector has had the most support of late, or the next most."""
        layer = self._best_layers[int(second), self._grid.fold[sector]]
        return float(self._grid.heights[layer])

    def _two_heights(self, slow: Reals) -> Reals:
        """(4, sectors): for onsets and the `slow` spectrum, the best height's and the next's."""
        heights = self._grid.heights
        sectors = np.arange(SECTORS)
        scale = np.float32(1 / math.sqrt(self._variances[0] + LEAST_VARIANCE))
        spectra = np.stack([scale * self._memory[0, 1, :-1].reshape(slow.shape), slow])
        best = self._best_layers[0]
        apart = np.abs(heights[:, None] - heights[best]) > LEAST_HEIGHT_GAP
        both = spectra.sum(axis=0)
        is_peak = np.ones(both.shape, bool)
        is_peak[1:] &= both[1:] >= both[:-1]
        is_peak[:-1] &= both[:-1] >= both[1:]
        second = self._best_layers[1] = np.where(apart & is_peak, both, -np.inf).argmax(axis=0)
        exists = (apart & is_peak).any(axis=0)
        return _compressed(
            np.vstack([spectra[:, best, sectors], exists * spectra[:, second, sectors]])
        )


def summarise(
    bins: Integers,
    cell_weights: Reals,
    masks: Reals,
    fits: Reals,
    heights: Reals,
    horizon: int,
    fold: Integers,
    memory: Reals,
    past_variances: Reals,
    best_layers: Integers,
    maps: Reals,
    figures: Reals,
) -> None:
    """Steered response powers: sums of the `fits`, (cells, 2, points + 1), in each of the ways.

    `cell_weights` is (6, cells), `masks` (WAYS, bins), `heights` (layers,) and `fold` (SECTORS,).
    It updates `memory`, (REMEMBERED, 2, points + 1), with its `past_variances` and `best_layers`,
    and fills `maps`, (SECTORS, fast maps), and the ways' `figures`.
    """
    ways = len(WAYS)
    weights = cell_weights[WAYS].astype(np.float32) * masks[:, bins]
    sums = (weights @ fits.reshape(len(bins), -1)).reshape(ways, 2, -1)
    sums -= sums.mean(axis=2, keepdims=True)
    variances = (weights**2).sum(axis=1)
    memory *= MEMORY[:, None, None]
    memory += (REMEMBERED @ sums.reshape(ways, -1)).reshape(memory.shape)
    past_variances[:] = MEMORY**2 * past_variances + REMEMBERED @ variances
    onsets, steady = memory[:, :, :-1].sum(axis=1).reshape(2, len(heights), -1)
    best_layers[:] = (onsets + STEADY_WEIGHT * steady).argmax(axis=0)
    # Over its standard deviation, chance has the same size in every map.
    scale = 1 / np.sqrt(np.append(variances, past_variances) + np.float32(LEAST_VARIANCE))
    spectra = (np.concatenate([sums, memory]) * scale[:, None, None]).reshape(_SUMS, -1)
    layers = spectra[:, :-1].reshape(_SUMS, len(heights), -1)
    # The last four sums are the remembered ones, and the second of those the onsets' votes.
    best = _compressed(np.vstack([layers.max(axis=1), layers[-4:, horizon]]))
    maps[:] = np.vstack([best, heights[layers[-3].argmax(axis=0)]]).T[fold]
    figures[: 2 * ways] = _compressed(spectra[: 2 * ways, -1])
    figures[2 * ways : 4 * ways] = np.log(np.append(weights.sum(axis=1), variances) + 0.02) / 3


def _compressed(values: Reals) -> Reals:
    return 2 * values / np.sqrt(1 + 2 * np.abs(values))

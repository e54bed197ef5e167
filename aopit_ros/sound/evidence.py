"""Sums the spatial spectra into the detector's input, which is the same for any array."""

import math

import numpy as np

from ..arrays.geometry import Geometry
from ..core.numeric import Integers, Reals
from ..core.runtime import fastest
from .grid import SECTORS, SearchGrid
from .selection import ABOVE_FLOOR, COHERENT, ONSET, POWER, SHARP_ONSET, TONE, Cells

# Three of the ways to weigh a cell are kept apart in the low, middle and high part of the band.
_SPLIT, _SPLITS = (ONSET, ABOVE_FLOOR, COHERENT), (0.2, 0.5)
WAYS = np.array([*np.repeat(_SPLIT, 3), SHARP_ONSET, TONE, POWER])
# Two sums of those ways are also remembered, before a sector's best point is chosen.
REMEMBERED = np.array([[1.0] * 3 + [0] * 6 + [1, 0.5, 0.5], [0] * 6 + [1] * 3 + [0] * 3], "f4")
MEMORY = np.array([0.5, 0.8], np.float32)
LEAST_DOUBT = 0.05
# In a source's height, the second of those sums counts this much beside the first.
STEADY_SAY = 0.02
# Beside each sum's best points: the remembered sums at the horizon, the height of one's best
# point, and how far a mirrored array's sector is from its front.
_SUMS = 2 * (len(WAYS) + len(REMEMBERED))
MAPS, FIGURES = _SUMS + 6, 4 * len(WAYS) + 15


class Evidence:
    """`gather` gives maps, (sectors, MAPS), and figures that hold for all sectors, (FIGURES,)."""

    def __init__(
        self, geometry: Geometry, grid: SearchGrid, wavenumbers: Reals, frames: int, whitened: bool
    ) -> None:
        self._grid, count = grid, len(wavenumbers)
        part = np.searchsorted(_SPLITS, (np.arange(count) + 0.5) / count)
        self._masks = np.ones((len(WAYS), count), np.float32)
        self._masks[:9] = np.tile(part == np.arange(3)[:, None], (3, 1))
        spread = wavenumbers * math.sqrt(geometry.variances[0])
        self._memory = np.zeros((len(REMEMBERED), 2, len(grid.points) + 1), np.float32)
        self._horizon = int(np.abs(grid.heights).argmin())
        self._doubts = np.zeros(len(REMEMBERED), np.float32)
        self._support = np.zeros(grid.distinct, np.int64)
        self._maps = np.zeros((SECTORS, MAPS), np.float32)
        self._maps[:, -1] = grid.mirrored * np.sin(np.arange(SECTORS) * math.tau / SECTORS) ** 2
        aliasing = wavenumbers[-1] / (math.tau * geometry.alias_free_hz(1.0))
        sizes = geometry.count / 4, spread[0], spread[-1], aliasing, count / 100, frames / 6
        thinness = math.sqrt(geometry.variances[-1] / geometry.variances[0])
        kinds = geometry.dimension == 1, geometry.dimension == 3, grid.mirrored, whitened
        self._figures = np.zeros(FIGURES, np.float32)
        self._figures[-11:] = [*(np.log(sizes) / 2), thinness, *kinds]
        self._heights = (grid.heights if geometry.is_level else np.abs(grid.heights)).astype(
            np.float32
        )

    def gather(self, cells: Cells, fits: Reals) -> tuple[Reals, Reals]:
        """`fits` is from `WaveModel.fits`. The next call overwrites both results."""
        remembered, out = (self._memory, self._doubts, self._support), (self._maps, self._figures)
        grid = self._heights, self._horizon, self._grid.fold
        fastest(summarise)(cells.bins, cells.weights, self._masks, fits, *grid, *remembered, *out)
        loudness = [min(max(value, -12), 12) / 4 for value in cells.loudness]
        trusted = cells.sensor_weights.sum() / cells.sensor_weights.size
        self._figures[4 * len(WAYS) :][:4] = *loudness, trusted
        return out

    def forget(self, share: float) -> None:
        self._memory *= np.float32(1 - share)

    def height_in(self, sector: int) -> float:
        """The height at which a sector has had most support of late."""
        return float(self._grid.heights[self._support[self._grid.fold[sector]]])


def summarise(
    bins: Integers,
    cell_weights: Reals,
    masks: Reals,
    fits: Reals,
    heights: Reals,
    horizon: int,
    fold: Integers,
    memory: Reals,
    past_doubts: Reals,
    support: Integers,
    maps: Reals,
    figures: Reals,
) -> None:
    """Updates what is remembered, and fills `maps` and the first of the `figures`."""
    weights, ways = cell_weights[WAYS].astype(np.float32) * masks[:, bins], len(WAYS)
    sums, doubts = (
        (weights @ fits.reshape(len(bins), -1)).reshape(ways, 2, -1),
        (weights**2).sum(axis=1),
    )
    sums -= sums.mean(axis=2, keepdims=True)
    memory *= MEMORY[:, None, None]
    memory += (REMEMBERED @ sums.reshape(ways, -1)).reshape(memory.shape)
    past_doubts[:] = MEMORY**2 * past_doubts + REMEMBERED @ doubts
    lately = memory[:, :, :-1].sum(axis=1).reshape(2, len(heights), -1)
    support[:] = (lately[0] + STEADY_SAY * lately[1]).argmax(axis=0)
    # Over the root of the summed squared weights, chance has the same size in every map.
    scale = 1 / np.sqrt(np.append(doubts, past_doubts) + np.float32(LEAST_DOUBT))
    spectra = (np.concatenate([sums, memory]) * scale[:, None, None]).reshape(_SUMS, -1)
    layers = spectra[:, :-1].reshape(_SUMS, len(heights), -1)
    best = _compressed(np.vstack([layers.max(axis=1), layers[-4:, horizon]]))
    maps[:, :-1] = np.vstack([best, heights[layers[-3].argmax(axis=0)]]).T[fold]
    figures[: 2 * ways] = _compressed(spectra[: 2 * ways, -1])
    figures[2 * ways : 4 * ways] = np.log(np.append(weights.sum(axis=1), doubts) + 0.02) / 3


def _compressed(values: Reals) -> Reals:
    return 2 * values / np.sqrt(1 + 2 * np.abs(values))

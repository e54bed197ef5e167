"""Sums the spatial spectra into the detector's input, which is the same for any array."""

import math

import numpy as np

from ..arrays.geometry import Geometry
from ..core.numeric import Reals
from .grid import SECTORS, SearchGrid
from .selection import ABOVE_FLOOR, COHERENT, ONSET, POWER, SHARP_ONSET, TONE, Cells
from .spectrum import Duals, WaveModel

# Three of the ways to weigh a cell are kept apart in the low, middle and high part of the band.
_SPLIT_WAYS, _SPLITS = (ONSET, ABOVE_FLOOR, COHERENT), (0.2, 0.5)
_WAYS = np.array([*np.repeat(_SPLIT_WAYS, 3), SHARP_ONSET, TONE, POWER])
# Two sums of those ways are also remembered, before a sector's best point is chosen.
_REMEMBERED = np.array([[1.0] * 3 + [0] * 6 + [1, 0.5, 0.5], [0] * 6 + [1] * 3 + [0] * 3], "f4")
_MEMORY = np.array([0.5, 0.8], np.float32)[:, None, None]
_LEAST_DOUBT = 0.05
# Beside each sum's best points: the remembered sums at the horizon, the height of one's best
# point, and how far a mirrored array's sector is from its front.
_SUMS = 2 * (len(_WAYS) + len(_REMEMBERED))
MAPS, FIGURES = _SUMS + 6, 4 * len(_WAYS) + 15


class Evidence:
    """`gather` gives maps, (sectors, MAPS), and figures that hold for all sectors, (FIGURES,)."""

    def __init__(
        self, geometry: Geometry, grid: SearchGrid, wavenumbers: Reals, frames: int, whitened: bool
    ) -> None:
        self._grid, count = grid, len(wavenumbers)
        part = np.searchsorted(_SPLITS, (np.arange(count) + 0.5) / count)
        self._masks = np.ones((len(_WAYS), count), np.float32)
        self._masks[:9] = np.tile(part == np.arange(3)[:, None], (3, 1))
        spread = wavenumbers * math.sqrt(geometry.variances[0])
        self._memory = np.zeros((len(_REMEMBERED), 2, len(grid.points) + 1), np.float32)
        self._horizon = int(np.abs(grid.heights).argmin())
        self._doubts = np.zeros(len(_REMEMBERED), np.float32)
        self._maps = np.zeros((SECTORS, MAPS), np.float32)
        self._maps[:, -1] = grid.mirrored * np.sin(np.arange(SECTORS) * math.tau / SECTORS) ** 2
        aliasing = wavenumbers[-1] / (math.tau * geometry.alias_free_hz(1.0))
        sizes = geometry.count / 4, spread[0], spread[-1], aliasing, count / 100, frames / 6
        thinness = math.sqrt(geometry.variances[-1] / geometry.variances[0])
        kinds = geometry.dimension == 1, geometry.dimension == 3, grid.mirrored, whitened
        self._facts = [*(np.log(sizes) / 2), thinness, *kinds]

    def gather(self, cells: Cells, duals: Duals, model: WaveModel) -> tuple[Reals, Reals]:
        weights = cells.weights[_WAYS].astype(np.float32) * self._masks[:, cells.bins]
        sums, doubts = (
            model.spectra(cells.bins, duals, weights),
            np.einsum("wn,wn->w", *[weights] * 2),
        )
        fresh = (_REMEMBERED @ sums.reshape(len(sums), -1)).reshape(self._memory.shape)
        self._memory = _MEMORY * self._memory + fresh
        self._doubts = _MEMORY[:, 0, 0] ** 2 * self._doubts + _REMEMBERED @ doubts
        # Over the root of the summed squared weights, chance has the same size in every map.
        scale = (
            1 / np.sqrt(np.append(doubts, self._doubts) + np.float32(_LEAST_DOUBT))[:, None, None]
        )
        spectra = (np.concatenate([sums, self._memory]) * scale).reshape(_SUMS, -1)
        layers = spectra[:, :-1].reshape(_SUMS, -1, self._grid.distinct)
        maps = _compressed(np.vstack([layers.max(axis=1), layers[-4:, self._horizon]]))
        heights = np.abs(self._grid.heights)[layers[-3].argmax(axis=0)]
        self._maps[:, :-1] = np.vstack([maps, heights]).T[self._grid.fold]
        figures = [
            _compressed(spectra[: 2 * len(_WAYS), -1]),
            np.log(np.append(weights.sum(axis=1), doubts) + 0.02) / 3,
            np.clip(cells.loudness, -12, 12) / 4,
            [cells.sensor_weights.sum() / cells.sensor_weights.size, *self._facts],
        ]
        return self._maps, np.concatenate(figures).astype(np.float32)

    def forget(self, share: float) -> None:
        self._memory *= np.float32(1 - share)

    def height_in(self, sector: int) -> float:
        """The height at which a sector has had most support of late."""
        support = self._memory[:, :, :-1].reshape(2, 2, -1, self._grid.distinct)
        support = support[..., self._grid.fold[sector]].sum(axis=1)
        return float(self._grid.heights[(support[0] + 0.02 * support[1]).argmax()])


def _compressed(values: Reals) -> Reals:
    return 2 * values / np.sqrt(1 + 2 * np.abs(values))

"""Bearings of steady sound in a row of bands. Machines are found and known again by these."""

import numpy as np

from ...arrays.directions import DirectionSpace
from ...arrays.response import ArrayResponse
from ...core.limits import SPECTRUM_EDGES_HZ
from ...core.numeric import Integers, Reals
from ...tracks.bearing import Bearing
from ..frontend.stage import Sensors, Step
from ..frontend.stft import Stft
from .grid import SearchGrid, point_at
from .steady import SteadyMaps
from .steering import WaveModel

# All of these were set by hand, on the scored halls. Steps that are summed for each report.
STEPS = 3
_PEAKS = 2
_LEAST_PROMINENCE = 0.15
# A band this many times over its least power of so many steps holds speech, or another passing
# sound.
_UNSTEADY, _FLOOR_STEPS = 5.0, 20
# Machines are looked for within this many radians of the horizon, on at most so many layers.
_HIGHEST, _MOST_LAYERS = 0.45, 3
# A bearing's deviation is this over the band's spread of phases, in radians.
_PHASE_ERROR = 0.15


class MachineFinder:
    def __init__(
        self, space: DirectionSpace, response: ArrayResponse, stft: Stft, bins: Integers
    ) -> None:
        """`response` is at these `bins`. Call `use_sensors` first."""
        self._space = space
        self._response = response
        self._hop_s = stft.hop_s
        self._bins = bins
        self._grid = grid = SearchGrid(space, float(response.wavenumbers[-1]))
        heights = np.abs(grid.heights - 0.1)
        layers = np.argsort(heights)[: min(max(np.sum(heights < _HIGHEST - 0.1), 1), _MOST_LAYERS)]
        self._heights = grid.heights[layers]
        by_layer = grid.points.reshape(len(heights), grid.distinct, -1)
        self._points = by_layer[layers].reshape(-1, space.dimension)
        # Bins outside the row of bands go to a band at either end, which is not reported.
        bands = np.searchsorted(SPECTRUM_EDGES_HZ, stft.frequencies[bins])
        self._maps = SteadyMaps(grid, self._heights, bins, bands)
        spreads = np.bincount(bands, response.phase_spread) / np.maximum(np.bincount(bands), 1)
        self._variances = ((_PHASE_ERROR / np.maximum(spreads, _PHASE_ERROR)) ** 2).tolist()
        self._steps = 0
        self._bands = bands
        self._levels = np.full((_FLOOR_STEPS, len(spreads)), np.inf)
        self._loudest: Reals = np.zeros(len(spreads))

    def use_sensors(self, sensors: Sensors) -> None:
        whitener = None if sensors.whitener is None else sensors.whitener[self._bins]
        self._model = WaveModel(self._response, self._points, sensors.usable, whitener)

    def find(self, step: Step, turn: Reals | None, turn_since: Reals | None) -> list[Bearing]:
        """`turn` is the array's since the last step, and `turn_since` from this one until now."""
        kept = float(self._steps % STEPS > 0)
        cells, _ = self._maps.update(self._model, step, self._hop_s, kept, turn)
        levels = np.bincount(self._bands[cells.bins], cells.powers)
        self._levels[self._steps % _FLOOR_STEPS] = levels
        self._loudest = np.maximum(kept * self._loudest, levels)
        self._steps += 1
        if self._steps % STEPS:
            return []
        space, found = self._space, []
        is_steady = (self._loudest < _UNSTEADY * self._levels.min(axis=0))[1:].tolist()
        peaks = self._maps.peaks(_PEAKS)[1 : len(SPECTRUM_EDGES_HZ)].tolist()
        for band, own in enumerate(peaks):
            for layer, sector, prominence, _ in own:
                if prominence > _LEAST_PROMINENCE and is_steady[band]:
                    height = self._heights[int(layer)]
                    point = point_at(self._grid.frame, space.geometry.is_level, sector, height)
                    point = point if turn_since is None else space.turned(point, turn_since)
                    variance = self._variances[band + 1]
                    found.append(
                        Bearing(
                            0,
                            *space.reported_angles(point),
                            (variance, 0.0, 0.0, _HIGHEST**2),
                            band_hz=(SPECTRUM_EDGES_HZ[band], SPECTRUM_EDGES_HZ[band + 1]),
                            confidence=prominence / (1 + prominence),
                            mirror_ambiguous=space.geometry.is_mirror_ambiguous,
                            line_axis=space.line_axis,
                        )
                    )
        return found

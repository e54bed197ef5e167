"""The one source in a beacon's band: the highest peak of its steady map, refined."""

import math

import numpy as np

from ...config.sections import DoaConfig
from ...core.numeric import Reals
from ...tracks.detection import DETECTION, Records
from ..frontend.stage import Sensors, Step
from .finder import BandFinder
from .grid import SECTORS, point_at
from .peaks import PEAK_LOG_ODDS, Peaks
from .steady import SteadyMaps

# All of these were set by hand. The map's memory, in seconds.
_MEMORY_S = 0.3
_LAG_SHARE = 0.7
# A peak must stand so many deviations above chance, in white noise and in diffuse noise alike. Each
# one more adds this to its log odds.
_LEAST_DEVIATIONS = 4.5
_LOG_ODDS_PER_DEVIATION = 1.5
# Neighbouring cells are alike: so many count as one. And a vote's deviation, over its mean.
_CELLS_PER_DRAW = 2.0
_VOTE_SPREAD = 0.4


class BeaconFinder(BandFinder):
    def restart(self, sensors: Sensors) -> None:
        self._maps = SteadyMaps(self.grid, self.grid.heights, self._bins, 0 * self._bins)
        self.use_sensors(sensors)

    def find(self, step: Step, settings: DoaConfig, turn: Reals | None) -> Records:
        grid, maps, hop_s = self.grid, self._maps, self._stft.hop_s
        kept = math.exp(-self._frames * hop_s / _MEMORY_S)
        cells, matched = maps.update(self._model, step, hop_s, kept, turn)
        layer, sector, prominence, fit = maps.peaks(1)[0, 0].tolist()
        weight, squares = maps.weights[0].tolist()
        # In white noise a fit follows the beta law, whose mean is 1 over the sensors.
        sensors = max(int(self._model.usable.sum()), 2)
        over_white = (sensors * fit - 1) * math.sqrt((sensors + 1) / (sensors - 1))
        draws = weight**2 / (squares + 1e-300) / _CELLS_PER_DRAW
        deviations = math.sqrt(draws) * min(over_white, prominence / _VOTE_SPREAD)
        log_odds = min(_LOG_ODDS_PER_DEVIATION * (deviations - _LEAST_DEVIATIONS), 10.0)
        self._presence = np.full(SECTORS, -np.inf)
        self._presence[round(sector) % SECTORS] = log_odds
        bar = 2 * math.log(settings.threshold)
        if log_odds < bar + PEAK_LOG_ODDS:
            return np.zeros(0, DETECTION)
        point = point_at(
            grid.frame, self._space.geometry.is_level, sector, grid.heights[int(layer)]
        )
        peaks = Peaks(np.array([point]), np.array([log_odds]), np.ones(1, bool))
        found = self._measured(peaks, cells, matched, step, settings, bar)
        # The worse the cells fit, the nearer the refinement stays to the remembered peak.
        found["lag_s"] = _LAG_SHARE * _MEMORY_S * (1 - fit)
        return found

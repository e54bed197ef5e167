"""The sources in one band: cells, features, the detector's peaks, and their refinement."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...arrays.directions import DirectionSpace
from ...arrays.lattice import wideband_esprit
from ...arrays.response import ArrayResponse
from ...config.sections import DoaConfig
from ...core.numeric import Complexes, Integers, Reals
from ...tracks.detection import DETECTION, Records
from ..frontend.stage import Sensors, Step
from ..frontend.stft import Stft
from .cells import Cells, Selector
from .detections import Measurer
from .detector import PRESENT, Detector
from .features import FeatureMaker
from .grid import SECTORS, SearchGrid
from .music import SlowSubspace
from .peaks import Peaks, peaks_of
from .refinement import refine
from .steering import WaveModel
from .unmixing import unmixed

# Both were set by hand, on the scored recordings and scenes.
# Told how many sources there are, the finder takes log odds this much lower.
_KNOWN_COUNT_BONUS = 3.0
# A turn of the array by this many radians in one step leaves nothing of the remembered spectra.
_FORGETTING_ANGLE = 0.25


class BandFinder(ABC):
    """What follows once a band's peaks are known. Call `restart` first."""

    def __init__(
        self,
        space: DirectionSpace,
        response: ArrayResponse,
        stft: Stft,
        bins: Integers,
        frames: int,
    ) -> None:
        """`response` is at these `bins`, and a step has so many `frames`."""
        self._space = space
        self._response = response
        self._stft = stft
        self._bins = bins
        self._frames = frames
        self.grid = SearchGrid(space, float(response.wavenumbers[-1]))
        # (SECTORS,): the log odds of a source in each.
        self._presence: Reals = np.full(SECTORS, -np.inf)

    @abstractmethod
    def restart(self, sensors: Sensors) -> None:
        """Forgets all that was heard."""

    @abstractmethod
    def find(self, step: Step, settings: DoaConfig, turn: Reals | None) -> Records:
        """The detections, likeliest first. `turn`, (3, 3), is the array's since the last step."""

    def use_sensors(self, sensors: Sensors) -> None:
        whitener = None if sensors.whitener is None else sensors.whitener[self._bins]
        self._model = WaveModel(self._response, self.grid.points, sensors.usable, whitener)
        frequencies = self._stft.frequencies[self._bins]
        self._measurer = Measurer(self._space, self.grid, self._model, frequencies)

    def direction_map(self) -> Reals:
        """Each point of the grid, with the chance of a source in its sector."""
        chances = 0.5 + 0.5 * np.tanh(self._presence / 2)
        return self._space.map_rows(self.grid.points, self.grid.spread_out(chances))

    def _measured(
        self,
        peaks: Peaks,
        cells: Cells,
        matched: Complexes,
        step: Step,
        settings: DoaConfig,
        bar: float,
    ) -> Records:
        refined = refine(self._model, cells, matched, peaks.points)
        if settings.method == "esprit":
            waves = self._space.geometry, self._response.wavenumbers[cells.bins], cells.bases[:, 0]
            points = refined.points[:, : self._space.dimension]
            for point, weights in zip(points, refined.weights, strict=True):
                point[:] = wideband_esprit(*waves, weights, point)
        leak = 0.0 if step.leak is None else float(step.leak[self._bins].sum())
        return self._measurer.detections(peaks, refined, cells, self._presence, bar, leak)


class SourceFinder(BandFinder):
    """Any number of sources of any kind, by the detector."""

    make_detector: Callable[[], Detector] = Detector

    def restart(self, sensors: Sensors) -> None:
        response = self._response
        whitened = sensors.whitener is not None
        self._selector = Selector(self._bins, response.phase_spread, self._frames, self._stft.hop_s)
        self._features = FeatureMaker(response, self.grid, self._frames, whitened)
        self._detector = self.make_detector()
        self.use_sensors(sensors)

    def use_sensors(self, sensors: Sensors) -> None:
        super().use_sensors(sensors)
        self._slow = SlowSubspace(self._model, self._bins, self._frames)

    def find(self, step: Step, settings: DoaConfig, turn: Reals | None) -> Records:
        model, slow = self._model, self._slow
        if turn is not None:
            self._carry(turn)
        cells = self._selector.select(step.subspaces, step.echo)
        if cells.bases.shape[1] > 1:
            cells = unmixed(cells, model.grid_vectors(cells.bins))
        slow.update(step.subspaces, step.step_size, step.echo)
        powers, matched = model.steered_powers(cells, step.subspaces.gains)
        maps, scalars, heights = self._features.make(cells, powers, slow.spectra, slow.shares)
        log_odds = self._detector.detect(maps, scalars)
        self._presence = log_odds[:, PRESENT]
        bar = 2 * math.log(settings.threshold) - (_KNOWN_COUNT_BONUS if settings.sources else 0)
        most = settings.sources_per_band + 2
        if not (peaks := peaks_of(self._space, self.grid, log_odds, heights, bar, most)):
            return np.zeros(0, DETECTION)
        return self._measured(peaks, cells, matched, step, settings, bar)

    def _carry(self, turn: Reals) -> None:
        """The detector's memory turns with the array. The rest is blurred, and so fades."""
        self._detector.turn(self.grid.sectors_before(turn))
        share = min(math.sqrt(max(3 - turn.trace(), 0)) / _FORGETTING_ANGLE, 1)
        self._features.forget(share)
        self._slow.forget(share)

"""The sources in one band: cells, evidence, the detector's peaks, and their refinement."""

import math
from collections.abc import Callable

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.lattice import wideband_esprit
from ..arrays.response import ArrayResponse
from ..config import Config
from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Flags, Integers, Reals
from ..tracks.detection import Detection
from .detections import Measurer, Peak
from .detector import OUTPUTS, PRESENT, Detector
from .evidence import Evidence
from .frontend import STEP_SIZE, Frontend
from .grid import SECTORS, SearchGrid
from .refinement import Refined, refine
from .selection import ONSET, TONE, Cells, Selector
from .slow_subspace import SlowSubspace
from .spectrum import MatchedFilters, WaveModel
from .unmixing import unmixed

# All of these were set by hand, on the scored recordings and scenes.
# The detector's log odds from which a peak takes its share of the cells, and counts as sounding.
PEAK_LOG_ODDS = -1.1
SOUNDING_LOG_ODDS = -1.0
# Its log odds from which a sector holds two sources.
STACKED_LOG_ODDS = -0.5
# Told how many sources there are, the finder takes log odds this much lower.
_KNOWN_COUNT_BONUS = 3.0
# In the refinement, a pure tone counts this many times more: it has only a few cells.
_TONE_BONUS = 8.0
# A whitener learnt at one level lets up to this share of a louder motor's power through.
_WHITENER_LEAK = 5e-4
# A turn of the array by this many radians in one step leaves nothing of the remembered spectra.
_FORGETTING_ANGLE = 0.25


class BandFinder:
    def __init__(
        self,
        space: DirectionSpace,
        response: ArrayResponse,
        bins: Integers,
        frontend: Frontend,
        make_detector: Callable[[], Detector],
    ) -> None:
        """`response` is at these `bins` of the `frontend`. Call `restart` before `find`."""
        self._space = space
        self._response = response
        self._bins = bins
        self._frontend = frontend
        self._make_detector = make_detector
        self.grid = SearchGrid(space, float(response.wavenumbers[-1]))
        self._log_odds = np.full((OUTPUTS, SECTORS), -np.inf)

    def restart(self) -> None:
        """Forgets all that was heard."""
        frontend = self._frontend
        response = self._response
        frames = frontend.frames
        whitened = frontend.whitener is not None
        self._selector = Selector(self._bins, response.phase_spread, frames, frontend.stft.hop_s)
        self._evidence = Evidence(response, self.grid, frames, whitened)
        self._detector = self._make_detector()
        self.use_sensors(frontend.health.usable)

    def use_sensors(self, usable: Flags) -> None:
        whitener: Complexes | None = self._frontend.whitener
        own = None if whitener is None else whitener[self._bins]
        self._model = WaveModel(self._response, self.grid.points, usable, own)
        self._slow = SlowSubspace(self._model, self._bins)
        frequencies = self._frontend.stft.frequencies[self._bins]
        self._measurer = Measurer(self._space, self.grid, self._model, frequencies)

    def find(self, config: Config, settings: DoaConfig, turn: Reals | None) -> list[Detection]:
        """In the frontend's last step, likeliest first. `turn`, (3, 3), is the array's own."""
        frontend = self._frontend
        model = self._model
        if turn is not None:
            self._carry(turn)
        cells = self._selector.select(frontend.history, frontend.residual_echo)
        if cells.bases.shape[1] > 1:
            cells = unmixed(cells, model.grid_vectors(cells.bins))
        step_size = config.tracker.step_size or STEP_SIZE
        self._slow.update(frontend.history, frontend.bank.gains, step_size, frontend.residual_echo)
        matched = model.matched_filters(cells, frontend.bank.gains)
        evidence = self._evidence.gather(cells, model.fits(cells.bins, matched), self._slow)
        self._log_odds = self._detector.detect(*evidence)
        # Of all the log odds that the detector must reach.
        log_threshold = 2 * math.log(settings.threshold) - (
            _KNOWN_COUNT_BONUS if settings.sources else 0
        )
        is_likely = self._log_odds[PRESENT] > log_threshold + PEAK_LOG_ODDS
        peaks = self._peaks(is_likely, log_threshold)[: settings.sources_per_band + 2]
        if not any(peak.is_sounding for peak in peaks):
            return []
        starts = np.array([peak.point for peak in peaks])
        refined = self._refined(starts, cells, matched, settings)
        found = self._measurer.detections(peaks, refined, cells, is_likely)
        leak = _WHITENER_LEAK * frontend.unwhitened_powers[self._bins].sum()
        return [detection for detection in found if detection.power >= leak]

    def direction_map(self) -> Reals:
        """Each point of the grid, with the chance of a source in its sector."""
        chances = 0.5 + 0.5 * np.tanh(self._log_odds[PRESENT] / 2)
        return self._space.map_rows(self.grid.points, self.grid.spread_out(chances))

    def _carry(self, turn: Reals) -> None:
        """The detector's memory turns with the array. The rest is blurred, and so fades."""
        self._detector.turn(self.grid.sectors_before(turn))
        angle = math.sqrt(max(3 - np.trace(turn), 0))
        share = min(angle / _FORGETTING_ANGLE, 1)
        self._evidence.forget(share)
        self._slow.forget(share)

    def _peaks(self, is_likely: Flags, log_threshold: float) -> list[Peak]:
        """Sectors that stand above both neighbours, likeliest first, placed by a parabola."""
        present, sounding, stacked = self._log_odds.tolist()
        fold = self.grid.fold.tolist()
        peaks = []
        taken: set[int] = set()
        for sector in sorted(is_likely.nonzero()[0].tolist(), key=lambda each: -present[each]):
            before, here, after = (present[(sector + shift) % SECTORS] for shift in (-1, 0, 1))
            if not before < here >= after or fold[sector] in taken:
                continue
            taken.update(fold[near % SECTORS] for near in range(sector - 2, sector + 3))
            fractional_sector = sector + (after - before) / (4 * here - 2 * (before + after))
            # Each source in the sector: its height, and its log odds.
            sources = [(self._evidence.height_in(sector), here)]
            if self._space.dimension == 3 and stacked[sector] > STACKED_LOG_ODDS:
                second = self._evidence.height_in(sector, second=True)
                sources.append((second, min(here, stacked[sector])))
            is_sounding = sounding[sector] > log_threshold + SOUNDING_LOG_ODDS
            for height, log_odds in sources:
                confidence = 0.5 + 0.5 * math.tanh(log_odds / 2)
                point = self.grid.point_at(fractional_sector, height).tolist()
                peaks.append(Peak(point, confidence, log_odds - log_threshold, is_sounding))
        return peaks

    def _refined(
        self, starts: Reals, cells: Cells, matched: MatchedFilters, settings: DoaConfig
    ) -> Refined:
        """From `starts`, (peaks, axes), by the onsets and tones that α has left whole."""
        mean_alpha = cells.sensor_weights.sum(axis=1) / cells.sensor_weights.shape[1]
        weights = cells.weights[ONSET] * (1 + _TONE_BONUS * cells.weights[TONE]) * mean_alpha**4
        # A band for one source alone is a beacon's, as a rule.
        converge = settings.max_sources == 1
        filters = matched.against_diffuse
        refined = refine(self._model, cells.bins, filters, weights, starts, converge)
        if settings.method == "esprit":
            wavenumbers = self._response.wavenumbers[cells.bins]
            for point, own in zip(refined.points, refined.weights, strict=True):
                geometry = self._space.geometry
                point[:] = wideband_esprit(geometry, wavenumbers, cells.bases[:, 0], own, point)
        return refined

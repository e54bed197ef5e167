"""The sources in one band: cells, evidence, the detector's peaks, and their refinement."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.lattice import wideband_esprit
from ..arrays.response import ArrayResponse
from ..config import Config
from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Flags, Integers, Reals
from ..tracks.detection import Detection
from ..tracks.filters import LARGEST_RADIUS
from .detector import OUTPUTS, PRESENT, SOUNDING, STACKED, Detector
from .evidence import Evidence
from .frontend import STEP_SIZE, Frontend
from .grid import SECTORS, SearchGrid
from .refinement import Refined, refine
from .selection import ONSET, TONE, Cells, Selector
from .slow_subspace import SlowSubspace
from .spectrum import MISMATCH, MatchedFilters, WaveModel
from .unmixing import unmixed

# All of these were set by hand, on the scored recordings and scenes.
# The detector's log odds from which a peak takes its share of the cells, and counts as sounding.
PEAK_LOG_ODDS = -1.1
HEARD_LOG_ODDS = -1.0
# Its log odds that a sector holds two sources.
TWO_HEIGHTS = -0.5
# Told how many sources there are, the finder takes log odds this much lower.
_KNOWN_COUNT = 3.0
# A source this many times weaker than another is background, as the detector has learnt.
BACKGROUND = 200.0
# A refinement that ends further than this from the detector's peak, in rad, has followed an echo.
REACH = 0.15
# The variance of the peak itself, in rad².
GRID_VARIANCE = 0.06**2
# Variances of a measurement, and of the error that persists, per unit of its cells' scatter.
NOISE_SCALE = 8.0
BIAS_SCALE = 2.0
_LEAST_BIAS = 0.009**2
# Reverberation moves a point in elevation by this deviation, per unit of its cells' mean misfit.
ELEVATION_PER_MISFIT = 0.5
# Directions whose steering vectors have this squared cosine in a source's bins are its grating
# lobes. The lesser one counts only where the detector also finds a source.
_SAME = 0.93
_ALIKE = 0.8
# A detection must fit its own cells better than any likelier one does, by this in the mean log
# misfit. Else it is that one's image, as behind a head. Within the second, neither is the better.
DISTINCT_FIT = 0.6
_EQUAL_FIT = 0.06
_QUANTILES = np.linspace(0.1, 0.9, 5)


class _Peak(NamedTuple):
    sector: int
    # The same with its fraction, and the angle above the plane of the sectors, in radians.
    fractional_sector: float
    height: float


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
        self._frequencies = frontend.stft.frequencies[bins]
        # (bins, 3): 1, f and f², for the moments of a source's spectrum.
        self._frequency_powers = self._frequencies[:, None] ** np.arange(3)
        self._is_aliased = response.wavenumbers / math.tau > space.geometry.alias_free_hz(1.0)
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
        offset = 2 * math.log(settings.threshold) - (_KNOWN_COUNT if settings.sources else 0)
        peaks = self._peaks(offset)[: settings.sources_per_band + 2]
        if not peaks:
            return []
        _, sectors, heights = np.transpose(peaks)
        starts = self.grid.point_at(sectors, heights)
        refined = self._refined(starts, cells, matched, settings.method)
        return self._detections(peaks, starts, refined, cells, offset)

    def direction_map(self) -> Reals:
        """Each point of the grid, with the chance of a source in its sector."""
        chances = 0.5 + 0.5 * np.tanh(self._log_odds_on_grid() / 2)
        return self._space.map_rows(self.grid.points, chances)

    def _carry(self, turn: Reals) -> None:
        self._detector.turn(self.grid.sectors_before(turn))
        angle = math.sqrt(max(3 - np.trace(turn), 0))
        self._evidence.forget(min(4 * angle, 1))
        self._slow.forget(min(4 * angle, 1))

    def _log_odds_on_grid(self) -> Reals:
        log_odds = np.empty((len(self.grid.heights), self.grid.distinct))
        log_odds[:, self.grid.fold] = self._log_odds[PRESENT]
        return log_odds.ravel()

    def _peaks(self, offset: float) -> list[_Peak]:
        """Sectors that stand above both neighbours, likeliest first, placed by a parabola."""
        log_odds = self._log_odds[PRESENT].tolist()
        fold = self.grid.fold
        candidates = (self._log_odds[PRESENT] > offset + PEAK_LOG_ODDS).nonzero()[0].tolist()
        peaks = []
        taken: set[int] = set()
        for sector in sorted(candidates, key=lambda sector: -log_odds[sector]):
            before, here, after = (log_odds[(sector + shift) % SECTORS] for shift in (-1, 0, 1))
            if not before < here >= after or fold[sector] in taken:
                continue
            taken.update(fold[near % SECTORS] for near in range(sector - 2, sector + 3))
            fractional_sector = sector + (after - before) / (4 * here - 2 * (before + after))
            peaks.append(_Peak(sector, fractional_sector, self._evidence.height_in(sector)))
            if self._space.dimension == 3 and self._log_odds[STACKED, sector] > TWO_HEIGHTS:
                peaks.append(
                    _Peak(sector, fractional_sector, self._evidence.height_in(sector, second=True))
                )
        return peaks

    def _refined(
        self, starts: Reals, cells: Cells, matched: MatchedFilters, method: str
    ) -> Refined:
        mean_alpha = cells.sensor_weights.sum(axis=1) / cells.sensor_weights.shape[1]
        weights = cells.weights[ONSET] * (1 + 8 * cells.weights[TONE]) * mean_alpha**4
        refined = refine(self._model, cells.bins, matched.against_diffuse, weights, starts)
        if method == "esprit":
            wavenumbers = self._response.wavenumbers[cells.bins]
            for point, own in zip(refined.points, refined.weights, strict=True):
                geometry = self._space.geometry
                point[:] = wideband_esprit(geometry, wavenumbers, cells.bases[:, 0], own, point)
        return refined

    def _detections(
        self, peaks: list[_Peak], starts: Reals, refined: Refined, cells: Cells, offset: float
    ) -> list[Detection]:
        """`starts`, (peaks, axes), are the peaks' own points."""
        space = self._space
        # (peaks, cells): what each cell tells of each direction.
        information = refined.weights * self._model.curvature[cells.bins, 0]
        totals = information.sum(axis=1) + 1e-300
        ages = (information @ cells.ages / totals).tolist()
        misfits = ((information * refined.misfits).sum(axis=1) / totals).tolist()
        powers = refined.responsibilities * cells.powers
        moments = (powers @ self._frequency_powers.take(cells.bins, axis=0)).tolist()
        faintest = max(own[0] for own in moments) / BACKGROUND
        # (peaks, peaks): by how much each fits its own cells better than each other one does.
        log_misfits = information @ np.log(refined.misfits + MISMATCH).T / totals[:, None]
        advantages = (log_misfits - log_misfits.diagonal()[:, None]).tolist()
        # By peak: its lobes, whether it sounds or not.
        placed: dict[int, list[list[float]]] = {}
        found = []
        for index, peak in enumerate(peaks):
            point, variances = self._checked(starts[index].tolist(), refined, index)
            if any(space.apart(point, other[0]) < REACH for other in placed.values()):
                continue
            power, band_hz = self._power_and_band(*moments[index])
            lobes = [point]
            if self._is_aliased[self._frequencies.searchsorted(band_hz[1])]:
                lobes += self._grating_lobes(point, cells, refined.weights[index], offset)
            # What may be a likelier peak's grating lobe or image is no measurement.
            taken = [lobe for other in placed.values() for lobe in other]
            is_alias = any(space.apart(own, lobe) < REACH for lobe in taken for own in lobes)
            for likelier, other in placed.items():
                if advantages[index][likelier] < DISTINCT_FIT:
                    is_alias = True
                    if advantages[likelier][index] < _EQUAL_FIT:
                        other.append(point)
            placed[index] = [point] if is_alias else lobes
            log_odds = self._log_odds[:, peak.sector].tolist()
            if is_alias or power < faintest or log_odds[SOUNDING] <= offset + HEARD_LOG_ODDS:
                continue
            detection = Detection(
                lobes=lobes,
                variances=[NOISE_SCALE * variance + 1e-8 for variance in variances],
                bias_variances=[BIAS_SCALE * variance + _LEAST_BIAS for variance in variances],
                power=power,
                band_hz=band_hz,
                confidence=0.5 + 0.5 * math.tanh(log_odds[PRESENT] / 2),
                age_s=ages[index],
                log_odds=log_odds[PRESENT] - offset,
                elevation_bias_variance=(ELEVATION_PER_MISFIT * misfits[index]) ** 2,
            )
            found.append(detection)
        return found

    def _checked(
        self, start: list[float], refined: Refined, index: int
    ) -> tuple[list[float], list[float]]:
        """The refined point and its variances, or the detector's own if the refinement failed."""
        point = refined.points[index].tolist()
        variances = refined.variances[index].tolist()
        radius = math.hypot(*point) or 1.0
        scale = 1 / radius if len(point) == 3 else min(LARGEST_RADIUS / radius, 1)
        point = [scale * value for value in point]
        if self._space.apart(point, start) < REACH and max(variances) < GRID_VARIANCE:
            return point, variances
        return start, [GRID_VARIANCE / BIAS_SCALE] * len(start)

    def _power_and_band(
        self, power: float, first: float, second: float
    ) -> tuple[float, tuple[float, float]]:
        """From the moments of a source's power over frequency."""
        lowest = float(self._frequencies[0])
        highest = float(self._frequencies[-1])
        centre = first / power if power else (lowest + highest) / 2
        width = math.sqrt(3 * max(second / (power or 1.0) - centre**2, 0.0))
        return power, (max(centre - width, lowest), min(centre + width, highest))

    def _grating_lobes(
        self, point: list[float], cells: Cells, weights: Reals, offset: float
    ) -> list[list[float]]:
        """Other points that look the same in the bins that have most of the cells' `weights`."""
        cumulative = np.bincount(cells.bins, weights * np.sqrt(cells.powers)).cumsum()
        if not cumulative[-1] > 0:
            return []
        bins = cumulative.searchsorted(cumulative[-1] * _QUANTILES)
        # The lobes of a wide band lie in different sectors at each frequency.
        if self._frequencies[bins[-1]] > 1.5 * self._frequencies[bins[0]]:
            return []
        table = self._model.grid_vectors(bins)[:, :, :-1]
        least = np.where(self._log_odds_on_grid() > offset + PEAK_LOG_ODDS, _ALIKE, _SAME)
        narrowest = math.sqrt(self._space.geometry.variances[-1])
        beamwidth = 2 / (self._response.wavenumbers[bins[0]] * narrowest)
        grid = self.grid.points, table
        lobes = self._response.look_alikes(np.array(point), bins, *grid, least, beamwidth)
        return [lobe.tolist() for lobe in lobes]

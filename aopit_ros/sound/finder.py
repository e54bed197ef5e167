"""The sources in one band: cells, evidence, the detector's peaks, and their refinement."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.lattice import wideband_esprit
from ..arrays.models import response_of
from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Flags, Integers, Reals, squared
from ..tracks.detection import Detection
from ..tracks.track_set import RIM
from .blend import parted
from .detector import Detector
from .evidence import Evidence
from .grid import SECTORS, SearchGrid
from .refinement import refine
from .selection import ONSET, TONE, Cells
from .spectrum import Duals, WaveModel

# The detector's log odds that start a track, that keep one, and that count as hearing it.
_START, _KEEP, _SOUNDING = 0.0, -1.1, -1.5
# A plain source has paused once the odds that it sounds are this far under those that it is there.
_PAUSED = 2.8
# An echo never outdoes its source. So a peak within this reach of another, which it does not lead
# by this much, needs these odds to be heard. A second talker soon has a syllable to itself.
_SHADOW, _LEAD, _HEARD_IN_SHADOW = 0.7, 0.3, 0.7
# Told how many sources there are, the finder takes odds this much lower.
_KNOWN_COUNT = 3.0
# A refinement that ends further than this from the detector's peak has followed an echo.
_REACH, _GRID_VARIANCE = 0.15, 0.06**2
# Variance of a measurement, and of the error that persists, per unit of its cells' scatter.
_NOISE_SCALE, _BIAS_SCALE, _LEAST_BIAS = 8.0, 2.0, 0.009**2
# Directions whose steering vectors are this alike in a source's bins are its grating lobes.
# The lesser likeness counts only where the detector also finds a source.
_SAME, _ALIKE, _QUANTILES = 0.93, 0.8, np.linspace(0.1, 0.9, 5)
# Tracks that cross may share a peak this far away.
_SHARED_REACH = 1.0
# A fit of two waves is dear. Where it fails, as for talkers, it rests for this many steps.
_BLEND_RETRY = 10
# A peak with less than this share of the best one's cells behind it is only remembered.
_LEAST_BACKING = 0.03


class _Seed(NamedTuple):
    sector: int
    point: list[float]
    # False if it is one of several tracks at one peak.
    alone: bool


class BandFinder:
    def __init__(
        self,
        space: DirectionSpace,
        frequencies: Reals,
        wave_speed: float,
        baffle: str,
        frames: int,
        make_detector: Callable[[], Detector],
    ) -> None:
        self._make_detector = make_detector
        self._space, self._frequencies, self._frames = space, frequencies, frames
        self._wavenumbers = math.tau * frequencies / wave_speed
        self.spread = self._wavenumbers * math.sqrt(space.geometry.variances[0])
        self.grid = SearchGrid(space, float(self._wavenumbers[-1]))
        self._steering = response_of(space.geometry, baffle, self._wavenumbers.astype(np.float32))
        self._alias_free_hz = space.geometry.alias_free_hz(wave_speed)
        self._hertz_powers = frequencies[:, None] ** np.arange(3)
        self._equal_shares = np.full(space.geometry.count, 1 / space.geometry.count)
        self._odds = np.full((2, SECTORS), -np.inf)

    def restart(self, whitened: bool) -> None:
        geometry = self._space.geometry
        self._evidence = Evidence(geometry, self.grid, self._wavenumbers, self._frames, whitened)
        self._detector, self._unblended = self._make_detector(), 0

    def use_sensors(self, usable: Flags, whitener: Complexes | None) -> None:
        self._model = WaveModel(self._steering, self.grid.points, usable, whitener)

    def gather(self, cells: Cells, gains: Reals) -> tuple[Cells, Duals, tuple[Reals, Reals]]:
        """The cells at rank one, their duals, and the detector's input."""
        if cells.bases.shape[1] > 1:
            cells = _unmixed(cells, self._model.grid_vectors(cells.bins))
        duals = self._model.duals(cells, gains)
        return cells, duals, self._evidence.gather(cells, self._model.fits(cells.bins, duals))

    def find(
        self,
        cells: Cells,
        gains: Reals,
        settings: DoaConfig,
        turn: Reals | None,
        passing: list[list[float]],
    ) -> list[Detection]:
        """`turn` is the array's rotation since the last call. Tracks at `passing` cross."""
        if turn is not None:
            self._detector.turn(self.grid.sectors_before(turn))
            self._evidence.forget(min(4 * math.sqrt(max(3 - np.trace(turn), 0)), 1))
        cells, duals, evidence = self.gather(cells, gains)
        shift = 2 * math.log(settings.threshold) - _KNOWN_COUNT * bool(settings.sources)
        self._odds = self._detector.detect(*evidence)
        peaks = self._peaks(shift + _KEEP)[: settings.sources_per_band + 2]
        seeds = self._seeds(peaks, passing)
        return self._refined(seeds, cells, duals, shift, settings.method, passing) if seeds else []

    def direction_map(self) -> Reals:
        """Each point of the grid, with the chance of a source in its sector."""
        chances = 0.5 + 0.5 * np.tanh(self._odds_on_grid() / 2)
        return self._space.map_rows(self.grid.points, chances)

    def _odds_on_grid(self) -> Reals:
        odds = np.empty((len(self.grid.heights), self.grid.distinct))
        odds[:, self.grid.fold] = self._odds[0]
        return odds.ravel()

    def _peaks(self, least: float) -> list[tuple[int, float]]:
        """Sectors that stand above both neighbours, likeliest first, and their exact places."""
        odds, fold, peaks, taken = self._odds[0].tolist(), self.grid.fold.tolist(), [], set[int]()
        for sector in sorted((self._odds[0] > least).nonzero()[0].tolist(), key=lambda s: -odds[s]):
            before, here, after = odds[sector - 1], odds[sector], odds[(sector + 1) % SECTORS]
            if before < here >= after and fold[sector] not in taken:
                taken.update(fold[near % SECTORS] for near in range(sector - 2, sector + 3))
                peaks.append(
                    (sector, sector + (after - before) / (4 * here - 2 * (before + after)))
                )
        return peaks

    def _seeds(self, peaks: list[tuple[int, float]], passing: list[list[float]]) -> list[_Seed]:
        """Where to refine from: each peak, or the tracks that share it while they cross."""
        if not peaks:
            return []
        heights = [self._evidence.height_in(sector) for sector, _ in peaks]
        points = self.grid.point_at(
            np.array([place for _, place in peaks]), np.array(heights)
        ).tolist()
        shared: list[list[list[float]]] = [[] for _ in peaks]
        for expected in passing:
            apart, index = min(
                (self._space.apart(expected, point), index) for index, point in enumerate(points)
            )
            shared[index] += [expected] * (apart < _SHARED_REACH)
        return [
            _Seed(sector, start, len(tracks) < 2)
            for (sector, _), point, tracks in zip(peaks, points, shared, strict=True)
            for start in (tracks if len(tracks) > 1 else [point])
        ]

    def _refined(
        self,
        seeds: list[_Seed],
        cells: Cells,
        duals: Duals,
        shift: float,
        method: str,
        passing: list[list[float]],
    ) -> list[Detection]:
        model, space, starts = self._model, self._space, np.array([seed.point for seed in seeds])
        weights = cells.weights[ONSET] * (1 + 8 * cells.weights[TONE])
        weights *= (cells.sensor_weights @ self._equal_shares) ** 4
        bins = cells.bins
        points, scatter, claims, trust = refine(model, bins, duals.sharp, weights, starts)
        self._unblended = max(self._unblended - 1, 0)
        if passing and len(seeds) > 1 and not (model.whitened or self._unblended):
            pair = np.argsort(squared(starts[:, None] - passing).sum(axis=2).min(axis=1))[:2]
            if (both := parted(self._steering, cells, starts[pair])) is not None:
                points[pair] = starts[pair] = both
            else:
                self._unblended = _BLEND_RETRY
        if method == "esprit":
            vectors, wavenumbers = cells.bases[:, 0], self._wavenumbers[bins]
            for point, own in zip(points, trust, strict=True):
                point[:] = wideband_esprit(space.geometry, wavenumbers, vectors, own, point)
        say = trust * model.curvature[bins, 0]
        backing = say.sum(axis=1).tolist()
        ages = say @ cells.ages / (say.sum(axis=1) + 1e-300)
        moments = (claims * cells.powers) @ self._hertz_powers.take(bins, axis=0)

        found: list[Detection] = []
        for index, seed in enumerate(seeds):
            point, start = points[index].tolist(), starts[index].tolist()
            spread, length = scatter[index].tolist(), math.hypot(*point) or 1.0
            scale = 1 / length if space.dimension == 3 else min(RIM / length, 1)
            point = [scale * value for value in point]
            if not (space.apart(point, start) < _REACH and max(spread) < _GRID_VARIANCE):
                point, spread = start, [_GRID_VARIANCE / _BIAS_SCALE] * len(start)
            if any(space.apart(point, other.lobes[0]) < _REACH for other in found):
                continue
            power, band = self._power_and_band(*moments[index].tolist())
            lobes = [point]
            if band[1] > self._alias_free_hz:
                lobes = self._lobes(point, bins, trust[index] * np.sqrt(cells.powers), shift)
            # What may be another's grating lobe, or its echo, can hold a track but adds nothing.
            taken = (lobe for other in found for lobe in other.lobes)
            if aliased := any(space.apart(own, lobe) < _REACH for lobe in taken for own in lobes):
                lobes = [point]
            odds, sounding = self._odds[:, seed.sector].tolist()
            backed = backing[index] > _LEAST_BACKING * max(backing)
            sounds = sounding > max(shift + _SOUNDING, odds - _PAUSED)
            echo = odds <= shift + _HEARD_IN_SHADOW and self._shadowed(seed, seeds)
            genuine = not (aliased or echo)
            found.append(
                Detection(
                    lobes,
                    [_NOISE_SCALE * variance + 1e-8 for variance in spread],
                    [_BIAS_SCALE * variance + _LEAST_BIAS for variance in spread],
                    power,
                    band,
                    0.5 + 0.5 * math.tanh(odds / 2),
                    float(ages[index]),
                    heard=genuine and backed and sounds,
                    sure=genuine and seed.alone and odds > shift + _START,
                )
            )
        return found

    def _power_and_band(
        self, power: float, first: float, second: float
    ) -> tuple[float, tuple[float, float]]:
        """From the moments of a source's power over frequency."""
        lowest, highest = float(self._frequencies[0]), float(self._frequencies[-1])
        centre = first / power if power else (lowest + highest) / 2
        width = math.sqrt(3 * max(second / (power or 1.0) - centre**2, 0.0))
        return power, (max(centre - width, lowest), min(centre + width, highest))

    def _shadowed(self, seed: _Seed, seeds: list[_Seed]) -> bool:
        """Whether it may be a neighbour's blend with its echo, as fits a line or plane."""
        return self._space.dimension < 3 and any(
            other.sector != seed.sector
            and self._odds[1, other.sector] > self._odds[1, seed.sector] - _LEAD
            and self._space.apart(seed.point, other.point) < _SHADOW
            for other in seeds
        )

    def _lobes(
        self, point: list[float], bins: Integers, trust: Reals, shift: float
    ) -> list[list[float]]:
        """The point, and others that look the same in the bins that back it."""
        backing = np.bincount(bins, trust).cumsum()
        if not backing[-1] > 0:
            return [point]
        chosen = backing.searchsorted(backing[-1] * _QUANTILES)
        if self._frequencies[chosen[-1]] > 1.5 * self._frequencies[chosen[0]]:
            return [point]
        table, points = self._model.grid_vectors(chosen)[:, :, :-1], self.grid.points
        least = np.where(self._odds_on_grid() > shift + _KEEP, _ALIKE, _SAME)
        beam = 2 / (self._wavenumbers[chosen[0]] * math.sqrt(self._space.geometry.variances[-1]))
        others = self._steering.look_alikes(np.array(point), chosen, points, table, least, beam)
        return [point, *(other.tolist() for other in others)]


def _unmixed(cells: Cells, waves: Complexes) -> Cells:
    """A cell for each dimension of each subspace: its vectors that are nearest to plane waves."""
    owners, vectors = [], []
    for owner, basis in enumerate(cells.bases):
        basis = basis[basis.any(axis=1)] if basis.any() else basis[:1]
        inside = basis.conj() @ waves[owner] / math.sqrt(len(basis.T))
        rest, lengths = inside.copy(), np.ones(inside.shape[1])
        for _ in basis:
            best = (squared(rest).sum(axis=0) / (lengths + 0.02)).argmax()
            owners.append(owner)
            vectors.append([inside[:, best] @ basis / (np.linalg.norm(inside[:, best]) + 1e-30)])
            taken = rest[:, best] / (np.linalg.norm(rest[:, best]) + 1e-30)
            along = taken.conj() @ rest
            rest, lengths = rest - np.outer(taken, along), lengths - squared(along)
    return cells._replace(
        bins=cells.bins[owners],
        bases=np.array(vectors, np.complex64),
        sensor_weights=cells.sensor_weights[owners],
        ages=cells.ages[owners],
        powers=cells.powers[owners],
        weights=cells.weights.take(owners, axis=1),
    )

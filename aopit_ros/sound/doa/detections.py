"""Makes detections of the detector's peaks, once they are refined: places, errors and lobes."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays.directions import DirectionSpace
from ...arrays.points import Projection, apart, held_in
from ...core.compiled import helper, kernel
from ...core.numeric import Flags, Integers, Reals, squared
from ...core.vectors import dot, length, read, write
from ...tracks.detection import DETECTION, MOST_LOBES, Records
from .cells import Cells
from .grid import SearchGrid
from .peaks import PEAK_LOG_ODDS, Peaks
from .refinement import Refined
from .steering import MISMATCH, WaveModel

# All of these were set by hand, on the scored recordings and scenes.
# A source this many times weaker than another is background, as the detector has learnt.
BACKGROUND = 200.0
# A refinement that ends further than this from its peak, in rad, has followed an echo.
PEAK_RADIUS = 0.15
# The variance of the peak itself, in rad².
GRID_VARIANCE = 0.06**2
# Variances of a measurement, and of the error that persists, per unit of its cells' scatter.
NOISE_SCALE = 8.0
BIAS_SCALE = 2.0
LEAST_BIAS_VARIANCE = 0.009**2
# Reverberation moves a point in elevation by this deviation, per unit of its cells' mean misfit.
ELEVATION_PER_MISFIT = 0.5
# Directions whose steering vectors have this squared cosine in a source's bins are its grating
# lobes. The lesser one is enough where the detector also has a peak.
LOBE_SIMILARITY = 0.93
_LIKELY_LOBE_SIMILARITY = 0.8
# A band whose top is over this many times its bottom has its lobes elsewhere at each frequency.
NARROW_BAND = 1.5
# A peak must fit its own cells better than any likelier one does, by this in the mean log misfit.
# Else it is that one's image, as behind a head. Within the second, neither is the better.
DISTINCT_FIT = 0.6
_EQUAL_FIT = 0.06
_QUANTILES = np.linspace(0.1, 0.9, 5)


class _Band(NamedTuple):
    # (bins,): in Hz; and `WaveModel.curvature` on the first axis.
    frequencies: Reals
    curvature: Reals
    alias_free_hz: float


class Measurer:
    def __init__(
        self, space: DirectionSpace, grid: SearchGrid, model: WaveModel, frequencies: Reals
    ) -> None:
        """`frequencies`, (bins,), are the model's in Hz."""
        self._space = space
        self._grid = grid
        self._model = model
        wave_speed = math.tau * frequencies[-1] / model.response.wavenumbers[-1]
        alias_free_hz = space.geometry.alias_free_hz(float(wave_speed))
        self._band = _Band(frequencies, model.curvature[:, 0].copy(), alias_free_hz)
        self._aliased: dict[int, bool] = {}

    def detections(
        self, peaks: Peaks, refined: Refined, cells: Cells, log_odds: Reals, bar: float, leak: float
    ) -> Records:
        """The likeliest first, with none that is fainter than `leak`.

        `log_odds`, (SECTORS,), has the detector's log odds, and `bar` is as for `peaks_of`.
        """
        space = self._space.projection
        found = np.zeros(len(peaks.points), DETECTION)
        own = cells.bins, cells.ages, cells.powers
        advantages, narrow = _measure(space, self._band, peaks, refined, *own, bar, found)
        for index, bins in narrow:
            if not any(map(self._is_aliased, bins.tolist())):
                continue
            lobes = self._grating_lobes(
                found["lobes"][index, 0], bins, log_odds > bar + PEAK_LOG_ODDS
            )
            found["lobe_count"][index] += len(lobes)
            for place, lobe in enumerate(lobes, 1):
                found["lobes"][index, place, : len(lobe)] = lobe
        return found[: _keep_sources(space, found, advantages, peaks.is_sounding, leak)]

    def _beamwidth(self, b: int) -> float:
        wavenumber = self._model.response.wavenumbers[b]
        return float(2 / (wavenumber * math.sqrt(self._space.geometry.variances[-1])))

    def _is_aliased(self, b: int) -> bool:
        """Whether any directions have grating lobes in that bin. Most arrays' bins have none."""
        if b not in self._aliased:
            table, points = self._model.grid_vectors(np.array([b]))[0, :, :-1], self._grid.points
            table /= np.linalg.norm(table, axis=0) + 1e-20
            is_alike = squared(table[:, ::5].conj().T @ table) > _LIKELY_LOBE_SIMILARITY
            rows, columns = np.nonzero(is_alike)
            furthest = squared(points[5 * rows] - points[columns]).sum(axis=1).max(initial=0)
            self._aliased[b] = bool(furthest >= self._beamwidth(b) ** 2)
        return self._aliased[b]

    def _grating_lobes(self, point: Reals, bins: Integers, is_likely: Flags) -> list[Reals]:
        """Other points that look the same in those bins."""
        response = self._model.response
        table = self._model.grid_vectors(bins)[:, :, :-1]
        least = self._grid.spread_out(np.where(is_likely, _LIKELY_LOBE_SIMILARITY, LOBE_SIMILARITY))
        grid = self._grid.points, table
        return response.look_alikes(
            point[: self._space.dimension], bins, *grid, least, self._beamwidth(bins[0])
        )


@kernel
def _measure(
    space: Projection,
    band: _Band,
    peaks: Peaks,
    refined: Refined,
    bins: Integers,
    ages: Reals,
    powers: Reals,
    bar: float,
    found: Records,
) -> tuple[Reals, list[tuple[int, Integers]]]:
    """Fills a detection for each peak, with one lobe.

    Returns by how much each fits its own cells better than each other does, in the mean log misfit;
    and those that may have grating lobes, with bins across their band.
    """
    count, cells = refined.weights.shape
    advantages = np.zeros((count, count))
    narrow = []
    for k in range(count):
        detection = found[k]
        information = misfit = curvature = first = second = 0.0
        for n in range(cells):
            # The cell's Fisher information on this direction.
            share = refined.weights[k, n] * band.curvature[bins[n]]
            information += share
            detection.age_s += share * ages[n]
            misfit += share * refined.misfits[k, n]
            curvature += share * band.curvature[bins[n]]
            for other in range(count):
                if other != k:
                    ratio = (refined.misfits[other, n] + MISMATCH) / (
                        refined.misfits[k, n] + MISMATCH
                    )
                    advantages[k, other] += share * math.log(ratio)
            power = refined.responsibilities[k, n] * powers[n]
            detection.power += power
            first += power * band.frequencies[bins[n]]
            second += power * band.frequencies[bins[n]] ** 2
        scale = 1 / (information + 1e-300)
        detection.age_s *= scale
        for other in range(count):
            advantages[k, other] *= scale
        # The even band with the same moments of power over frequency.
        lowest, highest = band.frequencies[0], band.frequencies[-1]
        centre = first / detection.power if detection.power else (lowest + highest) / 2
        width = math.sqrt(3 * max(second / (detection.power + 1e-300) - centre**2, 0.0))
        detection.band_hz[0] = max(centre - width, lowest)
        detection.band_hz[1] = min(centre + width, highest)
        detection.confidence = 0.5 + 0.5 * math.tanh(peaks.log_odds[k] / 2)
        detection.log_odds = peaks.log_odds[k] - bar
        # On a small array, reverberation hides in the fit: the point may be off by its misfit's
        # angle.
        hidden = misfit * scale / (curvature * scale + 1e-30)
        detection.elevation_bias_variance = (ELEVATION_PER_MISFIT * misfit * scale) ** 2 + hidden

        point = held_in(space.dimension, read(refined.points[k]))
        has_held = apart(space, point, read(peaks.points[k])) < PEAK_RADIUS
        for axis in range(3):
            has_held &= refined.variances[k, axis] < GRID_VARIANCE
        detection.outward_trend = dot(read(refined.trends[k]), point) / (length(point) + 1e-9)
        detection.lobe_count = 1
        write(detection.lobes[0], point if has_held else read(peaks.points[k]))
        for axis in range(space.dimension):
            variance = refined.variances[k, axis] if has_held else GRID_VARIANCE / BIAS_SCALE
            detection.variances[axis] = NOISE_SCALE * variance + 1e-8
            detection.bias_variances[axis] = BIAS_SCALE * variance + LEAST_BIAS_VARIANCE
        if detection.band_hz[1] > band.alias_free_hz:
            own = _quantile_bins(bins, refined.weights[k], powers, len(band.frequencies))
            if len(own) and band.frequencies[own[-1]] <= NARROW_BAND * band.frequencies[own[0]]:
                narrow.append((k, own))
    return advantages, narrow


@helper
def _quantile_bins(bins: Integers, weights: Reals, powers: Reals, count: int) -> Integers:
    """Those at `_QUANTILES` of the cells' weights × amplitudes, or none if these are all zero."""
    sums = np.zeros(count)
    whole = 0.0
    for n, b in enumerate(bins):
        sums[b] += weights[n] * math.sqrt(powers[n])
        whole += weights[n] * math.sqrt(powers[n])
    found = np.zeros(len(_QUANTILES) * (whole > 0), np.int64)
    b, below = 0, sums[0]
    for index in range(len(found)):
        while below < _QUANTILES[index] * whole and b + 1 < count:
            b += 1
            below += sums[b]
        found[index] = b
    return found


@kernel
def _keep_sources(
    space: Projection, found: Records, advantages: Reals, is_sounding: Flags, leak: float
) -> int:
    """Moves those that sound, and are no likelier one's image, to the front, and counts them."""
    is_placed = np.zeros(len(found), np.bool_)
    faintest = leak
    for k in range(len(found)):
        faintest = max(faintest, found[k].power / BACKGROUND)
        point = read(found[k].lobes[0])
        is_same = is_image = False
        for other in range(k):
            if is_placed[other]:
                is_same |= apart(space, point, read(found[other].lobes[0])) < PEAK_RADIUS
                is_image |= advantages[k, other] < DISTINCT_FIT or _meet(
                    space, found[k], found[other]
                )
        is_placed[k] = not (is_same or is_image)
        for other in range(0 if is_same else k):
            original = found[other]
            is_equal = advantages[k, other] < DISTINCT_FIT and advantages[other, k] < _EQUAL_FIT
            if is_placed[other] and is_equal and original.lobe_count < MOST_LOBES:
                write(original.lobes[original.lobe_count], point)
                original.lobe_count += 1
    kept = 0
    for k in range(len(found)):
        if is_placed[k] and is_sounding[k] and found[k].power >= faintest:
            found[kept] = found[k]
            kept += 1
    return kept


@helper
def _meet(space: Projection, one: Any, other: Any) -> bool:
    """Whether two detections share a lobe."""
    for i in range(one.lobe_count):
        for j in range(other.lobe_count):
            if apart(space, read(one.lobes[i]), read(other.lobes[j])) < PEAK_RADIUS:
                return True
    return False

"""Makes detections of the detector's peaks, once they are refined: places, errors and lobes."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..core.numeric import Flags, Reals
from ..tracks.detection import Detection
from ..tracks.filters import LARGEST_RADIUS
from .grid import SearchGrid
from .refinement import Refined
from .selection import Cells
from .spectrum import MISMATCH, WaveModel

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
LOBE_LIKENESS = 0.93
_LIKELY_LOBE_LIKENESS = 0.8
# A band whose top is over this many times its bottom has its lobes elsewhere at each frequency.
NARROW_BAND = 1.5
# A peak must fit its own cells better than any likelier one does, by this in the mean log misfit.
# Else it is that one's image, as behind a head. Within the second, neither is the better.
DISTINCT_FIT = 0.6
_EQUAL_FIT = 0.06
_QUANTILES = np.linspace(0.1, 0.9, 5)


class Peak(NamedTuple):
    # On the grid, a point of a `DirectionSpace`.
    point: list[float]
    # The detector's chance of a source there, and its log odds over what the user asks for.
    confidence: float
    log_odds: float
    # False while the detector only remembers the source, which is no measurement.
    is_sounding: bool


class _Support(NamedTuple):
    """What the cells say of one peak."""

    age_s: float
    misfit: float
    # How fast the misfit grows as the point moves, per rad². A small array's is low.
    curvature: float
    power: float
    band_hz: tuple[float, float]
    # By how much it fits its own cells better than each peak does, in the mean log misfit.
    advantages: list[float]


class Measurer:
    def __init__(
        self, space: DirectionSpace, grid: SearchGrid, model: WaveModel, frequencies: Reals
    ) -> None:
        """`frequencies`, (bins,), are the model's in Hz."""
        self._space = space
        self._grid = grid
        self._model = model
        self._frequencies = frequencies
        wave_speed = math.tau * frequencies[-1] / model.response.wavenumbers[-1]
        self._alias_free_hz = space.geometry.alias_free_hz(float(wave_speed))
        # (bins, 3): 1, f and f², for the moments of a source's spectrum.
        self._frequency_powers = frequencies[:, None] ** np.arange(3)

    def detections(
        self, peaks: list[Peak], refined: Refined, cells: Cells, is_likely: Flags
    ) -> list[Detection]:
        """Of `peaks`, likeliest first. `is_likely`, (SECTORS,), marks where a source may be."""
        supports = self._supports(refined, cells)
        faintest = max(support.power for support in supports) / BACKGROUND
        # By peak: its lobes, whether it sounds or not, unless it is another's image.
        placed: dict[int, list[list[float]]] = {}
        found = []
        for index, (peak, support) in enumerate(zip(peaks, supports, strict=True)):
            point, variances = self._checked(peak.point, refined, index)
            if self._meet([point], [lobes[0] for lobes in placed.values()]):
                continue
            lobes = [point]
            if support.band_hz[1] > self._alias_free_hz:
                lobes += self._grating_lobes(point, cells, refined.weights[index], is_likely)
            originals = [other for other in placed if support.advantages[other] < DISTINCT_FIT]
            taken = [lobe for other in placed.values() for lobe in other]
            is_image = bool(originals) or self._meet(lobes, taken)
            for other in originals:
                if supports[other].advantages[index] < _EQUAL_FIT:
                    placed[other].append(point)
            if is_image:
                continue
            placed[index] = lobes
            if peak.is_sounding and support.power >= faintest:
                found.append(_detection(peak, support, lobes, variances))
        return found

    def _meet(self, these: list[list[float]], those: list[list[float]]) -> bool:
        return any(self._space.apart(one, other) < PEAK_RADIUS for one in these for other in those)

    def _supports(self, refined: Refined, cells: Cells) -> list[_Support]:
        # (peaks, cells): each cell's share of the Fisher information on each direction.
        shares = refined.weights * self._model.curvature[cells.bins, 0]
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        ages = (shares @ cells.ages).tolist()
        misfits = (shares @ refined.misfits.T).diagonal().tolist()
        curvatures = (shares @ self._model.curvature[cells.bins, 0]).tolist()
        log_misfits = (shares @ np.log(refined.misfits + MISMATCH).T).tolist()
        powers = refined.responsibilities * cells.powers
        moments = (powers @ self._frequency_powers.take(cells.bins, axis=0)).tolist()
        return [
            _Support(
                ages[index],
                misfits[index],
                curvatures[index],
                moments[index][0],
                self._band(*moments[index]),
                [value - row[index] for value in row],
            )
            for index, row in enumerate(log_misfits)
        ]

    def _band(self, power: float, first: float, second: float) -> tuple[float, float]:
        """In Hz: the even band with these moments of power over frequency."""
        lowest = float(self._frequencies[0])
        highest = float(self._frequencies[-1])
        centre = first / power if power else (lowest + highest) / 2
        width = math.sqrt(3 * max(second / (power or 1.0) - centre**2, 0.0))
        return max(centre - width, lowest), min(centre + width, highest)

    def _checked(
        self, start: list[float], refined: Refined, index: int
    ) -> tuple[list[float], list[float]]:
        """The refined point and its variances, or the peak's own if the refinement failed."""
        point = refined.points[index].tolist()
        variances = refined.variances[index].tolist()
        radius = math.hypot(*point) or 1.0
        scale = 1 / radius if len(point) == 3 else min(LARGEST_RADIUS / radius, 1)
        point = [scale * value for value in point]
        if self._space.apart(point, start) < PEAK_RADIUS and max(variances) < GRID_VARIANCE:
            return point, variances
        return start, [GRID_VARIANCE / BIAS_SCALE] * len(start)

    def _grating_lobes(
        self, point: list[float], cells: Cells, weights: Reals, is_likely: Flags
    ) -> list[list[float]]:
        """Other points that look the same in the bins that have most of the cells' `weights`."""
        cumulative = np.bincount(cells.bins, weights * np.sqrt(cells.powers)).cumsum()
        if not cumulative[-1] > 0:
            return []
        bins = cumulative.searchsorted(cumulative[-1] * _QUANTILES)
        response = self._model.response
        lowest, highest = response.wavenumbers[bins[[0, -1]]]
        if highest > NARROW_BAND * lowest:
            return []
        table = self._model.grid_vectors(bins)[:, :, :-1]
        least = self._grid.spread_out(np.where(is_likely, _LIKELY_LOBE_LIKENESS, LOBE_LIKENESS))
        beamwidth = 2 / (lowest * math.sqrt(self._space.geometry.variances[-1]))
        grid = self._grid.points, table
        lobes = response.look_alikes(np.array(point), bins, *grid, least, beamwidth)
        return [lobe.tolist() for lobe in lobes]


def _detection(
    peak: Peak, support: _Support, lobes: list[list[float]], variances: list[float]
) -> Detection:
    # On a small array, reverberation hides in the fit: the point may be off by its misfit's angle.
    hidden_variance = support.misfit / (support.curvature + 1e-30)
    return Detection(
        lobes=lobes,
        variances=[NOISE_SCALE * variance + 1e-8 for variance in variances],
        bias_variances=[BIAS_SCALE * variance + LEAST_BIAS_VARIANCE for variance in variances],
        power=support.power,
        band_hz=support.band_hz,
        confidence=peak.confidence,
        age_s=support.age_s,
        log_odds=peak.log_odds,
        elevation_bias_variance=(ELEVATION_PER_MISFIT * support.misfit) ** 2 + hidden_variance,
    )

"""Where is it? Places sources from bearings over a robot's path, or from several arrays."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..config.sections import LocalizationConfig
from ..core.numeric import Reals
from ..core.poses import Pose
from ..tracks.bearing import Bearing
from .crossing import Rays, cross, independent_shares

# All of these were set by hand.
# A ray from nearer than this, in metres, to the last one replaces it.
_BASELINE = 0.1
_MOST_RAYS = 200
_MOST_BUNDLES = 32
# A ray from an array that stands still says where the source is only for this long.
_FRESH_S = 1.0
# Of the array's attitude, in rad². It adds to each ray's.
_POSE_VARIANCE = math.radians(0.5) ** 2
# The gate on the rays' mean squared residual, in their own variances.
_WORST_MEAN_SQUARE = 6.0
# Of a source's height about the array's own, in m², before any elevation is seen.
_UNSEEN_HEIGHT_VARIANCE = 4.0
# The columns of a ray.
_X, _Y, _Z, _AZIMUTH, _ELEVATION, _AZIMUTH_VARIANCE, _ELEVATION_VARIANCE, _TIME = range(8)


@dataclass(frozen=True)
class Source:
    id: int
    position: Reals
    covariance: Reals
    beacon: str = ""


@dataclass(eq=False)
class _Bundle:
    """The rays of one track of one array."""

    array: int
    beacon: str
    rays: list[list[float]] = field(default_factory=list)
    source_id: int = 0
    # A running mean, of the sum of its band's edges in Hz.
    log_frequency: float = 0.0


class _Crossing(NamedTuple):
    position: Reals
    covariance: Reals
    mean_square: float
    moves: bool


class Triangulator:
    def __init__(self, settings: LocalizationConfig) -> None:
        self.settings = settings
        self._bundles: dict[tuple[int, int], _Bundle] = {}
        self._ids = itertools.count(1)
        self._times: dict[int, float] = {}

    def add(self, array: int, time_s: float, pose: Pose, bearings: Sequence[Bearing]) -> None:
        """Bearings measured by array number `array`, whose pose in the map was `pose`."""
        if time_s < self._times.get(array, -math.inf):
            self._bundles.clear()
            self._times.clear()
        self._times[array] = time_s
        for bearing in bearings:
            if (
                not (math.isfinite(bearing.azimuth) and 0 <= bearing.covariance[0] < 1)
                or bearing.grating_ambiguous
            ):
                continue
            x, y, z = pose.rotation @ bearing.direction
            elevation = (
                math.atan2(z, math.hypot(x, y)) if math.isfinite(bearing.elevation) else math.nan
            )
            variances = (
                bearing.covariance[0] + _POSE_VARIANCE,
                bearing.covariance[3] + _POSE_VARIANCE,
            )
            bundle = self._bundles.setdefault((array, bearing.id), _Bundle(array, bearing.beacon))
            rays = bundle.rays
            if _is_provisional(rays, pose.position):
                rays.pop()
            rays.append([*pose.position, math.atan2(y, x), elevation, *variances, time_s])
            bundle.log_frequency += 0.2 * (
                math.log(max(sum(bearing.band_hz), 1.0)) - bundle.log_frequency
            )

    def sources(self) -> list[Source]:
        self._forget()
        groups = [[bundle] for bundle in self._bundles.values()]
        while merge := self._best_merge(groups):
            groups[merge[0]] += groups.pop(merge[1])
        found: dict[int, Source] = {}
        for group in groups:
            crossing = _cross(group)
            if crossing and (crossing.moves or crossing.mean_square > _WORST_MEAN_SQUARE):
                # The source has moved since the oldest rays.
                for bundle in group:
                    del bundle.rays[: len(bundle.rays) // 2]
            elif (
                crossing
                and np.linalg.eigvalsh(crossing.covariance[:2, :2])[-1]
                <= self.settings.max_position_std**2
            ):
                known = [
                    bundle.source_id
                    for bundle in group
                    if bundle.source_id and bundle.source_id not in found
                ]
                number = min(known) if known else next(self._ids)
                for bundle in group:
                    bundle.source_id = number
                found[number] = Source(
                    number, crossing.position, crossing.covariance, group[0].beacon
                )
        return list(found.values())

    def _forget(self) -> None:
        now = max(self._times.values(), default=0.0)
        for key, bundle in list(self._bundles.items()):
            moved = (
                math.dist(bundle.rays[0][:2], bundle.rays[-1][:2]) > _BASELINE
                or len(bundle.rays) > 2
            )
            oldest = now - (self.settings.memory_s if moved else _FRESH_S)
            if bundle.rays[-1][_TIME] < oldest or len(self._bundles) > _MOST_BUNDLES:
                del self._bundles[key]
            else:
                bundle.rays = [
                    ray
                    for ray in bundle.rays[-_MOST_RAYS:]
                    if ray[_TIME] >= now - self.settings.memory_s
                ] or bundle.rays[-1:]

    def _best_merge(self, groups: list[list[_Bundle]]) -> tuple[int, int] | None:
        """The two groups most likely to be one source, by geometry, frequency and their past."""
        costs = []
        for (first, one), (second, other) in itertools.combinations(enumerate(groups), 2):
            if any(a.beacon != b.beacon or _heard_together(a, b) for a in one for b in other):
                continue
            crossing = _cross(one + other)
            if crossing and not crossing.moves and crossing.mean_square < _WORST_MEAN_SQUARE / 2:
                cost = crossing.mean_square + 30 * abs(
                    one[0].log_frequency - other[0].log_frequency
                )
                if one[0].source_id and one[0].source_id == other[0].source_id:
                    cost -= 0.5
                costs.append((cost, first, second))
        return min(costs)[1:] if costs else None


def _is_provisional(rays: list[list[float]], place: Reals) -> bool:
    """The newest ray gives way to the next, until the array has moved on from the one before."""
    if len(rays) < 2:
        return bool(rays) and math.dist(rays[0][:2], place[:2]) < 1e-3
    return all(math.dist(other[:2], rays[-1][:2]) < _BASELINE for other in (rays[-2], place))


def _heard_together(one: _Bundle, other: _Bundle) -> bool:
    """One array does not hear one source as two tracks at once."""
    start = max(one.rays[0][_TIME], other.rays[0][_TIME])
    end = min(one.rays[-1][_TIME], other.rays[-1][_TIME])
    if min(len(one.rays), len(other.rays)) < 3:
        end += _FRESH_S
    return one.array == other.array and start <= end


def _cross(group: list[_Bundle]) -> _Crossing | None:
    """Where the rays meet in plan, and the height that their elevations give there."""
    rays = np.array([ray for bundle in group for ray in bundle.rays])
    if np.ptp(rays[:, :2], axis=0).max() < 2 * _BASELINE:
        return None
    shares = np.concatenate(
        [independent_shares(np.array(bundle.rays)[:, _AZIMUTH]) for bundle in group]
    )
    azimuths, variances, times_s = rays[:, [_AZIMUTH, _AZIMUTH_VARIANCE, _TIME]].T
    found = cross(Rays(rays[:, :2], azimuths, variances, times_s, shares))
    if found is None:
        return None
    plan = found.covariance
    mean_square = found.mean_square
    ranges = np.maximum(np.linalg.norm(found.position - rays[:, :2], axis=1), 1e-3)

    seen = np.isfinite(rays[:, [_ELEVATION, _ELEVATION_VARIANCE]]).all(axis=1)
    heights = np.append(
        (rays[:, _Z] + ranges * np.tan(rays[:, _ELEVATION]))[seen], rays[:, _Z].mean()
    )
    variances = (
        ranges**2 * rays[:, _ELEVATION_VARIANCE] + np.trace(plan) * np.tan(rays[:, _ELEVATION]) ** 2
    ) / np.cos(rays[:, _ELEVATION]) ** 4
    precisions = np.append((shares / variances)[seen], 1 / _UNSEEN_HEIGHT_VARIANCE)
    height = precisions @ heights / precisions.sum()
    covariance = np.zeros((3, 3))
    covariance[:2, :2] = plan
    covariance[2, 2] = 1 / precisions.sum()
    if len(rays) == len(group):
        # Two rays always meet in plan, so only their heights can tell a false crossing.
        mean_square += min(float(precisions @ (heights - height) ** 2) / 4, _WORST_MEAN_SQUARE / 3)
    return _Crossing(np.append(found.position, height), covariance, mean_square, found.moves)

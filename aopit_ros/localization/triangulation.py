"""Where is it? Places sources from bearings over a robot's path, or from several arrays."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.numeric import Reals, azimuth_misses, widest_variance
from ..core.poses import Pose
from ..tracks.bearing import Bearing
from .crossing import Crossing, Rays, cross, independent_shares

# All of these were set by hand.
# A ray from nearer than this, in metres, to the last one replaces it.
_BASELINE = 0.1
# Of a track, above which every second one is dropped: live, and of a whole recording.
_MOST_LIVE_RAYS, _MOST_RAYS = 200, 20_000
_MOST_LIVE_BUNDLES = 32
# A ray from an array that stands still says where the source is only for this long.
_FRESH_S = 1.0
# In radians: the array's attitude adds the first to each ray's error, and none errs by less than
# the second.
_POSE_ERROR, _LEAST_ERROR = math.radians(0.5), math.radians(1)
# The gate on the rays' mean squared residual, in their own variances.
_WORST_MEAN_SQUARE = 6.0
# Of a source's height about the array's own, in m², before any elevation is seen.
_UNSEEN_HEIGHT_VARIANCE = 4.0
# The columns of a ray.
_X, _Y, _AZIMUTH, _VARIANCE, _TIME, _Z, _ELEVATION, _ELEVATION_VARIANCE, _LOW, _HIGH = range(10)


@dataclass(frozen=True)
class Source:
    id: int
    position: Reals
    covariance: Reals
    beacon: str = ""
    frequency_hz: float = 0.0


@dataclass(eq=False)
class _Bundle:
    """The rays of one track of one array."""

    array: int
    track: int
    beacon: str
    rays: list[list[float]] = field(default_factory=list)
    source_id: int = 0


class Triangulator:
    """Live, rays count for `memory_s`. Without it, all do, and a source has its first track's id.

    `moving` lists the tracks that `sources` has left out, because their sources move.
    """

    def __init__(self, memory_s: float = math.inf) -> None:
        self.memory_s, self.is_radio = memory_s, False
        self.moving: list[int] = []
        self.bundles: dict[tuple[int, int], _Bundle] = {}
        self._is_live = memory_s < math.inf
        self._ids = itertools.count(1)
        self._times: dict[int, float] = {}

    def add(self, array: int, time_s: float, pose: Pose, bearings: Sequence[Bearing]) -> None:
        """Bearings measured by array number `array`, whose pose in the map was `pose`."""
        if time_s < self._times.get(array, -math.inf):
            self.bundles.clear()
            self._times.clear()
        self._times[array] = time_s
        for bearing in bearings:
            variance, _, _, rise_variance = bearing.covariance
            if bearing.grating_ambiguous or not bearing.gives_ray:
                continue
            turned = bearing.turned(pose.rotation)
            new = _Bundle(array, bearing.id, bearing.beacon)
            rays = self.bundles.setdefault((array, bearing.id), new).rays
            if _is_provisional(rays, pose.position):
                rays.pop()
            plan = *pose.position[:2], turned.azimuth, variance + _POSE_ERROR**2, time_s
            rise = pose.position[2], turned.elevation, rise_variance + _POSE_ERROR**2
            rays.append([*plan, *rise, *bearing.band_hz])
            if len(rays) > (_MOST_LIVE_RAYS if self._is_live else _MOST_RAYS):
                del rays[1:-1:2]

    def sources(self, max_std: float = math.inf) -> list[Source]:
        if self._is_live:
            self._forget()
        found: dict[int, Source] = {}
        self.moving = []
        for group in self._groups():
            rays, first = _rays(group), min(bundle.track for bundle in group)
            if not (crossing := _crossing(group)):
                continue
            if crossing.moves or (self._is_live and crossing.mean_square > _WORST_MEAN_SQUARE):
                self.moving.append(first)
                for bundle in group if self._is_live else ():
                    del bundle.rays[: len(bundle.rays) // 2]
            elif widest_variance(crossing.covariance) <= max_std**2:
                known = {bundle.source_id for bundle in group} - {0, *found}
                number = min(known or [next(self._ids)]) if self._is_live else first
                for bundle in group:
                    bundle.source_id = number
                covariance = np.pad(crossing.covariance, (0, 1))
                height, covariance[2, 2], _ = _height(group, crossing)
                hertz = float(np.median(rays[:, _LOW] + rays[:, _HIGH]) / 2)
                place = np.append(crossing.position, height)
                found[number] = Source(number, place, covariance, group[0].beacon, hertz)
        return [found[number] for number in sorted(found)]

    def _forget(self) -> None:
        now = max(self._times.values(), default=0.0)
        for key, bundle in list(self.bundles.items()):
            rays = bundle.rays
            has_moved = len(rays) > 2 or math.dist(rays[0][:2], rays[-1][:2]) > _BASELINE
            is_old = rays[-1][_TIME] < now - (self.memory_s if has_moved else _FRESH_S)
            if is_old or len(self.bundles) > _MOST_LIVE_BUNDLES:
                del self.bundles[key]
            bundle.rays = [ray for ray in rays if ray[_TIME] >= now - self.memory_s] or rays[-1:]

    def _groups(self) -> list[list[_Bundle]]:
        """A source may have several tracks. The longest come first, and gather the rest."""
        groups: list[list[_Bundle]] = []
        for bundle in sorted(self.bundles.values(), key=lambda each: -len(each.rays)):
            costs = [self._cost(bundle, group) for group in groups]
            if min(costs, default=math.inf) < math.inf:
                groups[np.argmin(costs)].append(bundle)
            else:
                groups.append([bundle])
        return groups

    def _cost(self, bundle: _Bundle, group: list[_Bundle]) -> float:
        """Of taking them for one source, by geometry, frequency and their past."""
        rays, known = _rays([bundle]), _rays(group)
        (low, high), (start, end) = (np.median(each[:, _LOW:], axis=0) for each in (rays, known))
        if bundle.beacon != group[0].beacon or (self.is_radio and max(low, start) > min(high, end)):
            return math.inf
        own = _crossing([bundle])
        # On its frequency, what has no place of its own, or is brief, is a transmitter's echo.
        if self.is_radio and (not own or len(rays) < len(known) / 5):
            return 0.0
        if any(_heard_together(bundle, other) for other in group):
            return math.inf
        if not (joint := _crossing([*group, bundle])) or joint.moves:
            return math.inf
        error = max(
            np.median(np.abs(azimuth_misses(each[:, :2], each[:, _AZIMUTH], joint.position)))
            for each in (rays, known)
        )
        if error > 3 * max(min(joint.error, own.error if own else math.inf), _LEAST_ERROR):
            return math.inf
        # Two rays always meet in plan, so only their heights can tell a false crossing.
        cost = joint.mean_square + min(_height([*group, bundle], joint)[2] / 4, 2)
        is_known = bundle.source_id and bundle.source_id == group[0].source_id
        return cost + 30 * abs(math.log(max(low + high, 1) / max(start + end, 1))) - is_known / 2


def _is_provisional(rays: list[list[float]], place: Reals) -> bool:
    """The newest ray gives way to the next, until the array has moved on from the one before."""
    if len(rays) < 2:
        return bool(rays) and math.dist(rays[0][:2], place[:2]) < 1e-3
    return all(math.dist(other[:2], rays[-1][:2]) < _BASELINE for other in (rays[-2], place))


def _heard_together(one: _Bundle, other: _Bundle) -> bool:
    """One array does not hear one source as two tracks at once."""
    if one.array != other.array:
        return False
    times, others = (_rays([each])[:, _TIME] for each in (one, other))
    nearest = others[np.minimum(np.searchsorted(others, times - _FRESH_S / 2), len(others) - 1)]
    return bool(np.mean(np.abs(nearest - times) <= _FRESH_S / 2) > 0.5)


def _rays(group: list[_Bundle]) -> Reals:
    return np.array([ray for bundle in group for ray in bundle.rays])


def _shares(group: list[_Bundle]) -> Reals:
    return np.concatenate([independent_shares(_rays([each])[:, _AZIMUTH]) for each in group])


def _crossing(group: list[_Bundle]) -> Crossing | None:
    rays = _rays(group)
    is_spread = np.ptp(rays[:, :2], axis=0).max() >= 2 * _BASELINE
    return cross(Rays.of_rows(rays, _shares(group))) if is_spread else None


def _height(group: list[_Bundle], crossing: Crossing) -> tuple[float, float, float]:
    """What the elevations give there: the height, its variance, and their squared misses."""
    rays = _rays(group)
    ranges = np.maximum(np.linalg.norm(crossing.position - rays[:, :2], axis=1), 1e-3)
    seen = np.isfinite(rays[:, [_ELEVATION, _ELEVATION_VARIANCE]]).all(axis=1)
    slopes = np.tan(rays[:, _ELEVATION])
    heights = np.append((rays[:, _Z] + ranges * slopes)[seen], rays[:, _Z].mean())
    variances = ranges**2 * rays[:, _ELEVATION_VARIANCE] + np.trace(crossing.covariance) * slopes**2
    precisions = _shares(group) / (variances * (1 + slopes**2) ** 2)
    precisions = np.append(precisions[seen], 1 / _UNSEEN_HEIGHT_VARIANCE)
    height = float(precisions @ heights / precisions.sum())
    return height, 1 / precisions.sum(), float(precisions @ (heights - height) ** 2)

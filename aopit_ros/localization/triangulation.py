"""Where is it? Places sources from bearings over a robot's path, or from several arrays."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..config.sections import LocalizationConfig
from ..core.numeric import Reals, wrap
from ..core.poses import Pose
from ..tracks.bearing import Bearing

# A ray from nearer than this to the last one replaces it.
_BASELINE = 0.1
_MOST_RAYS, _MOST_BUNDLES = 200, 32
# A ray from an array that stands still says where the source is only for this long.
_FRESH_S = 1.0
# Errors along a path are alike until the bearing has changed by this much.
_INDEPENDENT_ANGLE = math.radians(15)
_POSE_VARIANCE = math.radians(0.5) ** 2
_WORST_MEAN_SQUARE = 6.0
_LEAST_PARALLAX = math.radians(3)
_UNSEEN_HEIGHT_VARIANCE = 4.0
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
    tone: float = 0.0


class _Crossing(NamedTuple):
    position: Reals
    covariance: Reals
    mean_square: float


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
            bundle.tone += 0.2 * (math.log(max(sum(bearing.band_hz), 1.0)) - bundle.tone)

    def sources(self) -> list[Source]:
        self._forget()
        groups = [[bundle] for bundle in self._bundles.values()]
        while merge := self._best_merge(groups):
            groups[merge[0]] += groups.pop(merge[1])
        found: dict[int, Source] = {}
        for group in groups:
            crossing = _cross(group)
            if crossing and crossing.mean_square > _WORST_MEAN_SQUARE:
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
        """The two groups most likely to be one source, by geometry, pitch and their past."""
        costs = []
        for (first, one), (second, other) in itertools.combinations(enumerate(groups), 2):
            if any(a.beacon != b.beacon or _heard_together(a, b) for a in one for b in other):
                continue
            crossing = _cross(one + other)
            if crossing and crossing.mean_square < _WORST_MEAN_SQUARE / 2:
                familiar = one[0].source_id and one[0].source_id == other[0].source_id
                costs.append(
                    (
                        crossing.mean_square
                        + 30 * abs(one[0].tone - other[0].tone)
                        - 0.5 * bool(familiar),
                        first,
                        second,
                    )
                )
        return min(costs)[1:] if costs else None


def _is_provisional(rays: list[list[float]], place: Reals) -> bool:
    """The newest ray gives way to the next, until the array has moved on from the one before."""
    if len(rays) < 2:
        return bool(rays) and math.dist(rays[0][:2], place[:2]) < 1e-3
    return all(math.dist(other[:2], rays[-1][:2]) < _BASELINE for other in (rays[-2], place))


def _heard_together(one: _Bundle, other: _Bundle) -> bool:
    """One array does not hear one source as two tracks at once."""
    start, end = (
        max(one.rays[0][_TIME], other.rays[0][_TIME]),
        min(one.rays[-1][_TIME], other.rays[-1][_TIME]),
    )
    return one.array == other.array and start <= end + _FRESH_S * (
        min(len(one.rays), len(other.rays)) < 3
    )


def _cross(group: list[_Bundle]) -> _Crossing | None:
    """The point where the rays meet in plan, by least squares on their angles, and its height."""
    rays = np.array([ray for bundle in group for ray in bundle.rays])
    origins, azimuths = rays[:, :2], rays[:, _AZIMUTH]
    if (
        np.ptp(origins, axis=0).max() < 2 * _BASELINE
        or np.abs(np.sin(azimuths - azimuths[0])).max() < _LEAST_PARALLAX
    ):
        return None
    shares = []
    for bundle in group:
        sweep = abs(wrap(bundle.rays[-1][_AZIMUTH] - bundle.rays[0][_AZIMUTH]))
        shares += [min((1 + sweep / _INDEPENDENT_ANGLE) / len(bundle.rays), 1.0)] * len(bundle.rays)
    weights = np.array(shares) / rays[:, _AZIMUTH_VARIANCE]
    normals = np.stack([-np.sin(azimuths), np.cos(azimuths)], axis=1)
    point = np.linalg.solve(
        normals.T * weights @ normals, normals.T * weights @ (normals * origins).sum(axis=1)
    )
    for _ in range(4):
        offsets = point - origins
        ranges = np.maximum(np.linalg.norm(offsets, axis=1), 1e-3)
        errors = wrap(azimuths - np.arctan2(offsets[:, 1], offsets[:, 0]))
        if np.median(np.abs(errors)) > 0.5 or np.abs(errors).mean() > 0.7:
            return None
        squares = errors**2 / rays[:, _AZIMUTH_VARIANCE]
        slopes = np.stack([-offsets[:, 1], offsets[:, 0]]) / ranges**2
        trusted = slopes * weights / (1 + squares / 9)
        plan = np.linalg.inv(trusted @ slopes.T + 1e-9 * np.eye(2))
        point = point + plan @ trusted @ errors

    seen = np.isfinite(rays[:, [_ELEVATION, _ELEVATION_VARIANCE]]).all(axis=1)
    heights = np.append(
        (rays[:, _Z] + ranges * np.tan(rays[:, _ELEVATION]))[seen], rays[:, _Z].mean()
    )
    slack = (
        ranges**2 * rays[:, _ELEVATION_VARIANCE] + np.trace(plan) * np.tan(rays[:, _ELEVATION]) ** 2
    ) / np.cos(rays[:, _ELEVATION]) ** 4
    trust = np.append((np.array(shares) / slack)[seen], 1 / _UNSEEN_HEIGHT_VARIANCE)
    height, covariance = trust @ heights / trust.sum(), np.zeros((3, 3))
    mean_square = float(np.minimum(squares, 4 * _WORST_MEAN_SQUARE).mean())
    covariance[:2, :2], covariance[2, 2] = plan * max(mean_square, 1.0), 1 / trust.sum()
    if len(rays) == len(group):
        # Two rays always meet in plan, so only their heights can tell a false crossing.
        mean_square += min(float(trust @ (heights - height) ** 2) / 4, _WORST_MEAN_SQUARE / 3)
    return _Crossing(np.append(point, height), covariance, mean_square)

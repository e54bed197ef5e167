"""Each talker's place in the map: by a laser's return along the bearing, or by triangulation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..config.sections import LocalizationConfig
from ..core.numeric import Reals, azimuth_misses, widest_variance
from ..core.poses import Pose
from ..talkers.results import Talker
from .triangulation import Triangulator

SCAN = 1
TRIANGULATION = 2
# All of these were set by hand. A return counts this near the bearing, in metres, beside its error.
_BODY_RADIUS = 0.2
# A mouth is about this far behind the legs or the chest that a laser sees, give or take the
# second along the bearing and the third in height, all in metres.
_DEPTH = 0.1
_RANGE_DEVIATION = 0.2
_HEIGHT_DEVIATION = 0.6
# Nearer returns are the robot itself.
_NEAREST = 0.35
# An older scan is not used.
_SCAN_AGE_S = 1.0
# A silent person may have walked off at this speed, in m/s.
_WALKING_SPEED = 0.3


class TalkerPlace(NamedTuple):
    position: Reals  # (3,)
    covariance: Reals
    source: int


class TalkerPlacer:
    def __init__(self, settings: LocalizationConfig) -> None:
        self._settings = settings
        self._returns: Reals = np.zeros((0, 2))
        self._scan_s = -math.inf
        # By talker: the rays so far, and the last place with its time.
        self._triangulators: dict[int, Triangulator] = {}
        self._places: dict[int, tuple[TalkerPlace, float]] = {}

    def take_scan(self, time_s: float, returns: Reals) -> None:
        """`returns` is (count, 2), in the map."""
        self._scan_s = time_s
        self._returns = returns

    def update(
        self, time_s: float, pose: Pose | None, talkers: list[Talker]
    ) -> dict[int, TalkerPlace]:
        """By number, those that are known well enough. `pose` is the array's in the map."""
        numbers = {talker.number for talker in talkers}
        self._triangulators = {n: each for n, each in self._triangulators.items() if n in numbers}
        self._places = {n: each for n, each in self._places.items() if n in numbers}
        for talker in talkers:
            if pose and talker.speaking and math.isfinite(talker.bearing.azimuth):
                place = self._by_scan(time_s, pose, talker) or self._by_rays(time_s, pose, talker)
                self._places.pop(talker.number, None)
                if place:
                    self._places[talker.number] = place, time_s
        found = {}
        for number, (place, placed_s) in self._places.items():
            covariance = (
                place.covariance + np.diag([1, 1, 0]) * (_WALKING_SPEED * (time_s - placed_s)) ** 2
            )
            if widest_variance(covariance) <= self._settings.max_position_std**2:
                found[number] = place._replace(covariance=covariance)
        return found

    def _by_scan(self, time_s: float, pose: Pose, talker: Talker) -> TalkerPlace | None:
        if abs(time_s - self._scan_s) > _SCAN_AGE_S:
            return None
        x, y, z = pose.rotation @ talker.bearing.direction
        azimuth = math.atan2(y, x)
        deviation = talker.bearing.azimuth_std
        offsets = self._returns - pose.position[:2]
        ranges = np.maximum(np.hypot(*offsets.T), 1e-6)
        apart = np.abs(azimuth_misses(pose.position[None, :2], azimuth, self._returns)[:, 0])
        along = (ranges > _NEAREST) & (apart < _BODY_RADIUS / ranges + min(2 * deviation, 0.15))
        if not along.any():
            return None
        distance = float(ranges[along].min()) + _DEPTH
        axes = Pose.level(0, 0, azimuth).rotation
        rise = distance * min(max(z / (math.hypot(x, y) + 1e-9), -1), 1)
        deviations = np.array([_RANGE_DEVIATION, distance * deviation + 0.05, _HEIGHT_DEVIATION])
        return TalkerPlace(
            pose.position + axes @ [distance, 0, rise], axes * deviations**2 @ axes.T, SCAN
        )

    def _by_rays(self, time_s: float, pose: Pose, talker: Talker) -> TalkerPlace | None:
        triangulator = self._triangulators.setdefault(
            talker.number, Triangulator(self._settings.memory_s)
        )
        triangulator.add(0, time_s, pose, [replace(talker.bearing, id=talker.number)])
        sources = triangulator.sources(self._settings.max_position_std)
        return (
            TalkerPlace(sources[0].position, sources[0].covariance, TRIANGULATION)
            if sources
            else None
        )

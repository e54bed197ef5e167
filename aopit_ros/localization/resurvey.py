"""Finds where a beacon really is, from its bearings along the robot's path."""

from collections import deque

import numpy as np

from ..core.numeric import Reals, wrap
from .resection import NUDGE, Sightings

# A standing robot learns nothing, so a new ray counts only from this far away.
_RAY_SPACING = 0.04
_MOST_RAYS, _FEWEST_RAYS = 600, 15
_FIRST_STD, _SETTLED_STD = 5.0, 0.8
# A typical miss, in standard deviations, above which the rays do not meet in one place.
_MOST_MISS = 1.5
_STEPS = 3


class Resurvey:
    """`place` is the beacon's x, y and z, with `covariance` in plan. Its height is kept."""

    def __init__(self, start: Reals) -> None:
        self._start, self.place = start, start
        self.covariance = _FIRST_STD**2 * np.eye(2)
        self.settled = False
        # Rows of the robot's x, y and yaw, the measured angle and its variance.
        self._rays: deque[Reals] = deque(maxlen=_MOST_RAYS)

    def wants(self, pose: Reals) -> bool:
        return not self._rays or np.hypot(*(pose - self._rays[-1][:3])[:2]) >= _RAY_SPACING

    def add(self, pose: Reals, angle: float, variance: float, sightings: Sightings) -> None:
        """`variance` includes what the pose's uncertainty adds."""
        self._rays.append(np.array([*pose, angle, variance]))
        rays, place = np.array(self._rays), self.place if self.settled else self._start
        deviations, stiffness = np.sqrt(rays[:, 4]), np.eye(2) / _FIRST_STD**2
        for step in range(_STEPS if self.settled else 3 * _STEPS):
            angles = sightings.expected(rays[:, :3], place + NUDGE * np.eye(3, 3, -1)).T
            misses = wrap(rays[:, 3] - angles[0]) / deviations
            slopes = wrap(angles[1:] - angles[0]) / NUDGE / deviations
            # From the wrong place every ray misses, so outliers are told only later.
            trust = 1 / (1 + (self.settled or step >= 2 * _STEPS) * misses**2 / 9)
            self.covariance = np.linalg.inv(slopes * trust @ slopes.T + stiffness)
            pull = slopes * trust @ misses + stiffness @ (self._start - place)[:2]
            place = place + np.append(self.covariance @ pull, 0)
        self.place = place
        self.settled = self.settled or bool(
            len(rays) >= _FEWEST_RAYS
            and np.trace(self.covariance) < _SETTLED_STD**2
            and np.median(np.abs(misses)) < _MOST_MISS
        )

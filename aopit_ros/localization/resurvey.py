"""Finds where a beacon really is, from its bearings along the robot's path."""

from collections import deque

import numpy as np

from ..core.numeric import Reals, wrap
from .resection import NUDGE, Sightings

# All of these were set by hand. Lengths are in metres.
# A standing robot learns nothing, so a new ray counts only from this far away.
_RAY_SPACING = 0.04
_MOST_RAYS = 600
_FEWEST_RAYS = 15
# The place's standard deviation at the start, and that below which it is used.
_FIRST_STD = 5.0
_SETTLED_STD = 0.8
# A typical miss, in standard deviations, above which the rays do not meet in one place.
_MOST_RESIDUAL = 1.5
# Gauss-Newton steps for each ray.
_STEPS = 3


class Resurvey:
    """`place` is the beacon's x, y and z, with `covariance` in plan. Its height is kept."""

    def __init__(self, start: Reals) -> None:
        self._start = start
        self.place = start
        self.covariance = _FIRST_STD**2 * np.eye(2)
        self.settled = False
        # Rows of the robot's x, y and yaw, the measured angle and its variance.
        self._rays: deque[Reals] = deque(maxlen=_MOST_RAYS)

    def wants(self, pose: Reals) -> bool:
        return not self._rays or np.hypot(*(pose - self._rays[-1][:3])[:2]) >= _RAY_SPACING

    def add(self, pose: Reals, angle: float, variance: float, sightings: Sightings) -> None:
        """A ray at `angle` radians from `pose`, (x, y, yaw). `variance` includes the pose's."""
        self._rays.append(np.array([*pose, angle, variance]))
        rays = np.array(self._rays)
        place = self.place if self.settled else self._start
        deviations = np.sqrt(rays[:, 4])
        prior_information = np.eye(2) / _FIRST_STD**2
        for step in range(_STEPS if self.settled else 3 * _STEPS):
            angles = sightings.expected(rays[:, :3], place + NUDGE * np.eye(3, 3, -1)).T
            residuals = wrap(rays[:, 3] - angles[0]) / deviations
            jacobian = wrap(angles[1:] - angles[0]) / NUDGE / deviations
            # From the wrong place every ray misses, so outliers are told only later.
            is_robust = self.settled or step >= 2 * _STEPS
            weights = 1 / (1 + residuals**2 / 9) if is_robust else np.ones(len(rays))
            self.covariance = np.linalg.inv(jacobian * weights @ jacobian.T + prior_information)
            gradient = (
                jacobian * weights @ residuals + prior_information @ (self._start - place)[:2]
            )
            place = place + np.append(self.covariance @ gradient, 0)
        self.place = place
        self.settled = self.settled or bool(
            len(rays) >= _FEWEST_RAYS
            and np.trace(self.covariance) < _SETTLED_STD**2
            and np.median(np.abs(residuals)) < _MOST_RESIDUAL
        )

"""Recent poses by time, for looking up where the robot was when a bearing was measured."""

import bisect

import numpy as np

from ..core.numeric import log_at
from ..core.poses import Pose

# All of these were set by hand.
_MOST_POSES = 4000
# Poses are interpolated across the first, and extrapolated by the second.
_LONGEST_GAP_S = 1.0
_LONGEST_LEAD_S = 0.25


class PoseLog:
    def __init__(self) -> None:
        self._times: list[float] = []
        self._poses: list[Pose] = []

    @property
    def newest_s(self) -> float:
        return self._times[-1] if self._times else -np.inf

    def add(self, time_s: float, pose: Pose) -> None:
        if np.isfinite(pose.position).all() and np.isfinite(pose.rotation).all():
            log_at(self._times, self._poses, time_s, pose, _MOST_POSES)

    def at(self, time_s: float) -> Pose | None:
        """Interpolated, or extrapolated a little past the newest. None where nothing is near."""
        times = self._times
        if not times or not times[0] - 1e-6 <= time_s <= times[-1] + _LONGEST_LEAD_S:
            return None
        after = min(max(bisect.bisect_left(times, time_s), 1), len(times) - 1)
        before = max(after - 1, 0)
        span = times[after] - times[before]
        if span > _LONGEST_GAP_S:
            return self._poses[after] if abs(times[after] - time_s) < _LONGEST_LEAD_S else None
        return self._poses[before].toward(
            self._poses[after], (time_s - times[before]) / (span or 1.0)
        )

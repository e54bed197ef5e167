"""Recent poses by time, for looking up where the robot was when a bearing was measured."""

import bisect

import numpy as np

from ..core.poses import Pose
from ..core.time_log import TimeLog

# All of these were set by hand.
_MOST_POSES = 4000
# Poses are interpolated across the first, and extrapolated by the second.
_LONGEST_GAP_S = 1.0
_LONGEST_LEAD_S = 0.25


class PoseLog:
    def __init__(self) -> None:
        self._log = TimeLog[Pose](_MOST_POSES)

    @property
    def newest_s(self) -> float:
        return self._log.times[-1] if self._log.times else -np.inf

    def add(self, time_s: float, pose: Pose) -> None:
        if np.isfinite(pose.position).all() and np.isfinite(pose.rotation).all():
            self._log.add(time_s, pose)

    def at(self, time_s: float) -> Pose | None:
        """Interpolated, or extrapolated a little past the newest. None where nothing is near."""
        times, poses = self._log.times, self._log.values
        if not times or not times[0] - 1e-6 <= time_s <= times[-1] + _LONGEST_LEAD_S:
            return None
        after = min(max(bisect.bisect_left(times, time_s), 1), len(times) - 1)
        before = max(after - 1, 0)
        span = times[after] - times[before]
        if span > _LONGEST_GAP_S:
            return poses[after] if abs(times[after] - time_s) < _LONGEST_LEAD_S else None
        return poses[before].toward(poses[after], (time_s - times[before]) / (span or 1.0))

"""The array's own rotation, from a gyroscope or odometry."""

import bisect
from collections.abc import Sequence

import numpy as np

from .numeric import Reals
from .poses import rotation_about
from .time_log import TimeLog

# A rate is not trusted further than this from its time.
_STALE_S = 0.5
_MOST_READINGS = 20_000


class RotationLog:
    def __init__(self) -> None:
        self._rates = TimeLog[Sequence[float]](_MOST_READINGS)

    def add(self, time_s: float, rate: Sequence[float]) -> None:
        """Angular velocity about the array's x, y and z, in radians a second."""
        if np.isfinite([time_s, *rate]).all():
            self._rates.add(time_s, rate)

    def rate(self, start_s: float, end_s: float) -> Reals | None:
        """The mean over that time, from readings no later than its end."""
        times = self._rates.times
        last = bisect.bisect_right(times, end_s)
        if not last or times[last - 1] < start_s - _STALE_S:
            return None
        first = min(bisect.bisect_left(times, start_s), last - 1)
        return np.mean(self._rates.values[first:last], axis=0)

    def turn(self, start_s: float, end_s: float) -> Reals | None:
        """The matrix that takes a fixed direction from the array's frame then to its frame now."""
        rate = self.rate(start_s, end_s)
        return None if rate is None else rotation_about(rate * (start_s - end_s))

"""The array's own rotation, from a gyroscope or odometry."""

import bisect
from collections.abc import Sequence

import numpy as np

from .numeric import Reals, log_at
from .poses import rotation_about

# A rate is not trusted further than this from its time.
_STALE_S = 0.5
_MOST_READINGS = 20_000


class RotationLog:
    def __init__(self) -> None:
        self._times: list[float] = []
        self._rates: list[Sequence[float]] = []

    def add(self, time_s: float, rate: Sequence[float]) -> None:
        """Angular velocity about the array's x, y and z, in radians a second."""
        if np.isfinite([time_s, *rate]).all():
            log_at(self._times, self._rates, time_s, rate, _MOST_READINGS)

    def rate(self, start_s: float, end_s: float) -> Reals | None:
        """The mean over that time, from readings no later than its end."""
        last = bisect.bisect_right(self._times, end_s)
        if not last or self._times[last - 1] < start_s - _STALE_S:
            return None
        first = min(bisect.bisect_left(self._times, start_s), last - 1)
        return np.mean(self._rates[first:last], axis=0)

    def turn(self, start_s: float, end_s: float) -> Reals | None:
        """The matrix that takes a fixed direction from the array's frame then to its frame now."""
        rate = self.rate(start_s, end_s)
        return None if rate is None else rotation_about(rate * (start_s - end_s))

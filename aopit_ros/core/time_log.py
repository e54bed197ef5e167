"""Recent values by time, in bounded memory."""

import bisect
from typing import Generic, TypeVar

Value = TypeVar("Value")


class TimeLog(Generic[Value]):
    """`times` ascend, in seconds. It keeps at least half of the `most` values."""

    def __init__(self, most: int) -> None:
        self.times: list[float] = []
        self.values: list[Value] = []
        self._most = most

    def add(self, time_s: float, value: Value) -> None:
        """A time that goes back discards what came after it, as when a bag loops."""
        kept = bisect.bisect_left(self.times, time_s)
        self.times[kept:], self.values[kept:] = [time_s], [value]
        if len(self.times) > self._most:
            del self.times[: self._most // 2], self.values[: self._most // 2]

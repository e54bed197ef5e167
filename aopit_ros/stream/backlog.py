"""Decides how long a live node may let input wait, and when it must shed the oldest."""

import math
from collections import deque

# A sound card's clock may be this much slower than the computer's.
_DRIFT = 0.002
# A nap ends this long before the earliest that so many estimates have come.
_MARGIN_S, _INTERVALS = 0.008, 10


class Backlog:
    def __init__(self) -> None:
        self.wait_s = 0.0
        self._shedding = False
        self._due_s = math.inf
        self._last_s = -math.inf

    def must_shed(self, now_s: float, received_s: float, duration_s: float, limit_s: float) -> bool:
        """`received_s` is when the middleware got the frame, or 0 where it does not say."""
        if received_s:
            self.wait_s = max(now_s - received_s, 0.0)
        else:
            # Then the pace of the samples shows the delay. Queued frames come back to back, so a
            # frame that does not, while shedding, means that the source itself had paused.
            paused = self._shedding and now_s - self._last_s > duration_s / 2
            self._due_s = now_s if paused else min(self._due_s + duration_s * (1 + _DRIFT), now_s)
            self.wait_s, self._last_s = now_s - self._due_s, now_s
        # Shedding well below the limit makes one gap of many small ones.
        self._shedding = self.wait_s > (limit_s / 4 if self._shedding else limit_s)
        return self._shedding


class Cadence:
    """Learns how soon after one estimate the frame for the next can come."""

    def __init__(self) -> None:
        self._intervals = deque([0.0], _INTERVALS)
        self._last_s = self._wake_s = 0.0
        self._frames = 0

    def note(self, received_s: float, gave_estimate: bool) -> None:
        """For each frame. `received_s` is 0 where the middleware does not say."""
        self._frames += 1
        if gave_estimate:
            # With so few frames, a nap would save nothing.
            self._intervals.append((received_s - self._last_s) * (self._frames > 2))
            self._last_s, self._frames = received_s, 0
            self._wake_s = received_s + min(self._intervals) - _MARGIN_S

    def nap_s(self, now_s: float) -> float:
        """Once for each estimate."""
        wake_s, self._wake_s = self._wake_s, 0.0
        return wake_s - now_s

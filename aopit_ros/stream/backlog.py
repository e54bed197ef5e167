"""Decides when a live node has fallen so far behind that it must shed its oldest input."""

import math

# A sound card's clock may be this much slower than the computer's.
_DRIFT = 0.002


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

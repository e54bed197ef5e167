"""Paces a recording for its pages, which can pause it and play it again."""

import threading
import time


class Playback:
    """The server's thread gives `command`s, and the one that plays waits here."""

    COMMANDS = ("pause", "play", "replay")

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._changed = threading.Condition()
        self.is_paused = False
        self.wants_replay = False
        # When the recording's time 0 was, by the monotonic clock.
        self._origin: float | None = None

    def command(self, name: str) -> None:
        with self._changed:
            self.is_paused = name == "pause"
            self.wants_replay |= name == "replay"
            self._origin = None
            self._changed.notify_all()

    def rewind(self) -> None:
        with self._changed:
            self.wants_replay = False
            self._origin = None

    def wait_until(self, time_s: float) -> None:
        """Until that time of the recording is due, or a replay is wanted."""
        with self._changed:
            while self._changed.wait_for(lambda: not self.is_paused) and not self.wants_replay:
                if self._origin is None:
                    self._origin = time.monotonic() - time_s / self._speed
                left_s = self._origin + time_s / self._speed - time.monotonic()
                if left_s <= 0 or not self._changed.wait(left_s):
                    return

    def wait_for_replay(self, timeout_s: float | None) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.wants_replay, timeout_s)

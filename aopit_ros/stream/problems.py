"""Says what went wrong once, and keeps it for diagnostics while it lasts."""

import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..core.errors import AopitError

# A problem is current for this long after it last happened, and is said again after this long away.
_CURRENT_S, _REPEAT_S = 5.0, 60.0
_MOST_KINDS = 100


class Problems:
    def __init__(self, say: Callable[[str], object]) -> None:
        self._say, self._lock = say, threading.Lock()
        self._last: dict[str, tuple[str, float]] = {}

    def report(self, text: str, subject: str = "") -> None:
        """Texts of one `subject` that differ only in figures or quoted parts are one kind."""
        words = "".join(filter(str.isalpha, text.partition(" '")[0]))[:60]
        kind, now = words + subject, time.monotonic()
        with self._lock:
            _, before = self._last.pop(kind, ("", -_REPEAT_S - now))
            self._last[kind] = text, now
            if len(self._last) > _MOST_KINDS:
                del self._last[next(iter(self._last))]
        if now - before > _REPEAT_S:
            self._say(text)

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """Report any error instead of raising it: a running node never dies of a message."""
        try:
            yield
        except AopitError as error:
            self.report(str(error))
        except Exception:
            self.report(f"A callback failed, and the node carries on.\n{traceback.format_exc()}")

    def past(self) -> list[str]:
        """The newest text of each kind, the current ones too."""
        return [text for text, _ in list(self._last.values())]

    def current(self) -> list[str]:
        now = time.monotonic()
        return [text for text, when in list(self._last.values()) if now - when < _CURRENT_S]

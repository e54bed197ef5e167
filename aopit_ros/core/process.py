"""What every command and node sets up in its process."""

import os
import signal
import sys
import threading
import time
import traceback
from types import FrameType
from typing import Any

# Compiled code calls back into these, and turns their exceptions into others, or drops them.
_CALLBACKS = "numba.core.serialize", "llvmlite.binding", "importlib._bootstrap"
_RETRY_S, _LONGEST_DELAY_S = 0.002, 3.0


def limit_blas_threads() -> None:
    """Call before NumPy loads: on matrices this small, worker threads only spin."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def ending_signals() -> list[signal.Signals]:
    """Those that end a run in good order. Under nohup, a hangup stays ignored."""
    hangup = getattr(signal, "SIGHUP", None)
    hangups = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *hangups]


def interrupt_on_signals() -> None:
    """The `ending_signals` raise KeyboardInterrupt, at the next place where it can be caught."""
    asked: list[float] = []

    def retry(number: int) -> None:
        timer = threading.Timer(_RETRY_S, os.kill, (os.getpid(), number))
        timer.daemon = True
        timer.start()

    def interrupt(number: int, frame: FrameType | None) -> None:
        asked.append(time.monotonic())
        modules = (each.f_globals.get("__name__", "") for each, _ in traceback.walk_stack(frame))
        is_unsafe = any(name.startswith(_CALLBACKS) for name in modules)
        if is_unsafe and asked[-1] - asked[0] < _LONGEST_DELAY_S:
            retry(number)
        else:
            asked.clear()
            raise KeyboardInterrupt

    def on_dropped(dropped: Any) -> None:
        """Python drops an exception that is raised in a finalizer."""
        if dropped.exc_type is KeyboardInterrupt:
            retry(signal.SIGINT)
        else:
            sys.__unraisablehook__(dropped)

    sys.unraisablehook = on_dropped
    for number in ending_signals():
        signal.signal(number, interrupt)

"""What every command and node sets up in its process."""

import os
import signal


def limit_blas_threads() -> None:
    """Call before NumPy loads: on matrices this small, worker threads only spin."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def ending_signals() -> list[signal.Signals]:
    """Those that end a run in good order. Under nohup, a hangup stays ignored."""
    hangup = getattr(signal, "SIGHUP", None)
    hangups = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *hangups]

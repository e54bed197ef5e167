"""`make fuzz`: damaged input for each of this package's own parsers, for much longer than in CI."""

from measuring import Table  # isort: skip

import argparse
import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import numpy as np

from support.parsers import PARSERS, damaged, good, read

_HANG_S, _MOST_MB = 10, 1000


def failures_of(name: str, folder: Path, seconds: float) -> tuple[int, int]:
    """The numbers of inputs and of failures. Each input comes from its number as the seed."""
    data, end, seed, failures = good(name, folder), time.process_time() + seconds, 0, 0
    while time.process_time() < end and failures < 3:
        signal.alarm(_HANG_S)
        try:
            read(name, folder, damaged(data, np.random.default_rng(seed)))
        except (Exception, KeyboardInterrupt):
            failures += 1
            print(f"{name}, seed {seed}: {traceback.format_exc(-3)}", file=sys.stderr)
        seed += 1
    signal.alarm(0)
    return seed, failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="for each parser")
    seconds, table = parser.parse_args().seconds, Table()
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        for name in PARSERS:
            inputs, failures = failures_of(name, Path(folder), seconds)
            table.row(
                f"{name}: tracebacks and hangs", f"{inputs} inputs", "", failures, at_most=0.5
            )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    table.row("peak memory, MB", "", "", peak, at_most=_MOST_MB)
    return int(table.missed > 0)


if __name__ == "__main__":
    sys.exit(main())

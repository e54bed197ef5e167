"""CPU time and memory, and the table that the benchmarks print."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from aopit_ros.core.process import limit_blas_threads

limit_blas_threads()
# The benchmarks share the tests' scenes and their way of running nodes.
sys.path.append(str(Path(__file__).resolve().parents[1] / "test"))

AOPIT = [sys.executable, "-m", "aopit_ros.cli"]


class Usage(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mb: float


def best_cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def usage_of(command: Sequence[object]) -> Usage:
    """A child inherits its parent's peak memory, so a small interpreter starts the command."""
    starter = (
        "import resource, subprocess, sys, time; start = time.monotonic();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, time.monotonic() - start, used.ru_maxrss / 1024)"
    )
    return Usage(
        *map(
            float,
            subprocess.check_output([sys.executable, "-c", starter, *map(str, command)]).split(),
        )
    )


def cpu_s(process_id: int) -> float:
    """Of all its living threads."""
    stats = Path(f"/proc/{process_id}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in stats) / 1e9


def _status_mb(process_id: int, *fields: str) -> float:
    lines = Path(f"/proc/{process_id}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.split(":")[0] in fields) / 1024


def resident_mb(process_id: int) -> float:
    return _status_mb(process_id, "VmRSS")


def allocated_mb(process_id: int) -> float:
    """Leaves out mapped files: the kernel evicts idle library pages, which would hide a leak."""
    return _status_mb(process_id, "RssAnon", "RssShmem", "VmSwap")


class Table:
    def __init__(self) -> None:
        self.missed = 0
        print(
            "| case | measured | baseline | figure | target | met |\n| --- | --- | --- | --- "
            "| --- | --- |"
        )

    def row(
        self,
        case: str,
        measured: str,
        baseline: str,
        figure: float,
        at_most: float = 0,
        at_least: float = 0,
    ) -> None:
        met = bool(figure <= at_most if at_most else figure >= at_least)
        self.missed += not met
        target = f"≤ {at_most:g}" if at_most else f"≥ {at_least:g}" if at_least else ""
        print(
            f"| {case} | {measured} | {baseline} | {figure:.3g} | {target} | "
            f"{('NO', 'yes')[met] if target else ''} |",
            flush=True,
        )

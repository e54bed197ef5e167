"""`make demo`: runs the simulator and the tracker as processes, and plots the bearings."""

import math
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from ..core.errors import AopitError
from .main import running_ros, spin

_PARAMETERS = ["--ros-args", "-p", "simulator.scenario:=doa", "-p", "input.reliable:=true"]
_STOP_S = 20


def _watch(stopped: Any, processes: list[subprocess.Popen[bytes]], plot: Path) -> None:
    from ..evaluation import plots
    from ..evaluation.evaluate import DOA_START
    from ..evaluation.history import Point
    from ..evaluation.metrics import BearingScore
    from ..stream.frames import stamp_of
    from ..stream.messages import read_bearings
    from .monitor import Monitor

    received: dict[str, dict[int, Any]] = {"doa": {}, "truth/doa": {}}

    class Collector(Monitor):
        def take(self, topic: str, message: Any) -> None:
            super().take(topic, message)
            received[topic][stamp_of(message)] = read_bearings(message)

    monitor = Collector()
    rate = monitor.config.input.sample_rate
    spin(monitor, lambda: stopped() or any(process.poll() is not None for process in processes))
    truth, start = received["truth/doa"], min(received["truth/doa"], default=0) - 1e9 / rate
    points = [
        Point((stamp - start) / 1e9, found, truth[stamp])
        for stamp, found in received["doa"].items()
        if stamp in truth
    ]
    score = BearingScore(math.pi)
    for point in points:
        if point.time_s * rate > DOA_START:
            score.add(point.bearings, point.truth or [])
    if "doa_rmse_deg" not in score.metrics():
        raise AopitError("The demo ended before any bearing could be scored.")
    plots.save(plots.bearings_figure(points), plot)
    rmse, start_s = score.metrics()["doa_rmse_deg"], DOA_START / rate
    print(f"RMSE {rmse:.2f}° after the first {start_s:g} s. Plot: {plot}")


def main(plot: Path) -> int:
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    with running_ros(_PARAMETERS) as stopped:
        processes = [
            subprocess.Popen([sys.executable, "-m", __package__, name, *_PARAMETERS])
            for name in ("simulator", "tracker")
        ]
        try:
            _watch(stopped, processes, plot)
        except AopitError as error:
            print(error, file=sys.stderr)
            return 1
        finally:
            for process in processes:
                process.send_signal(signal.SIGINT)
        return max(abs(process.wait(_STOP_S)) for process in processes)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))

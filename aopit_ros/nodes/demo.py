"""`make demo`: runs the simulator and the tracker as processes, and plots the result."""

import json
import math
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import AopitError
from .main import running_ros, spin

# What each demo shows, and its parameters beside the scenario's.
_DEMOS = {
    "talkers": (
        "Two talkers walk around 8 microphones, and microphone 0 is tapped twice a second.",
        [
            "simulator.talker_rate_deg:=[8.0, -5.0]",
            "simulator.taps_per_s:=2.0",
            "talkers.enabled:=true",
        ],
    ),
    "mapping": ("A robot drives among four machines, maps them, and finds itself again.", []),
    "doa": ("The paper's scenario: three moving sources on 20 antennas, in impulsive noise.", []),
}
_NEXT = """Next:
  source scripts/environment.bash
  aopit simulate --scenario talkers -o output/talkers
  aopit view output/talkers --talkers --voices
  aopit track YOUR.wav --set array.preset=NAME    # `aopit presets` lists the names
  make demo SCENARIO=NAME    # {other}"""
_STOP_S = 30


@contextmanager
def _running(names: Sequence[str], values: Sequence[str]) -> Iterator[Callable[[], bool]]:
    """Those nodes with these parameters. Yields a function that says whether one has ended."""
    values = ["input.reliable:=true", *values]
    parameters = ["--ros-args", *(part for value in values for part in ("-p", value))]
    with running_ros(parameters) as stopped:
        processes = [
            subprocess.Popen([sys.executable, "-m", __package__, name, *parameters])
            for name in names
        ]
        try:
            yield lambda: stopped() or any(process.poll() is not None for process in processes)
        finally:
            # One by one, since Fast DDS can hang when nodes leave together.
            statuses = []
            for process in reversed(processes):
                process.send_signal(signal.SIGINT)
                statuses.append(process.wait(_STOP_S))
        if any(statuses):
            raise AopitError("A node has failed.")


def _map_and_return(plot: Path) -> None:
    from ..config.file import read_map
    from ..evaluation import plans, plots
    from ..localization.survey import Heat
    from ..stream.messages import FIX, SOURCE_ARRAY, read_fix, read_sources
    from .monitor import Monitor

    heard: dict[str, list[Any]] = {"pose": [], "sources": [], "sound_map": []}
    file = plot.with_name("demo_map.yaml")
    file.unlink(missing_ok=True)
    scene = [
        "simulator.scenario:=machines",
        "simulator.speed:=4.0",
        "array.mount_position:=[0.0,0.0,0.0]",
    ]
    values = [*scene, "localization.mapping:=true", f"localization.map_file:={file}"]
    with _running(("mapper", "tracker", "simulator"), values) as has_ended:
        monitor = Monitor()
        for topic, kind in zip(
            heard, (FIX, SOURCE_ARRAY, "nav_msgs/msg/OccupancyGrid"), strict=True
        ):
            monitor.subscriber(kind, topic, heard[topic].append)
        spin(monitor, has_ended)
    landmarks = [f"{name}:={json.dumps(value)}" for name, value in read_map(file).items()]
    grid = heard["sound_map"][-1]
    corner, shape = grid.info.origin.position, (grid.info.height, grid.info.width)
    heat = Heat(
        np.array([corner.x, corner.y]), grid.info.resolution, np.reshape(grid.data, shape) / 100
    )
    fixes = [read_fix(message, 0.0) for message in heard["pose"]]
    plan = plans.map_chart(fixes, read_sources(heard["sources"][-1]))
    plots.save(plots.map_figure(plan, heat), plot)
    print(f"The map is {file}. Plot: {plot}\nNow the robot starts somewhere else.", flush=True)
    values = [*scene, *landmarks, "simulator.seed:=1", "simulator.duration_s:=30.0"]
    with _running(("localizer", "tracker", "simulator"), values) as has_ended:
        spin(Monitor(), has_ended)


def _watch(has_ended: Callable[[], bool], plot: Path) -> None:
    from ..evaluation import plots
    from ..evaluation.history import Point, speech_of
    from ..evaluation.metrics import BearingScore
    from ..evaluation.run_charts import bearings_chart, demo_charts
    from ..evaluation.scoring import DOA_START
    from ..stream.frames import stamp_of
    from ..stream.messages import SUBSPACE, TALKER_ARRAY, read_bearings
    from ..stream.talker_messages import read_talkers
    from .monitor import Monitor

    received: dict[str, dict[int, Any]] = {"doa": {}, "truth/doa": {}}
    weights: dict[int, Any] = {}
    speech: dict[int, Any] = {}

    class Collector(Monitor):
        def take(self, topic: str, message: Any) -> None:
            super().take(topic, message)
            received[topic][stamp_of(message)] = read_bearings(message)

    monitor = Collector()
    monitor.subscriber(
        SUBSPACE, "subspace", lambda m: weights.update({stamp_of(m): m.sensor_weights})
    )
    monitor.subscriber(
        TALKER_ARRAY, "talkers", lambda m: speech.update({stamp_of(m): speech_of(read_talkers(m))})
    )
    rate, paper = monitor.config.input.sample_rate, monitor.config.simulator.scenario == "doa"
    spin(monitor, has_ended)
    truth, start = received["truth/doa"], min(received["truth/doa"], default=0) - 1e9 / rate
    points = [
        Point(
            (stamp - start) / 1e9,
            found,
            truth[stamp],
            weights=weights.get(stamp),
            speech=speech.get(stamp),
        )
        for stamp, found in received["doa"].items()
        if stamp in truth
    ]
    score, start_s = BearingScore(math.pi), DOA_START / rate if paper else 1.0
    for point in points:
        if point.time_s > start_s:
            score.add(point.bearings, point.truth or [])
    if "doa_rmse_deg" not in score.metrics():
        raise AopitError("The demo ended before any bearing could be scored.")
    plots.save(plots.figure_of(*[bearings_chart(points)] if paper else demo_charts(points)), plot)
    print(
        f"RMSE {score.metrics()['doa_rmse_deg']:.2f}° after the first {start_s:g} s. Plot: {plot}"
    )
    if not paper:
        numbers = {talker for each in speech.values() for _, talker in each.values()} - {0}
        print(f"Talkers who were heard to speak: {', '.join(map(str, sorted(numbers))) or 'none'}.")
        tapped = [point.weights[0] < 0.5 for point in points if point.weights is not None]
        print(
            f"α dropped the tapped microphone for a moment in {sum(tapped)} of {len(tapped)} steps."
        )


def main(plot: Path, scenario: str = "talkers") -> int:
    if scenario not in _DEMOS:
        print(f"SCENARIO must be {' or '.join(_DEMOS)}.", file=sys.stderr)
        return 2
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    story, values = _DEMOS[scenario]
    print(story, flush=True)
    try:
        if scenario == "mapping":
            _map_and_return(plot)
        else:
            values = [f"simulator.scenario:={scenario}", *values]
            with _running(("simulator", "tracker"), values) as has_ended:
                _watch(has_ended, plot)
    except AopitError as error:
        print(error, file=sys.stderr)
        return 1
    print(_NEXT.format(other=" or ".join(name for name in _DEMOS if name != scenario)))
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *sys.argv[2:3]))

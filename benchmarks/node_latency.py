"""The tracker node's start-up and latency, beside a bare rclpy node that echoes the same frames."""

from measuring import Table, resident_mb  # isort: skip

import signal
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from aopit_ros.stream.messages import DOA_ARRAY
from support.ros import FRAME, Graph, array_frames
from support.scenes import CIRCLE, sound, source

# Frames of 16 ms, as the capture node sends. Every sixth completes an estimate.
_FRAME, _PER_ESTIMATE, _TURN, _SECONDS = 256, 6, 60, 30


def _round_trips(graph: Graph) -> Any:
    """The median and 99th percentile, in milliseconds, of the bare node and then of the tracker.

    They take turns, so that both meet the same load from outside.
    """
    talkers = [source(40, kind="speech"), source(-100, 10, "speech")]
    samples = sound(CIRCLE, talkers, _SECONDS).astype(np.float32)
    frames = list(array_frames(samples, 16000, _FRAME))
    nodes = [
        (graph.listen(topic, kind), graph.publisher(f"{topic}_in"), every, list[float]())
        for topic, kind, every in (("echo", FRAME, 1), ("doa", DOA_ARRAY, _PER_ESTIMATE))
    ]
    due = time.monotonic() + 1
    for first in range(0, len(frames), _TURN):
        for answers, publisher, every, trips in nodes:
            for index, frame in enumerate(frames[first : first + _TURN], 1):
                due += _FRAME / 16000
                while (left := due - time.monotonic()) > 0:
                    graph.spin(left)
                answers.clear()
                sent = time.perf_counter()
                publisher.publish(frame)
                while index % every == 0 and not answers and time.perf_counter() - sent < 1:
                    graph.spin(1)
                if index % _PER_ESTIMATE == 0:
                    trips.append(1000 * (time.perf_counter() - sent))
    return [np.percentile(trips, [50, 99]) for *_, trips in nodes]


def node_rows(table: Table, folder: Path) -> None:
    graph = Graph(folder)
    try:
        script = Path(__file__).with_name("bare_node.py")
        echo = graph.run(
            [sys.executable, script, "echo", "--ros-args", "-r", f"__ns:={graph.namespace}"]
        )
        # The first start may fill the cache of compiled code.
        for last in (False, True):
            start, tracker = (
                time.monotonic(),
                graph.start("tracker", CIRCLE | {"input.topic": "doa_in"}),
            )
            graph.until(lambda tracker=tracker: "Ready" in tracker.log)
            ready_s = time.monotonic() - start
            if not last:
                tracker.stop()
        bare, ours = _round_trips(graph)
        bare_mb = resident_mb(echo.process.pid)
        echo.process.send_signal(signal.SIGINT)
        echo.wait()
        for name, own, theirs, most in zip(
            ("median", "99th percentile"), ours, bare, (0, 10), strict=True
        ):
            case = f"node latency less a bare echo's, {name}: ms"
            table.row(case, f"{own:.2f} ms", f"{theirs:.2f} ms", own - theirs, at_most=most)
        table.row("node ready, warm cache: seconds", "", "", ready_s, at_most=3)
        table.row(
            "node memory: MB",
            "",
            f"bare node {bare_mb:.0f} MB",
            resident_mb(tracker.process.pid),
            at_most=300,
        )
    finally:
        graph.close()

"""The tracker node's start-up and latency, beside a bare rclpy node that echoes the same frames.

Run as a script, this file is that bare node.
"""

from measuring import Table, resident_mb  # isort: skip

import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException

from aopit_ros.nodes.base import BEST_EFFORT, message_class
from support.ros import FRAME, Graph, array_frames
from support.scenes import CIRCLE, sound, source

# Frames of 16 ms, as the capture node sends. Every sixth completes an estimate.
_FRAME, _PER_ESTIMATE, _SECONDS = 256, 6, 30


def _round_trips(graph: Graph, topic: str, kind: str, every: int) -> Any:
    """Milliseconds from sending a frame that completes an estimate to receiving the answer."""
    samples = sound(
        CIRCLE, [source(40, kind="speech"), source(-100, 10, "speech")], _SECONDS
    ).astype(np.float32)
    answers, publisher, trips = graph.listen(topic, kind), graph.publisher(f"{topic}_in"), []
    start = time.monotonic() + 1
    for index, frame in enumerate(array_frames(samples, 16000, _FRAME), 1):
        while (left := start + index * _FRAME / 16000 - time.monotonic()) > 0:
            graph.spin(left)
        answers.clear()
        sent = time.perf_counter()
        publisher.publish(frame)
        if index % every == 0:
            while not answers and time.perf_counter() - sent < 1:
                graph.spin(1)
            trips += [1000 * (time.perf_counter() - sent)] * (index % _PER_ESTIMATE == 0)
    return np.percentile(trips, [50, 99])


def node_rows(table: Table, folder: Path) -> None:
    graph = Graph(folder)
    try:
        echo = graph.run([sys.executable, __file__, "--ros-args", "-r", f"__ns:={graph.namespace}"])
        bare, bare_mb = _round_trips(graph, "echo", FRAME, 1), resident_mb(echo.process.pid)
        echo.process.send_signal(signal.SIGINT)
        echo.wait()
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
        ours = _round_trips(graph, "doa", "aopit_ros/msg/DoaArray", _PER_ESTIMATE)
        for name, own, theirs, target in zip(
            ("median", "99th percentile"), ours, bare, (2, 4), strict=True
        ):
            table.row(
                f"node latency over a bare echo, {name}",
                f"{own:.2f} ms",
                f"{theirs:.2f} ms",
                own / theirs,
                at_most=target,
            )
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


def _echo() -> None:
    rclpy.init()
    node = rclpy.create_node("echo")
    node.create_subscription(
        message_class(FRAME),
        "echo_in",
        node.create_publisher(message_class(FRAME), "echo", 100).publish,
        BEST_EFFORT,
    )
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    _echo()

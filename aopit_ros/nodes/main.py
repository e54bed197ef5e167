"""Starts a node, keeps it alive through any callback's error, and ends it cleanly on Ctrl-C."""

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ..core.errors import AopitError
from ..core.process import ending_signals, limit_blas_threads

NODES = (
    "tracker",
    "simulator",
    "player",
    "recorder",
    "monitor",
    "capture",
    "localizer",
    "triangulator",
    "viewer",
)


@contextmanager
def running_ros(arguments: list[str] | None = None) -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether a signal has asked the process to end."""
    # Under a launch file Ctrl-C comes twice, so a signal only ever sets a flag.
    received: list[int] = []
    signals = ending_signals()
    for number in signals:
        signal.signal(number, lambda number, _: received.append(number))
    limit_blas_threads()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise AopitError(
            f"ROS refused the arguments: {error}\nThe launch file reads parameter files more "
            "leniently: pass yours as params_file:=."
        ) from error
    try:
        yield lambda: bool(received)
    finally:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()


def spin(node: Any, stopped: Callable[[], bool]) -> None:
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while not stopped() and not node.finished:
            timeout = node.work()
            with node.problems.surviving():
                executor.spin_once(timeout_sec=timeout)
    finally:
        node.close(executor)
        executor.shutdown()
        node.destroy_node()


def main(name: str) -> int:
    try:
        with running_ros() as stopped:
            spin(getattr(import_module(f".{name}", __package__), name.title())(), stopped)
    except AopitError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    return 0

"""Starts a node, keeps it alive through any callback's error, and ends it cleanly on Ctrl-C."""

import faulthandler
import os
import signal
import socket
import sys
import threading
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
    "mapper",
    "triangulator",
    "viewer",
)
_LEAVING_S = 20.0
# The signals that have asked the process to end.
_received: list[int] = []


@contextmanager
def running_ros(arguments: list[str] | None = None) -> Iterator[Callable[[], bool]]:
    """Yields a function that says whether a signal has asked the process to end."""
    # Under a launch file Ctrl-C comes twice, so a signal only ever sets a flag.
    _received.clear()
    signals = ending_signals()
    for number in signals:
        signal.signal(number, lambda number, _: _received.append(number))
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
        yield lambda: bool(_received)
    finally:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        rclpy.try_shutdown()


@contextmanager
def interruptible() -> Iterator[None]:
    """Around long work that does not look for signals, such as compiling. One ends the process."""
    handlers: dict[int, Any] = {number: signal.getsignal(number) for number in ending_signals()}

    def leave(number: int, frame: Any) -> None:
        # An exception is lost if it is raised within a callback of the compiler's.
        os._exit(0)

    for number in handlers:
        signal.signal(number, leave)
    if _received:
        leave(_received[0], None)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def _waking_on_signals(wake: Callable[[], None]) -> Iterator[None]:
    """Python's handlers wait for the executor, which would otherwise have to poll."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)

    def watch() -> None:
        while receiver.recv(1):
            wake()

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    before = signal.set_wakeup_fd(sender.fileno())
    try:
        yield
    finally:
        signal.set_wakeup_fd(before)
        sender.close()
        thread.join()
        receiver.close()


def spin(node: Any, stopped: Callable[[], bool]) -> None:
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        # The executor's own `wake` only makes it wait anew.
        with _waking_on_signals(node.create_guard_condition(int).trigger):
            while not stopped() and not node.finished:
                timeout = node.work()
                with node.problems.surviving():
                    executor.spin_once(timeout_sec=0.0 if node.finished else timeout)
    finally:
        with node.turn:
            node.close(executor)
        node.await_delivery()
        executor.shutdown()
        # Fast DDS, if built with an old compiler, spins for ever when a peer leaves just now.
        faulthandler.dump_traceback_later(_LEAVING_S, exit=True, file=2)
        node.destroy_node()
        faulthandler.cancel_dump_traceback_later()


def main(name: str) -> int:
    try:
        with running_ros() as stopped:
            spin(getattr(import_module(f".{name}", __package__), name.title())(), stopped)
    except AopitError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    return 0

"""The tracker's input from a receiver or a pipe of its own: DDS cannot carry a whole IQ band."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from ..core.errors import AopitError
from ..io.iq_pipe import IqPipe
from ..io.kraken_receiver import SCHEME, Receiver
from ..stream.frames import ARRAY_FRAME, DEFAULT_FRAME_ID, Frame
from ..stream.session import Session, Stamped
from .base import MESSAGES, RELIABLE, AopitNode
from .intake import Intake

_MOST_BYTES = 2**28


class DirectIntake(Intake):
    """A thread reads, and wakes the node. A pipe's decimated frames are published on request."""

    def __init__(
        self,
        node: AopitNode,
        session: Session,
        publish: Callable[[Stamped], None],
        prepare: Callable[[], None],
    ) -> None:
        super().__init__(node, session, publish, prepare)
        self.name, self._stop = node.config.input.receiver, threading.Event()
        self._waiting: deque[tuple[Frame, int, float]] = deque()
        self._ended, self._pipe = False, None
        if self.name.startswith(SCHEME):
            receiver = Receiver(self.name, node.problems, lambda: node.config.receiver)
            frames = receiver.frames(self._stop.is_set, patient=True)
        else:
            self._pipe, self._decimated = IqPipe(node.config, self.name), 0
            self._outlet = node.publisher(ARRAY_FRAME, node.config.input.topic, RELIABLE)
            frames = self._pipe.frames(self._stop.is_set)
        self._wake = node.create_guard_condition(self._drain)
        self._thread = threading.Thread(target=self._read, args=(frames,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._node.destroy_guard_condition(self._wake)

    def silence(self) -> str:
        return f"Nothing arrives from {self.name}."

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def _read(self, frames: Iterator[Frame]) -> None:
        try:
            for frame in frames:
                self._waiting.append((frame, self._node.now_ns(), time.monotonic()))
                self._wake.trigger()
                # What a busy node has not taken stays with the sender, not in memory here.
                while sum(entry[0].samples.nbytes for entry in list(self._waiting)) > _MOST_BYTES:
                    if self._stop.wait(0.01):
                        return
        except AopitError as error:
            self._node.problems.report(str(error))
        self._ended = not self._stop.is_set()
        self._wake.trigger()

    def _drain(self) -> None:
        if self._waiting:
            frame, arrival_ns, received_s = self._waiting.popleft()
            if self._waiting or self._ended:
                self._wake.trigger()
            with self.counting():
                self.wait_s, settings = time.monotonic() - received_s, self._node.config.input
                late = self.wait_s > max(
                    settings.max_backlog_s, 2 * self._session.duration_s(frame)
                )
                self.feed(frame, arrival_ns, None, late and not settings.reliable)
            if self._pipe and self._outlet.get_subscription_count():
                samples, frame_id = (
                    self._pipe.decimated(frame.samples),
                    self._node.config.array.frame_id,
                )
                stamp_ns = arrival_ns - round(len(samples) / self._pipe.rate * 1e9)
                facts = self._pipe.rate, self._pipe.carrier_hz, stamp_ns, self._decimated
                self._outlet.publish(
                    MESSAGES.array_frame(Frame(samples, *facts, frame_id or DEFAULT_FRAME_ID))
                )
                self._decimated += len(samples)
        elif self._ended:
            self._node.get_logger().info("The pipe's writer has closed it.")
            self._node.finished = True

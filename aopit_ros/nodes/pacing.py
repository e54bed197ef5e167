"""Publishes a stream of messages at its own pace, for the simulator and the player."""

import math
import time
from collections.abc import Collection, Iterator
from typing import Any

from ..config import dump_config
from ..io.bag_writer import PARAMETERS_TOPIC
from ..stream.frames import ARRAY_FRAME, stamp_of
from ..stream.messages import DOA_ARRAY
from ..stream.simulated import FRAMES_TOPIC
from .base import LATCHED, MESSAGES, RELIABLE, AopitNode

# Matching is not mutual at once, so the first frame waits this long after it.
_SETTLE_S = 0.5
_POLL_S = 0.2
# With input.reliable, the stream stays within this much input time of the tracker's answers.
_WINDOW_S = 1.0
# The last estimate can be up to a tick before the end of the input.
_TAIL_S = 0.1
_STALL_S, _LINGER_S = 5.0, 0.5
_BATCH = 20

Batch = tuple[int, dict[str, Any]]


class PacedNode(AopitNode):
    """Subclasses give `batches`: the time at which each frame ends, and its messages by topic."""

    def __init__(self, name: str, sections: Collection[str]) -> None:
        super().__init__(name, sections)
        self._outlets = {
            FRAMES_TOPIC: self.publisher(ARRAY_FRAME, self.config.input.topic, RELIABLE)
        }
        self._clock_outlet = (
            self.publisher("rosgraph_msgs/msg/Clock", "/clock")
            if self.get_parameter("use_sim_time").value
            else None
        )
        self.publisher("std_msgs/msg/String", PARAMETERS_TOPIC, LATCHED).publish(
            MESSAGES.new("std_msgs/String", data=dump_config(self.config))
        )
        self._answers = (
            self.subscriber(DOA_ARRAY, "doa", self._on_answer, RELIABLE)
            if self.config.input.reliable
            else None
        )
        self._stream: Iterator[Batch] | None = None
        self._next: Batch | None = None
        self._ready_at = self._end_at = math.inf
        self._due = self._progress_at = 0.0
        self._sent_ns = self._answered_ns = 0

    def batches(self) -> Iterator[Batch]:
        raise NotImplementedError

    def advertise(self, topic: str, kind: str, qos: Any = RELIABLE) -> None:
        self._outlets[topic] = self.publisher(kind, topic, qos)

    def work(self) -> float:
        now = time.monotonic()
        if self._stream is None:
            return self._start_when_heard(now)
        for _ in range(_BATCH):
            if (
                self._behind_s() > (_WINDOW_S if self._next else _TAIL_S)
                and now - self._progress_at < _STALL_S
            ):
                self._due = max(self._due, now)
                return _POLL_S
            if self._next is None:
                self._end_at = min(self._end_at, now + _LINGER_S)
                self.finished = now > self._end_at
                return 0.05
            if now < self._due:
                return min(self._due - now, _POLL_S)
            if self._behind_s() > _WINDOW_S:
                self.problems.report("The tracker does not answer. Playing on.")
                self._answered_ns, self._progress_at = self._sent_ns, now
            self._send(*self._next)
        return 0.0

    def _start_when_heard(self, now: float) -> float:
        listeners = bool(self._answers) + bool(self.config.replay.record)
        if (
            self._outlets[FRAMES_TOPIC].get_subscription_count()
            and self.count_subscribers(self.resolved("doa")) >= listeners
        ):
            self._ready_at = min(self._ready_at, now + _SETTLE_S)
        if now >= self._ready_at:
            self._stream = self.batches()
            self._next = next(self._stream, None)
            self._sent_ns = self._answered_ns = self._next[0] if self._next else 0
            self._due = self._progress_at = time.monotonic()
        return 0.02

    def _send(self, time_ns: int, messages: dict[str, Any]) -> None:
        assert self._stream
        if self._clock_outlet:
            self._clock_outlet.publish(
                MESSAGES.new("rosgraph_msgs/Clock", clock=MESSAGES.time(time_ns))
            )
        for topic, message in messages.items():
            self._outlets[topic].publish(message)
        if FRAMES_TOPIC in messages:
            frame_ns = stamp_of(messages[FRAMES_TOPIC])
            if abs(frame_ns - self._sent_ns) > _WINDOW_S * 1e9:
                self._answered_ns = frame_ns
            self._sent_ns = frame_ns
        self._next = next(self._stream, None)
        if self._next:
            self._due += (
                min(max(self._next[0] - time_ns, 0) / 1e9, _STALL_S) / self.config.simulator.speed
            )

    def _behind_s(self) -> float:
        return (self._sent_ns - self._answered_ns) / 1e9 if self._answers else 0.0

    def _on_answer(self, message: Any) -> None:
        self._answered_ns, self._progress_at = stamp_of(message), time.monotonic()

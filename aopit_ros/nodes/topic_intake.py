"""The tracker's input from a topic: finds it, decodes its frames, and sheds what is too old."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from ..core.errors import AopitError
from ..stream.backlog import Backlog, Cadence
from ..stream.frames import (
    INFO_TYPE,
    INPUT_TYPES,
    NEEDS_INFO,
    FormatUnknown,
    FrameDecoder,
    info_topic_beside,
)
from ..stream.session import Session, Stamped
from .base import AopitNode
from .discovery import AnyTypeSubscription
from .intake import Intake

# A driver says its format every 5 s. Frames wait for it, within this many.
_INFO_WAIT_S, _MOST_HELD = 6.0, 700


class TopicIntake(Intake):
    def __init__(
        self,
        node: AopitNode,
        session: Session,
        publish: Callable[[Stamped], None],
        prepare: Callable[[], None],
    ) -> None:
        super().__init__(node, session, publish, prepare)
        settings = node.config.input
        self._decoder, self._backlog = FrameDecoder(node.config), Backlog()
        self._frames = AnyTypeSubscription(
            node, settings.topic, INPUT_TYPES, self._on_frame, settings.reliable
        )
        self._info: AnyTypeSubscription | None = None
        self._held: deque[tuple[Any, int]] = deque()
        self._started = self._heard
        self._cadence = Cadence()

    @property
    def waiting(self) -> int:
        return len(self._held)

    def close(self) -> None:
        for subscription in filter(None, (self._frames, self._info)):
            subscription.close()
        self._session.counts["frames refused"] += len(self._held)

    def work(self) -> None:
        """Sleeps through the frames that complete no estimate, and then takes them at once."""
        nap_s = min(self._cadence.nap_s(time.time()), self._node.config.input.max_backlog_s / 4)
        if nap_s > 0 and not self._node.get_parameter("use_sim_time").value:
            time.sleep(nap_s)
            self._node.take_waiting(self._frames.subscription)

    def failure(self) -> str:
        topic = self._frames.topic
        self.name = f"{topic} {self._frames.kind}".strip()
        self.has_left = not self._frames.publishers
        if self._frames.publishers > 1:
            self._node.problems.report(
                f"There are {self._frames.publishers} publishers on {topic}. Give each array "
                "its own topic."
            )
        return super().failure()

    def silence(self) -> str:
        topic = self._frames.topic
        if self._frames.publishers:
            return (
                f"Nothing arrives on {topic}, though it has a publisher. Check the device; frames "
                "above 100 kB may need input.reliable."
            )
        others = [
            name
            for name, kinds in self._node.get_topic_names_and_types()
            if name != topic and set(kinds) & set(INPUT_TYPES)
        ]
        hint = f" Array topics: {', '.join(others[:5])}." if others else ""
        return (
            f"Nothing publishes on {topic}. Start the driver, or set input.topic (input_topic:= "
            f"at launch).{hint}"
        )

    def _on_frame(self, message: Any, metadata: dict[str, Any]) -> None:
        if self._info is None and self._frames.kind in NEEDS_INFO:
            topic = self._node.config.input.info_topic or info_topic_beside(self._frames.topic)
            self._info, self._started = (
                AnyTypeSubscription(self._node, topic, [INFO_TYPE], self._on_info, True, True),
                time.monotonic(),
            )
        with self.counting():
            self._take(message, self._node.now_ns(), metadata)

    def _on_info(self, message: Any, _: dict[str, Any]) -> None:
        self._decoder.take_info(message)
        held, self._held = self._held, deque()
        for entry in held:
            self._take(*entry, None)

    def _take(self, message: Any, arrival_ns: int, metadata: dict[str, Any] | None) -> None:
        session, settings = self._session, self._node.config.input
        try:
            frame = self._decoder.decode(message)
            duration_s = session.duration_s(frame)
        except AopitError as error:
            if (
                isinstance(error, FormatUnknown)
                and self._heard - self._started < _INFO_WAIT_S
                and len(self._held) < _MOST_HELD
            ):
                self._held.append((message, arrival_ns))
                return
            session.counts["frames refused"] += 1 + len(self._held)
            self._held.clear()
            self._node.problems.report(str(error))
            return
        shed, received_s = False, 0.0
        if metadata is not None:
            received_s = (metadata.get("received_timestamp") or 0) / 1e9
            shed = (
                self._backlog.must_shed(time.time(), received_s, duration_s, settings.max_backlog_s)
                and not settings.reliable
            )
            self.wait_s = self._backlog.wait_s
            arrival_ns -= round(1e9 * self.wait_s * bool(received_s and arrival_ns))
        # Where rclpy names the publisher, two of them can be told apart.
        sender = bytes(((metadata or {}).get("publisher_gid") or {}).get("data", b""))
        self._cadence.note(received_s, self.feed(frame, arrival_ns, sender, shed))

"""The tracker's input: finds the topic, decodes its frames, and sheds what is too old."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from ..core.errors import AopitError
from ..stream.backlog import Backlog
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

_QUIET_S = 3.0
# A driver says its format every 5 s. Frames wait for it, within this many.
_INFO_WAIT_S, _MOST_HELD = 6.0, 700


class Intake:
    def __init__(
        self,
        node: AopitNode,
        session: Session,
        publish: Callable[[Stamped], None],
        prepare: Callable[[], None],
    ) -> None:
        """`prepare` runs before each frame, and `publish` for each estimate."""
        self._node, self._session, self._publish, self._prepare = node, session, publish, prepare
        settings = node.config.input
        self._decoder, self._backlog = FrameDecoder(node.config), Backlog()
        self._frames = AnyTypeSubscription(
            node, settings.topic, INPUT_TYPES, self._on_frame, settings.reliable
        )
        self._info: AnyTypeSubscription | None = None
        self._held: deque[tuple[Any, int]] = deque()
        self._started = self._heard = self._used = self._counted = time.monotonic()
        self._busy_s = self._latency_s = self._counted_input_s = 0.0
        self._counted_frames = 0

    def close(self) -> None:
        for subscription in filter(None, (self._frames, self._info)):
            subscription.close()
        self._session.counts["frames refused"] += len(self._held)

    def failure(self) -> str:
        now, topic = time.monotonic(), self._frames.topic
        if self._frames.publishers > 1:
            self._node.problems.report(
                f"There are {self._frames.publishers} publishers on {topic}. Give each array "
                "its own topic."
            )
        if now - self._heard < _QUIET_S:
            return "No frame can be used." if now - self._used > _QUIET_S else ""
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

    def figures(self) -> dict[str, object]:
        """Rates are since the last call."""
        now, session = time.monotonic(), self._session
        span, received = max(now - self._counted, 1e-9), session.counts["frames received"]
        found: dict[str, object] = {
            "input": f"{self._frames.topic} {self._frames.kind}".strip(),
            "input rate (frames/s)": (received - self._counted_frames) / span,
            "input pace (s/s)": (session.elapsed_s - self._counted_input_s) / span,
            "latency (s)": self._latency_s,
            "load": self._busy_s / span,
            "frames waiting": session.waiting_frames + len(self._held),
        }
        self._counted, self._counted_frames, self._counted_input_s = (
            now,
            received,
            session.elapsed_s,
        )
        self._busy_s = self._latency_s = 0.0
        names = "received", "used", "shed", "out of order", "empty", "refused"
        return found | {
            name: session.counts[name]
            for name in (*(f"frames {name}" for name in names), "samples lost")
        }

    def _on_frame(self, message: Any, metadata: dict[str, Any]) -> None:
        self._heard = time.monotonic()
        self._session.counts["frames received"] += 1
        if self._info is None and self._frames.kind in NEEDS_INFO:
            topic = self._node.config.input.info_topic or info_topic_beside(self._frames.topic)
            self._info, self._started = (
                AnyTypeSubscription(self._node, topic, [INFO_TYPE], self._on_info, True, True),
                self._heard,
            )
        self._take(message, self._node.now_ns(), metadata)
        spent = time.monotonic() - self._heard
        self._busy_s, self._latency_s = (
            self._busy_s + spent,
            max(self._latency_s, spent + self._backlog.wait_s),
        )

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
        shed = False
        if metadata is not None:
            received_s = (metadata.get("received_timestamp") or 0) / 1e9
            shed = (
                self._backlog.must_shed(time.time(), received_s, duration_s, settings.max_backlog_s)
                and not settings.reliable
            )
        self._prepare()
        # Where rclpy names the publisher, two of them can be told apart.
        sender = bytes(((metadata or {}).get("publisher_gid") or {}).get("data", b""))
        try:
            estimates = session.feed(frame, arrival_ns, sender, shed)
        except AopitError as error:
            self._node.problems.report(str(error))
            return
        self._used = self._heard
        for stamped in estimates:
            self._publish(stamped)

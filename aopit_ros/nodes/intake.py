"""What the tracker's inputs share: they feed the session, and account for every frame."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.session import Session, Stamped
from .base import QUIET_S, AopitNode


class Intake(ABC):
    # What it reads, and for how long the last frame had waited.
    name, wait_s = "", 0.0
    # Whether the sender was gone at the last `failure`.
    has_left = False

    def __init__(
        self,
        node: AopitNode,
        session: Session,
        publish: Callable[[Stamped], None],
        prepare: Callable[[], None],
    ) -> None:
        """`prepare` runs before each frame, and `publish` for each estimate."""
        self._node, self._session, self._publish, self._prepare = node, session, publish, prepare
        self._heard = self._used = self._counted = time.monotonic()
        self._busy_s = self._latency_s = self._counted_input_s = 0.0
        self._counted_frames = 0

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def silence(self) -> str:
        """Why nothing may be coming."""

    @property
    @abstractmethod
    def waiting(self) -> int:
        """Frames that have come, and have not reached the session."""

    def work(self) -> None:  # noqa: B027
        """Between callbacks. Raises if the input is gone for good, which ends the node."""

    def failure(self) -> str:
        now = time.monotonic()
        if now - self._heard < QUIET_S:
            return "No frame can be used." if now - self._used > QUIET_S else ""
        return self.silence()

    def figures(self) -> dict[str, object]:
        """Rates are since the last call."""
        now, session = time.monotonic(), self._session
        span, received = max(now - self._counted, 1e-9), session.counts["frames received"]
        found: dict[str, object] = {
            "input": self.name,
            "input rate (frames/s)": (received - self._counted_frames) / span,
            "input pace (s/s)": (session.elapsed_s - self._counted_input_s) / span,
            "latency (s)": self._latency_s,
            "load": self._busy_s / span,
            "frames waiting": session.waiting_frames + self.waiting,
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

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Around all the work on one frame."""
        self._heard = time.monotonic()
        self._session.counts["frames received"] += 1
        yield
        self._busy_s += time.monotonic() - self._heard

    def feed(self, frame: Frame, arrival_ns: int, sender: object, shed: bool) -> bool:
        """Whether that gave an estimate."""
        self._prepare()
        try:
            estimates = self._session.feed(frame, arrival_ns, sender, shed)
        except AopitError as error:
            self._node.problems.report(str(error))
            return False
        self._used = self._heard
        for stamped in estimates:
            self._publish(stamped)
        if estimates or shed:
            self._latency_s = max(self._latency_s, time.monotonic() - self._heard + self.wait_s)
        return bool(estimates)

"""The tracker's input from a sound card of its own. It wakes once for each estimate."""

from collections.abc import Callable
from dataclasses import replace

from ..io.sound_card import SoundCard
from ..stream.frames import ARRAY_FRAME, Frame
from ..stream.session import Session, Stamped
from .base import MESSAGES, RELIABLE, AopitNode
from .intake import Intake
from .stamping import Stamper


class CardIntake(Intake):
    """While the samples' topic has a subscriber, it wakes for each frame, and publishes it."""

    waiting = 0

    def __init__(
        self,
        node: AopitNode,
        session: Session,
        publish: Callable[[Stamped], None],
        prepare: Callable[[], None],
    ) -> None:
        super().__init__(node, session, publish, prepare)
        self.name = f"sound card {node.config.capture.device}"
        self._outlet = node.publisher(ARRAY_FRAME, node.config.input.topic, RELIABLE)
        self._wake = node.create_guard_condition(self._drain)
        self._card = SoundCard(node.config, self._wake.trigger)
        self._stamper = Stamper(node, self._card.rate, 0.0)
        self._card.wake_at(1)

    def close(self) -> None:
        self._card.close()
        self._node.destroy_guard_condition(self._wake)
        self._node.destroy_publisher(self._outlet)

    def work(self) -> None:
        self._card.check()

    def silence(self) -> str:
        return f"Nothing arrives from the {self.name}."

    def figures(self) -> dict[str, object]:
        return super().figures() | self._stamper.figures()

    def _drain(self) -> None:
        is_read = self._outlet.get_subscription_count()
        try:
            for block in self._card.read_all():
                frame = self._stamper.frame(*block)
                if is_read:
                    self._send(frame)
                with self.counting():
                    self.feed(frame, 0, None, False)
        finally:
            self._card.wake_at(1 if is_read else self._session.samples_due)

    def _send(self, frame: Frame) -> None:
        length = self._card.frame_length
        for start in range(0, len(frame.samples), length):
            part = replace(
                frame,
                samples=frame.samples[start : start + length],
                stamp_ns=frame.stamp_ns + round(start / frame.sample_rate * 1e9),
                first_sample=(frame.first_sample or 0) + start,
            )
            self._outlet.publish(MESSAGES.array_frame(part))

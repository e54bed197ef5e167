"""The tracker's input from a sound card of its own. Its thread wakes once for each estimate."""

import threading
from collections.abc import Callable
from dataclasses import replace

from ..core.errors import AopitError
from ..core.numeric import Reals
from ..io.sound_card import SoundCard
from ..stream.frames import ARRAY_FRAME, Frame
from ..stream.session import Session, Stamped
from .base import MESSAGES, RELIABLE, AopitNode
from .intake import Intake
from .stamping import Stamper


class CardIntake(Intake):
    """While the samples' topic has a subscriber, it wakes for each frame, and publishes it.

    A pass of rclpy's executor would cost a third as much as the estimate.
    """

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
        self._card = SoundCard(node.config)
        self._stamper = Stamper(node, self._card.rate, 0.0)
        self._is_open = True
        self._failure: AopitError | None = None
        threading.Thread(target=self._read, daemon=True).start()

    def close(self) -> None:
        """The thread does nothing more, and ends when its wait does."""
        self._is_open = False
        self._card.close()
        self._node.destroy_publisher(self._outlet)

    def work(self) -> None:
        if self._failure:
            raise self._failure

    def silence(self) -> str:
        return f"Nothing arrives from the {self.name}."

    def figures(self) -> dict[str, object]:
        return super().figures() | self._stamper.figures()

    def _read(self) -> None:
        least = 1
        while self._is_open:
            try:
                blocks = self._card.read_all(least)
            except AopitError as error:
                self._failure = error
                return
            with self._node.turn, self._node.problems.surviving():
                if self._is_open:
                    least = self._take(blocks)

    def _take(self, blocks: list[tuple[Reals, bool]]) -> int:
        """Returns how many samples to wait for next."""
        is_read = self._outlet.get_subscription_count()
        for block in blocks:
            frame = self._stamper.frame(*block)
            if is_read:
                self._send(frame)
            with self.counting():
                self.feed(frame, 0, None, False)
        return 1 if is_read else self._session.samples_due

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

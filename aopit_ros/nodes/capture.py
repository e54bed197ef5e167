"""The capture node: publishes a sound card's channels, or IQ from a pipe, as frames."""

from typing import Any

from ..io.iq_pipe import IqPipe
from ..io.sound_card import SoundCard
from ..stream.frames import ARRAY_FRAME
from .base import MESSAGES, RELIABLE, AopitNode
from .stamping import Stamper


class Capture(AopitNode):
    def __init__(self) -> None:
        super().__init__("capture", ("capture", "array", "input"), diagnose=True)
        config = self.config
        self._frames = self.publisher(ARRAY_FRAME, config.input.topic, RELIABLE)
        self._device: IqPipe | SoundCard
        if config.capture.pipe:
            self._device = IqPipe(config, config.capture.pipe)
        else:
            self._device = SoundCard(config)
        self._stamper = Stamper(self, self._device.rate, self._device.carrier_hz)
        self.get_logger().info(
            f"Capturing {self._device.rate:g} samples a second to "
            f"{self.resolved(config.input.topic)}."
        )

    def work(self) -> float:
        block = self._device.read()
        if block is None:
            self.get_logger().info("The pipe's writer has closed it.")
            self.finished = True
        elif len(block[0]):
            self._frames.publish(MESSAGES.array_frame(self._stamper.frame(*block)))
        return 0.0

    def status(self) -> tuple[str, dict[str, object]]:
        return "", self._stamper.figures()

    def close(self, executor: Any) -> None:
        self._device.close()

"""The capture node: publishes a sound card's channels, or IQ from a pipe, as frames."""

from typing import Any

from ..io.iq_pipe import IqPipe
from ..io.sound_card import SoundCard
from ..stream.frames import ARRAY_FRAME, DEFAULT_FRAME_ID, Frame
from .base import MESSAGES, RELIABLE, AopitNode

# A sound card's clock drifts. Stamps lean toward the computer's by this share of the gap a frame.
_CLOCK_GAIN = 0.002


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
        self._index = self._overruns = 0
        self._origin_ns: int | None = None
        self.get_logger().info(
            f"Capturing {self._device.rate:g} samples a second to "
            f"{self.resolved(config.input.topic)}."
        )

    def work(self) -> float:
        block, rate = self._device.read(), self._device.rate
        if block is None:
            self.get_logger().info("The pipe's writer has closed it.")
            self.finished = True
            return 0.0
        samples, overran = block
        if not len(samples):
            return 0.0
        seen_origin = self.now_ns() - round((self._index + len(samples)) / rate * 1e9)
        origin = seen_origin if self._origin_ns is None else self._origin_ns
        if overran:
            # PortAudio does not say how much was lost, so the clock has to.
            lost = max(round((seen_origin - origin) * rate / 1e9), 1)
            self._index, self._overruns = self._index + lost, self._overruns + 1
            self.problems.report(
                f"The sound card overran, and about {lost} samples were lost. Is the computer "
                "overloaded?"
            )
        else:
            origin += round(
                _CLOCK_GAIN
                * max(
                    min(seen_origin - origin, 1e9 * len(samples) / rate), -1e9 * len(samples) / rate
                )
            )
        stamp, self._origin_ns = origin + round(self._index / rate * 1e9), origin
        self._frames.publish(
            MESSAGES.array_frame(
                Frame(
                    samples,
                    rate,
                    self._device.carrier_hz,
                    stamp,
                    self._index,
                    self.config.array.frame_id or DEFAULT_FRAME_ID,
                )
            )
        )
        self._index += len(samples)
        return 0.0

    def status(self) -> tuple[str, dict[str, object]]:
        return "", {
            "sample rate": self._device.rate,
            "samples": self._index,
            "overruns": self._overruns,
        }

    def close(self, executor: Any) -> None:
        self._device.close()

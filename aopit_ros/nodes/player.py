"""The player node: plays a bag or a recording into the tracker, and ends with it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..arrays.configured import sample_rate_of
from ..core.errors import AopitError
from ..io.bag_reader import BagMessage
from ..io.inputs import open_input
from ..io.message_types import known_types
from ..stream.messages import DOA_ARRAY, IMU, ODOMETRY, POSE_TYPES, SUBSPACE, TRANSFORMS
from ..stream.order import FrameOrder, Placed
from ..stream.simulated import FRAMES_TOPIC
from .base import LATCHED, MESSAGES, RELIABLE
from .pacing import Batch, PacedNode

_LONGEST_FRAME_S, _LARGEST_FRAME_BYTES = 0.05, 2**18
# A recording has no clock of its own, and zero would read as "no stamp".
_FILE_START_NS = 10**9
_RESTART_JUMP = 2**40


class Player(PacedNode):
    """Frames go out as ArrayFrame, so the driver's message package need not be installed."""

    def __init__(self) -> None:
        super().__init__("player", ("replay", "input", "simulator"))
        settings, self._stack = self.config.input, ExitStack()
        if not self.config.replay.bag:
            raise AopitError("Set replay.bag.")
        self._source = self._stack.enter_context(
            open_input(Path(self.config.replay.bag), self.problems)
        )
        wanted = {
            settings.imu_topic: [IMU],
            settings.odometry_topic: [ODOMETRY],
            "truth/doa": [DOA_ARRAY],
            "truth/subspace": [SUBSPACE],
            "truth/pose": list(POSE_TYPES),
            "/tf_static": [TRANSFORMS],
            "/tf": [TRANSFORMS],
        }
        self._forwarded = {}
        for name, kinds in wanted.items():
            if topic := self._source.find_topic(
                name.lstrip("/") if TRANSFORMS in kinds else name, kinds
            ):
                # A type that is not installed can have no subscriber either.
                with suppress(AopitError):
                    self.advertise(
                        name,
                        self._source.topics[topic],
                        LATCHED if name == "/tf_static" else RELIABLE,
                    )
                    self._forwarded[topic] = name
        self._index = 0
        next(self.batches(), None)

    def close(self, executor: Any) -> None:
        self._stack.close()

    def batches(self) -> Iterator[Batch]:
        order = FrameOrder(self.problems, Counter())
        for event in self._source.events(self.config, self.config.replay.topic, self._forwarded):
            if isinstance(event, BagMessage):
                yield event.time_ns, {self._forwarded[event.topic]: self._serialized(event)}
            elif len(event.frame.samples):
                frame = replace(
                    event.frame, sample_rate=event.frame.sample_rate or sample_rate_of(self.config)
                )
                if not 0 < frame.sample_rate < 1e12:
                    raise AopitError(
                        "The input does not state its sample rate. Set input.sample_rate."
                    )
                for placed in order.place(frame, event.time_ns):
                    yield from self._pieces(placed, event.time_ns)

    def _serialized(self, event: BagMessage) -> bytes:
        return bytes(known_types().serialize_cdr(event.message, event.kind))

    def _pieces(self, placed: Placed, arrival_ns: int) -> Iterator[Batch]:
        samples, rate = placed.frame.samples, placed.frame.sample_rate
        self._index += _RESTART_JUMP if placed.starts else placed.lost
        stamp_ns = placed.stamp_ns + _FILE_START_NS * (not self._source.bag)
        end_ns = arrival_ns or stamp_ns + round(len(samples) / rate * 1e9)
        size = max(min(int(_LONGEST_FRAME_S * rate), _LARGEST_FRAME_BYTES // samples[0].nbytes), 1)
        for start in range(0, len(samples), size):
            piece = replace(
                placed.frame,
                samples=samples[start : start + size],
                stamp_ns=stamp_ns + round(start / rate * 1e9),
                first_sample=self._index,
            )
            self._index += len(piece.samples)
            yield (
                end_ns - round(max(len(samples) - start - size, 0) / rate * 1e9),
                {FRAMES_TOPIC: MESSAGES.array_frame(piece)},
            )

"""The recorder node: writes the outputs, and any ground truth, to a new bag."""

import time
from contextlib import ExitStack, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..core.errors import AopitError
from ..io.bag_writer import new_bag
from ..io.message_types import known_types
from ..stream.frames import stamp_of
from ..stream.messages import DOA_ARRAY, FIX, SOURCE_ARRAY, SUBSPACE, TALKER_ARRAY, TALKER_MERGE
from .base import RELIABLE, AopitNode

_TOPICS = {
    "subspace": SUBSPACE,
    "pose": FIX,
    "sources": SOURCE_ARRAY,
    "talkers": TALKER_ARRAY,
    "talker_merges": TALKER_MERGE,
    "truth/doa": DOA_ARRAY,
    "truth/subspace": SUBSPACE,
    "truth/pose": "geometry_msgs/msg/PoseStamped",
    "doa": DOA_ARRAY,
}
_DRAIN_S = 0.3


class Recorder(AopitNode):
    def __init__(self) -> None:
        super().__init__("recorder", ("replay",))
        if not self.config.replay.record:
            raise AopitError("Set replay.record.")
        self._stack, self._count = ExitStack(), 0
        self._failure: AopitError | None = None
        self._bag = self._stack.enter_context(new_bag(Path(self.config.replay.record), live=True))
        for topic, kind in _TOPICS.items():
            if topic != "pose" or self.config.beacons:
                self.subscriber(kind, topic, partial(self._write, topic, kind), RELIABLE, raw=True)

    def work(self) -> float:
        # A recorder that cannot record must not pass for one that does.
        if self._failure:
            raise self._failure
        return super().work()

    def close(self, executor: Any) -> None:
        before, deadline = -1, time.monotonic() + 4 * _DRAIN_S
        while self._count != before and time.monotonic() < deadline:
            before = self._count
            executor.spin_once(timeout_sec=_DRAIN_S)
            self.take_waiting()
        with suppress(OSError) if self._failure else nullcontext():
            self._stack.close()
        self.get_logger().info(f"Recorded {self._count} messages in {self.config.replay.record}.")

    def _write(self, topic: str, kind: str, data: bytes) -> None:
        stamp = stamp_of(known_types().deserialize_cdr(data, kind))
        if not self._count:
            self._bag.write_parameters(stamp, self.config)
        try:
            self._bag.write_raw(topic, kind, stamp, data)
        except OSError as error:
            self._failure = AopitError(
                f"Cannot write {self.config.replay.record}: {error.strerror}."
            )
        self._count += 1

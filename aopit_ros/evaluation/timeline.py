"""A bag's topic by time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.poses import Pose
from ..io.inputs import Input
from ..stream.frames import stamp_of
from ..stream.messages import read_pose

_LONGEST_GAP_NS = 10**9
# Stamps this close are the same moment.
_SLACK_NS = 1000


class Timeline:
    """The stamped messages of one topic, read only as far as they are asked for."""

    def __init__(self, source: Input, topic: str) -> None:
        assert source.bag
        self._entries: Iterator[tuple[int, Any]] = (
            (stamp_of(e.message) or e.time_ns, e.message) for e in source.bag.messages([topic])
        )
        self._before = self._after = next(self._entries, None)
        self._fixed = source.bag.counts[topic] == 1

    def around(self, stamp_ns: int) -> tuple[Any, Any, float] | None:
        """The messages on either side, and how far the time lies from the first to the second."""
        if self._fixed and self._before:
            return self._before[1], self._before[1], 0.0
        while self._after and self._after[0] < stamp_ns - _SLACK_NS:
            self._before, self._after = self._after, next(self._entries, None)
        if not self._before or not self._after:
            return None
        (start, one), (end, other) = self._before, self._after
        if end - stamp_ns <= _SLACK_NS:
            return other, other, 0.0
        return (
            (one, other, (stamp_ns - start) / (end - start))
            if start <= stamp_ns and end - start <= _LONGEST_GAP_NS
            else None
        )

    def pose(self, stamp_ns: int) -> Pose | None:
        found = self.around(stamp_ns)
        poses = [read_pose(message) for message in found[:2]] if found else []
        return (
            poses[0].toward(poses[1], found[2])
            if found and all(np.isfinite(pose.position).all() for pose in poses)
            else None
        )

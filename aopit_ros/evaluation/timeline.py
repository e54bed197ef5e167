"""A bag's topic by time."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.poses import Pose
from ..io.inputs import Input
from ..stream.messages import read_pose

_LONGEST_GAP_NS = 10**9
# Stamps this close are the same moment.
_SLACK_NS = 1000


def without_wild(entries: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """Leaves out a stamp that lies far from two neighbours which are in order."""
    last_ns, held = 0, next(entries, None)
    for entry in entries:
        assert held
        is_between = last_ns - _LONGEST_GAP_NS <= held[0] <= entry[0] + _LONGEST_GAP_NS
        if is_between or entry[0] < last_ns:
            yield held
            last_ns = held[0]
        held = entry
    if held:
        yield held


class Timeline:
    """The stamped messages of one topic, read only as far as they are asked for."""

    def __init__(self, source: Input, topic: str) -> None:
        assert source.bag
        self._entries = without_wild(source.bag.stamped(topic))
        self._decoded = lru_cache(2)(lambda decode: decode())
        self._before = self._after = next(self._entries, None)
        self._asked_ns = 0
        self._fixed = source.bag.counts[topic] == 1

    def around(self, stamp_ns: int) -> tuple[Any, Any, float] | None:
        """The messages on either side, and how far the time lies from the first to the second."""
        if not self._fixed:
            self._advance(stamp_ns)
        if not self._before or not self._after:
            return None
        (start, one), (end, other) = self._before, self._after
        if self._fixed or abs(end - stamp_ns) <= _SLACK_NS:
            one, share = other, 0.0
        elif start <= stamp_ns < end and end - start <= _LONGEST_GAP_NS:
            share = (stamp_ns - start) / (end - start)
        else:
            return None
        first, second = self._decoded(one), self._decoded(other)
        return (first, second, share) if first and second else None

    def _advance(self, stamp_ns: int) -> None:
        """Past a restart of the clock only once the times that are asked for have restarted too."""
        has_restarted, self._asked_ns = stamp_ns < self._asked_ns - _LONGEST_GAP_NS, stamp_ns
        while self._before and self._after:
            if self._after[0] < self._before[0] - _LONGEST_GAP_NS:
                if not has_restarted:
                    break
                self._before, has_restarted = self._after, False
            elif has_restarted or self._after[0] < stamp_ns - _SLACK_NS:
                self._before, self._after = self._after, next(self._entries, None)
            else:
                break

    def pose(self, stamp_ns: int) -> Pose | None:
        found = self.around(stamp_ns)
        poses = [read_pose(message) for message in found[:2]] if found else []
        return (
            poses[0].toward(poses[1], found[2])
            if found and all(np.isfinite(pose.position).all() for pose in poses)
            else None
        )

"""The robot's tree of frames over time, from /tf and /tf_static, by tf2's rules."""

import bisect
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core.poses import Pose
from .frames import stamp_of
from .messages import read_pose

# As in tf2, a moving link is kept for this long, and a deeper tree is a loop.
_KEPT_S, _DEEPEST = 10.0, 100
# How late a link may be for whoever waits for it, or takes its newest instead.
LATE_S = 0.5
# So many transforms in a row that are too old are a bag that loops, where tf2_ros sees the clock
# jump.
_LOOPED = 5
# How far a quaternion's squared length may be from 1.
_NORM_TOLERANCE = 0.01
_MOST_FRAMES, _MOST_TRANSFORMS = 2000, 20_000


@dataclass
class _Link:
    parent: str
    static: bool
    times: list[float] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)
    too_old: int = 0

    def at(self, time_s: float) -> Pose | None:
        times = self.times
        if self.static:
            return self.poses[-1]
        if not times[0] - 1e-6 <= time_s <= times[-1] + 1e-6:
            return None
        after = min(bisect.bisect_left(times, time_s), len(times) - 1)
        if not after:
            return self.poses[0]
        share = (time_s - times[after - 1]) / (times[after] - times[after - 1])
        return self.poses[after - 1].toward(self.poses[after], share)


class TransformTree:
    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}

    def __bool__(self) -> bool:
        return bool(self._links)

    def has(self, frame: str) -> bool:
        return frame.lstrip("/") in self._links

    def root_of(self, frame: str) -> str:
        return self._way_up(frame)[-1]

    def take(self, message: Any, static: bool) -> None:
        for entry in message.transforms:
            parent, child, pose = (
                entry.header.frame_id.lstrip("/"),
                entry.child_frame_id.lstrip("/"),
                read_pose(entry),
            )
            turn = entry.transform.rotation
            is_unit = abs(turn.x**2 + turn.y**2 + turn.z**2 + turn.w**2 - 1) < _NORM_TOLERANCE
            is_named = parent and child and parent != child
            if not (is_named and is_unit and np.isfinite(pose.position).all()):
                continue
            link, time_s = self._links.get(child), stamp_of(entry) / 1e9
            if link and not (static or link.static):
                link.too_old = (link.too_old + 1) * (time_s < link.times[-1] - _KEPT_S)
                if 0 < link.too_old < _LOOPED:
                    continue
            if static or not link or link.static or link.parent != parent or link.too_old:
                if not link and len(self._links) >= _MOST_FRAMES:
                    continue
                link = self._links[child] = _Link(parent, static)
            place = bisect.bisect_left(link.times, time_s)
            if link.times[place : place + 1] != [time_s]:
                link.times.insert(place, time_s)
                link.poses.insert(place, pose)
            old = max(
                bisect.bisect_left(link.times, link.times[-1] - _KEPT_S),
                len(link.times) - _MOST_TRANSFORMS,
            )
            del link.times[:old], link.poses[:old]

    def lookup(self, parent: str, child: str, time_s: float) -> Pose | None:
        """The pose of `child` in `parent`. Only the links between the two need cover the time.

        It is never extrapolated. Time 0 is the newest that they all have.
        """
        way = self._way(parent, child)
        time_s = time_s or self.newest_s(parent, child)
        poses = [Pose(), Pose()]
        for side, frames in enumerate(way or ()):
            for frame in frames:
                if not (pose := self._links[frame].at(time_s)):
                    return None
                poses[side] = pose.then(poses[side])
        return poses[0].inverse().then(poses[1]) if way else None

    def newest_s(self, parent: str, child: str) -> float:
        """Up to when the links between the two are all known. Infinite if none moves."""
        links = (self._links[frame] for frame in self.moving_links(parent, child))
        return min((link.times[-1] for link in links), default=math.inf)

    def is_awaited(self, parent: str, child: str, time_s: float) -> bool:
        """Whether a link between the two has not reached that time, and soon should."""
        return 1e-6 < time_s - self.newest_s(parent, child) < LATE_S

    def recent(self, parent: str, child: str, time_s: float) -> Pose | None:
        """For whoever cannot wait: the newest pose in place of one that is awaited."""
        return self.lookup(parent, child, 0.0 if self.is_awaited(parent, child, time_s) else time_s)

    def moving_links(self, parent: str, child: str) -> set[str]:
        """Those between the two frames, each by its child."""
        sides = self._way(parent, child) or ()
        return {frame for side in sides for frame in side if not self._links[frame].static}

    def _way(self, one: str, other: str) -> tuple[list[str], list[str]] | None:
        """The frames from each of the two up to the first that they share, without it."""
        ups = self._way_up(one), self._way_up(other)
        shared = next((frame for frame in ups[0] if frame in ups[1]), None)
        if shared is None:
            return None
        return ups[0][: ups[0].index(shared)], ups[1][: ups[1].index(shared)]

    def _way_up(self, frame: str) -> list[str]:
        up = [frame.lstrip("/")]
        while up[-1] in self._links and len(up) < _DEEPEST:
            up.append(self._links[up[-1]].parent)
        return up

"""Where the array sits on the robot at each time, and how fast it turns: from parameters or tf."""

import math
from typing import Any

import numpy as np

from ..arrays.configured import mount_of
from ..config import Config
from ..core.numeric import Reals
from ..core.poses import Pose, rotation_vector
from .frames import stamp_of
from .messages import read_turn_rate
from .transforms import TransformTree

# A joint's rate is measured over this long.
_SPAN_S = 0.04
# While an IMU or odometry reports this often, it sets the pace of the turn rates.
_RECENT_S = 0.5


class Mounts:
    """`expected` says that the robot has a tf tree, so the array's place in it is awaited."""

    def __init__(self, config: Config) -> None:
        array, self.tree, self.expected = config.array, TransformTree(), False
        self._given = mount_of(array) if array.mount_position or array.mount_rpy_deg else None
        self.is_given = self._given is not None
        self._base, self._sensed_s = config.localization.base_frame, -math.inf
        self._odom = config.localization.odom_frame

    def array_pose(self, frame_id: str, time_s: float) -> Pose | None:
        """The array in the base frame. None while tf should say, and does not.

        The parameters outrank tf, but cannot know how a joint stands.
        """
        if self._given and self.tree.moving_links(self._base, frame_id):
            jointed = self.tree.recent(self._base, frame_id, time_s)
            if jointed:
                return Pose(self._given.position, jointed.rotation)
        return (
            self._given
            or self.tree.recent(self._base, frame_id, time_s)
            or (None if self.expected else Pose())
        )

    def missing(self, frame_id: str) -> str:
        return (
            f"Waiting for the transform from {self._base} to {frame_id}, at the bearings' time. "
            "Publish "
            "it, or set array.mount_position; check array.frame_id and the clocks."
        )

    def sensed_rate(self, message: Any, frame_id: str, time_s: float) -> Reals:
        """The array's angular velocity in its own frame, given an Imu or an Odometry."""
        self._sensed_s, own = (
            time_s,
            getattr(message, "child_frame_id", message.header.frame_id) or self._base,
        )
        if not self._given and (pose := self.tree.recent(own, frame_id, time_s)):
            return read_turn_rate(message) @ pose.rotation + self._joint_rate(own, frame_id, time_s)
        sensor = self.tree.recent(self._base, own, time_s) or Pose()
        array = self.array_pose(frame_id, time_s) or Pose()
        rate = sensor.rotation @ read_turn_rate(message) @ array.rotation
        sensed_in = own if self.tree.recent(own, frame_id, time_s) else self._base
        return rate + self._joint_rate(sensed_in, frame_id, time_s)

    def take_moving(self, message: Any, frame_id: str) -> tuple[int, Reals] | None:
        """Take /tf. Where nothing senses the base's turns: a stamp, and the array's rate then."""
        self.tree.take(message, static=False)
        # Other links may be stamped far ahead, as a localizer's, or behind, as a detector's.
        fixed = self._odom if self.tree.moving_links(self._odom, self._base) else self._base
        # Where the parameters place the array, tf may not know its frame.
        moved = frame_id if self.tree.root_of(frame_id) == self.tree.root_of(fixed) else self._base
        joints = self.tree.moving_links(fixed, moved)
        own = [entry for entry in message.transforms if entry.child_frame_id.lstrip("/") in joints]
        stamp = max(map(stamp_of, own), default=0)
        if not own or stamp / 1e9 < self._sensed_s + _RECENT_S:
            return None
        rate = self._joint_rate(fixed, moved, stamp / 1e9)
        return stamp, rate @ self._given.rotation if self._given and moved != frame_id else rate

    def _joint_rate(self, parent: str, frame_id: str, time_s: float) -> Reals:
        if not self.tree.moving_links(parent, frame_id):
            return np.zeros(3)
        time_s = min(time_s, self.tree.newest_s(parent, frame_id))
        before, now = (self.tree.recent(parent, frame_id, time_s - back) for back in (_SPAN_S, 0.0))
        return (
            rotation_vector(before.rotation.T @ now.rotation) / _SPAN_S
            if before and now
            else np.zeros(3)
        )

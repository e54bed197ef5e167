"""Where a frame of the robot is in the map: by tf, or else by the robot's pose topic."""

from typing import Any

import numpy as np

from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose
from ..localization.pose_log import PoseLog
from .frames import stamp_of
from .messages import read_pose
from .mounts import Mounts
from .transforms import LATE_S

UNKNOWN_POSE = (
    "The array's pose in the map is unknown, so talkers.ignored_places are not ignored. It comes "
    "from tf or localization.pose_topic, live or in a bag."
)


class MapPoses:
    def __init__(self, config: Config, mounts: Mounts) -> None:
        self._names = config.localization
        self._mounts = mounts
        self._robot = PoseLog()

    def take_pose(self, message: Any) -> None:
        check_map_frame(message, self._names.map_frame)
        self._robot.add(stamp_of(message) / 1e9, read_pose(message))

    def array_pose(self, frame_id: str, stamp_ns: int) -> Pose | None:
        if not self._mounts.is_given and (
            pose := self._mounts.tree.lookup(self._names.map_frame, frame_id, stamp_ns / 1e9)
        ):
            return pose
        robot = self._robot_pose(stamp_ns / 1e9)
        mount = self._mounts.array_pose(frame_id, stamp_ns / 1e9)
        return robot.then(mount) if robot and mount else None

    def scan_returns(self, scan: Any) -> Reals | None:
        """A LaserScan's valid returns in the map, (count, 2). None while its pose is unknown."""
        time_s, tree = stamp_of(scan) / 1e9, self._mounts.tree
        laser = tree.recent(self._names.base_frame, scan.header.frame_id, time_s)
        # A robot without tf has its laser at its origin, as it has its array.
        laser = laser or (None if tree else Pose())
        if not (laser and (robot := self._robot_pose(time_s))):
            return None
        ranges = np.asarray(scan.ranges, float)
        valid = np.isfinite(ranges) & (ranges >= scan.range_min) & (ranges <= scan.range_max)
        angles = scan.angle_min + scan.angle_increment * np.flatnonzero(valid)
        points = ranges[valid, None] * np.stack([np.cos(angles), np.sin(angles), 0 * angles], 1)
        pose = robot.then(laser)
        return (pose.position + points @ pose.rotation.T)[:, :2]

    def is_awaited(self, frame_id: str, stamp_ns: int) -> bool:
        """Whether the pose topic or tf should soon reach that time."""
        time_s = stamp_ns / 1e9
        is_late = 0 < time_s - self._robot.newest_s < LATE_S and not self._tf_pose(time_s, False)
        frames = (frame_id, self._names.base_frame)
        tree = self._mounts.tree
        return is_late or any(tree.is_awaited(self._names.map_frame, x, time_s) for x in frames)

    def _robot_pose(self, time_s: float) -> Pose | None:
        """A pose topic may be sparse, as slam_toolbox's is, so tf comes first."""
        own = self._robot.at
        return (
            self._tf_pose(time_s, False)
            or own(time_s)
            or self._tf_pose(time_s, True)
            or own(time_s - LATE_S)
        )

    def _tf_pose(self, time_s: float, may_lag: bool) -> Pose | None:
        tree = self._mounts.tree
        return (tree.recent if may_lag else tree.lookup)(
            self._names.map_frame, self._names.base_frame, time_s
        )


def check_map_frame(message: Any, wanted: str) -> None:
    if (frame := message.header.frame_id) and frame != wanted:
        raise AopitError(
            f"The robot's pose is in the frame {frame}, not {wanted}. Set localization.map_frame."
        )

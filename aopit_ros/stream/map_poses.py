"""Where a frame of the robot is in the map: by the robot's own pose topic, or else by tf."""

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

# A localizer's transform may lag the sound by this much.
_LAG_S = 0.5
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
        robot = self._robot_pose(stamp_ns / 1e9)
        mount = self._mounts.array_pose(frame_id, stamp_ns / 1e9)
        return robot.then(mount) if robot and mount else None

    def scan_returns(self, scan: Any) -> Reals | None:
        """A LaserScan's valid returns in the map, (count, 2). None while its pose is unknown."""
        time_s, tree = stamp_of(scan) / 1e9, self._mounts.tree
        laser = tree.lookup(self._names.base_frame, scan.header.frame_id, time_s)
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

    def _robot_pose(self, time_s: float) -> Pose | None:
        frames = self._names.map_frame, self._names.base_frame
        for back_s in (0.0, _LAG_S):
            if pose := self._robot.at(time_s - back_s) or self._mounts.tree.lookup(
                *frames, time_s - back_s
            ):
                return pose
        return None


def check_map_frame(message: Any, wanted: str) -> None:
    if (frame := message.header.frame_id) and frame != wanted:
        raise AopitError(
            f"The robot's pose is in the frame {frame}, not {wanted}. Set localization.map_frame."
        )

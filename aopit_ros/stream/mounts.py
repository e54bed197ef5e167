"""Where the array and the IMU sit on the robot: from parameters, else from /tf_static."""

from typing import Any

from ..arrays.geometry import mount_of
from ..config import Config
from ..core.numeric import Reals
from ..core.poses import Pose
from .messages import read_pose, read_turn_rate


class Mounts:
    def __init__(self, config: Config) -> None:
        array = config.array
        self._given = mount_of(array) if array.mount_position or array.mount_rpy_deg else None
        self._base = config.localization.base_frame
        self._parents: dict[str, tuple[str, Pose]] = {}

    def take_transforms(self, message: Any) -> None:
        for entry in message.transforms:
            self._parents[entry.child_frame_id.lstrip("/")] = (
                entry.header.frame_id.lstrip("/"),
                read_pose(entry),
            )

    def array_pose(self, frame_id: str) -> Pose:
        """The array in the base frame."""
        return self._given or self.lookup(self._base, frame_id) or Pose()

    def turn_rate(self, message: Any, frame_id: str) -> Reals:
        """An Imu's or an Odometry's angular velocity, in the array's frame."""
        own = (
            self.lookup(self._base, getattr(message, "child_frame_id", message.header.frame_id))
            or Pose()
        )
        return own.rotation @ read_turn_rate(message) @ self.array_pose(frame_id).rotation

    def lookup(self, parent: str, child: str) -> Pose | None:
        """The pose of `child` in `parent`, if static transforms join them."""
        (root, above), (other_root, below) = self._from_root(parent), self._from_root(child)
        return above.inverse().then(below) if root == other_root else None

    def _from_root(self, frame: str) -> tuple[str, Pose]:
        frame, pose = frame.lstrip("/"), Pose()
        # Bounded, in case the transforms form a loop.
        for _ in self._parents:
            if frame not in self._parents:
                break
            frame, link = self._parents[frame]
            pose = link.then(pose)
        return frame, pose

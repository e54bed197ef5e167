"""The localizer node: the robot's pose in the map, from the bearings of beacons."""

import math
from typing import Any

from ..config import Config
from ..localization.beacons import BeaconLocalizer
from ..stream.frames import DEFAULT_FRAME_ID, stamp_of
from ..stream.messages import DOA_ARRAY, FIX, ODOMETRY, read_bearings, read_pose
from .base import MESSAGES, RELIABLE, AopitNode


class Localizer(AopitNode):
    def __init__(self) -> None:
        super().__init__("localizer", ("localization", "beacons", "array", "input"), diagnose=True)
        self._localizer, self._mounts = BeaconLocalizer(self.config), self.follow_mounts()
        self._pose = self.publisher(FIX, "pose")
        self._poses = self._counted = 0
        self._waiting = False
        self._frame_id = self.config.array.frame_id or DEFAULT_FRAME_ID
        if self.config.input.odometry_topic:
            self.watched(ODOMETRY, self.config.input.odometry_topic, self._on_odometry)
        self.subscriber(DOA_ARRAY, "doa", self._on_bearings, RELIABLE)

    def tune(self, config: Config) -> None:
        self._localizer.config = config

    def status(self) -> tuple[str, dict[str, object]]:
        localizer, fresh, self._counted = self._localizer, self._poses - self._counted, self._poses
        # Before any bearing has come, the static transforms say where the array will be.
        mount = (
            localizer.mount
            if self._poses
            else self._mounts.array_pose(self._frame_id, 0.0) or localizer.mount
        )
        x, y, z = mount.position
        failure = (
            self._mounts.missing(self._frame_id)
            if self._waiting
            else "No pose: the beacons heard do not fix it."
        )
        return "" if fresh else failure, {
            "poses a second": fresh,
            "beacons heard": ", ".join(localizer.heard),
            "beacons rejected": ", ".join(localizer.suspects),
            "mount": "awaited"
            if self._waiting
            else f"x {x:.2f} m, y {y:.2f} m, z {z:.2f} m, yaw {math.degrees(mount.yaw):.0f}°",
        }

    def _on_odometry(self, message: Any) -> None:
        self._localizer.odometry.add(stamp_of(message) / 1e9, read_pose(message))

    def _on_bearings(self, message: Any) -> None:
        localizer, stamp = self._localizer, stamp_of(message)
        self._frame_id = message.header.frame_id
        mount = self.mount_at(self._mounts, self._frame_id, stamp / 1e9)
        self._waiting = mount is None
        if mount is None:
            return
        localizer.mount = mount
        if fix := localizer.update(stamp / 1e9, read_bearings(message)):
            self._pose.publish(
                MESSAGES.fix(MESSAGES.header(stamp, self.config.localization.map_frame), fix)
            )
            self._poses += 1
        for complaint in localizer.complaints():
            self.problems.report(complaint)

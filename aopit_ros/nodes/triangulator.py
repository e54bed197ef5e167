"""The triangulator node: sources' map positions, from a moving robot or from several arrays."""

import math
from collections import deque
from functools import partial
from typing import Any

from ..config import Config
from ..core.errors import AopitError
from ..core.poses import Pose
from ..localization.pose_log import PoseLog
from ..localization.triangulation import Triangulator as Crossings
from ..stream.frames import stamp_of
from ..stream.map_poses import check_map_frame
from ..stream.messages import DOA_ARRAY, ROBOT_POSE_TYPES, SOURCE_ARRAY, read_bearings, read_pose
from . import visuals
from .base import MESSAGES, RELIABLE, AopitNode
from .discovery import AnyTypeSubscription

# Bearings wait for a later pose, within this many messages.
_MOST_WAITING = 20


class Triangulator(AopitNode):
    def __init__(self) -> None:
        super().__init__("triangulator", ("localization", "array"), diagnose=True)
        settings = self.config.localization
        rows = [
            settings.array_poses[start : start + 4]
            for start in range(0, len(settings.array_poses), 4)
        ]
        if rows and len(rows) != len(settings.doa_topics):
            raise AopitError(
                f"localization.array_poses has {len(rows)} poses for "
                f"{len(settings.doa_topics)} doa_topics."
            )
        self._fixed = [Pose.level(x, y, math.radians(yaw), z) for x, y, z, yaw in rows]
        self._crossings, self._robot, self._mounts = (
            Crossings(settings),
            PoseLog(),
            self.follow_mounts(),
        )
        self._waiting: deque[tuple[int, Any]] = deque()
        self._placed = 0
        self._sources, self._markers = (
            self.publisher(SOURCE_ARRAY, "sources"),
            self.publisher(visuals.MARKERS, "source_markers"),
        )
        for number, topic in enumerate(settings.doa_topics):
            self.subscriber(DOA_ARRAY, topic, partial(self._on_bearings, number), RELIABLE)
        if not self._fixed:
            AnyTypeSubscription(
                self,
                settings.pose_topic,
                ROBOT_POSE_TYPES,
                self._on_pose,
            )

    def tune(self, config: Config) -> None:
        self._crossings.settings = config.localization

    def status(self) -> tuple[str, dict[str, object]]:
        return "", {"sources": self._placed}

    def _on_pose(self, message: Any, _: dict[str, Any]) -> None:
        check_map_frame(message, self.config.localization.map_frame)
        self._robot.add(stamp_of(message) / 1e9, read_pose(message))
        self._catch_up()

    def _on_bearings(self, number: int, message: Any) -> None:
        tree, frames = (
            self._mounts.tree,
            (self.config.localization.map_frame, message.header.frame_id),
        )
        pose = self._fixed[number] if self._fixed else None
        # A robot that publishes its pose is placed by that, and not by tf.
        if not (pose or (self._robot.newest_s > -math.inf and tree.moving_links(*frames))):
            pose = tree.lookup(*frames, stamp_of(message) / 1e9)
        if pose:
            self._use(number, message, pose)
        else:
            self._waiting.append((number, message))
            self._catch_up()

    def _catch_up(self) -> None:
        while self._waiting and (
            stamp_of(self._waiting[0][1]) / 1e9 <= self._robot.newest_s
            or len(self._waiting) > _MOST_WAITING
        ):
            number, message = self._waiting.popleft()
            if robot := self._robot.at(stamp_of(message) / 1e9):
                if mount := self.mount_at(
                    self._mounts, message.header.frame_id, stamp_of(message) / 1e9
                ):
                    self._use(number, message, robot.then(mount))
            elif len(self._waiting) >= _MOST_WAITING:
                self.problems.report(
                    "Bearings have no pose at their time. Check localization.pose_topic and "
                    "the clocks, or set localization.array_poses."
                )

    def _use(self, number: int, message: Any, pose: Pose) -> None:
        stamp = stamp_of(message)
        self._crossings.add(number, stamp / 1e9, pose, read_bearings(message))
        sources, header = (
            self._crossings.sources(),
            MESSAGES.header(stamp, self.config.localization.map_frame),
        )
        self._placed = len(sources)
        self._sources.publish(MESSAGES.source_array(header, sources))
        if self._markers.get_subscription_count():
            self._markers.publish(visuals.source_markers(header, sources))

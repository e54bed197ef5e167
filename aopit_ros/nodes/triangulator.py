"""The triangulator node: sources' map positions, from a moving robot or from several arrays."""

import math
from functools import partial
from typing import Any

from ..config import Config
from ..core.errors import AopitError
from ..core.poses import Pose
from ..localization.triangulation import Triangulator as Crossings
from ..stream.frames import stamp_of
from ..stream.map_poses import MapPoses
from ..stream.messages import DOA_ARRAY, ROBOT_POSE_TYPES, SOURCE_ARRAY, read_bearings
from ..stream.odometry import Waiting
from . import visuals
from .base import MESSAGES, RELIABLE, AopitNode
from .discovery import AnyTypeSubscription

# So many messages in a row may lack a pose, as at the start.
_MOST_UNPOSED = 20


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
        self._crossings = Crossings(settings.memory_s)
        self._mounts = self.follow_mounts(self._on_transforms)
        self._poses = MapPoses(self.config, self._mounts)
        self._waiting = Waiting[tuple[int, Any]](self._poses.is_awaited)
        self._placed = self._unposed = 0
        self._sources, self._markers = (
            self.publisher(SOURCE_ARRAY, "sources"),
            self.publisher(visuals.MARKERS, "source_markers"),
        )
        self._bearings = [
            self.subscriber(DOA_ARRAY, topic, partial(self._on_bearings, number), RELIABLE)
            for number, topic in enumerate(settings.doa_topics)
        ]
        self._robot = (
            None
            if self._fixed
            else AnyTypeSubscription(self, settings.pose_topic, ROBOT_POSE_TYPES, self._on_pose)
        )

    def work(self) -> float:
        self.take_waiting(self._robot and self._robot.subscription, but=self._bearings)
        return super().work()

    def tune(self, config: Config) -> None:
        self._crossings.memory_s = config.localization.memory_s

    def status(self) -> tuple[str, dict[str, object]]:
        return "", {"sources": self._placed}

    def _on_pose(self, message: Any, _: dict[str, Any]) -> None:
        self._poses.take_pose(message)
        self._catch_up()

    def _on_transforms(self, message: Any) -> None:
        self._mounts.tree.take(message, static=False)
        self._catch_up()

    def _on_bearings(self, number: int, message: Any) -> None:
        if self._fixed:
            self._use(number, message, self._fixed[number])
        else:
            self._waiting.add(message.header.frame_id, stamp_of(message), (number, message))
            self._catch_up()

    def _catch_up(self) -> None:
        for number, message in self._waiting.ready():
            frame_id, stamp = message.header.frame_id, stamp_of(message)
            is_in_tf = self._mounts.tree.lookup(
                self.config.localization.map_frame, frame_id, stamp / 1e9
            )
            if not (is_in_tf or self.mount_at(self._mounts, frame_id, stamp / 1e9)):
                continue
            if pose := self._poses.array_pose(frame_id, stamp):
                self._use(number, message, pose)
                self._unposed = 0
            elif self._unposed >= _MOST_UNPOSED:
                self.problems.report(
                    "Bearings have no pose at their time. Check tf, localization.pose_topic and "
                    "the clocks, or set localization.array_poses."
                )
            else:
                self._unposed += 1

    def _use(self, number: int, message: Any, pose: Pose) -> None:
        stamp = stamp_of(message)
        self._crossings.add(number, stamp / 1e9, pose, read_bearings(message))
        sources, header = (
            self._crossings.sources(self.config.localization.max_position_std),
            MESSAGES.header(stamp, self.config.localization.map_frame),
        )
        self._placed = len(sources)
        self._sources.publish(MESSAGES.source_array(header, sources))
        if self._markers.get_subscription_count():
            self._markers.publish(visuals.source_markers(header, sources))

"""What the localizer and the mapper share: bearings with their odometry in, and the pose out."""

from typing import Any

from ..core.poses import Pose
from ..localization.localizer import Fix
from ..stream.frames import DEFAULT_FRAME_ID, stamp_of
from ..stream.messages import DOA_ARRAY, FIX, LANDMARK_TOPIC, ODOMETRY, TRANSFORMS, read_bearings
from ..stream.odometry import Odometry, Waiting
from ..stream.warmup import warm_up_localization
from ..tracks.bearing import Bearing
from .base import LATCHED, MESSAGES, RELIABLE, AopitNode, latest_only
from .main import interruptible


class DrivingNode(AopitNode):
    """Subclasses give `update`. `is_waiting` says that the array's mount is not known yet."""

    def __init__(self, name: str) -> None:
        super().__init__(name, ("localization", "beacons", "array", "input"), diagnose=True)
        with interruptible():
            warm_up_localization()
        config = self.config
        self.mounts = self.follow_mounts(self._on_transforms)
        self.odometry = Odometry(config, self.mounts.tree)
        self._waiting = Waiting[Any](self.odometry.is_awaited)
        self.frame_id = config.array.frame_id or DEFAULT_FRAME_ID
        self.is_waiting = False
        self._poses = [self.publisher(FIX, "pose", LATCHED)]
        self._tf = None
        if config.localization.tf_broadcast:
            self._tf = self.publisher(TRANSFORMS, "/tf")
            self._poses.append(self.publisher(FIX, "amcl_pose", latest_only()))
        if config.input.odometry_topic:
            self.watched(ODOMETRY, config.input.odometry_topic, self.odometry.take)
        topic = LANDMARK_TOPIC if config.hears_machines else "doa"
        self._bearings = self.subscriber(DOA_ARRAY, topic, self._on_bearings, RELIABLE)

    def work(self) -> float:
        self.take_waiting(but=[self._bearings])
        return super().work()

    def update(
        self, time_s: float, bearings: list[Bearing], mount: Pose, odometry: Pose | None
    ) -> Fix | None:
        raise NotImplementedError

    def _on_transforms(self, message: Any) -> None:
        self.mounts.tree.take(message, static=False)
        self._catch_up()

    def _on_bearings(self, message: Any) -> None:
        self._waiting.add(message.header.frame_id, stamp_of(message), message)
        self._catch_up()

    def _catch_up(self) -> None:
        for message in self._waiting.ready():
            stamp, self.frame_id = stamp_of(message), message.header.frame_id
            mount = self.mount_at(self.mounts, self.frame_id, stamp / 1e9)
            self.is_waiting = mount is None
            odometry = self.odometry.at(stamp / 1e9)
            if mount and (fix := self.update(stamp / 1e9, read_bearings(message), mount, odometry)):
                self._publish(stamp, fix, odometry)

    def _publish(self, stamp: int, fix: Fix, odometry: Pose | None) -> None:
        settings = self.config.localization
        message = MESSAGES.fix(MESSAGES.header(stamp, settings.map_frame), fix)
        for publisher in self._poses:
            publisher.publish(message)
        if self._tf and odometry:
            ahead = stamp + round(settings.transform_tolerance * 1e9)
            offset = Pose.level(fix.x, fix.y, fix.yaw).then(Pose.level(*odometry.planar).inverse())
            header = MESSAGES.header(ahead, settings.map_frame)
            self._tf.publish(MESSAGES.transforms(header, self.odometry.frame, offset))
        elif self._tf:
            self.problems.report(
                f"There is no odometry, so no transform from {settings.map_frame} to "
                f"{self.odometry.frame}. Publish {self.odometry.frame} to {settings.base_frame} on "
                "tf, or set input.odometry_topic."
            )

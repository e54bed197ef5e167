"""Runs the pipeline, and with beacons the localizer, over an input. No truth enters here."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

from ..config import Config
from ..core.errors import AopitError
from ..core.poses import Pose
from ..io.bag_reader import BagMessage
from ..io.inputs import Input, Progress
from ..io.odas_feed import OdasFeed
from ..localization.beacons import BeaconLocalizer, Fix
from ..pipeline import Estimate
from ..stream.frames import stamp_of
from ..stream.map_poses import UNKNOWN_POSE, MapPoses
from ..stream.messages import (
    DOA_ARRAY,
    FIX,
    IMU,
    ODOMETRY,
    ROBOT_POSE_TYPES,
    SUBSPACE,
    TRANSFORMS,
    read_bearings,
    read_fix,
    read_pose,
    read_subspace,
)
from ..stream.mounts import Mounts
from ..stream.session import Session, Stamped
from ..stream.warmup import warm_up
from .truth import Timeline


class Step(NamedTuple):
    stamped: Stamped
    fix: Fix | None


class Replay:
    def __init__(self, source: Input, config: Config, locate: bool = False) -> None:
        self._source, self._config = source, config
        self.session, self.mounts = Session(config, source.problems), Mounts(config)
        self.localizer = BeaconLocalizer(config) if locate else None
        self._tf_checked = False
        self._map_poses = MapPoses(config, self.mounts)
        if config.talkers.ignored_places:
            self.session.pose_at = self._pose_at
        self.cpu_s, self._tf = 0.0, source.find_topic("tf", [TRANSFORMS])

    def steps(self, topic: str = "", progress: Progress = float) -> Iterator[Step]:
        if self._source.live:
            warm_up(self._config)
        with closing(OdasFeed(self._config, self._source.problems)) as feed:
            self.session.with_map |= feed.wants_map
            for step in self._steps(topic, progress):
                feed.send(step.stamped.estimate)
                yield step

    def _steps(self, topic: str, progress: Progress) -> Iterator[Step]:
        source, settings, session = self._source, self._config.input, self.session
        imu, odometry = (
            source.need_topic(name, [kind]) if name and source.bag else ""
            for name, kind in ((settings.imu_topic, IMU), (settings.odometry_topic, ODOMETRY))
        )
        self.read_mounts()
        refusal, estimates = None, 0
        poses = ""
        if self._config.talkers.ignored_places:
            poses = source.find_topic(self._config.localization.pose_topic, ROBOT_POSE_TYPES)
        others = [imu, odometry, poses, self._tf]
        for event in source.events(self._config, topic, others, progress):
            if isinstance(event, BagMessage):
                if event.topic == poses:
                    self._map_poses.take_pose(event.message)
                self._take_motion(event, session.frame_id, turning=event.topic == (imu or odometry))
                continue
            start = time.process_time()
            try:
                steps = [Step(stamped, self._locate(stamped)) for stamped in session.feed(*event)]
            except AopitError as error:
                if not source.bag:
                    raise
                refusal, steps = error, []
            self.cpu_s += time.process_time() - start
            estimates += len(steps)
            yield from steps
        if not session.counts["frames used"]:
            raise refusal or AopitError(f"{source.path} holds no samples.")
        if refusal:
            source.problems.report(
                f"{session.counts['frames refused']} frames were left out. {refusal}"
            )
        if session.waiting_frames:
            source.problems.report(
                "The last frames do not continue the ones before, in format or in time, and are "
                "left out."
            )
        if not estimates:
            source.problems.report(
                f"The input's {session.elapsed_s:.3f} s are too short for an estimate. Raise "
                "output.rate_hz."
            )

    def read_mounts(self) -> None:
        """The static transforms, which hold for all time, wherever they are in the bag."""
        if bag := self._source.bag:
            for event in bag.messages([self._source.find_topic("tf_static", [TRANSFORMS])]):
                self.mounts.tree.take(event.message, static=True)

    def mount_at(self, stamped: Stamped) -> Pose | None:
        """None while the bag's transforms should place the array, and do not yet."""
        mounts, frame_id = self.mounts, stamped.frame_id
        if not self._tf_checked and (bag := self._source.bag) and (self._tf or mounts.tree):
            mounts.expected, self._tf_checked = (
                mounts.tree.has(frame_id)
                or any(
                    entry.child_frame_id.lstrip("/") == frame_id.lstrip("/")
                    for event in bag.messages([self._tf])
                    for entry in event.message.transforms
                ),
                True,
            )
            if not (
                mounts.expected
                or mounts.is_given
                or frame_id == self._config.localization.base_frame
            ):
                self._source.problems.report(
                    f"The bag's transforms have no frame {frame_id}, so the array is taken to be "
                    "at the "
                    "robot's origin. Set array.frame_id or array.mount_position."
                )
        pose = mounts.array_pose(frame_id, stamped.stamp_ns / 1e9)
        if pose is None and stamped.estimate.time_s > 1:
            self._source.problems.report(mounts.missing(frame_id))
        return pose

    def _pose_at(self, stamp_ns: int) -> Pose | None:
        pose = self._map_poses.array_pose(self.session.frame_id, stamp_ns)
        if not pose and (self.session.elapsed_s > 1 or not self._source.bag):
            self._source.problems.report(UNKNOWN_POSE)
        return pose

    def _take_motion(self, event: BagMessage, frame_id: str, turning: bool) -> None:
        if event.kind == TRANSFORMS and (
            joints := self.mounts.take_moving(event.message, frame_id)
        ):
            self.session.add_rotation_rate(joints[0], joints[1].tolist())
        if turning:
            stamp = stamp_of(event.message)
            self.session.add_rotation_rate(
                stamp, self.mounts.sensed_rate(event.message, frame_id, stamp / 1e9).tolist()
            )
        if event.kind == ODOMETRY and self.localizer:
            self.localizer.odometry.add(stamp_of(event.message) / 1e9, read_pose(event.message))

    def _locate(self, stamped: Stamped) -> Fix | None:
        if not self.localizer or not (mount := self.mount_at(stamped)):
            return None
        self.localizer.mount = mount
        fix = self.localizer.update(stamped.stamp_ns / 1e9, stamped.estimate.bearings)
        for complaint in self.localizer.complaints():
            self._source.problems.report(complaint)
        return fix


def recorded_steps(source: Input, name: str = "") -> Iterator[Step]:
    """The outputs that a live run recorded. Time counts from one estimate before the first."""
    own = [
        topic
        for topic, kind in source.topics.items()
        if kind == DOA_ARRAY and not topic.endswith("truth/doa")
    ]
    if not source.bag or (not name and len(own) != 1):
        raise AopitError(
            f"Choose the recorded DoaArray topic with --topic. {source.path} has: "
            f"{', '.join(own) or 'none'}."
        )
    topic = source.need_topic(name, [DOA_ARRAY]) if name else own[0]
    beside = [
        source.find_topic(f"{topic.rpartition('/')[0]}/{leaf}", [kind])
        for leaf, kind in (("subspace", SUBSPACE), ("pose", FIX))
    ]
    subspaces, fixes = (Timeline(source, other) if other else None for other in beside)
    first = [
        stamp_of(event.message)
        for event, _ in zip(source.bag.messages([topic]), range(2), strict=False)
    ]
    for event in source.bag.messages([topic]):
        stamp, start = stamp_of(event.message), 2 * first[0] - first[-1]
        subspace, fix = (
            found[0]
            if line and (found := line.around(stamp)) and stamp_of(found[0]) == stamp
            else None
            for line in (subspaces, fixes)
        )
        estimate = Estimate(
            (stamp - start) / 1e9,
            read_bearings(event.message),
            subspace and read_subspace(subspace),
        )
        yield Step(
            Stamped(estimate, stamp, event.message.header.frame_id),
            fix and read_fix(fix, stamp / 1e9),
        )

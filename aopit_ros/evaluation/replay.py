"""Runs the pipeline over an input, with the array's mount and the odometry. No truth enters."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

from ..config import Config, with_values
from ..core.errors import AopitError
from ..core.poses import Pose
from ..io.bag_reader import BagMessage
from ..io.inputs import Input, Progress
from ..io.odas_feed import OdasFeed
from ..io.pose_table import PoseTable
from ..localization.localizer import Fix, Localizer
from ..pipeline import Estimate
from ..stream.frames import DEFAULT_FRAME_ID, Frame, stamp_of
from ..stream.map_poses import UNKNOWN_POSE, MapPoses
from ..stream.messages import (
    IMU,
    ODOMETRY,
    ROBOT_POSE_TYPES,
    TRANSFORMS,
)
from ..stream.mounts import Mounts
from ..stream.odometry import Odometry, Waiting
from ..stream.problems import Problems
from ..stream.session import Session, Stamped
from ..stream.warmup import warm_up


class Step(NamedTuple):
    stamped: Stamped
    fix: Fix | None = None
    # On a drive: the array on the robot, and the robot by its odometry, where they are known.
    mount: Pose | None = None
    odometry: Pose | None = None

    @classmethod
    def of_table(cls, estimate: Estimate, **rest: Any) -> "Step":
        """A table has one clock, and names no frame."""
        return cls(Stamped(estimate, round(estimate.time_s * 1e9), DEFAULT_FRAME_ID), **rest)


class Replay:
    def __init__(
        self, source: Input, config: Config, is_drive: bool = False, table: PoseTable | None = None
    ) -> None:
        """A `table` of poses takes the place of a bag's odometry."""
        self._source, self._config = source, config
        self.session, self.mounts = Session(config, source.problems), Mounts(config)
        self._is_drive, self._table = is_drive, table
        self._odometry = Odometry(config, self.mounts.tree)
        self._waiting = Waiting[Stamped](
            self._odometry.is_awaited if is_drive else lambda *_: False
        )
        self._tf_checked = False
        self._map_poses = MapPoses(config, self.mounts)
        if config.talkers.ignored_places:
            self.session.pose_at = self._pose_at
        self.cpu_s, self._tf = 0.0, source.find_topic("tf", [TRANSFORMS])

    def steps(self, topic: str = "", progress: Progress = float) -> Iterator[Step]:
        if self._source.live:
            warm_up(self._config)
        with closing(OdasFeed(self._config, self._source.problems, not self._source.live)) as feed:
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
                yield from map(self._step, self._waiting.ready())
                continue
            start = time.process_time()
            try:
                self._take_turns(event.frame)
                for stamped in session.feed(*event):
                    self._waiting.add(stamped.frame_id, stamped.stamp_ns, stamped)
                    estimates += 1
            except AopitError as error:
                if not source.bag:
                    raise
                refusal = error
            self.cpu_s += time.process_time() - start
            yield from map(self._step, self._waiting.ready())
        yield from map(self._step, self._waiting.ready(is_last=True))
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
        if event.kind == ODOMETRY:
            self._odometry.take(event.message)

    def _take_turns(self, frame: Frame) -> None:
        """The table's, within that frame, unless the bag has a sensor of them."""
        session, settings = self.session, self._config.input
        if not self._table or (
            self._source.bag and (settings.imu_topic or settings.odometry_topic)
        ):
            return
        start_s = self._table.time_of(session.elapsed_s, session.end_ns)
        axis = (self.mounts.array_pose(session.frame_id, 0.0) or Pose()).rotation[2]
        for time_s, rate in self._table.turn_rates(start_s, start_s + session.duration_s(frame)):
            stamp_ns = session.end_ns + round((time_s - start_s) * 1e9)
            session.add_rotation_rate(stamp_ns, (rate * axis).tolist())

    def _step(self, stamped: Stamped) -> Step:
        if not self._is_drive:
            return Step(stamped)
        if self._table:
            odometry = self._table.at(
                self._table.time_of(stamped.estimate.time_s, stamped.stamp_ns)
            )
        else:
            odometry = self._odometry.at(stamped.stamp_ns / 1e9)
        return Step(stamped, None, self.mount_at(stamped), odometry)


def with_odometry(source: Input, config: Config) -> Config:
    """A bag's only topic of it need not be named."""
    topics = [topic for topic, kind in source.topics.items() if kind == ODOMETRY]
    if len(topics) == 1 and not config.input.odometry_topic and "truth" not in topics[0]:
        return with_values(config, {"input.odometry_topic": topics[0]})
    return config


def located(steps: Iterable[Step], localizer: Localizer, problems: Problems) -> Iterator[Step]:
    """The steps of a drive, each with its pose if there is one."""
    had_fix = False
    for step in steps:
        if not step.mount:
            yield step
            continue
        (estimate, stamp_ns, _), watch = step.stamped, localizer.watch
        fix = localizer.update(
            stamp_ns / 1e9, estimate.landmark_bearings, step.mount, step.odometry
        )
        if had_fix and not fix:
            problems.report(f"The pose is lost at {estimate.time_s:.1f} s. {localizer.cause()}")
        had_fix = bool(fix)
        for name, complaint in watch.complaints().items():
            problems.report(complaint, name)
        yield step._replace(fix=fix)

"""Where the one source is at each time of a recording in which the array turns."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose
from ..io.bag_reader import BagMessage
from ..io.inputs import Input
from ..io.tables import read_table
from ..stream.frames import DEFAULT_FRAME_ID, stamp_of
from ..stream.messages import IMU, ODOMETRY, TRANSFORMS, read_pose
from ..stream.mounts import Mounts

# Between rows that are further apart in angle than this, the way round is unknown.
_WIDEST_STEP = math.radians(170)
# A sensor that turned the array by less than this, in radians, saw only its own noise.
_LEAST_TURN = math.radians(5)
# Times in seconds, each with the angle turned since the one before.
_Turns = list[tuple[float, float]]


class Course:
    """Azimuths in radians, NaN where unknown. `on_stamps` says that its times are a bag's."""

    def __init__(self, times_s: Reals, azimuths: Reals, on_stamps: bool = False) -> None:
        order = np.argsort(times_s, kind="stable")
        self._times_s = times_s[order]
        known = np.isfinite(azimuths[order])
        self._azimuths = np.full(len(order), np.nan)
        self._azimuths[known] = np.unwrap(azimuths[order][known])
        self.on_stamps = on_stamps

    @classmethod
    def fixed(cls, azimuth: float) -> "Course":
        return cls(np.array([-1e12, 1e12]), np.full(2, azimuth))

    def at(self, times_s: Reals) -> Reals:
        found = np.interp(times_s, self._times_s, self._azimuths, np.nan, np.nan)
        after = np.clip(np.searchsorted(self._times_s, times_s), 1, len(self._times_s) - 1)
        found[np.abs(self._azimuths[after] - self._azimuths[after - 1]) > _WIDEST_STEP] = np.nan
        return found


def course_of_table(path: Path) -> Course:
    rows = []
    for row in read_table(path, ("time_s", "azimuth_deg")):
        time_s, azimuth = row.number("time_s"), row.number("azimuth_deg")
        if time_s is None:
            raise AopitError(f"{row.place} has no time_s.")
        rows.append((time_s, math.nan if azimuth is None else math.radians(azimuth)))
    if len(rows) < 2:
        raise AopitError(f"{path} needs at least two rows: the azimuth over time.")
    times_s, azimuths = np.transpose(rows)
    return Course(times_s, azimuths)


def course_of_bag(source: Input, config: Config, frame_id: str, first_azimuth: float) -> Course:
    """From the first of its IMU, odometry and transforms that turns. The source counts as far."""
    frame_id = config.array.frame_id or frame_id or DEFAULT_FRAME_ID
    for turns in _BagTurn(source, config, frame_id).candidates():
        times_s, angles = np.reshape(turns, (-1, 2)).T
        if len(turns) > 1 and np.ptp(turned := np.cumsum(angles)) > _LEAST_TURN:
            return Course(times_s, first_azimuth - turned, on_stamps=True)
    raise AopitError(
        f"{source.path} has no IMU, odometry or transform that turns the frame {frame_id}. "
        "Give --directions, or one recording for each --azimuth-deg."
    )


class _BagTurn:
    """The ways in which a bag can tell how the array turns about its own z axis."""

    def __init__(self, source: Input, config: Config, frame_id: str) -> None:
        self._source = source
        self._config = config
        self._frame_id = frame_id.lstrip("/")
        self._static, self._moving = (
            source.find_topic(name, [TRANSFORMS]) for name in ("tf_static", "tf")
        )

    def candidates(self) -> Iterator[_Turns]:
        source, settings = self._source, self._config.input
        sensed = [
            name for kind in (IMU, ODOMETRY) for name, own in source.topics.items() if own == kind
        ]
        if named := settings.imu_topic or settings.odometry_topic:
            sensed = [source.need_topic(named, (IMU, ODOMETRY))]
        yield from map(self._by_rates, sensed)
        if not named:
            yield _turns_between(self._transform_poses())
        # Some odometry has poses, and leaves its twist zero.
        for topic in sensed:
            if source.topics[topic] == ODOMETRY:
                yield _turns_between(self._odometry_poses(topic))

    def _events(self, *topics: str) -> Iterable[BagMessage]:
        return self._source.bag.messages(topics) if self._source.bag else ()

    def _new_mounts(self) -> Mounts:
        mounts = Mounts(self._config)
        for event in self._events(self._static):
            mounts.tree.take(event.message, static=True)
        return mounts

    def _by_rates(self, topic: str) -> _Turns:
        mounts, last_rate = self._new_mounts(), 0.0
        turns: _Turns = []
        for event in self._events(self._moving, topic):
            if event.kind == TRANSFORMS:
                mounts.tree.take(event.message, static=False)
                continue
            time_s = _time_of(event)
            rate = float(mounts.sensed_rate(event.message, self._frame_id, time_s)[2])
            turns.append((time_s, (rate + last_rate) / 2 * (time_s - turns[-1][0]) if turns else 0))
            last_rate = rate
        return turns

    def _odometry_poses(self, topic: str) -> Iterator[tuple[float, Pose]]:
        mounts = self._new_mounts()
        for event in self._events(topic):
            mount = mounts.array_pose(self._frame_id, _time_of(event)) or Pose()
            yield _time_of(event), read_pose(event.message).then(mount)

    def _transform_poses(self) -> Iterator[tuple[float, Pose]]:
        mounts, way = self._new_mounts(), self._way_up()
        mount = Pose() if way[0] == self._frame_id else mounts.array_pose(self._frame_id, 0)
        # Each link comes at its own pace. The pose is known up to the oldest of their newest.
        newest = dict.fromkeys((link for link in way[:-1] if not mounts.tree.has(link)), -math.inf)
        for event in self._events(self._moving) if newest else ():
            known_s = min(newest.values())
            mounts.tree.take(event.message, static=False)
            for entry in event.message.transforms:
                if (link := entry.child_frame_id.lstrip("/")) in newest:
                    newest[link] = stamp_of(entry) / 1e9
            time_s = min(newest.values())
            if time_s > known_s and (pose := mounts.tree.lookup(way[-1], way[0], time_s)):
                yield time_s, pose.then(mount or Pose())

    def _way_up(self) -> list[str]:
        """The frames from the array, or from the base if tf lacks the array, to a fixed one."""
        parents = {
            entry.child_frame_id.lstrip("/"): entry.header.frame_id.lstrip("/")
            for event in self._events(self._static, self._moving)
            for entry in event.message.transforms
        }
        base = self._config.localization.base_frame.lstrip("/")
        way = [self._frame_id if self._frame_id in parents else base]
        # Above odom is a localizer's link, which starts late and jumps (REP 105).
        while way[-1] in parents and not (len(way) > 1 and way[-1].split("/")[-1] == "odom"):
            way.append(parents.pop(way[-1]))
        return way


def _time_of(event: BagMessage) -> float:
    return (stamp_of(event.message) or event.time_ns) / 1e9


def _turns_between(poses: Iterable[tuple[float, Pose]]) -> _Turns:
    turns: _Turns = []
    before = None
    for time_s, pose in poses:
        step = (before or pose).rotation.T @ pose.rotation
        turns.append((time_s, math.atan2(step[1, 0] - step[0, 1], step[0, 0] + step[1, 1])))
        before = pose
    return turns

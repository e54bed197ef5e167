"""Where the one source is at each time of a recording in which the array turns."""

import math
from pathlib import Path

import numpy as np

from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..io.inputs import Input
from ..io.tables import read_table
from ..stream.frames import DEFAULT_FRAME_ID, stamp_of
from ..stream.messages import IMU, ODOMETRY, TRANSFORMS
from ..stream.mounts import Mounts

# Between rows that are further apart in angle than this, the way round is unknown.
_WIDEST_STEP = math.radians(170)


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
    """From its IMU, else its odometry, else its transforms. It takes the source to be far."""
    settings, mounts = config.input, Mounts(config)
    frame_id = config.array.frame_id or frame_id or DEFAULT_FRAME_ID
    sensed = [
        name for kind in (IMU, ODOMETRY) for name, own in source.topics.items() if own == kind
    ]
    if named := settings.imu_topic or settings.odometry_topic:
        sensed = [source.need_topic(named, (IMU, ODOMETRY))]
    static, moving = (source.find_topic(name, [TRANSFORMS]) for name in ("tf_static", "tf"))
    times_s: list[float] = []
    yaws: list[float] = []
    last_rate = 0.0
    for topics in ([static], [moving, *sensed[:1]]) if source.bag else ():
        assert source.bag
        for event in source.bag.messages(topics):
            if event.kind != TRANSFORMS:
                time_s = (stamp_of(event.message) or event.time_ns) / 1e9
                rate = float(mounts.sensed_rate(event.message, frame_id, time_s)[2])
                turned = (rate + last_rate) / 2 * (time_s - times_s[-1]) if times_s else 0.0
                yaws.append(yaws[-1] + turned if yaws else 0.0)
                times_s.append(time_s)
                last_rate = rate
                continue
            mounts.tree.take(event.message, static=event.topic == static)
            if not sensed and event.topic == moving and event.message.transforms:
                time_s = stamp_of(event.message.transforms[0]) / 1e9
                if pose := mounts.tree.lookup(mounts.tree.root_of(frame_id), frame_id, time_s):
                    times_s.append(time_s)
                    yaws.append(pose.yaw)
    if len(yaws) < 2 or not np.ptp(yaws):
        raise AopitError(
            f"{source.path} has no IMU, odometry or transform that turns the frame {frame_id}. "
            "Give --directions, or one recording for each --azimuth-deg."
        )
    return Course(np.array(times_s), first_azimuth + yaws[0] - np.array(yaws), on_stamps=True)

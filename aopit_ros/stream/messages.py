"""Builds and reads this package's messages, for rclpy's classes and for a bag library's alike."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Integers, Numbers, Reals
from ..core.poses import Pose, quaternion_toward, rotation_from_quaternion
from ..localization.localizer import Fix
from ..localization.triangulation import Source
from ..radio.channels import Spectrum
from ..subspace.estimate import SubspaceEstimate
from ..tracks.bearing import Bearing
from .frames import Frame
from .inspection import Status
from .pcm import encode

if TYPE_CHECKING:
    from ..simulation.scenarios import Moment

DOA_ARRAY, SUBSPACE = "aopit_ros/msg/DoaArray", "aopit_ros/msg/Subspace"
IMU, ODOMETRY, TRANSFORMS = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
SOURCE_ARRAY, VOICE = "aopit_ros/msg/SourceArray", "aopit_ros/msg/Voice"
SPECTRUM = "aopit_ros/msg/Spectrum"
FIX = "geometry_msgs/msg/PoseWithCovarianceStamped"
POSE_TYPES = (
    FIX,
    ODOMETRY,
    *(f"geometry_msgs/msg/{kind}Stamped" for kind in ("Pose", "Point", "Transform")),
)
ROBOT_POSE_TYPES = FIX, ODOMETRY, "geometry_msgs/msg/PoseStamped"
TALKER_ARRAY, UTTERANCE = "aopit_ros/msg/TalkerArray", "aopit_ros/msg/Utterance"
STATUS, TALKER_MERGE = "aopit_ros/msg/Status", "aopit_ros/msg/TalkerMerge"
# Beacons' bearings and those of steady sound by band, where machines are landmarks.
LANDMARK_TOPIC = "landmark_doa"
_MIRROR, _GRATING = 1, 2
# The entries of a 6 × 6 pose covariance that belong to x, y and yaw.
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
_UNMEASURED_VARIANCE = 1e6
_ODOMETRY_VARIANCE = 1e-4


class Messages:
    """`classes` finds a message class by name; `sequence` wraps an array as that class wants it."""

    def __init__(
        self, classes: Callable[[str], Any], sequence: Callable[[Reals], Any] = np.asarray
    ) -> None:
        self._classes, self._sequence = classes, sequence

    def new(self, kind: str, **fields: Any) -> Any:
        return self._classes(kind.replace("/", "/msg/"))(**fields)

    def time(self, stamp_ns: int) -> Any:
        seconds, nanoseconds = divmod(min(max(stamp_ns, 0), 2**31 * 10**9 - 1), 10**9)
        return self.new("builtin_interfaces/Time", sec=seconds, nanosec=nanoseconds)

    def header(self, stamp_ns: int, frame_id: str) -> Any:
        return self.new("std_msgs/Header", stamp=self.time(stamp_ns), frame_id=frame_id)

    def xyz(self, kind: str, values: Sequence[float] | Numbers) -> Any:
        return self.new(
            f"geometry_msgs/{kind}", **dict(zip("xyzw", map(float, values), strict=False))
        )

    def pose(
        self, position: Sequence[float] | Reals, azimuth: float, elevation: float = 0.0
    ) -> Any:
        orientation = self.xyz("Quaternion", quaternion_toward(azimuth, elevation))
        return self.new(
            "geometry_msgs/Pose", position=self.xyz("Point", position), orientation=orientation
        )

    def array_frame(self, frame: Frame) -> Any:
        encoding, data = encode(frame.samples)
        return self.new(
            "aopit_ros/ArrayFrame",
            header=self.header(frame.stamp_ns, frame.frame_id),
            first_sample=int(frame.first_sample or 0),
            channels=frame.samples.shape[1],
            sample_rate=float(frame.sample_rate),
            center_frequency=float(frame.carrier_hz),
            encoding=encoding,
            data=self._sequence(np.frombuffer(data, np.uint8)),
        )

    def doa_array(self, header: Any, bearings: Sequence[Bearing]) -> Any:
        return self.new(
            "aopit_ros/DoaArray", header=header, doas=[self._doa(bearing) for bearing in bearings]
        )

    def subspace(self, header: Any, subspace: SubspaceEstimate) -> Any:
        _, sensors, rank = subspace.bases.shape
        is_complex = subspace.bases.dtype.kind == "c"
        bases = np.ascontiguousarray(subspace.bases, np.complex64 if is_complex else np.float32)
        return self.new(
            "aopit_ros/Subspace",
            header=header,
            sensors=sensors,
            rank=rank,
            frequencies=self.flat(subspace.frequencies_hz, float),
            is_complex=is_complex,
            bases=self.flat(bases.view(np.float32), np.float32),
            signal_powers=self.flat(subspace.signal_powers, float),
            noise_powers=self.flat(subspace.noise_powers, float),
            sensor_weights=self.flat(subspace.sensor_weights, np.float32),
            sample_weight=float(subspace.sample_weight),
        )

    def spectrum(self, header: Any, spectrum: Spectrum) -> Any:
        first, spacing, powers = spectrum
        return self.new(
            "aopit_ros/Spectrum",
            header=header,
            first_frequency=first,
            spacing=spacing,
            powers=self.flat(powers, np.float32),
        )

    def voice(
        self, header: Any, number: int, angles: tuple[float, float], rate: float, samples: Reals
    ) -> Any:
        return self.new(
            "aopit_ros/Voice",
            header=header,
            id=number,
            azimuth=float(angles[0]),
            elevation=float(angles[1]),
            sample_rate=float(rate),
            samples=self.flat(samples, np.float32),
        )

    def status(self, header: Any, status: Status) -> Any:
        return self.new(
            "aopit_ros/Status",
            header=header,
            channels=self.flat(np.array(status.channels), np.uint32),
            powers=self.flat(np.array(status.powers), float),
            faults=status.faults,
            warnings=status.warnings,
        )

    def fix(self, header: Any, fix: Fix) -> Any:
        covariance = np.eye(6) * _UNMEASURED_VARIANCE
        covariance[_PLANAR] = fix.covariance
        pose = self.new(
            "geometry_msgs/PoseWithCovariance",
            pose=self.pose((fix.x, fix.y, 0), fix.yaw),
            covariance=covariance.ravel(),
        )
        return self.new("geometry_msgs/PoseWithCovarianceStamped", header=header, pose=pose)

    def link(self, header: Any, child: str, place: Any, quaternion: Any) -> Any:
        """A TransformStamped. `quaternion` is a message."""
        offset = self.xyz("Vector3", place)
        transform = self.new("geometry_msgs/Transform", translation=offset, rotation=quaternion)
        return self.new(
            "geometry_msgs/TransformStamped",
            header=header,
            child_frame_id=child,
            transform=transform,
        )

    def transforms(self, header: Any, child: str, pose: Pose) -> Any:
        """Of one level link."""
        turn = self.xyz("Quaternion", quaternion_toward(pose.yaw))
        return self.new(
            "tf2_msgs/TFMessage", transforms=[self.link(header, child, pose.position, turn)]
        )

    def source_array(self, header: Any, sources: Sequence[Source]) -> Any:
        entries = [
            self.new(
                "aopit_ros/Source",
                id=source.id,
                position=self.xyz("Point", source.position),
                covariance=source.covariance.ravel(),
                beacon=source.beacon,
            )
            for source in sources
        ]
        return self.new("aopit_ros/SourceArray", header=header, sources=entries)

    def truth(
        self, moment: "Moment", stamp_ns: int, frame_id: str, map_frame: str, base_frame: str
    ) -> dict[str, Any]:
        """A simulated moment's ground truth and odometry, by topic."""
        header = self.header(stamp_ns, frame_id)
        found = (
            {"truth/doa": self.doa_array(header, moment.bearings)}
            if moment.bearings or moment.basis is None
            else {}
        )
        if moment.basis is not None:
            nothing = np.zeros(0)
            found["truth/subspace"] = self.subspace(
                header,
                SubspaceEstimate(np.zeros(1), moment.basis[None], nothing, nothing, nothing, 1.0),
            )
        if moment.pose and moment.odometry:
            pose = self.pose(moment.pose.position, moment.pose.yaw)
            found["truth/pose"] = self.new(
                "geometry_msgs/PoseStamped", header=self.header(stamp_ns, map_frame), pose=pose
            )
            found["odom"] = self._odometry(
                self.header(stamp_ns, "odom"), base_frame, moment.odometry, moment.twist
            )
        return found

    def _odometry(
        self, header: Any, base_frame: str, pose: Pose, twist: tuple[float, float]
    ) -> Any:
        motion = self.new(
            "geometry_msgs/Twist",
            linear=self.xyz("Vector3", (twist[0], 0, 0)),
            angular=self.xyz("Vector3", (0, 0, twist[1])),
        )
        return self.new(
            "nav_msgs/Odometry",
            header=header,
            child_frame_id=base_frame,
            pose=self.new(
                "geometry_msgs/PoseWithCovariance",
                pose=self.pose(pose.position, pose.yaw),
                covariance=np.zeros(36),
            ),
            twist=self.new(
                "geometry_msgs/TwistWithCovariance",
                twist=motion,
                covariance=_ODOMETRY_VARIANCE * np.eye(6).ravel(),
            ),
        )

    def _doa(self, bearing: Bearing) -> Any:
        return self.new(
            "aopit_ros/Doa",
            id=bearing.id,
            azimuth=float(bearing.azimuth),
            elevation=float(bearing.elevation),
            direction=self.xyz("Vector3", bearing.direction),
            covariance=np.array(bearing.covariance, float),
            azimuth_rate=float(bearing.azimuth_rate),
            elevation_rate=float(bearing.elevation_rate),
            power=float(bearing.power),
            band=np.array(bearing.band_hz, float),
            beacon=bearing.beacon,
            confidence=float(bearing.confidence),
            ambiguity=int(
                _MIRROR * bearing.mirror_ambiguous + _GRATING * bearing.grating_ambiguous
            ),
            line_axis=self.xyz("Vector3", bearing.line_axis),
        )

    def flat(self, values: Numbers | Integers, dtype: type) -> Any:
        return self._sequence(np.asarray(values, dtype).ravel())


def _xyz(vector: Any) -> tuple[float, float, float]:
    return vector.x, vector.y, vector.z


def read_bearings(message: Any) -> list[Bearing]:
    return [
        Bearing(
            doa.id,
            doa.azimuth,
            doa.elevation,
            tuple(doa.covariance.tolist()),
            doa.azimuth_rate,
            doa.elevation_rate,
            doa.power,
            tuple(doa.band.tolist()),
            doa.beacon,
            doa.confidence,
            bool(doa.ambiguity & _MIRROR),
            bool(doa.ambiguity & _GRATING),
            _xyz(doa.line_axis),
        )
        for doa in message.doas
    ]


def read_sources(message: Any) -> list[Source]:
    return [
        Source(each.id, np.array(_xyz(each.position)), each.covariance.reshape(3, 3), each.beacon)
        for each in message.sources
    ]


def read_subspace(message: Any) -> SubspaceEstimate:
    values = np.asarray(message.bases, np.float32)
    shape = len(message.frequencies), message.sensors, message.rank
    if not values.size or values.size != np.prod(shape, dtype=float) * (1 + message.is_complex):
        raise AopitError("A Subspace message's bases do not fit its sizes.")
    return SubspaceEstimate(
        np.asarray(message.frequencies),
        (values.view(np.complex64) if message.is_complex else values).reshape(shape),
        np.asarray(message.signal_powers),
        np.asarray(message.noise_powers),
        np.asarray(message.sensor_weights),
        message.sample_weight,
    )


def read_status(message: Any) -> Status:
    parts = message.channels, message.powers, message.faults, message.warnings
    return Status(*map(list, parts))


def read_pose(message: Any) -> Pose:
    """From a pose, a transform, a point, or any stamped message or odometry that holds one."""
    while inner := next(
        (getattr(message, name) for name in ("pose", "transform") if hasattr(message, name)), None
    ):
        message = inner
    if hasattr(message, "point"):
        return Pose(np.array(_xyz(message.point)))
    place, turn = (
        (message.position, message.orientation)
        if hasattr(message, "position")
        else (message.translation, message.rotation)
    )
    if not np.isfinite([*_xyz(place), *_xyz(turn), turn.w]).all():
        return Pose(np.full(3, np.nan))
    return Pose(np.array(_xyz(place)), rotation_from_quaternion(*_xyz(turn), turn.w))


def read_fix(message: Any, time_s: float) -> Fix:
    pose = read_pose(message)
    return Fix(
        time_s,
        float(pose.position[0]),
        float(pose.position[1]),
        pose.yaw,
        np.reshape(message.pose.covariance, (6, 6))[_PLANAR],
    )


def read_turn_rate(message: Any) -> Reals:
    """The angular velocity in an Imu or an Odometry."""
    return np.array(
        _xyz(
            message.angular_velocity
            if hasattr(message, "angular_velocity")
            else message.twist.twist.angular
        )
    )

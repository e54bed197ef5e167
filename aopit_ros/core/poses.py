"""Rotations and rigid poses, in the few forms that this package needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from .numeric import Reals


def rotation_about(vector: Sequence[float] | Reals) -> Reals:
    """The rotation about `vector` by its length."""
    return np.ascontiguousarray(Rotation.from_rotvec(np.array(vector, float)).as_matrix())


def rotation_vector(rotation: Reals) -> Reals:
    """The inverse of `rotation_about`, by the shorter way."""
    return np.asarray(Rotation.from_matrix(rotation).as_rotvec())


def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> Reals:
    return np.ascontiguousarray(Rotation.from_euler("xyz", (roll, pitch, yaw)).as_matrix())


def rotation_from_quaternion(x: float, y: float, z: float, w: float) -> Reals:
    """One of zeros, as an unfilled message may have, is no turn."""
    length = math.hypot(x, y, z, w)
    turn = np.divide((x, y, z, w), length) if 0 < length < math.inf else (0, 0, 0, 1)
    return np.ascontiguousarray(Rotation.from_quat(turn).as_matrix())


def quaternion_toward(azimuth: float, elevation: float = 0.0) -> tuple[float, float, float, float]:
    """(x, y, z, w) of the rotation that points the x axis that way."""
    sin_a, cos_a = math.sin(azimuth / 2), math.cos(azimuth / 2)
    sin_e, cos_e = math.sin(elevation / 2), math.cos(elevation / 2)
    return sin_a * sin_e, -cos_a * sin_e, sin_a * cos_e, cos_a * cos_e


@dataclass(frozen=True)
class Pose:
    """Where a frame is, and how it is turned, within its parent."""

    position: Reals = field(default_factory=lambda: np.zeros(3))
    rotation: Reals = field(default_factory=lambda: np.eye(3))

    @classmethod
    def level(cls, x: float, y: float, yaw: float, z: float = 0.0) -> "Pose":
        cosine, sine = math.cos(yaw), math.sin(yaw)
        return cls(
            np.array([x, y, z]), np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])
        )

    @property
    def yaw(self) -> float:
        return math.atan2(self.rotation[1, 0], self.rotation[0, 0])

    @property
    def planar(self) -> tuple[float, float, float]:
        """x, y and yaw."""
        return float(self.position[0]), float(self.position[1]), self.yaw

    def then(self, child: "Pose") -> "Pose":
        """The pose of this frame's `child` within this frame's parent."""
        return Pose(self.position + self.rotation @ child.position, self.rotation @ child.rotation)

    def inverse(self) -> "Pose":
        return Pose(-self.position @ self.rotation, self.rotation.T)

    def toward(self, other: "Pose", share: float) -> "Pose":
        """Interpolated, or extrapolated, at a steady speed and rate of turn."""
        turn = rotation_about(share * rotation_vector(self.rotation.T @ other.rotation))
        return Pose(self.position + share * (other.position - self.position), self.rotation @ turn)

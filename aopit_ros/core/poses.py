"""Rotations and rigid poses, in the few forms that this package needs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .numeric import Reals


def rotation_about(vector: Sequence[float] | Reals) -> Reals:
    """The rotation about `vector` by its length."""
    x, y, z = vector
    angle = math.hypot(x, y, z) or 1e-30
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) / angle
    return np.eye(3) + math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross


def rotation_vector(rotation: Reals) -> Reals:
    """The inverse of `rotation_about`, by the shorter way."""
    twice_sine = np.array(
        [
            rotation[2, 1] - rotation[1, 2],
            rotation[0, 2] - rotation[2, 0],
            rotation[1, 0] - rotation[0, 1],
        ]
    )
    length = math.hypot(*twice_sine)
    angle = math.atan2(length, np.trace(rotation) - 1)
    if length < 1e-6 < angle - 1:
        return angle * np.linalg.eigh(rotation + rotation.T)[1][:, -1]
    return twice_sine * (angle / length if length else 0.0)


def rotation_from_rpy(roll: float, pitch: float, yaw: float) -> Reals:
    return (
        rotation_about((0, 0, yaw)) @ rotation_about((0, pitch, 0)) @ rotation_about((roll, 0, 0))
    )


def rotation_from_quaternion(x: float, y: float, z: float, w: float) -> Reals:
    length = math.hypot(x, y, z)
    return rotation_about(np.array([x, y, z]) * (2 * math.atan2(length, w) / (length or 1.0)))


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
        return cls(np.array([x, y, z]), rotation_about((0, 0, yaw)))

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

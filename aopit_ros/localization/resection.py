"""The robot's x, y and yaw from the bearings of known landmarks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Reals, wrap
from ..core.poses import Pose
from ..tracks.bearing import Bearing

# All of these were set by hand. The search grid's points along a side and in yaw, and how many of
# the best are refined.
_GRID_SIDE = 17
_GRID_YAWS = 24
_STARTS = 6
# The step of finite differences, in metres or radians.
NUDGE = 1e-5
# The most Gauss-Newton steps.
_STEPS = 12
# A second pose whose chi-square is within this of the best makes both a guess.
_RIVAL_COST = 6.0


class Belief(NamedTuple):
    # x, y and yaw.
    pose: Reals
    covariance: Reals


class Solution(NamedTuple):
    pose: Reals
    # Chi-square of the bearings, and of the prior if there was one.
    cost: float
    # (3, 3): the Fisher information of the bearings alone.
    information: Reals


class Sightings:
    """The bearings of one moment, with their landmarks' map positions."""

    def __init__(
        self, bearings: Sequence[Bearing], places: Reals, mount: Pose, extra_variance: float
    ) -> None:
        """`places` is (bearings, 3), in m. `extra_variance`, in rad², adds to each bearing's."""
        self._places = places
        self._mount = mount
        self._axis = np.array(bearings[0].line_axis)
        self._measured = self._angles(np.array([bearing.direction for bearing in bearings]))
        self.deviations = np.sqrt([bearing.covariance[0] + extra_variance for bearing in bearings])

    def errors(self, poses: Reals) -> Reals:
        """(poses, bearings) of measured less expected angles, in standard deviations."""
        return wrap(self._measured - self.expected(poses, self._places)) / self.deviations

    def expected(self, poses: Reals, places: Reals) -> Reals:
        """The angles that the array would measure, (poses, places), in radians.

        `poses` has rows of x, y and yaw, and `places` rows of x, y and z, in the map.
        """
        flat = places[:, 0] + 1j * places[:, 1] - poses[:, :1] - 1j * poses[:, 1:2]
        flat *= np.exp(-1j * poses[:, 2:])
        offsets = np.stack([flat.real, flat.imag, np.broadcast_to(places[:, 2], flat.shape)], 2)
        return self._angles((offsets - self._mount.position) @ self._mount.rotation)

    def gradient(self, index: int, pose: Reals) -> Reals:
        """Of one bearing's expected angle, by x, y and yaw."""
        angles = self.expected(pose + NUDGE * np.eye(4, 3, -1), self._places[[index]])[:, 0]
        return wrap(angles[1:] - angles[0]) / NUDGE

    def corrected_by(self, index: int, others: list[int], pose: Reals) -> tuple[float, float]:
        """One bearing as if taken at `pose`, which only `others` correct, and the variance added.

        The correction is linear: where they fix the pose badly, a refit would wander.
        """
        errors, jacobian = self._linearised(others, pose)
        gradient = self.gradient(index, pose)
        lever = np.linalg.solve(jacobian @ jacobian.T + 1e-9 * np.eye(3), gradient)
        return float(self._measured[index] - lever @ jacobian @ errors), float(lever @ gradient)

    def solve(self, used: list[int], start: Reals, prior: Belief | None = None) -> Solution:
        """Gauss-Newton on the bearings numbered in `used`."""
        pose = start
        prior_information = np.linalg.inv(prior.covariance) if prior else np.zeros((3, 3))
        for _ in range(_STEPS):
            errors, jacobian = self._linearised(used, pose)
            prior_offset = prior.pose - pose if prior else np.zeros(3)
            information = jacobian @ jacobian.T + 1e-9 * np.eye(3)
            solution = Solution(
                pose,
                float(errors @ errors + prior_offset @ prior_information @ prior_offset),
                information,
            )
            step = np.linalg.solve(
                information + prior_information,
                jacobian @ errors + prior_information @ prior_offset,
            )
            if np.abs(step).max() < 1e-4:
                break
            pose = pose + step / max(abs(step[2]) / 0.5, 1.0)
        return solution

    def search(self, used: list[int]) -> Solution | None:
        """The best pose anywhere near the landmarks, or None if another fits about as well."""
        low = self._places[:, :2].min(axis=0)
        high = self._places[:, :2].max(axis=0)
        side = np.linspace(-1, 1, _GRID_SIDE) * (high - low).max() * 1.03
        grid = np.stack(
            np.meshgrid(side, side, np.arange(_GRID_YAWS) * 2 * np.pi / _GRID_YAWS), axis=-1
        ).reshape(-1, 3)
        grid[:, :2] += (low + high) / 2
        costs = ((self.errors(grid) * self.deviations)[:, used] ** 2).sum(axis=1)
        found = sorted(
            (self.solve(used, start) for start in grid[np.argsort(costs)[:_STARTS]]),
            key=lambda s: s.cost,
        )
        for other in found[1:]:
            apart = other.pose - found[0].pose
            apart[2] = wrap(apart[2])
            if (
                other.cost < found[0].cost + _RIVAL_COST
                and apart @ found[0].information @ apart > 25
            ):
                return None
        return found[0]

    def _linearised(self, used: list[int], pose: Reals) -> tuple[Reals, Reals]:
        errors = self.errors(pose + NUDGE * np.eye(4, 3, -1))[:, used]
        return errors[0], (errors[0] - errors[1:]) / NUDGE

    def _angles(self, vectors: Complexes) -> Reals:
        if self._axis.any():
            return np.arccos(
                np.clip(vectors @ self._axis / (np.linalg.norm(vectors, axis=-1) + 1e-12), -1, 1)
            )
        return np.arctan2(vectors[..., 1], vectors[..., 0])

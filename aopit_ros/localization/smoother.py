"""The path, the calibration and the landmarks that fit a drive best: bundle adjustment in plan.

It is reweighted Gauss-Newton. Each pose is tied only to its neighbours, so their normal equations
are banded, and the rest follows from a Schur complement. The cost is linear in the drive's length.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from ..core.compiled import helper, kernel
from ..core.numeric import Integers, Reals, wrap
from ..core.vectors import Vector, plus, read, scaled, write
from . import models
from .models import LEAD, MOUNT_YAW, SCALE, TURNING, VARIANCE, VEER, Landmarks

_CALIBRATION = len(models.CALIBRATION_STD)
# Set by hand: the seconds to either side over which a velocity is taken.
_VELOCITY_SPAN_S = 0.2
# Set by hand: the path absorbs some of the bearings' errors, which are this much over what is left.
_ABSORBED = 1.2
# Set by hand: the steps to either side whose errors are added up, and their degrees of freedom.
_SPIN_STEPS, _SPIN_FREEDOM = 20, 4.0


class Drive(NamedTuple):
    # (poses, 4): the time, and the odometry's x, y and yaw.
    track: Reals
    sightings: Reals
    # (sightings,): each one's pose, and what it counts for.
    poses: Integers
    shares: Reals

    @classmethod
    def of(cls, track: Reals, sightings: Reals) -> "Drive":
        """Each sighting's time is one of the track's."""
        poses = np.searchsorted(track[:, 0], sightings[:, models.TIME])
        return cls(track, sightings, poses, models.shares_of(sightings))


@dataclass
class Solution:
    """`smooth` improves its arrays in place."""

    path: Reals  # (poses, 3)
    calibration: Reals
    landmarks: Landmarks
    # Of the calibration, and then of each landmark's x and y.
    covariance: Reals = field(default_factory=lambda: np.zeros((0, 0)))
    # The Cholesky factor of the free poses' information, and how they follow the rest.
    factor: Reals | None = None
    coupling: Reals | None = None

    def pose_covariances(self, start: int = 0) -> Reals:
        """Of each free pose from that one on, with the calibration: (poses, 8, 8)."""
        assert self.factor is not None and self.coupling is not None
        rest = np.eye(_CALIBRATION, len(self.covariance))
        coupling = self.coupling.reshape(-1, 3, len(self.covariance))[start:]
        maps = np.concatenate([-coupling, np.tile(rest, (len(coupling), 1, 1))], axis=1)
        found = maps @ self.covariance @ maps.swapaxes(1, 2)
        found[:, :3, :3] += _diagonal_blocks(np.ascontiguousarray(self.factor))[start:]
        return found

    def place_covariances(self) -> Reals:
        """Of each landmark beside the whole path, (landmarks, 2, 2): no frame is preferred."""
        assert self.coupling is not None
        moves = -self.coupling.reshape(-1, 3, len(self.covariance))[:, :2]
        centre = self.path[-len(moves) :, :2].mean(axis=0)
        rigid, at_places = (
            np.stack([1 + 0 * x, 0 * x, -y, 0 * x, 1 + 0 * x, x], axis=1).reshape(-1, 3)
            for x, y in (
                (rows[:, :2] - centre).T
                for rows in (self.path[-len(moves) :], self.landmarks.places)
            )
        )
        shared = np.linalg.lstsq(rigid, moves.reshape(len(rigid), -1), rcond=None)[0]
        own = np.eye(len(self.covariance))[_CALIBRATION:] - at_places @ shared
        own = own.reshape(-1, 2, len(self.covariance))
        return own @ self.covariance @ own.swapaxes(1, 2)


class Priors(NamedTuple):
    """Means and precisions."""

    # Of the poses from `first` on, (2, free poses, 3). Earlier poses stay as they are.
    first: int
    poses: Reals
    # Of the calibration and the places, (2, as in `Solution.covariance`).
    rest: Reals

    @classmethod
    def around(cls, found: Solution, first: int, place_variances: Reals) -> "Priors":
        """The calibration's usual one, the places where they are now, and none for the poses."""
        means = [np.zeros(_CALIBRATION), found.landmarks.places[:, :2].ravel()]
        variances = [models.CALIBRATION_STD**2, np.repeat(place_variances, 2) + 1e-8]
        poses = np.stack([found.path[first:], 0 * found.path[first:]])
        return cls(first, poses, np.array([np.concatenate(means), 1 / np.concatenate(variances)]))


def smooth(drive: Drive, found: Solution, priors: Priors, slip: Reals, blurs: list[float]) -> None:
    """One step for each of the `blurs`, which widen the bearings' deviations, in rad."""
    for blur in blurs:
        state = found.path, found.calibration, found.landmarks
        bands, border, corner = _normal_equations(drive, *state, priors, slip, blur**2)
        factor = found.factor = cholesky_banded(bands, lower=True, check_finite=False)
        solved = cho_solve_banded((factor, True), border, check_finite=False)
        reduced = corner - border[:, :-1].T @ solved
        found.covariance, found.coupling = np.linalg.inv(reduced[:, :-1]), solved[:, :-1]
        change = found.covariance @ reduced[:, -1]
        found.path[priors.first :] += (solved[:, -1] - found.coupling @ change).reshape(-1, 3)
        found.calibration += change[:_CALIBRATION]
        found.landmarks.places[:, :2] += change[_CALIBRATION:].reshape(-1, 2)


@helper
def _velocity_at(track: Reals, n: int) -> Vector:
    """By the odometry, in the robot's frame."""
    early = late = n
    while early > 0 and track[n, 0] - track[early, 0] < _VELOCITY_SPAN_S:
        early -= 1
    while late + 1 < len(track) and track[late, 0] - track[n, 0] < _VELOCITY_SPAN_S:
        late += 1
    here = read(track[n], 1)
    step = plus(
        models.relative(here, read(track[late], 1)),
        models.relative(here, read(track[early], 1)),
        -1.0,
    )
    return scaled(step, 1 / (track[late, 0] - track[early, 0] + 1e-9))


@helper
def _lag(track: Reals, path: Reals, n: int) -> Vector:
    return models.lag_of(path[n, 2], _velocity_at(track, n))


@kernel
def actual_path(track: Reals, path: Reals, lead_s: float, poses: Integers) -> Reals:
    """Those `poses` at the track's times, where `path` keeps pace with the odometry."""
    found = np.empty((len(poses), 3))
    for row, n in enumerate(poses):
        write(found[row], plus(read(path[n]), _lag(track, path, n), lead_s))
    return found


@kernel
def _misfit(drive: Drive, poses: Reals, landmarks: Landmarks) -> float:
    squares = count = 1.0
    for s in range(len(poses)):
        sighting = drive.sightings[s]
        variance = sighting[VARIANCE]
        _, _, precision, error, _ = models.attribute(sighting, read(poses[s]), landmarks, variance)
        squares += drive.shares[s] * precision * error * error
        count += drive.shares[s] * precision / models.likelihood(error, variance)[1]
    return squares / count


def refitted_variance(drive: Drive, found: Solution) -> float:
    """By what factor the bearings' variances should change: a step of expectation maximisation."""
    poses = actual_path(drive.track, found.path, float(found.calibration[LEAD]), drive.poses)
    return _ABSORBED * _misfit(drive, poses, found.landmarks)


@kernel
def extend(track: Reals, path: Reals, calibration: Reals, first: int) -> None:
    """Fills the `path` from that pose on, by dead reckoning."""
    for n in range(max(first, 1), len(path)):
        step = models.relative(read(track[n - 1], 1), read(track[n], 1))
        pose = models.composed(read(path[n - 1]), models.true_step(step, calibration))
        path[n, 0], path[n, 1], path[n, 2] = pose


@helper
def _add(
    equations: tuple[Reals, Reals, Reals], row: Reals, at: Integers, weight: float, error: float
) -> None:
    """One residual. `row` is its gradient by six entries of the path, from `at[0]` on, and then by
    the rest's entries `at[1:]`. Entries before the first are not free."""
    bands, border, corner = equations
    for i in range(6):
        if row[i] != 0 and at[0] + i >= 0:
            border[at[0] + i, -1] += weight * row[i] * error
            for j in range(i, 6):
                bands[j - i, at[0] + i] += weight * row[i] * row[j]
            for k in range(1, len(at)):
                border[at[0] + i, at[k]] += weight * row[i] * row[5 + k]
    for k in range(1, len(at)):
        corner[at[k], -1] += weight * row[5 + k] * error
        for other in range(1, len(at)):
            corner[at[k], at[other]] += weight * row[5 + k] * row[5 + other]


@helper
def _slips(track: Reals, path: Reals, calibration: Reals, first: int, slip: Reals) -> Reals:
    """Each step's errors from that pose on, and their variances: (2, 3, steps).

    Wheels spin for seconds at a time, so where the errors add up, Student's t widens them all.
    """
    count = max(len(path) - first, 0)
    found, sums = np.zeros((2, 3, count)), np.zeros((2, 3, count + 1))
    for n in range(first, len(path)):
        step = models.relative(read(track[n - 1], 1), read(track[n], 1))
        seen = models.relative(read(path[n - 1]), read(path[n]))
        x, y, yaw = plus(models.true_step(step, calibration), seen, -1.0)
        place, turn = models.step_variances(step, track[n, 0] - track[n - 1, 0], slip)
        write(found[0, :, n - first], (x, y, wrap(yaw)))
        write(found[1, :, n - first], (place + 1e-9, place + 1e-9, turn + 1e-9))
        for kind in range(2):
            for axis in range(3):
                sums[kind, axis, n - first + 1] = (
                    sums[kind, axis, n - first] + found[kind, axis, n - first]
                )
    for axis in range(3):
        for n in range(count):
            low, high = max(n - _SPIN_STEPS, 0), min(n + _SPIN_STEPS + 1, count)
            surprise = (sums[0, axis, high] - sums[0, axis, low]) ** 2 / (
                sums[1, axis, high] - sums[1, axis, low]
            )
            found[1, axis, n] *= 1 + surprise / _SPIN_FREEDOM
    return found


@kernel
def _normal_equations(
    drive: Drive,
    path: Reals,
    calibration: Reals,
    landmarks: Landmarks,
    priors: Priors,
    slip: Reals,
    blur: float,
) -> tuple[Reals, Reals, Reals]:
    """The poses' lower bands; their border; and the rest's corner.

    The last column of the border and of the corner is the right-hand side.
    """
    first, size = priors.first, priors.rest.shape[1]
    free = 3 * (len(path) - first)
    equations = np.zeros((6, free)), np.zeros((free, size + 1)), np.zeros((size, size + 1))
    for i in range(free):
        error = priors.poses[0, i // 3, i % 3] - path[first + i // 3, i % 3]
        equations[0][0, i] = priors.poses[1, i // 3, i % 3]
        equations[1][i, -1] = equations[0][0, i] * error
    for k in range(size):
        place = k - _CALIBRATION
        error = priors.rest[0, k] - (
            calibration[k] if place < 0 else landmarks.places[place // 2, place % 2]
        )
        equations[2][k, k], equations[2][k, -1] = priors.rest[1, k], priors.rest[1, k] * error
    row, at = np.zeros(9), np.zeros(4, np.int64)
    slips = _slips(drive.track, path, calibration, max(first, 1), slip)
    for n in range(max(first, 1), len(path)):
        step = models.relative(read(drive.track[n - 1], 1), read(drive.track[n], 1))
        seen = models.relative(read(path[n - 1]), read(path[n]))
        true = models.true_step(step, calibration)
        cosine, sine = math.cos(path[n - 1, 2]), math.sin(path[n - 1, 2])
        at[0] = 3 * (n - 1 - first)
        for axis in range(3):
            row[:] = 0
            if axis == 2:
                row[2], row[5], row[6], row[7] = -1, 1, -step[2], -step[0]
                at[1], at[2] = TURNING, VEER
            else:
                row[3], row[4] = (-sine, cosine) if axis else (cosine, sine)
                row[0], row[1], row[2] = -row[3], -row[4], -seen[0] if axis else seen[1]
                row[6], row[7] = -true[axis], true[0] if axis else -true[1]
                at[1], at[2] = SCALE, MOUNT_YAW
            error, variance = slips[0, axis, n - len(path)], slips[1, axis, n - len(path)]
            _add(equations, row, at[:3], 1 / variance, error)
    row[:] = 0
    for s in range(len(drive.poses)):
        n, sighting = drive.poses[s], drive.sightings[s]
        lag = _lag(drive.track, path, n)
        pose = plus(read(path[n]), lag, calibration[LEAD])
        index, _, precision, error, (x, y, yaw) = models.attribute(
            sighting, pose, landmarks, sighting[VARIANCE] + blur
        )
        if precision > 0:
            row[0], row[1], row[2] = x, y, yaw
            row[6], row[7], row[8] = x * lag[0] + y * lag[1] + yaw * lag[2], -x, -y
            at[0], at[1] = 3 * (n - first), LEAD
            at[2], at[3] = _CALIBRATION + 2 * index, _CALIBRATION + 2 * index + 1
            _add(equations, row, at, drive.shares[s] * precision, error)
    return equations


@kernel
def _diagonal_blocks(factor: Reals) -> Reals:
    """Of the inverse, (poses, 3, 3), by Takahashi's recursion on the banded Cholesky factor."""
    width, size = factor.shape
    inverse = np.zeros((width, size + width))
    blocks = np.empty((size // 3, 3, 3))
    for i in range(size - 1, -1, -1):
        for offset in range(width - 1, -1, -1):
            entry = 0.0 if offset else 1 / factor[0, i]
            for k in range(1, min(width, size - i)):
                entry -= factor[k, i] * inverse[abs(k - offset), i + min(k, offset)]
            inverse[offset, i] = entry / factor[0, i]
            if i % 3 + offset < 3:
                blocks[i // 3, i % 3, i % 3 + offset] = inverse[offset, i]
                blocks[i // 3, i % 3 + offset, i % 3] = inverse[offset, i]
    return blocks

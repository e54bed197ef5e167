"""Finds the poses that fit the last few seconds' sightings, which odometry holds together.

It is reweighted Gauss-Newton from many starts. Laplace's method gives each fit its evidence: the
log of its likelihood over that of bearings which point anywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.compiled import helper, kernel
from ..core.numeric import Integers, Reals, wrap
from ..core.vectors import Vector, dot, plus, read, write
from . import models
from .models import KIND, ODOMETRY, PROGRESS, VARIANCE, Landmarks

# All of these were set by hand. A window has at most so many sightings.
_MOST_SIGHTINGS = 48
# Odometry that is not yet calibrated bends an earlier bearing by this for each unit of progress.
_BEND = 0.015
# Random poses that are scored, and the best of those that are refined.
_TRIES, _STARTS = 200, 20
# The bearings' deviation shrinks to the true one from this, in rad, over so many steps.
_FIRST_STD, _STEPS = 0.4, 10
# Fits are one within this squared Mahalanobis distance.
SAME = 9.0


class Window(NamedTuple):
    sightings: Reals  # with each one's pose relative to the newest in place of the odometry's
    # What each counts for, since neighbours err alike.
    shares: Reals


class Fit(NamedTuple):
    pose: Reals
    covariance: Reals
    evidence: float


def window_of(
    sightings: Reals, odometry: Vector, calibration: Reals, variance: float, wander: float
) -> Window:
    """`sightings` are in order of time. `odometry` is the pose now.

    `wander` is the variance that its yaw gains for each unit of progress.
    """
    rows = _traced_back(sightings, odometry, calibration)
    since = rows[-1, PROGRESS] - rows[:, PROGRESS]
    rows[:, VARIANCE] = np.maximum(variance, rows[:, VARIANCE] / 2) + since * (
        wander + _BEND**2 * since
    )
    return Window(rows, models.shares_of(rows))


@kernel
def _traced_back(sightings: Reals, odometry: Vector, calibration: Reals) -> Reals:
    """An even choice of each kind, with the newest, and their poses relative to the last."""
    stride = len(sightings) / _MOST_SIGHTINGS
    kept = np.empty_like(sightings)
    skipped = np.full(int(sightings[:, KIND].max()) + 1, stride)
    pose, first = (0.0, 0.0, 0.0), len(kept)
    for row in range(len(sightings) - 1, -1, -1):
        sighting, kind = sightings[row], int(sightings[row, KIND])
        step = models.true_step(models.relative(read(sighting, ODOMETRY), odometry), calibration)
        pose = models.composed(pose, models.relative(step, (0.0, 0.0, 0.0)))
        odometry = read(sighting, ODOMETRY)
        skipped[kind] += 1
        if skipped[kind] >= stride:
            skipped[kind] -= stride
            first -= 1
            for column in range(models.COLUMNS):
                kept[first, column] = sighting[column]
            write(kept[first], pose, ODOMETRY)
    return kept[first:]


def fit_near(window: Window, landmarks: Landmarks, pose: Reals, covariance: Reals) -> Fit:
    """Under a Gaussian prior."""
    poses, covariances, evidences = _fits(
        window, landmarks, pose[None].copy(), pose, np.linalg.inv(covariance), 0.0
    )
    return Fit(poses[0], covariances[0], evidences[0] - np.linalg.slogdet(covariance)[1] / 2)


def search(window: Window, landmarks: Landmarks, rng: np.random.Generator) -> list[Fit]:
    """The distinct fits among the landmarks that were heard, the likeliest first."""
    places = landmarks.places[landmarks.heard(window.sightings), :2]
    centre = np.append((places.min(axis=0) + places.max(axis=0)) / 2, 0.0)
    reach = 0.5 * float(np.ptp(places, axis=0).max()) + 1.0
    starts = centre + rng.standard_normal((_TRIES, 3)) * reach
    facing = rng.integers(len(window.shares), size=_TRIES)
    starts = starts[np.argsort(_aim(window, landmarks, starts, facing))[-_STARTS:]]
    precision = np.diag([reach**-2, reach**-2, 1 / math.tau])
    poses, covariances, evidences = _fits(window, landmarks, starts, centre, precision, _FIRST_STD)
    # The prior's density: Gaussian in place, and even in yaw.
    evidences -= 2 * math.log(reach) + math.log(math.tau) / 2
    found: list[Fit] = []
    for index in np.argsort(-evidences):
        fit = Fit(poses[index], covariances[index], float(evidences[index]))
        if all(apart(fit.pose, other.pose, other.covariance) > SAME for other in found):
            found.append(fit)
    return found


def apart(one: Reals, other: Reals, covariance: Reals) -> float:
    """The squared Mahalanobis distance between two poses."""
    offset = one[:3] - other[:3]
    offset[2] = wrap(offset[2])
    return float(offset @ np.linalg.solve(covariance[:3, :3], offset))


@helper
def _linearised(
    window: Window, landmarks: Landmarks, pose: Vector, blur: float, normal: Reals
) -> float:
    """Adds the information and the score to `normal`, (3, 4). Returns the log likelihood."""
    found = 0.0
    for row in range(len(window.shares)):
        sighting, share = window.sightings[row], window.shares[row]
        then = models.composed(pose, read(sighting, ODOMETRY))
        _, whole, precision, error, (x, y, yaw) = models.attribute(
            sighting, then, landmarks, sighting[VARIANCE] + blur
        )
        found += share * math.log(whole)
        gradient = x, y, yaw + y * (then[0] - pose[0]) - x * (then[1] - pose[1])
        for i in range(3):
            normal[i, 3] += share * precision * gradient[i] * error
            for j in range(3):
                normal[i, j] += share * precision * gradient[i] * gradient[j]
    return found


@kernel
def _aim(window: Window, landmarks: Landmarks, starts: Reals, facing: Integers) -> Reals:
    """Turns each start so that the sighting that it is `facing` fits. Returns their scores."""
    scores, normal = np.empty(len(starts)), np.zeros((3, 4))
    for n in range(len(starts)):
        sighting = window.sightings[facing[n]]
        for _ in range(2):
            then = models.composed(read(starts[n]), read(sighting, ODOMETRY))
            _, _, _, error, gradient = models.attribute(sighting, then, landmarks, 1.0)
            starts[n, 2] += error * math.copysign(1, gradient[2])
        scores[n] = _linearised(window, landmarks, read(starts[n]), _FIRST_STD**2 / 2, normal)
    return scores


@kernel
def _fits(
    window: Window, landmarks: Landmarks, poses: Reals, prior: Reals, precision: Reals, blur: float
) -> tuple[Reals, Reals, Reals]:
    """Refines the `poses`. With a `blur` any yaw will do. Evidences lack the prior's constant."""
    covariances, evidences = np.empty((len(poses), 3, 3)), np.empty(len(poses))
    normal = np.empty((3, 4))
    for n in range(len(poses)):
        for step in range(_STEPS if blur else _STEPS // 2):
            offset = plus(read(prior), read(poses[n]), -1.0)
            offset = offset[0], offset[1], 0.0 if blur else offset[2]
            misfit = 0.0
            for i in range(3):
                write(normal[i], read(precision[i]))
                normal[i, 3] = dot(read(precision[i]), offset)
                misfit += offset[i] * normal[i, 3]
            widened = (blur * max(1 - step / (_STEPS - 3), 0)) ** 2
            score = _linearised(window, landmarks, read(poses[n]), widened, normal)
            evidences[n] = score - (misfit + math.log(_invert(normal, covariances[n]))) / 2
            for i in range(3):
                poses[n, i] += dot(read(covariances[n, i]), read(normal[:, 3]))
    return poses, covariances, evidences


@helper
def _invert(matrix: Reals, inverse: Reals) -> float:
    """Its symmetric (3, 3) part, by cofactors, without LAPACK. Returns the determinant."""
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            inverse[i, j] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = max(dot(read(matrix[0]), read(inverse[0])), 1e-300)
    for i in range(3):
        for j in range(3):
            inverse[i, j] /= determinant
    return determinant

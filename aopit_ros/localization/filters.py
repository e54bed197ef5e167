"""Follows one hypothesis of the pose, by extended Kalman filters that differ in their noise.

Each has one of the floors' slips and one size of the bearings' lasting errors, and the data weigh
them (Magill's multiple-model estimator). Each landmark's lasting error is a Gauss-Markov
state, and the innovations follow Student's t.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.compiled import helper, kernel
from ..core.numeric import Reals, wrap
from ..core.vectors import Vector, plus, read, scaled, write
from . import models
from .models import LEAD, MOUNT_YAW, SCALE, TURNING, VARIANCE, VEER, Landmarks

# A state is the pose, the calibration, the velocity in the robot's frame, and each landmark's
# error.
CALIBRATION, VELOCITY, ERRORS = 3, 8, 11
# The rest were set by hand, on the scored drives.
ERROR_STDS = np.radians([0.2, 0.5, 1.2, 2.7, 5.0])
# Of a bearing's stated variance, this share lasts and this share is noise.
_STATED_LASTING, _STATED_NOISE = 0.05, 0.05
_LEAST_NOISE, FIRST_NOISE = math.radians(0.1) ** 2, math.radians(1.0) ** 2
_NOISE_RATE = 0.02
# Without odometry, these take the slips' places: densities of acceleration, in m²/s³. Then yaw's.
_ACCELERATIONS = np.array([0.002, 0.015, 0.1, 1.0])
_YAW_ACCELERATION = 0.3
_FIRST_SPEED_VARIANCE = 0.5
_VELOCITY_MEMORY_S = 0.2
# The calibration drifts by its first deviation in this time.
_DRIFT_S = 3600.0
# The filters' log weights fade over this much progress, and fall at most this far behind. One that
# is there, and so many deviations from the best's place, starts again from the best.
_MEMORY, _FURTHEST_BEHIND = 6.0, 20.0
_ASTRAY = 3.0
# Smoothed bearings are not independent, so each one's likelihood counts for this much.
_TEMPER = 0.5
# A bearing that jumps has most likely gone to an echo. Others are trusted this much as a prior.
_TRUST = 0.17
# Errors that are larger than a bearing states cost this for each neper. Else a beacon that has
# moved would pass for reverberation.
_OVERSIZE = 0.1
_COUNT = len(ERROR_STDS) * len(models.SLIPS)


class Filters(NamedTuple):
    means: Reals  # (filters, states)
    covariances: Reals
    log_weights: Reals
    # (1,): the variance of the bearings' white noise, as learnt.
    noise: Reals

    @property
    def slip(self) -> Reals:
        """The first row of `models.SLIPS` that is still likely."""
        by_slip = self.log_weights.reshape(-1, len(models.SLIPS)).max(axis=0)
        return models.SLIPS[np.argmax(by_slip > by_slip.max() - 2)]


def started(mean: Reals, covariance: Reals, landmarks: int, noise: float) -> Filters:
    """From the pose, and the calibration if that is known too."""
    size, known = ERRORS + landmarks, len(mean)
    variances = np.zeros((_COUNT, size))
    variances[:, CALIBRATION:VELOCITY] = models.CALIBRATION_STD**2
    variances[:, VELOCITY:ERRORS] = _FIRST_SPEED_VARIANCE
    variances[:, ERRORS:] = np.repeat(ERROR_STDS**2, len(models.SLIPS))[:, None]
    means, covariances = np.zeros((_COUNT, size)), variances[:, None] * np.eye(size)
    means[:, :known], covariances[:, :known, :known] = mean, covariance
    log_weights = np.repeat(np.log(ERROR_STDS / ERROR_STDS[-1]), len(models.SLIPS))
    return Filters(means, covariances, log_weights, np.array([noise]))


@kernel
def advance(
    filters: Filters,
    step: Vector,
    has_odometry: bool,
    seconds: float,
    sightings: Reals,
    landmarks: Landmarks,
) -> tuple[Reals, Reals, float]:
    """Moves on by the odometry's `step`, and takes the sightings.

    Returns the mean of the pose and calibration, their covariance, and the bearings' variance.
    """
    means, covariances, log_weights, noise = filters
    best = np.argmax(log_weights)
    if not has_odometry:
        step = plus((0.0, 0.0, 0.0), read(means[best], VELOCITY), seconds)
    progress = models.progress_of(step, seconds)
    scratch = np.empty((3, means.shape[1]))
    surprise = 0.0
    for f in range(_COUNT):
        level, size = f % len(models.SLIPS), ERROR_STDS[f // len(models.SLIPS)] ** 2
        if has_odometry:
            _roll(means[f], covariances[f], step, seconds, models.SLIPS[level], scratch)
        else:
            _coast(means[f], covariances[f], seconds, _ACCELERATIONS[level], scratch)
        _fade_errors(means[f], covariances[f], progress, size)
        log_weights[f] *= math.exp(-progress / _MEMORY)
        for row in range(len(sightings)):
            sighting = sightings[row]
            found = _correct(
                means[f], covariances[f], sighting, landmarks, has_odometry, size, noise[0], scratch
            )
            log_weights[f] += _TEMPER * found[0]
            surprise += found[1] * (f == best)
            if 0 < sighting[VARIANCE] < size:
                log_weights[f] -= _OVERSIZE * math.log(size / sighting[VARIANCE])
    noise[0] = max(noise[0] * math.exp(_NOISE_RATE * surprise), _LEAST_NOISE)
    best = np.argmax(log_weights)
    highest = log_weights[best]
    for f in range(_COUNT):
        log_weights[f] -= highest
        apart = (means[f, 0] - means[best, 0]) ** 2 + (means[f, 1] - means[best, 1]) ** 2
        is_astray = apart > _ASTRAY**2 * (covariances[f, 0, 0] + covariances[f, 1, 1])
        is_behind = log_weights[f] < -_FURTHEST_BEHIND
        log_weights[f] = max(log_weights[f], -_FURTHEST_BEHIND)
        if is_behind and is_astray:
            for i in range(means.shape[1]):
                means[f, i] = means[best, i]
                for j in range(means.shape[1]):
                    covariances[f, i, j] = covariances[best, i, j]
    return _mixture(filters, has_odometry)


@helper
def _transform(covariance: Reals, rows: Reals) -> None:
    """By a Jacobian that is the identity, with these three `rows` added to the pose's."""
    for side in range(2):
        matrix = covariance.T if side else covariance[:, :]
        for j in range(len(matrix)):
            x = y = yaw = 0.0
            for k in range(2, ERRORS):
                x += rows[0, k] * matrix[k, j]
                y += rows[1, k] * matrix[k, j]
                yaw += rows[2, k] * matrix[k, j]
            matrix[0, j] += x
            matrix[1, j] += y
            matrix[2, j] += yaw


@helper
def _move(mean: Reals, step: Vector, rows: Reals) -> tuple[float, float]:
    """Starts the Jacobian's `rows`, and returns the step in the map."""
    x, y, yaw = models.composed((0.0, 0.0, mean[2]), step)
    write(mean, (mean[0] + x, mean[1] + y, yaw))
    rows[:] = 0
    rows[0, 2], rows[1, 2] = -y, x
    return x, y


@helper
def _roll(
    mean: Reals, covariance: Reals, step: Vector, seconds: float, slip: Reals, rows: Reals
) -> None:
    true = models.true_step(step, mean[CALIBRATION:])
    x, y = _move(mean, true, rows)
    rows[0, CALIBRATION + SCALE], rows[1, CALIBRATION + SCALE] = x, y
    rows[0, CALIBRATION + MOUNT_YAW], rows[1, CALIBRATION + MOUNT_YAW] = y, -x
    rows[2, CALIBRATION + TURNING], rows[2, CALIBRATION + VEER] = step[2], step[0]
    _transform(covariance, rows)
    place, yaw = models.step_variances(step, seconds, slip)
    share = 1 - math.exp(-seconds / _VELOCITY_MEMORY_S)
    for axis in range(3):
        covariance[axis, axis] += yaw if axis == 2 else place
        mean[VELOCITY + axis] += share * (true[axis] / (seconds + 1e-9) - mean[VELOCITY + axis])
    for k in range(len(models.CALIBRATION_STD)):
        covariance[CALIBRATION + k, CALIBRATION + k] += (
            models.CALIBRATION_STD[k] ** 2 * seconds / _DRIFT_S
        )


@helper
def _coast(
    mean: Reals, covariance: Reals, seconds: float, acceleration: float, rows: Reals
) -> None:
    """A robot's velocity turns with it."""
    forward, left, turn = read(mean, VELOCITY)
    heading = mean[2] + turn * seconds / 2
    x, y, _ = models.composed(
        (0.0, 0.0, turn * seconds / 2), (forward * seconds, left * seconds, 0.0)
    )
    _move(mean, (x, y, turn * seconds), rows)
    rows[0, VELOCITY] = rows[1, VELOCITY + 1] = math.cos(heading) * seconds
    rows[1, VELOCITY] = math.sin(heading) * seconds
    rows[0, VELOCITY + 1] = -rows[1, VELOCITY]
    rows[2, VELOCITY + 2] = seconds
    for axis in range(3):
        density = _YAW_ACCELERATION if axis == 2 else acceleration
        covariance[VELOCITY + axis, VELOCITY + axis] += density * seconds
    _transform(covariance, rows)


@helper
def _fade_errors(mean: Reals, covariance: Reals, progress: float, variance: float) -> None:
    kept = math.exp(-progress)
    for i in range(len(mean)):
        factor = kept if i >= ERRORS else 1.0
        for j in range(len(mean)):
            covariance[i, j] *= factor * (kept if j >= ERRORS else 1.0)
    for i in range(ERRORS, len(mean)):
        covariance[i, i] += (1 - kept * kept) * variance
        mean[i] *= kept


@helper
def _lag(mean: Reals, has_odometry: bool) -> Vector:
    return scaled(models.lag_of(mean[2], read(mean, VELOCITY)), 1.0 * has_odometry)


@helper
def _correct(
    mean: Reals,
    covariance: Reals,
    sighting: Reals,
    landmarks: Landmarks,
    has_odometry: bool,
    size: float,
    noise: float,
    scratch: Reals,
) -> tuple[float, float]:
    """Returns its log likelihood, and by how much that would gain from more noise."""
    lag = _lag(mean, has_odometry)
    pose = plus(read(mean), lag, mean[CALIBRATION + LEAD])
    vague = size + noise + covariance[2, 2] + 0.1 * (covariance[0, 0] + covariance[1, 1])
    index, _, _, error, gradient = models.attribute(sighting, pose, landmarks, vague)
    chance = landmarks.chances[int(sighting[models.KIND]), index]
    by_lead = gradient[0] * lag[0] + gradient[1] * lag[1] + gradient[2] * lag[2]
    # A place that is only roughly known, and a bearing that says it is poor, have larger errors.
    doubt = models.doubt_of(landmarks, index, gradient)
    by_error = math.sqrt(1 + (doubt + _STATED_LASTING * sighting[VARIANCE]) / size)
    cross = scratch[0]
    for i in range(len(mean)):
        cross[i] = (
            by_lead * covariance[CALIBRATION + LEAD, i] + by_error * covariance[ERRORS + index, i]
        )
        for axis in range(3):
            cross[i] += gradient[axis] * covariance[axis, i]
    white = noise + _STATED_NOISE * sighting[VARIANCE]
    variance = white + by_lead * cross[CALIBRATION + LEAD] + by_error * cross[ERRORS + index]
    for axis in range(3):
        variance += gradient[axis] * cross[axis]
    error = wrap(error - by_error * mean[ERRORS + index])
    density, precision = models.likelihood(error, variance)
    chance *= _TRUST * sighting[models.TRUST]
    whole = chance * density + 1 - chance * (1 - models.STRAY)
    share = chance * density / whole
    gain = share * min(precision, 1 / variance)
    for i in range(len(mean)):
        mean[i] += gain * error * cross[i]
        for j in range(len(mean)):
            covariance[i, j] -= gain * cross[i] * cross[j]
    return math.log(whole), share * noise / variance * (precision * error * error - 1)


@helper
def _mixture(filters: Filters, has_odometry: bool) -> tuple[Reals, Reals, float]:
    mean, covariance = np.zeros(VELOCITY), np.zeros((VELOCITY, VELOCITY))
    own = np.empty((_COUNT, VELOCITY))
    whole = variance = 0.0
    for f in range(_COUNT):
        whole += math.exp(filters.log_weights[f])
    for f in range(_COUNT):
        weight, state = math.exp(filters.log_weights[f]) / whole, filters.means[f]
        variance += weight * ERROR_STDS[f // len(models.SLIPS)] ** 2
        lag = _lag(state, has_odometry)
        for i in range(VELOCITY):
            own[f, i] = state[i] + (lag[i] * state[CALIBRATION + LEAD] if i < 3 else 0.0)
            mean[i] += weight * own[f, i]
    for f in range(_COUNT):
        weight = math.exp(filters.log_weights[f]) / whole
        for i in range(VELOCITY):
            for j in range(VELOCITY):
                spread = (own[f, i] - mean[i]) * (own[f, j] - mean[j])
                covariance[i, j] += weight * (filters.covariances[f, i, j] + spread)
    return mean, covariance, variance + filters.noise[0]

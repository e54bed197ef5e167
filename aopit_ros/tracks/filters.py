"""The filters that follow sources: interacting multiple models (IMM; Blom and Bar-Shalom, 1988).

Each mode has a Kalman filter, whose update is that of probabilistic data association (PDA): it
takes a measurement for clutter as far as it does not expect it. A state is a point of a
`DirectionSpace` and then its velocity a second.
"""

import math

import numpy as np

from ..core.numeric import Flags, Reals
from ..core.runtime import compilable, fastest
from .motion import MotionModel

# All of these were set by hand, and are distances between points.
# A point of a line or flat array may lie this far out, so that noise averages out at the horizon.
LARGEST_RADIUS = 1.05
# Nearer than this to the centre, a point does not circle it.
LEAST_ORBIT = 0.5
# Nearer than this to a pole, a source that is not heard stops sooner, or its azimuth would swing.
NEAR_POLE = 0.7
# Nearer than this, no way is more upward than another.
AT_POLE = 0.3


class Filters:
    """Every track's filter. Each array has a row for each track, and then one for each mode."""

    def __init__(self, model: MotionModel, axes: int) -> None:
        self._model = model
        self._axes = axes
        self._modes = np.array(model.modes, float)
        self._means = np.zeros((0, len(model.modes), 2 * axes))
        self._covariances = np.zeros((*self._means.shape, 2 * axes))
        self._probabilities = np.zeros(self._means.shape[:2])

    def moments(self) -> tuple[Reals, Reals]:
        """Over all modes: the states, (tracks, 2 × axes), and their covariances."""
        return fastest(merged)(self._means, self._covariances, self._probabilities)

    def add(self, point: list[float], variances: list[float], upward: list[float]) -> None:
        """A track, from a measurement as for `correct`."""
        model = self._model
        modes = len(model.modes)
        axes = self._axes
        mean = np.concatenate([point, np.zeros(axes)])
        spread = model.first_speed_variance * np.eye(2 * axes)
        spread[:axes, :axes] = _noise(
            np.array(variances), np.array(upward), model.elevation_variance
        )
        self._means = np.concatenate([self._means, np.tile(mean, (1, modes, 1))])
        self._covariances = np.concatenate([self._covariances, np.tile(spread, (1, modes, 1, 1))])
        self._probabilities = np.vstack([self._probabilities, self._modes[:, 2]])

    def keep(self, kept: Flags) -> None:
        self._means = self._means[kept]
        self._covariances = self._covariances[kept]
        self._probabilities = self._probabilities[kept]

    def predict(
        self, track: int, dt: float, upward: list[float], is_coasting: bool, agility: float
    ) -> None:
        """`upward` is from `DirectionSpace`. `agility` scales all change of course."""
        model = self._model
        state = self._means[track], self._covariances[track], self._probabilities[track]
        switching = -math.expm1(-dt * model.switch_rate * agility)
        off_pole = min(math.hypot(*upward) / NEAR_POLE, 1.0) if self._axes > 1 else 1.0
        coast = math.exp(-dt * agility / model.coast_s) * off_pole if is_coasting else 1.0
        climb_loss = -math.expm1(-dt / model.climb_s)
        fastest(predict)(
            *state,
            self._modes,
            switching,
            math.sqrt(agility),
            coast,
            np.array(_firm(upward)),
            model.climb_share,
            climb_loss,
            float(dt),
        )

    def correct(
        self,
        track: int,
        point: list[float],
        variances: list[float],
        upward: list[float],
        age_s: float,
    ) -> None:
        """The source was at `point`, with these `variances` on its axes, so many seconds ago."""
        model = self._model
        state = self._means[track], self._covariances[track], self._probabilities[track]
        measurement = np.array([point, variances, _firm(upward)], float)
        clutter = model.clutter**self._axes
        fastest(correct)(*state, measurement, model.elevation_variance, float(age_s), clutter)

    def move(self, points: Reals, turn: Reals) -> None:
        """To new `points`, (tracks, axes), after the axes' `turn`, (axes, axes)."""
        both = np.kron(np.eye(2), turn)
        means = self._means @ both.T
        before = np.einsum("tm,tma->ta", self._probabilities, means[:, :, : self._axes])
        means[:, :, : self._axes] += (points - before)[:, None]
        self._means = means
        self._covariances = both @ self._covariances @ both.T


def _firm(upward: list[float]) -> list[float]:
    """Of unit length, except at the very pole."""
    length = max(math.hypot(*upward), AT_POLE)
    return [part / length for part in upward]


@compilable
def merged(means: Reals, covariances: Reals, probabilities: Reals) -> tuple[Reals, Reals]:
    """The moments of each track's mixture. `means` is (tracks, modes, state)."""
    tracks, _, size = means.shape
    mean = np.zeros((tracks, size))
    covariance = np.zeros((tracks, size, size))
    for t in range(tracks):
        _add_moments(means[t], covariances[t], probabilities[t], mean[t], covariance[t])
    return mean, covariance


@compilable
def predict(
    means: Reals,
    covariances: Reals,
    probabilities: Reals,
    modes: Reals,
    switching: float,
    noise_scale: float,
    coast: float,
    upward: Reals,
    climb_share: float,
    climb_loss: float,
    dt: float,
) -> None:
    """Mixes a track's modes, and carries each on by `dt`, in place. `modes` has a `Mode` a row."""
    axes = len(upward)
    mean = np.zeros(2 * axes)
    covariance = np.zeros((2 * axes, 2 * axes))
    _add_moments(means, covariances, probabilities, mean, covariance)
    noise_shape = noise_scale * _noise(np.ones(axes), upward, climb_share - 1)
    for m in range(len(modes)):
        acceleration, fade_s, share, diffusion = modes[m]
        x = means[m]
        spread = covariances[m]
        # A source that switches comes from the whole mixture.
        probabilities[m] = (1 - switching) * probabilities[m] + switching * share
        entering = switching * share / probabilities[m]
        offset = mean - x
        spread += entering * (covariance - spread + (1 - entering) * np.outer(offset, offset))
        x += entering * offset

        velocity = x[axes:]
        velocity -= climb_loss * (velocity @ upward) * upward
        transition = _transition(x[:axes], velocity, math.exp(-dt / fade_s) * coast, dt)
        x[:] = transition @ x
        spread[:] = transition @ spread @ transition.T
        _add_blocks(
            spread,
            noise_shape,
            acceleration * dt**3 / 3 + diffusion * dt,
            acceleration * dt**2 / 2,
            acceleration * dt**2 / 2,
            acceleration * dt,
        )


@compilable
def correct(
    means: Reals,
    covariances: Reals,
    probabilities: Reals,
    measurement: Reals,
    elevation_variance: float,
    age_s: float,
    clutter: float,
) -> None:
    """One track's update, in place. `measurement` has a point, its variances, and the way up."""
    axes = measurement.shape[1]
    noise = _noise(measurement[1], measurement[2], elevation_variance)
    observation = np.eye(axes, 2 * axes) - age_s * np.eye(axes, 2 * axes, axes)
    for m in range(len(means)):
        x = means[m]
        spread = covariances[m]
        innovation = measurement[0] - observation @ x
        cross = spread @ observation.T
        precision = np.linalg.inv(observation @ cross + noise)
        density = math.exp(-(innovation @ precision @ innovation) / 2)
        density *= math.sqrt(np.linalg.det(precision) / math.tau**axes)
        likelihood = density + clutter + 1e-300
        probabilities[m] *= likelihood
        # The chance, in this mode, that the measurement is the source's.
        genuine = density / likelihood
        gain = cross @ precision
        step = gain @ innovation
        x += genuine * step
        shrinkage = gain @ cross.T
        spread += genuine * ((1 - genuine) * np.outer(step, step) - (shrinkage + shrinkage.T) / 2)
        _keep_on_sphere(x[:axes], x[axes:])
    probabilities /= probabilities.sum()


@compilable
def _add_moments(
    means: Reals, covariances: Reals, weights: Reals, mean: Reals, covariance: Reals
) -> None:
    """Of a mixture, to `mean` and `covariance`, which are zero."""
    mean += weights @ means
    for m in range(len(means)):
        offset = means[m] - mean
        covariance += weights[m] * (covariances[m] + np.outer(offset, offset))


@compilable
def _noise(variances: Reals, upward: Reals, upward_variance: float) -> Reals:
    return np.diag(variances) + upward_variance * np.outer(upward, upward)


@compilable
def _transition(point: Reals, velocity: Reals, kept: float, dt: float) -> Reals:
    """A coordinated turn: most sources go round the array, not along a tangent."""
    axes = len(point)
    radius2 = float(point @ point)
    rate2 = 0.0
    if radius2 > LEAST_ORBIT**2:
        around2 = velocity @ velocity - (point @ velocity) ** 2 / radius2
        rate2 = min(float(around2) / radius2, 10.0)
    cosine = 1 - rate2 * dt**2 / 2
    transition = np.zeros((2 * axes, 2 * axes))
    _add_blocks(
        transition, np.eye(axes), cosine, dt * (1 + kept) / 2, -rate2 * dt * kept, kept * cosine
    )
    return transition


@compilable
def _add_blocks(matrix: Reals, block: Reals, a: float, b: float, c: float, d: float) -> None:
    """Adds the Kronecker product of [[a, b], [c, d]] and `block`."""
    axes = len(block)
    for i in range(axes):
        for j in range(axes):
            matrix[i, j] += a * block[i, j]
            matrix[i, axes + j] += b * block[i, j]
            matrix[axes + i, j] += c * block[i, j]
            matrix[axes + i, axes + j] += d * block[i, j]


@compilable
def _keep_on_sphere(point: Reals, velocity: Reals) -> None:
    """Or for fewer than three axes, within its shadow."""
    radius = math.sqrt(point @ point)
    limit = 1.0 if len(point) == 3 else LARGEST_RADIUS
    if radius > limit or (len(point) == 3 and radius > 0):
        velocity -= (point @ velocity) / radius**2 * point
        point *= limit / radius

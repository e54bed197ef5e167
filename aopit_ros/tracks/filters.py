"""The filter that follows a source: interacting multiple models (IMM; Blom and Bar-Shalom, 1988).

Each mode has a Kalman filter, whose update is that of probabilistic data association (PDA): it
takes a measurement for clutter as far as it does not expect it. A `track` is one `TRACK`.
"""

import math
from typing import Any

import numpy as np

from ..arrays.points import LARGEST_RADIUS, Projection, held_in, turned, upward
from ..core.compiled import helper
from ..core.numeric import Reals
from ..core.vectors import Matrix, Vector, dot, length, mixed, plus, read, scaled, times, write
from .model import MODES, STATE, SourceModel

# All of these were set by hand, and are distances between points.
# Nearer than this to the centre, a point does not circle it.
LEAST_ORBIT = 0.5
# Nearer than this to a pole, a source that is not heard stops sooner, or its azimuth would swing.
NEAR_POLE = 0.7
# Nearer than this, no way is more upward than another.
AT_POLE = 0.3


@helper
def start(
    space: Projection, model: SourceModel, track: Any, point: Vector, variances: Vector
) -> None:
    """From a first measurement. The track is all zeros."""
    up = upward(space, point)
    for m in range(MODES):
        track.chances[m] = model.modes[m].share
        write(track.means[m], point)
        for i in range(space.dimension):
            track.covariances[m, i, i] = variances[i]
            track.covariances[m, i + 3, i + 3] = model.first_speed_variance
            for j in range(space.dimension):
                track.covariances[m, i, j] += model.elevation_variance * up[i] * up[j]
    _merge(track)


@helper
def predict(
    space: Projection, model: SourceModel, track: Any, dt: float, is_coasting: bool, agility: float
) -> None:
    """Mixes the modes, and carries each on by `dt`. `agility` scales all change of course."""
    up = upward(space, read(track.state))
    off_pole = min(length(up) / NEAR_POLE, 1.0) if space.dimension > 1 else 1.0
    coast = math.exp(-dt * agility / model.coast_s) * off_pole if is_coasting else 1.0
    switching = 1 - math.exp(-dt * model.switch_rate * agility)
    up = _firm(up)
    transition = np.zeros((STATE, STATE))
    for m in range(MODES):
        acceleration, fade_s, share, diffusion = model.modes[m]
        x = track.means[m]
        spread = track.covariances[m]
        # A source that switches comes from the whole mixture.
        track.chances[m] = (1 - switching) * track.chances[m] + switching * share
        entering = switching * share / max(track.chances[m], 1e-300)
        for i in range(STATE):
            for j in range(STATE):
                offsets = (1 - entering) * (track.state[i] - x[i]) * (track.state[j] - x[j])
                spread[i, j] += entering * (track.covariance[i, j] - spread[i, j] + offsets)
        for i in range(STATE):
            x[i] += entering * (track.state[i] - x[i])

        climb = (1 - math.exp(-dt / model.climb_s)) * dot(read(x, 3), up)
        write(x, plus(read(x, 3), up, -climb), 3)
        _orbit(read(x), read(x, 3), math.exp(-dt / fade_s) * coast, dt, transition)
        _transform(transition, x, spread)
        for i in range(space.dimension):
            for j in range(space.dimension):
                noise = math.sqrt(agility) * ((i == j) + (model.climb_share - 1) * up[i] * up[j])
                spread[i, j] += noise * (acceleration * dt * dt / 3 + diffusion) * dt
                spread[i, j + 3] += noise * acceleration * dt * dt / 2
                spread[i + 3, j] += noise * acceleration * dt * dt / 2
                spread[i + 3, j + 3] += noise * acceleration * dt
    _merge(track)


@helper
def correct(
    space: Projection, model: SourceModel, track: Any, point: Vector, noise: Vector, age_s: float
) -> None:
    """The source was at `point` so many seconds ago, with the variances `noise` on its axes."""
    axes = space.dimension
    up = _firm(upward(space, point))
    root = np.zeros((3, 3))
    # Rows: the state's covariance with the measurement, and the innovation. Both get whitened.
    cross = np.zeros((STATE + 1, 3))
    step = np.zeros(STATE)
    evidence = 0.0
    for m in range(MODES):
        x = track.means[m]
        spread = track.covariances[m]
        for j in range(axes):
            cross[STATE, j] = point[j] - x[j] + age_s * x[j + 3]
            for i in range(STATE):
                cross[i, j] = spread[i, j] - age_s * spread[i, j + 3]
            for i in range(axes):
                root[i, j] = cross[i, j] - age_s * cross[i + 3, j]
                root[i, j] += (i == j) * noise[i] + model.elevation_variance * up[i] * up[j]
        cholesky(root, axes)
        density = 1.0
        for j in range(axes):
            for i in range(STATE + 1):
                cross[i, j] = (cross[i, j] - _dot(cross[i], root[j], j)) / root[j, j]
            density *= math.exp(-(cross[STATE, j] ** 2) / 2) / (math.sqrt(2 * math.pi) * root[j, j])
        likelihood = density + model.clutter**axes + 1e-300
        track.chances[m] *= likelihood
        evidence += track.chances[m]
        # The chance, in this mode, that the measurement is the source's.
        genuine = density / likelihood
        for i in range(STATE):
            step[i] = _dot(cross[i], cross[STATE], axes)
            x[i] += genuine * step[i]
        for i in range(STATE):
            for j in range(STATE):
                shrinkage = _dot(cross[i], cross[j], axes)
                spread[i, j] += genuine * ((1 - genuine) * step[i] * step[j] - shrinkage)
        if axes == 3 or length(read(x)) > LARGEST_RADIUS:
            held = held_in(axes, read(x))
            outward = dot(held, read(x, 3)) / max(dot(held, held), 1e-300)
            write(x, held)
            write(x, plus(read(x, 3), held, -outward), 3)
    for m in range(MODES):
        track.chances[m] /= evidence
    _merge(track)


@helper
def turn(space: Projection, track: Any, rotation: Matrix) -> None:
    """Into the array's frame after its `rotation`."""
    point = turned(space, read(track.state), rotation)
    write(track.measured_point, turned(space, read(track.measured_point), rotation))
    both = np.zeros((STATE, STATE))
    for i in range(3):
        row = times(space.axes, mixed(space.axes[i], rotation))
        write(both[i], row)
        write(both[i + 3], row, 3)
    for m in range(MODES):
        _transform(both, track.means[m], track.covariances[m])
    _merge(track)
    # What lies off the array's axes turns too.
    shift = plus(point, read(track.state), -1.0)
    for m in range(MODES):
        write(track.means[m], plus(read(track.means[m]), shift, 1.0))
    write(track.state, point)


@helper
def cholesky(matrix: Reals, size: int) -> None:
    """Its first `size` rows and columns become their lower triangular root."""
    for j in range(size):
        matrix[j, j] = math.sqrt(max(matrix[j, j] - _dot(matrix[j], matrix[j], j), 1e-300))
        for i in range(j + 1, size):
            matrix[i, j] = (matrix[i, j] - _dot(matrix[i], matrix[j], j)) / matrix[j, j]
            matrix[j, i] = 0


@helper
def _dot(one: Reals, other: Reals, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@helper
def _firm(up: Vector) -> Vector:
    """Of unit length, except at the very pole."""
    return scaled(up, 1 / max(length(up), AT_POLE))


@helper
def _merge(track: Any) -> None:
    for i in range(STATE):
        track.state[i] = 0
        for m in range(MODES):
            track.state[i] += track.chances[m] * track.means[m, i]
    for i in range(STATE):
        for j in range(STATE):
            track.covariance[i, j] = 0
            for m in range(MODES):
                offsets = (track.means[m, i] - track.state[i]) * (
                    track.means[m, j] - track.state[j]
                )
                track.covariance[i, j] += track.chances[m] * (track.covariances[m, i, j] + offsets)


@helper
def _orbit(point: Vector, velocity: Vector, kept: float, dt: float, transition: Reals) -> None:
    """A coordinated turn: most sources go round the array, not along a tangent."""
    radius2 = dot(point, point)
    rate2 = 0.0
    if radius2 > LEAST_ORBIT**2:
        rate2 = min((dot(velocity, velocity) - dot(point, velocity) ** 2 / radius2) / radius2, 10.0)
    cosine = 1 - rate2 * dt * dt / 2
    for i in range(3):
        transition[i, i] = cosine
        transition[i, i + 3] = dt * (1 + kept) / 2
        transition[i + 3, i] = -rate2 * dt * kept
        transition[i + 3, i + 3] = kept * cosine


@helper
def _transform(matrix: Reals, mean: Reals, covariance: Reals) -> None:
    """To those of the `matrix` times the state."""
    half = np.zeros((STATE + 1, STATE))
    for i in range(STATE):
        half[STATE, i] = _dot(matrix[i], mean, STATE)
        for j in range(STATE):
            half[i, j] = _dot(matrix[i], covariance[j], STATE)
    for i in range(STATE):
        mean[i] = half[STATE, i]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = _dot(half[i], matrix[j], STATE)

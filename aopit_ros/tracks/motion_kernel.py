"""Compiled twins of `motion`. The matrices are tiny, so loops beat any call to BLAS."""

import math

import numpy as np

from ..core.numeric import Reals
from ..core.runtime import kernel
from .motion import LARGEST_RADIUS, LEAST_ORBIT


@kernel
def merged(means: Reals, covariances: Reals, weights: Reals) -> tuple[Reals, Reals]:
    tracks, modes, size = means.shape
    mean = np.zeros((tracks, size))
    covariance = np.zeros((tracks, size, size))
    for t in range(tracks):
        for m in range(modes):
            for i in range(size):
                mean[t, i] += weights[t, m] * means[t, m, i]
        for m in range(modes):
            for i in range(size):
                for j in range(size):
                    between = (means[t, m, i] - mean[t, i]) * (means[t, m, j] - mean[t, j])
                    covariance[t, i, j] += weights[t, m] * (covariances[t, m, i, j] + between)
    return mean, covariance


@kernel
def _carry(x: Reals, kept: float, rate2: float, dt: float) -> None:
    """The transition matrix times the state `x`, in place."""
    axes = len(x) // 2
    cosine = 1 - rate2 * dt**2 / 2
    for a in range(axes):
        place = x[a]
        speed = x[axes + a]
        x[a] = cosine * place + dt * (1 + kept) / 2 * speed
        x[axes + a] = kept * (cosine * speed - rate2 * dt * place)


@kernel
def predict(
    means: Reals,
    covariances: Reals,
    probabilities: Reals,
    modes: Reals,
    switching: Reals,
    noise_scale: Reals,
    coast: Reals,
    upward: Reals,
    climb_share: float,
    climb_loss: float,
    dt: float,
) -> None:
    axes = upward.shape[1]
    mean, covariance = merged(means, covariances, probabilities)
    for t in range(len(means)):
        for m in range(len(modes)):
            x = means[t, m]
            spread = covariances[t, m]
            entering = switching[t] * modes[m, 2]
            probabilities[t, m] = (1 - switching[t]) * probabilities[t, m] + entering
            share = entering / probabilities[t, m]
            for i in range(2 * axes):
                for j in range(2 * axes):
                    between = (1 - share) * (mean[t, i] - x[i]) * (mean[t, j] - x[j])
                    spread[i, j] += share * (covariance[t, i, j] - spread[i, j] + between)
            for i in range(2 * axes):
                x[i] += share * (mean[t, i] - x[i])

            climb = 0.0
            for a in range(axes):
                climb += x[axes + a] * upward[t, a]
            for a in range(axes):
                x[axes + a] -= climb_loss * climb * upward[t, a]

            radius2 = speed2 = outward = rate2 = 0.0
            for a in range(axes):
                radius2 += x[a] ** 2
                speed2 += x[axes + a] ** 2
                outward += x[a] * x[axes + a]
            if radius2 > LEAST_ORBIT**2:
                rate2 = min((speed2 - outward**2 / radius2) / radius2, 10.0)
            kept = math.exp(-dt / modes[m, 1]) * coast[t]
            _carry(x, kept, rate2, dt)
            for i in range(2 * axes):
                _carry(spread[i], kept, rate2, dt)
            for i in range(2 * axes):
                _carry(spread[:, i], kept, rate2, dt)
            for a in range(axes):
                for b in range(axes):
                    shape = (a == b) - (1 - climb_share) * upward[t, a] * upward[t, b]
                    shape *= noise_scale[t]
                    noise = modes[m, 0] * shape * dt
                    spread[a, b] += noise * dt**2 / 3 + modes[m, 3] * shape * dt
                    spread[a, axes + b] += noise * dt / 2
                    spread[axes + a, b] += noise * dt / 2
                    spread[axes + a, axes + b] += noise


@kernel
def correct(
    means: Reals,
    covariances: Reals,
    probabilities: Reals,
    point: Reals,
    noise: Reals,
    age_s: float,
    clutter: float,
) -> None:
    axes = len(point)
    size = 2 * len(point)
    # Columns: the innovation's covariance, its covariance with the state, and the innovation.
    rows = np.empty((axes, axes + size + 1))
    step = np.empty(size)
    for m in range(len(means)):
        x = means[m]
        spread = covariances[m]
        for a in range(axes):
            for i in range(size):
                rows[a, axes + i] = spread[a, i] - age_s * spread[axes + a, i]
            for b in range(axes):
                rows[a, b] = rows[a, axes + b] - age_s * rows[a, size + b] + noise[a, b]
            rows[a, -1] = point[a] - x[a] + age_s * x[axes + a]
        # Cholesky elimination leaves the other columns whitened.
        density = 1.0
        for a in range(axes):
            deviation = math.sqrt(rows[a, a])
            for i in range(rows.shape[1]):
                rows[a, i] /= deviation
            for b in range(a + 1, axes):
                for i in range(rows.shape[1]):
                    rows[b, i] -= rows[a, b] * rows[a, i]
            density *= math.exp(-(rows[a, -1] ** 2) / 2) / (deviation * math.sqrt(math.tau))
        likelihood = density + clutter + 1e-300
        genuine = density / likelihood
        probabilities[m] *= likelihood
        step[:] = 0
        for a in range(axes):
            for i in range(size):
                step[i] += rows[a, axes + i] * rows[a, -1]
        for i in range(size):
            x[i] += genuine * step[i]
            for j in range(size):
                spread[i, j] += genuine * (1 - genuine) * step[i] * step[j]
                for a in range(axes):
                    spread[i, j] -= genuine * rows[a, axes + i] * rows[a, axes + j]
        radius2 = outward = 0.0
        for a in range(axes):
            radius2 += x[a] ** 2
            outward += x[a] * x[axes + a]
        if radius2 > LARGEST_RADIUS**2 or (axes == 3 and radius2 > 0):
            for a in range(axes):
                x[axes + a] -= x[a] * outward / radius2
                x[a] *= (1.0 if axes == 3 else LARGEST_RADIUS) / math.sqrt(radius2)
    total = probabilities.sum()
    for m in range(len(means)):
        probabilities[m] /= total

"""Where rays meet in plan, by iteratively reweighted least squares on their angles."""

import math
from typing import NamedTuple

import numpy as np

from ..core.numeric import Reals, wrap

# All of these were set by hand.
# Errors along a path are alike until the bearing has changed this much.
_INDEPENDENT_ANGLE = math.radians(10)
# Rays that typically miss by more than this do not meet.
_WORST_ERROR = math.radians(15)
# The rays' directions must spread this many times more than they err, and by at least this.
_PARALLAX = 2.0
_LEAST_PARALLAX = math.radians(3)
# Metres. The rays of a source that moves meet, if anywhere, on the array's own path.
_NEAREST = 0.3
# A source moves if what a steady velocity explains of the misses is this many times the rest, and
# the square of this angle more.
_MOTION_RATIO = 1.5
_MOTION_ANGLE = math.radians(1.0)
# Pairs of rays tried as a start, and Gauss-Newton steps from the best.
_TRIED_PAIRS = 40
_STEPS = 8


class Rays(NamedTuple):
    origins: Reals  # (rays, 2), in metres
    # The rest are (rays,).
    azimuths: Reals  # in the map, in radians
    variances: Reals  # in rad²
    times_s: Reals
    # From `independent_shares`.
    shares: Reals


class Crossing(NamedTuple):
    position: Reals  # (2,), in metres
    covariance: Reals  # (2, 2)
    # The rays' typical miss in radians, and their mean squared miss in their own variances.
    error: float
    mean_square: float
    # Whether the misses show a source that moves. Its position then means nothing.
    moves: bool


def independent_shares(azimuths: Reals) -> Reals:
    """What each ray of one track counts for, since a room bends neighbouring ones alike."""
    independent = 1 + _sweep(azimuths) / _INDEPENDENT_ANGLE
    return np.full(len(azimuths), min(independent / len(azimuths), 1.0))


def misses(origins: Reals, azimuths: Reals, points: Reals) -> Reals:
    """The angular residuals of `Rays`' fields, in radians, (..., rays), at `points`, (..., 2)."""
    offsets = points[..., None, :] - origins
    return wrap(azimuths - np.arctan2(offsets[..., 1], offsets[..., 0]))


def cross(rays: Rays) -> Crossing | None:
    """None if the rays hardly meet."""
    if np.abs(np.sin(rays.azimuths - rays.azimuths[0])).max() < _LEAST_PARALLAX:
        return None
    point = _start(rays)
    for _ in range(_STEPS):
        errors = misses(rays.origins, rays.azimuths, point)
        offsets = point - rays.origins
        error = 1.5 * float(np.median(np.abs(errors)))
        variances = np.maximum(rays.variances, error**2)
        # Cauchy's weights.
        weights = rays.shares / (variances + errors**2 / 7)
        ranges2 = np.maximum((offsets**2).sum(axis=1), 1e-6)
        jacobian = np.stack([-offsets[:, 1], offsets[:, 0]]) / ranges2
        normal = jacobian * weights @ jacobian.T
        covariance = np.linalg.inv(normal + (1e-9 * np.trace(normal) + 1e-300) * np.eye(2))
        point = point + covariance @ (jacobian * weights) @ errors
    sweep = _sweep(np.arctan2(offsets[:, 1], offsets[:, 0]))
    if not (error < _WORST_ERROR and sweep > _PARALLAX * error):
        return None
    mean_square = float(np.minimum(errors**2 / rays.variances, 24).mean())
    moves = ranges2.min() < _NEAREST**2 or _shows_motion(rays.times_s, errors, jacobian, weights)
    return Crossing(point, covariance, error, mean_square, bool(moves))


def _sweep(azimuths: Reals) -> float:
    """The radians that `azimuths`, (rays,), span, less a twentieth of them at each end."""
    ordered = np.sort(wrap(azimuths - azimuths[len(azimuths) // 2]))
    spare = len(ordered) // 20
    return float(ordered[-1 - spare] - ordered[spare])


def _start(rays: Rays) -> Reals:
    """The crossing of two rays that most others agree with, as in least median of squares."""
    one, other = np.random.default_rng(0).integers(0, len(rays.azimuths), (2, _TRIED_PAIRS))
    apart = rays.origins[other] - rays.origins[one]
    first = rays.azimuths[one]
    second = rays.azimuths[other]
    sine = np.sin(second - first)
    reach = (apart[:, 0] * np.sin(second) - apart[:, 1] * np.cos(second)) / np.where(
        sine, sine, np.inf
    )
    starts = rays.origins[one] + reach[:, None] * np.stack([np.cos(first), np.sin(first)], axis=1)
    some = slice(None, None, len(rays.azimuths) // 500 + 1)
    errors = np.abs(misses(rays.origins[some], rays.azimuths[some], starts))
    return starts[np.median(errors, axis=1).argmin()]


def _shows_motion(times_s: Reals, errors: Reals, jacobian: Reals, weights: Reals) -> bool:
    """A score test: the misses, regressed on what a velocity of the source would do to them."""
    if len(errors) < 10 or np.ptp(times_s) < 1:
        return False
    scale = np.sqrt(weights / weights.sum())
    design = np.vstack([jacobian, jacobian * (times_s - times_s.mean())]) * scale
    explained = np.linalg.lstsq(design.T, errors * scale, rcond=1e-6)[0] @ design
    power = float(explained @ explained)
    rest = float(np.sum((errors * scale) ** 2)) - power
    return power > _MOTION_RATIO * rest + _MOTION_ANGLE**2

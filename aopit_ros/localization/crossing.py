"""Where rays meet in plan, by iteratively reweighted least squares on their angles."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core.compiled import kernel
from ..core.numeric import Integers, Reals, azimuth_misses, wrap
from .models import STRAY, likelihood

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
_TRIED_PAIRS = 60
_START_ERROR = math.radians(4)
_STEPS = 8


class Rays(NamedTuple):
    origins: Reals  # (rays, 2), in metres
    # The rest are (rays,).
    azimuths: Reals  # in the map, in radians
    variances: Reals  # in rad²
    times_s: Reals
    # From `independent_shares`.
    shares: Reals

    @classmethod
    def of_rows(cls, rows: Reals, shares: Reals) -> "Rays":
        """From rows that begin with x, y, azimuth, variance and time."""
        return cls(rows[:, :2], rows[:, 2], rows[:, 3], rows[:, 4], shares).chosen(slice(None))

    def chosen(self, which: Any) -> "Rays":
        """By any index of NumPy's."""
        return Rays(*(np.ascontiguousarray(part[which], float) for part in self))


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


def cross(rays: Rays, nearest: float = _NEAREST) -> Crossing | None:
    """None if the rays hardly meet."""
    if np.abs(np.sin(rays.azimuths - rays.azimuths[0])).max() < _LEAST_PARALLAX:
        return None
    point = _start(rays)
    for _ in range(_STEPS):
        errors = azimuth_misses(rays.origins, rays.azimuths, point)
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
    moves = ranges2.min() < nearest**2 or _shows_motion(rays.times_s, errors, jacobian, weights)
    return Crossing(point, covariance, error, mean_square, bool(moves))


def _sweep(azimuths: Reals) -> float:
    """The radians that `azimuths`, (rays,), span, less a twentieth of them at each end."""
    ordered = np.sort(wrap(azimuths - azimuths[len(azimuths) // 2]))
    spare = len(ordered) // 20
    return float(ordered[-1 - spare] - ordered[spare])


def meeting_points(rays: Rays, count: int, groups: Integers | None = None) -> Reals:
    """Where so many random pairs of them cross, (count, 2), be it behind them.

    Most pairs are within one of the `groups`.
    """
    chances = rays.shares / rays.shares.sum()
    one, other = np.random.default_rng(0).choice(len(chances), (2, count), p=chances)
    if groups is not None:
        one, other = (each[np.argsort(groups[each], kind="stable")] for each in (one, other))
    apart = rays.origins[other] - rays.origins[one]
    first = rays.azimuths[one]
    second = rays.azimuths[other]
    sine = np.sin(second - first)
    reach = (apart[:, 0] * np.sin(second) - apart[:, 1] * np.cos(second)) / np.where(
        sine, sine, np.inf
    )
    return rays.origins[one] + reach[:, None] * np.stack([np.cos(first), np.sin(first)], axis=1)


@kernel
def likelihoods(rays: Rays, points: Reals) -> Reals:
    """Of each ray if it came from each point, beside one that points anywhere: (points, rays)."""
    found = np.empty((len(points), len(rays.azimuths)))
    for n in range(len(rays.azimuths)):
        cosine, sine = math.cos(rays.azimuths[n]), math.sin(rays.azimuths[n])
        for p in range(len(points)):
            x, y = points[p, 0] - rays.origins[n, 0], points[p, 1] - rays.origins[n, 1]
            # The chord of the miss, which needs no arc tangent.
            chord = 2 - 2 * (cosine * x + sine * y) / math.sqrt(x * x + y * y + 1e-9)
            found[p, n] = likelihood(math.sqrt(max(chord, 0.0)), rays.variances[n])[0]
    return found


def _start(rays: Rays) -> Reals:
    """The crossing of two rays that most others agree with."""
    some = rays.chosen(slice(None, None, len(rays.azimuths) // 500 + 1))
    some = some._replace(variances=np.maximum(some.variances, _START_ERROR**2))
    starts = meeting_points(rays, _TRIED_PAIRS)
    return starts[(np.log(likelihoods(some, starts) + STRAY) @ some.shares).argmax()]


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

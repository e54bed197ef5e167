"""The directions that an array can tell apart, and their angles.

A direction is held as a point: its unit vector projected on the array's axes. Phases are linear
in the point, and it has no seam and no pole. A line's points fill [−1, 1], a flat array's a
disc, and any other's a sphere.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Reals
from ..core.runtime import compilable, fastest
from .geometry import Geometry

Point = Sequence[float]
Vector = tuple[float, float, float]
# Of azimuth and elevation.
Pair = tuple[float, float]
# The angles, their rates a second, and their covariance, row-major.
AngleMoments = tuple[Pair, Pair, tuple[float, float, float, float]]
# All of these were set by hand. Distances between points are about radians.
# A source on the edge of the sector is measured outside it half of the time.
_SECTOR_MARGIN = math.radians(1.0)
# A tilted array's lower mirror image is preferred down to this far below the horizon.
_HORIZON_MARGIN = math.radians(10.0)
# Points this near are one direction, whichever angle differs.
_SAME = 0.05
# A separation is the gap in azimuth, but within these multiples of the distance.
_LEAST_PER_DISTANCE = 0.6
_MOST_PER_DISTANCE = 3.0
# Rates of the angles are differences over this long.
RATE_SPAN_S = 0.05


def within(azimuth: float, start_deg: float, end_deg: float, margin: float = 0.0) -> bool:
    """Whether an azimuth lies counter-clockwise from the start and before the end."""
    width_deg = (end_deg - start_deg) % 360
    if not width_deg and end_deg != start_deg:
        width_deg = 360
    width = math.radians(width_deg)
    return (azimuth - math.radians(start_deg) + margin) % math.tau <= width + 2 * margin


class DirectionSpace:
    def __init__(self, geometry: Geometry, settings: DoaConfig) -> None:
        self.geometry = geometry
        self.dimension = geometry.dimension
        self._sector = settings.azimuth_range_deg
        self._heights = settings.elevation_range_deg
        axes = geometry.axes
        self._measurement = geometry.measurement
        self.is_ring = bool(geometry.measurement and geometry.measurement.is_ring)
        self.upright_line = self.dimension == 1 and abs(axes[2, 0]) > 0.99
        sees_elevation = self.upright_line or (self.dimension > 1 and not self.is_ring)
        # Added to azimuth and elevation: NaN for one that the array cannot see.
        self._unseen = math.nan if self.upright_line else 0.0, 0.0 if sees_elevation else math.nan
        self.line_axis: Vector = (
            tuple(axes[:, 0].tolist()) if self.dimension == 1 else (0.0, 0.0, 0.0)
        )
        side = np.zeros(3)
        if self.dimension == 1 and not self.upright_line:
            # As if level: the point is then scaled by the level part of the axis.
            level = axes[:, 0] * [1, 1, 0]
            axes = (level / (level @ level))[:, None]
            side = np.cross(level, [0, 0, 1]) / np.linalg.norm(level)
        elif self.dimension < 3:
            side = np.cross(*axes.T) if self.dimension == 2 else np.array([1.0, 0, 0])
        order = (2, 0, 1) if self.dimension == 2 else (2, 1, 0)
        self._side = (
            side * next((np.sign(side[i]) for i in order if abs(side[i]) > 0.02), 1)
        ).tolist()
        # Rows: each axis of a point, and then the normal toward the default side.
        self._frame_array = np.vstack([axes.T, self._side])
        self._frame = self._frame_array.tolist()
        self._axes = self._frame[:-1]
        # On the raised side of a tilted flat array, both mirror images can be above the horizon.
        # Sources are far more often near it than high up.
        self._tilted = geometry.is_level and self._side[2] < 0.99

    def grid(self, step: float) -> Reals:
        """Points about `step` apart that cover all directions, (points, dimension)."""
        if self.dimension == 1:
            return np.linspace(-1, 1, round(2 / step) + 1)[:, None]
        if self.dimension == 2:
            radii = np.linspace(1, 0, round(1 / step) + 1)
            counts = [max(round(math.tau * radius / step), 1) for radius in radii]
            rings = [
                r * np.exp(2j * np.pi * np.arange(n) / n)
                for r, n in zip(radii, counts, strict=True)
            ]
            return np.concatenate(rings).view(float).reshape(-1, 2)
        count = round(4 * np.pi / step**2)
        height = 1 - (2 * np.arange(count) + 1) / count
        ring = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(count))
        return np.stack([ring.real, ring.imag, height], axis=1)

    def step_for(self, points: float) -> float:
        """The step at which `grid` has about this many points."""
        return ((2, np.pi, 4 * np.pi)[self.dimension - 1] / points) ** (1 / min(self.dimension, 2))

    def vector(self, point: Point, side: float = 1.0) -> Vector:
        """The unit vector of a point, on the default side of the array or on the other (−1)."""
        return _vector(self._frame, point, side)

    def angles(self, point: Point, side: float = 1.0) -> tuple[float, float]:
        """Azimuth and elevation in radians, with NaN for one that the array cannot see."""
        return _angles(self._frame, self._unseen, point, side)

    def reported_angles(self, point: Point) -> tuple[float, float]:
        """On the side that lies within the configured ranges, if either does."""
        return self.angles(point, self.side_of(point) or 1.0)

    def azimuth_gap(self, one: Point, other: Point) -> float:
        """In radians. 0 for a line, whose points have no pole to go round."""
        if len(one) == 1:
            return 0.0
        ax, ay, _ = self.vector(one)
        bx, by, _ = self.vector(other)
        return abs(math.atan2(ax * by - ay * bx, ax * bx + ay * by))

    def apart(self, one: Point, other: Point) -> float:
        """Between points, for 'is it the same source?': elevation, less certain, counts little."""
        distance = math.dist(one, other)
        if len(one) == 1 or distance < _SAME:
            return distance
        return min(distance, max(self.azimuth_gap(one, other), distance / 4))

    def separation(self, one: Point, other: Point) -> float:
        """Distance for what goes round the array: that in azimuth, except at the very pole."""
        distance = math.dist(one, other)
        around = min(self.azimuth_gap(one, other), _MOST_PER_DISTANCE * distance)
        return distance if len(one) == 1 else max(around, _LEAST_PER_DISTANCE * distance)

    def upward(self, point: Point) -> list[float]:
        """The way, up to a sign, in which a point moves with its elevation.

        It is at most 1 long, and vanishes at the poles, where no way is special, and for a line.
        """
        if self.dimension == 1:
            return [0.0]
        if self.geometry.is_level:
            length = max(math.hypot(*point), 1.0)
            return [part / length for part in point]
        up = [axis[2] for axis in self._axes]
        if self.dimension == 2:
            return up
        along = sum(u * p for u, p in zip(up, point, strict=True)) / (math.hypot(*point) ** 2 or 1)
        return [u - along * p for u, p in zip(up, point, strict=True)]

    def turned(self, point: Point, turn: Reals) -> list[float]:
        """Where a fixed source is after the array's `turn`, a rotation matrix."""
        vector = np.array(self.vector(point, self.side_of(point) or 1.0))
        return (turn @ vector @ self.geometry.axes).tolist()

    def side_of(self, point: Point, elevation_margin: float = 0.0) -> float:
        """The side on which the point lies within the configured ranges, or 0 if on neither."""
        sides = [1.0, -1.0]
        if self._tilted:
            above, below = (self.angles(point, side)[1] for side in sides)
            sides = sides[::-1] if -_HORIZON_MARGIN < below < above else sides
        if measurement := self._measurement:
            sides = [s for s in sides if measurement.covers(np.array(self.vector(point, s)))]
        if not sides:
            return 0.0
        if not self._sector and not self._heights:
            return sides[0]
        for margin in (0.0, _SECTOR_MARGIN):
            for side in sides:
                azimuth, elevation = self.angles(point, side)
                if (
                    self._sector
                    and not math.isnan(azimuth)
                    and not within(azimuth, self._sector[0], self._sector[1], margin)
                ):
                    continue
                low, high = map(math.radians, self._heights or (-90, 90))
                slack = margin + elevation_margin
                if not (elevation < low - slack or elevation > high + slack):
                    return side
        return 0.0

    def moments(
        self, state: Reals, covariance: Reals, elevation_variance: float, side: float
    ) -> AngleMoments:
        """From rows of a point, its velocity and its persistent variances, (3, axes).

        `covariance`, (axes, axes), is the point's. `elevation_variance` lies along `upward`.
        """
        upward = np.array(self.upward(state[0].tolist()))
        errors = covariance, upward, elevation_variance
        return fastest(angle_moments)(self._frame_array, self._unseen, state, *errors, side)

    def map_rows(self, points: Reals, values: Reals) -> Reals:
        """(points, 4): the unit vector of each of `points`, (points, axes), and its value."""
        vectors = points @ np.array(self._axes)
        rest = np.sqrt(np.maximum(1 - np.sum(vectors**2, axis=1), 0))
        return np.column_stack([vectors + np.outer(rest, self._side), values])


@compilable
def _vector(frame: Any, point: Any, side: float) -> Vector:
    """`frame` is a `DirectionSpace`'s. Both it and the point are lists, or else arrays."""
    x = y = z = 0.0
    for index in range(len(point)):
        x += point[index] * frame[index][0]
        y += point[index] * frame[index][1]
        z += point[index] * frame[index][2]
    length2 = x * x + y * y + z * z
    if length2 < 1 and len(point) < 3:
        rest = side * math.sqrt(1 - length2)
        return x + rest * frame[-1][0], y + rest * frame[-1][1], z + rest * frame[-1][2]
    length = math.sqrt(length2) if length2 else 1.0
    return x / length, y / length, z / length


@compilable
def _angles(frame: Any, unseen: Pair, point: Any, side: float) -> Pair:
    x, y, z = _vector(frame, point, side)
    return math.atan2(y, x) + unseen[0], math.atan2(z, math.hypot(x, y)) + unseen[1]


@compilable
def _change(frame: Reals, point: Reals, step: Reals, side: float) -> Pair:
    """Of azimuth and elevation, over a `step` from the point."""
    azimuth, elevation = _angles(frame, (0.0, 0.0), point, side)
    moved_azimuth, moved_elevation = _angles(frame, (0.0, 0.0), point + step, side)
    return (moved_azimuth - azimuth + math.pi) % math.tau - math.pi, moved_elevation - elevation


@compilable
def angle_moments(
    frame: Reals,
    unseen: Pair,
    state: Reals,
    covariance: Reals,
    upward: Reals,
    elevation_variance: float,
    side: float,
) -> AngleMoments:
    """By sigma points two deviations away, on the worse side: at endfire, slopes mislead.

    The arrays are as in `DirectionSpace.moments`, and `frame` is its axes and normal as rows.
    """
    point = state[0]
    root = np.linalg.cholesky(covariance + np.diag(state[2]))
    azimuth_variance = cross_covariance = total_elevation_variance = 0.0
    for axis in range(len(point) + 1):
        step = 2 * math.sqrt(elevation_variance) * upward
        if axis < len(point):
            step = 2 * root[:, axis]
        d_azimuth, d_elevation = _change(frame, point, step, side)
        other_azimuth, other_elevation = _change(frame, point, -step, side)
        if other_azimuth**2 + other_elevation**2 > d_azimuth**2 + d_elevation**2:
            d_azimuth = other_azimuth
            d_elevation = other_elevation
        azimuth_variance += d_azimuth * d_azimuth / 4
        cross_covariance += d_azimuth * d_elevation / 4 + unseen[0] + unseen[1]
        total_elevation_variance += d_elevation * d_elevation / 4
    d_azimuth, d_elevation = _change(frame, point, RATE_SPAN_S * state[1], side)
    rates = d_azimuth / RATE_SPAN_S + unseen[0], d_elevation / RATE_SPAN_S + unseen[1]
    angles = _angles(frame, unseen, point, side)
    return (
        angles,
        rates,
        (
            azimuth_variance + unseen[0],
            cross_covariance,
            cross_covariance,
            total_elevation_variance + unseen[1],
        ),
    )

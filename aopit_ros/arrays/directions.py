"""The directions that an array can tell apart, and their angles.

A direction is held as a point: its unit vector projected on the array's axes. Phases are linear
in the point, and it has no seam and no pole. A line's points fill [−1, 1], a flat array's a
disc, and any other's a sphere.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Reals, wrap
from .geometry import Geometry

Point = Sequence[float]
Vector = tuple[float, float, float]
# A source on the edge of the sector is measured outside it half of the time.
_SECTOR_MARGIN = math.radians(1.0)
_HORIZON_MARGIN = math.radians(10.0)
# Points this near are one direction, whichever angle differs.
_SAME = 0.05
POLE = 4.0
HEIGHT = 0.6


def within(azimuth: float, start_deg: float, end_deg: float, margin: float = 0.0) -> bool:
    """Whether an azimuth lies counter-clockwise from the start and before the end."""
    width = math.radians((end_deg - start_deg) % 360 or 360 * (end_deg != start_deg))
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
        self._sees_elevation = self.dimension > 1 and not self.is_ring
        self.upright_line = self.dimension == 1 and abs(axes[2, 0]) > 0.99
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
        self._axes = axes.T.tolist()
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
        x = y = z = 0.0
        for index, (along_x, along_y, along_z) in enumerate(self._axes):
            amount = point[index]
            x = x + amount * along_x
            y = y + amount * along_y
            z = z + amount * along_z
        length = x * x + y * y + z * z
        if length < 1 and self.dimension < 3:
            rest = side * math.sqrt(1 - length)
            normal = self._side
            return x + rest * normal[0], y + rest * normal[1], z + rest * normal[2]
        length = math.sqrt(length) or 1.0
        return x / length, y / length, z / length

    def angles(self, point: Point, side: float = 1.0) -> tuple[float, float]:
        x, y, z = self.vector(point, side)
        elevation = math.atan2(z, math.hypot(x, y))
        if self.upright_line:
            return math.nan, elevation
        return math.atan2(y, x), elevation if self._sees_elevation else math.nan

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
        """Distance in which elevation, always the less certain angle, counts for little."""
        distance = math.dist(one, other)
        if len(one) == 1 or distance < _SAME:
            return distance
        return min(distance, max(self.azimuth_gap(one, other), distance / 4))

    def separation(self, one: Point, other: Point) -> float:
        """Distance for what goes round the array: that in azimuth, except at the very pole."""
        distance = math.dist(one, other)
        around = min(self.azimuth_gap(one, other), POLE * distance)
        return distance if len(one) == 1 else max(around, HEIGHT * distance)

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

    def covariance(
        self, point: Point, deviations: Sequence[Point], side: float
    ) -> tuple[float, float, float, float]:
        """Of the angles, from sigma points two `deviations` away: at a rim, slopes mislead."""
        azimuth, elevation = self.angles(point, side)
        across = both = up = 0.0
        for deviation in deviations:
            worst = (0.0, 0.0)
            for sign in (2.0, -2.0):
                moved = [p + sign * d for p, d in zip(point, deviation, strict=True)]
                other = self.angles(moved, side)
                change = wrap(other[0] - azimuth) / 2, (other[1] - elevation) / 2
                if _size(change) >= _size(worst):
                    worst = change
            across += worst[0] ** 2
            both += worst[0] * worst[1]
            up += worst[1] ** 2
        return across, both, both, up

    def map_rows(self, points: Reals, values: Reals) -> Reals:
        """Rows of each point's unit vector and its value."""
        vectors = points @ np.array(self._axes)
        rest = np.sqrt(np.maximum(1 - np.sum(vectors**2, axis=1), 0))
        return np.column_stack([vectors + np.outer(rest, self._side), values])


def _size(change: tuple[float, float]) -> float:
    across, up = change
    return (0.0 if math.isnan(across) else across * across) + (0.0 if math.isnan(up) else up * up)

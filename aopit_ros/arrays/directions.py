"""The directions that an array can tell apart, as the points of `points`."""

import math
from collections.abc import Sequence

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Reals
from ..core.vectors import Vector, as_matrix, as_vector
from . import points
from .geometry import Geometry


class DirectionSpace:
    """Its methods take a point as its first `dimension` coordinates, or as all three."""

    def __init__(self, geometry: Geometry, settings: DoaConfig) -> None:
        self.geometry = geometry
        self.dimension = geometry.dimension
        axes = geometry.axes
        measurement = geometry.measurement
        self.is_ring = bool(measurement and measurement.is_ring)
        is_upright_line = self.dimension == 1 and abs(axes[2, 0]) > 0.99
        sees_elevation = is_upright_line or (self.dimension > 1 and not self.is_ring)
        self.line_axis = as_vector(axes[:, 0] * (self.dimension == 1) + 0.0)
        normal = np.zeros(3)
        if self.dimension == 1 and not is_upright_line:
            # As if level: the point is then scaled by the level part of the axis.
            level = axes[:, 0] * [1, 1, 0]
            axes = (level / (level @ level))[:, None]
            normal = np.cross(level, [0, 0, 1]) / np.linalg.norm(level)
        elif self.dimension < 3:
            normal = np.cross(*axes.T) if self.dimension == 2 else np.array([1.0, 0, 0])
        order = (2, 0, 1) if self.dimension == 2 else (2, 1, 0)
        normal *= next((np.sign(normal[i]) for i in order if abs(normal[i]) > 0.02), 1)
        lowest, highest = map(math.radians, settings.elevation_range_deg or (-90, 90))
        self.projection = points.Projection(
            self.dimension,
            as_matrix(geometry.axes.T),
            as_matrix(axes.T),
            as_vector(normal),
            geometry.is_level,
            (math.nan if is_upright_line else 0.0, 0.0 if sees_elevation else math.nan),
            (*points.arc_of(*settings.azimuth_range_deg or (0, 360)), lowest, highest),
            np.ascontiguousarray(measurement.points) if measurement else np.empty((0, 3)),
            math.cos(measurement.reach) if measurement else -1.0,
            self.is_ring,
        )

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

    def vector(self, point: Sequence[float]) -> Vector:
        """Its unit vector, on the default side of the array."""
        return points.direction_of(self.projection, as_vector(point), 1.0)

    def angles(self, point: Sequence[float], side: float = 1.0) -> tuple[float, float]:
        """Azimuth and elevation in radians, with NaN for one that the array cannot see."""
        azimuth, elevation = points.angles_of(self.projection, as_vector(point), side)
        return azimuth + self.projection.unseen[0], elevation + self.projection.unseen[1]

    def side_of(self, point: Sequence[float]) -> float:
        return points.side_of(self.projection, as_vector(point), 0.0)

    def reported_angles(self, point: Sequence[float]) -> tuple[float, float]:
        """On the side that lies within the configured ranges, if either does."""
        return self.angles(point, self.side_of(point) or 1.0)

    def apart(self, one: Sequence[float], other: Sequence[float]) -> float:
        return points.apart(self.projection, as_vector(one), as_vector(other))

    def turned(self, point: Sequence[float], turn: Reals) -> Vector:
        return points.turned(self.projection, as_vector(point), as_matrix(turn))

    def map_rows(self, grid: Reals, values: Reals) -> Reals:
        """(points, 4): the unit vector of each point of `grid`, (points, axes), and its value."""
        vectors = grid @ np.array(self.projection.spans[: self.dimension])
        rest = np.sqrt(np.maximum(1 - np.sum(vectors**2, axis=1), 0))
        return np.column_stack([vectors + np.outer(rest, self.projection.normal), values])

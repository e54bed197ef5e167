"""The directions that are searched: sectors of azimuth around an axis, each with several points."""

import math

import numpy as np

from ...arrays.directions import DirectionSpace
from ...core.compiled import helper
from ...core.numeric import Integers, Reals
from ...core.vectors import Matrix, Vector, as_matrix, mixed

SECTORS = 72
_STEP = math.tau / SECTORS
# The rest were set by hand. Sensors × points in one bin's table, which bounds the layers.
_MOST_VALUES = 16_000
# Radians of phase spread that one point per sector can cover.
_SPREAD_PER_POINT = 11.5
# Sound that bends round a body crosses a flat array more slowly than any plane wave. The ring at
# this height, in radians, lies past the horizon, and takes it.
_PAST_HORIZON = -0.55


class SearchGrid:
    """`points` is (layers × distinct sectors, axes). A layer is one point of every sector.

    The axis is a level array's normal, and otherwise as upright as can be. A line or an upright
    plane hears two sectors alike: it is `mirrored`, and `fold` gives each sector's distinct one.
    """

    def __init__(self, space: DirectionSpace, wavenumber: float) -> None:
        self._space = space
        geometry = space.geometry
        spread = wavenumber * math.sqrt(geometry.variances[0])
        up = geometry.axes[2]
        points_per_sector = min(
            math.ceil(spread / _SPREAD_PER_POINT), 4 if space.dimension == 1 else 2
        )
        self.mirrored = space.dimension < 3 and not geometry.is_level
        sectors = np.arange(SECTORS)
        quarter = SECTORS // 4
        self.fold: Integers = sectors
        if self.mirrored:
            self.fold = np.abs((sectors + 3 * quarter) % SECTORS - 2 * quarter)
            sectors = np.arange(-quarter, quarter + 1)
        self.distinct = len(sectors)
        affordable = max(_MOST_VALUES // (geometry.count * points_per_sector * self.distinct), 4)
        # Rows: the points of the directions at azimuth 0, at 90°, and along the axis.
        if space.dimension == 1:
            self._frame = np.array([[0.0], [1.0], [0.0]])
            heights = np.zeros(1)
        elif space.is_ring:
            self._frame = geometry.axes
            heights = np.zeros(1)
        elif geometry.is_level:
            self._frame = np.eye(3, 2)
            rings = min(max(round(0.6 * spread + 1.4), 4), affordable, 12)
            heights = np.arccos(1 - 0.76 * ((np.arange(rings) + 0.3) / (rings - 0.7)) ** 1.4)
            heights = np.append(heights, _PAST_HORIZON)
        else:
            up = up / np.linalg.norm(up)
            self._frame = (
                np.array([[0, 0], [up[1], -up[0]], up]) if self.mirrored else geometry.axes
            )
            rings = min(max(round(1.4 * spread + 2), 6), affordable, 18)
            even = (2 * np.arange(rings) + 1) / rings - 1
            heights = 1.4 * even * (0.7 + 0.3 * np.abs(even)) + 0.03
            if measurement := geometry.measurement:
                heights = np.unique(
                    heights.clip(measurement.elevations.min(), measurement.elevations.max())
                )
        self.heights: Reals = np.repeat(heights, points_per_sector)
        within = np.tile(
            (np.arange(points_per_sector) + 0.5) / points_per_sector - 0.5, len(heights)
        )
        self.frame = as_matrix(self._frame)
        self.points = np.array(
            [
                point_at(self.frame, geometry.is_level, sector + shift, height)
                for shift, height in zip(within.tolist(), self.heights.tolist(), strict=True)
                for sector in sectors.tolist()
            ]
        )[:, : space.dimension]
        ring = [point_at(self.frame, False, sector, 0.0) for sector in range(SECTORS)]
        # (SECTORS, 3): each one's direction on the horizon.
        self._horizon = np.array([space.vector(point) for point in ring])
        if self.mirrored and space.side_of(ring[0]) < 0:
            self._horizon -= 2 * np.outer(self._horizon @ self._horizon[0], self._horizon[0])

    def spread_out(self, values: Reals) -> Reals:
        """From one value for each sector, (SECTORS,), to one for each point."""
        spread = np.empty((len(self.heights), self.distinct))
        spread[:, self.fold] = values
        return spread.ravel()

    def angles_of(self, points: Reals) -> tuple[Reals, Reals]:
        """The fractional sector of each of `points`, (points, axes), and its height's cosine."""
        x, y, z = self._frame @ points.T
        if self.mirrored:
            x = np.sqrt(np.maximum(1 - y**2 - z**2, 0))
        return np.arctan2(y, x) / _STEP % SECTORS, np.hypot(x, y)

    def sectors_before(self, turn: Reals) -> Reals:
        """(SECTORS,): where a fixed source, now in each, was before the array's `turn`, (3, 3)."""
        return self.angles_of(self._horizon @ turn @ self._space.geometry.axes)[0]


@helper
def point_at(frame: Matrix, is_level: bool, sector: float, height: float) -> Vector:
    """For a grid's `frame`, a fractional sector, and radians above the plane of azimuths."""
    level = 1 / math.cos(height) if is_level and height < 0 else math.cos(height)
    parts = level * math.cos(sector * _STEP), level * math.sin(sector * _STEP), math.sin(height)
    return mixed(parts, frame)

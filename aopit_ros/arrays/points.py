"""Directions as points, and their angles.

A point is a direction's unit vector, projected on the array's axes. Phases are linear in it, and it
has no seam and no pole. A line's points fill [−1, 1], a flat array's a disc, and any other's a
sphere. A coordinate for which the array has no axis is zero. Distances are about radians.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..core.compiled import helper
from ..core.numeric import Reals
from ..core.vectors import Matrix, Vector, distance, dot, length, mixed, plus, scaled, times
from .measurement import is_covered

# All of these were set by hand.
# A point of a line or flat array may lie this far out, so that noise averages out at the horizon.
LARGEST_RADIUS = 1.05
# A source on the edge of the sector is measured outside it half of the time.
_SECTOR_MARGIN = math.radians(1.0)
# A tilted array's lower mirror image is preferred down to this far below the horizon.
_HORIZON_MARGIN = math.radians(10.0)
# Points this near are one direction, whichever angle differs.
_SAME = 0.05
# A separation is the gap in azimuth, but within these multiples of the distance.
_LEAST_PER_DISTANCE = 0.6
_MOST_PER_DISTANCE = 3.0


class Projection(NamedTuple):
    """Between an array's points and directions. A `DirectionSpace` makes it."""

    dimension: int
    # Rows: the array's axes; what each coordinate adds to a direction; and the way to its front.
    axes: Matrix
    spans: Matrix
    normal: Vector
    is_level: bool
    # Added to azimuth and elevation: NaN for one that the array cannot see.
    unseen: tuple[float, float]
    # In radians: the start and width of the searched azimuths, and the lowest and highest
    # elevation.
    ranges: tuple[float, float, float, float]
    # The arguments of `is_covered`, with no directions unless the response is measured.
    measured: Reals
    least_cosine: float
    is_ring: bool


@helper
def within(azimuth: float, start: float, width: float) -> bool:
    """Whether it lies on the arc that runs counter-clockwise from `start`. NaN lies on any."""
    return not (azimuth - start) % (2 * math.pi) > width


def is_masked(azimuth: float, masks_deg: Sequence[float]) -> bool:
    """Whether it lies on any of the arcs, which are pairs of a start and an end."""
    arcs = map(arc_of, masks_deg[::2], masks_deg[1::2])
    return not math.isnan(azimuth) and any(within(azimuth, *arc) for arc in arcs)


def arc_of(start_deg: float, end_deg: float) -> tuple[float, float]:
    """Its start and width in radians."""
    width_deg = (end_deg - start_deg) % 360 or 360 * (end_deg != start_deg)
    return math.radians(start_deg), math.radians(width_deg)


@helper
def direction_of(space: Projection, point: Vector, side: float) -> Vector:
    """Its unit vector, on the default `side` of the array (1) or on the other (−1)."""
    vector = mixed(point, space.spans)
    length2 = dot(vector, vector)
    if length2 < 1 and space.dimension < 3:
        return plus(vector, space.normal, side * math.sqrt(1 - length2))
    return scaled(vector, 1 / math.sqrt(length2) if length2 else 1.0)


@helper
def angles_of(space: Projection, point: Vector, side: float) -> tuple[float, float]:
    """Azimuth and elevation in radians, also those that the array cannot see."""
    x, y, z = direction_of(space, point, side)
    return math.atan2(y, x), math.atan2(z, math.sqrt(x * x + y * y))


@helper
def _azimuth_gap(space: Projection, one: Vector, other: Vector) -> float:
    ax, ay, _ = direction_of(space, one, 1.0)
    bx, by, _ = direction_of(space, other, 1.0)
    return abs(math.atan2(ax * by - ay * bx, ax * bx + ay * by))


@helper
def apart(space: Projection, one: Vector, other: Vector) -> float:
    """For 'is it the same source?': elevation, which is less certain, counts little."""
    gap = distance(one, other)
    if space.dimension == 1 or gap < _SAME:
        return gap
    return min(gap, max(_azimuth_gap(space, one, other), gap / 4))


@helper
def separation(space: Projection, one: Vector, other: Vector) -> float:
    """For what goes round the array: the gap in azimuth, except at the very pole."""
    gap = distance(one, other)
    if space.dimension == 1:
        return gap
    around = min(_azimuth_gap(space, one, other), _MOST_PER_DISTANCE * gap)
    return max(around, _LEAST_PER_DISTANCE * gap)


@helper
def upward(space: Projection, point: Vector) -> Vector:
    """The way, up to a sign, in which a point moves with its elevation.

    It is at most 1 long, and vanishes at the poles, where no way is special, and for a line.
    """
    if space.dimension == 1:
        return 0.0, 0.0, 0.0
    if space.is_level:
        return scaled(point, 1 / max(length(point), 1.0))
    up = times(space.axes, (0.0, 0.0, 1.0))
    if space.dimension == 2:
        return up
    return plus(up, point, -dot(up, point) / max(dot(point, point), 1e-300))


@helper
def held_in(dimension: int, point: Vector) -> Vector:
    """On the sphere, or for fewer than three axes within its shadow."""
    radius = max(length(point), 1e-300)
    return scaled(point, 1 / radius if dimension == 3 else min(LARGEST_RADIUS / radius, 1.0))


@helper
def side_of(space: Projection, point: Vector, elevation_margin: float) -> float:
    """The side on which the point lies within the configured ranges, or 0 if on neither."""
    first = 1.0
    if space.is_level and space.normal[2] < 0.99:
        # On the raised side of a tilted array, both mirror images can be above the horizon.
        # Sources are far more often near it than high up.
        below = angles_of(space, point, -1.0)[1]
        first = -1.0 if -_HORIZON_MARGIN < below < angles_of(space, point, 1.0)[1] else 1.0
    start, width, lowest, highest = space.ranges
    for margin in (0.0, _SECTOR_MARGIN):
        for side in (first, -first):
            azimuth, elevation = angles_of(space, point, side)
            elevation += space.unseen[1]
            slack = margin + elevation_margin
            vector = direction_of(space, point, side)
            if (
                within(azimuth + space.unseen[0], start - margin, width + 2 * margin)
                and not (elevation < lowest - slack or elevation > highest + slack)
                and is_covered(space.measured, space.least_cosine, space.is_ring, vector)
            ):
                return side
    return 0.0


@helper
def likeliest_direction(space: Projection, point: Vector) -> Vector:
    """On the side that lies within the configured ranges, if either does."""
    return direction_of(space, point, -1.0 if side_of(space, point, 0.0) < 0 else 1.0)


@helper
def turned(space: Projection, point: Vector, turn: Matrix) -> Vector:
    """Where a fixed source is after the array's `turn`."""
    return times(space.axes, times(turn, likeliest_direction(space, point)))

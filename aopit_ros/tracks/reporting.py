"""Tracks to the bearings that are reported."""

import math
from typing import Any

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.points import Projection, angles_of, is_masked, side_of, turned, upward
from ..config.sections import DoaConfig
from ..core.compiled import helper, kernel
from ..core.numeric import Reals, wrap
from ..core.vectors import IDENTITY, Matrix, Vector, as_matrix, length, plus, read, scaled
from .bearing import Bearing
from .detection import Records
from .filters import cholesky

# Set by hand: rates of the angles are differences over this long.
_RATE_SPAN_S = 0.05
# Fitted in simulated rooms: the share by which a point has shrunk.
_PER_TREND, _PER_SCATTER = 11.0, 4.5


def bearings_of(
    space: DirectionSpace,
    tracks: Records,
    settings: DoaConfig,
    lead_s: float,
    turn: Reals | None = None,
    beacon: str = "",
) -> list[Bearing]:
    """By id: what holds `lead_s` after the tracks' own time, and after a further `turn`."""
    if not len(tracks):
        return []
    rows = _rows(space.projection, tracks, lead_s, as_matrix(turn), settings.min_confidence)
    if masks := settings.masked_azimuth_deg:
        rows = [row for row in rows if not is_masked(row[2], masks)]
    strongest = sorted(rows)[: settings.sources or settings.sources_per_band]
    is_mirrored = space.geometry.is_mirror_ambiguous
    return [
        Bearing(*row[1:-2], beacon, row[-2], is_mirrored, row[-1], space.line_axis)  # type: ignore[call-arg]
        for row in sorted(strongest, key=lambda row: row[1])
    ]


@kernel
def _rows(
    space: Projection, tracks: Records, lead_s: float, turn: Matrix, least_confidence: float
) -> list[Any]:
    """For each track in view: its rank, and the fields of its `Bearing` that are its own."""
    rows = []
    for track in tracks:
        if not track.id or track.confidence < least_confidence:
            continue
        point = plus(read(track.state), read(track.state, 3), lead_s)
        if turn != IDENTITY:
            point = turned(space, point, turn)
        if space.is_level and space.dimension == 2:
            point = _without_room(track, point)
        side = side_of(space, point, 0.0)
        if not side:
            # A source whose elevation is merely uncertain may well lie within the range.
            margin = 2 * math.sqrt(_covariance(space, track, point, lead_s, 1.0)[3])
            side = side_of(space, point, margin)
        if side:
            azimuth, elevation = angles_of(space, point, side)
            rates = _change(space, point, scaled(read(track.state, 3), _RATE_SPAN_S), side)
            rows.append(
                (
                    -track.strength,
                    track.id,
                    azimuth + space.unseen[0],
                    elevation + space.unseen[1],
                    _covariance(space, track, point, lead_s, side),
                    rates[0] / _RATE_SPAN_S + space.unseen[0],
                    rates[1] / _RATE_SPAN_S + space.unseen[1],
                    track.last_power,
                    (track.band_hz[0], track.band_hz[1]),
                    track.confidence,
                    track.lobe_count > 1,
                )
            )
    return rows


@helper
def _without_room(track: Any, point: Vector) -> Vector:
    """Diffuse sound draws a level array's point to the origin, so that its source seems higher.

    It draws low frequencies most, and scatters the cells. Noise only does the second.
    """
    scatter = math.sqrt(track.bias_variances[0])
    shrinkage = min(_PER_TREND * max(track.outward_trend, 0), _PER_SCATTER * scatter)
    # The horizon is only approached, since a small error there is many degrees.
    radius = length(point) + 1e-9
    gap = max(1 - radius, 1e-9)
    return scaled(point, 1 - gap / radius * math.expm1(-shrinkage * radius / gap))


@helper
def _change(space: Projection, point: Vector, step: Vector, side: float) -> tuple[float, float]:
    """Of azimuth and elevation, over a `step` from the point."""
    before = angles_of(space, point, side)
    after = angles_of(space, plus(point, step, 1.0), side)
    return wrap(after[0] - before[0]), after[1] - before[1]


@helper
def _covariance(
    space: Projection, track: Any, point: Vector, lead_s: float, side: float
) -> tuple[float, float, float, float]:
    """Of the angles, by sigma points two deviations away on the worse side: slopes mislead."""
    root = np.zeros((3, 3))
    spread = track.covariance
    for i in range(space.dimension):
        for j in range(space.dimension):
            drift = spread[i, j + 3] + spread[i + 3, j] + lead_s * spread[i + 3, j + 3]
            root[i, j] = spread[i, j] + lead_s * drift + (i == j) * track.bias_variances[i]
    cholesky(root, space.dimension)
    azimuth, elevation = space.unseen
    cross = azimuth + elevation
    for axis in range(space.dimension + 1):
        step = scaled(upward(space, point), math.sqrt(track.elevation_bias_variance))
        if axis < space.dimension:
            step = root[0, axis], root[1, axis], root[2, axis]
        x, y = _change(space, point, scaled(step, 2.0), side)
        other_x, other_y = _change(space, point, scaled(step, -2.0), side)
        if other_x**2 + other_y**2 > x**2 + y**2:
            x, y = other_x, other_y
        azimuth += x * x / 4
        cross += x * y / 4
        elevation += y * y / 4
    return azimuth, cross, cross, elevation

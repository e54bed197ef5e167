"""What an array cannot tell apart and does not search, as azimuths in degrees for the page."""

import math

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, Geometry
from ..arrays.models import response_of
from ..arrays.points import is_masked
from ..arrays.response import ALL_BINS
from ..config import Config
from ..core.numeric import Reals, wrap
from ..tracks.bearing import Bearing

_STEP_DEG = 2
_AZIMUTHS_DEG = np.arange(-180, 180, _STEP_DEG) + _STEP_DEG / 2
# Set by hand: directions with this squared cosine between their steering vectors look alike.
_ALIKE = 0.8
# A look-alike nearer than this is not drawn.
_SAME_DEG = 4.0


def unsearched_arcs(config: Config, geometry: Geometry) -> list[list[float]]:
    """From and to, counter-clockwise: where no source is ever reported."""
    space, masks = DirectionSpace(geometry, config.doa), config.doa.masked_azimuth_deg
    arcs: list[list[float]] = []
    for degrees in _AZIMUTHS_DEG.tolist():
        azimuth = math.radians(degrees)
        if is_masked(azimuth, masks) or not _is_reported(space, azimuth):
            start, end = degrees - _STEP_DEG / 2, degrees + _STEP_DEG / 2
            if arcs and arcs[-1][1] == start:
                start = arcs.pop()[0]
            arcs.append([start, end])
    if len(arcs) > 1 and arcs[-1][1] - arcs[0][0] == 360:
        arcs[0] = [arcs.pop()[0], arcs[0][1] + 360]
    return arcs


def _is_reported(space: DirectionSpace, azimuth: float) -> bool:
    is_level = space.dimension == 1 or space.is_ring
    for elevation in [0.0] if is_level else np.radians(np.arange(-85, 90, 10)):
        point = (_directions(np.array([azimuth]), elevation) @ space.geometry.axes)[0].tolist()
        side = space.side_of(point)
        if side and not abs(wrap(space.angles(point, side)[0] - azimuth)) > 0.02:
            return True
    return False


def look_alikes(bearing: Bearing, config: Config, geometry: Geometry) -> list[float]:
    """The azimuths of a bearing's mirror image and grating lobes."""
    if bearing.is_upright:
        return []
    found = []
    if bearing.mirror_ambiguous and geometry.dimension < 3:
        direction = np.array(bearing.direction)
        x, y, _ = 2 * geometry.axes @ (direction @ geometry.axes) - direction
        found.append(math.degrees(math.atan2(y, x)))
    if bearing.grating_ambiguous and sum(bearing.band_hz) > 0:
        found += _grating_lobes(bearing, config, geometry)
    kept = [math.degrees(bearing.azimuth)]
    for degrees in found:
        if all(abs((degrees - other + 180) % 360 - 180) > _SAME_DEG for other in kept):
            kept.append(round(degrees, 1))
    return kept[1:]


def _grating_lobes(bearing: Bearing, config: Config, geometry: Geometry) -> list[float]:
    """Those at the bearing's own elevation and centre frequency."""
    hertz = sum(bearing.band_hz) / 2
    speed = config.array.wave_speed or (SPEED_OF_LIGHT if hertz > 1e5 else SPEED_OF_SOUND)
    response = response_of(geometry, config.array.baffle, np.array([math.tau * hertz / speed]))
    elevation = float(np.nan_to_num(bearing.elevation))
    directions = _directions(np.radians(_AZIMUTHS_DEG), elevation)
    points = directions @ geometry.axes
    own = np.array(bearing.direction) @ geometry.axes
    beamwidth = 2 / (response.wavenumbers[0] * math.sqrt(geometry.variances[-1]))
    lobes = response.look_alikes(own, ALL_BINS, points, response.vectors(points), _ALIKE, beamwidth)
    # A line hears each lobe from both of its sides.
    is_lobe = [np.abs(points - lobe).max(axis=1) < 1e-6 for lobe in lobes]
    return [degrees for found in is_lobe for degrees in _AZIMUTHS_DEG[found].tolist()]


def _directions(azimuths: Reals, elevation: float) -> Reals:
    """Unit vectors, (azimuths, 3)."""
    level = math.cos(elevation)
    heights = np.full(len(azimuths), math.sin(elevation))
    return np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), heights])

"""The directions that ODAS would search, as ranges of azimuth and elevation.

ODAS gives each microphone and each spatial filter a cone, and searches where two microphones'
gains, filters included, multiply to at least 0.25.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from ..arrays.geometry import Geometry
from ..core.errors import AopitError
from ..core.numeric import Flags, Reals

_LEAST_GAIN = 0.25
# Set by hand. ODAS reports a source just outside at the edge, so our ranges reach further.
_MARGIN_DEG = 15
_AZIMUTHS = np.arange(-180, 180)
_ELEVATIONS = np.arange(-90, 91)

Cone = Mapping[str, Any]


def searched_ranges(
    mics: Sequence[Cone], filters: Sequence[Cone], geometry: Geometry
) -> dict[str, tuple[int, int]]:
    """By parameter name. A range that would rule nothing out is left out."""
    azimuths, elevations = np.meshgrid(np.radians(_AZIMUTHS), np.radians(_ELEVATIONS))
    level = np.cos(elevations)
    grid = np.stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)], -1)
    if not (searched := _is_searched(grid, mics, filters)).any():
        raise AopitError("The microphones' cones and the spatial filters leave nothing to search.")
    heights = _ELEVATIONS[searched.any(axis=1)]
    # The ring nearest the horizon, a little inside the edge, stands for all.
    inset = min(_MARGIN_DEG, (heights[-1] - heights[0]) // 2)
    ring = searched[np.clip(0, heights[0] + inset, heights[-1] - inset) - _ELEVATIONS[0]]
    ranges = {}
    if ring.any() and (sector := _sector(ring, geometry)):
        ranges["doa.azimuth_range_deg"] = sector
    low, high = int(heights[0]) - _MARGIN_DEG, int(heights[-1]) + _MARGIN_DEG
    # A level array reads a source just below it as just above, so the horizon only picks a side.
    if geometry.is_level and heights[-1] <= _MARGIN_DEG < -heights[0]:
        high = min(high, 0)
    if geometry.dimension > 1 and (low > -90 or high < 90):
        ranges["doa.elevation_range_deg"] = max(low, -90), min(high, 90)
    return ranges


def _is_searched(grid: Reals, mics: Sequence[Cone], filters: Sequence[Cone]) -> Flags:
    gains = np.sort([_gain(grid, mic) for mic in mics], axis=0)
    shared = np.prod([_gain(grid, each) for each in filters], axis=0)
    return gains[-1] * gains[-2] * shared**2 >= _LEAST_GAIN


def _gain(grid: Reals, cone: Cone) -> Reals:
    """It falls from 1 to 0 between the cone's two angles, along a logistic curve."""
    axis = np.array(cone.get("direction", (0, 0, 0)), float)
    if not axis.any() or "angle" not in cone:
        return np.ones(grid.shape[:2])
    inner, outer = map(float, cone["angle"])
    angles = np.degrees(np.arccos(np.clip(grid @ axis / np.linalg.norm(axis), -1, 1)))
    return expit(20 * ((inner + outer) / 2 - angles) / max(outer - inner, 1e-3))


def _sector(ring: Flags, geometry: Geometry) -> tuple[int, int] | None:
    """The shortest arc that holds the searched azimuths."""
    found = _AZIMUTHS[ring]
    gaps = np.diff(found, append=found[0] + 360)
    centre = int(found[gaps.argmax()] + gaps.max() / 2 + 180)
    half = (360 - int(gaps.max())) // 2
    axis = np.array([np.cos(np.radians(centre)), np.sin(np.radians(centre)), 0])
    # Toward a line's or an upright array's side, a margin would let the mirror image in.
    picks_side = np.abs(axis @ geometry.axes).max() < 0.2 and half <= 90 + _MARGIN_DEG
    half = min(half + _MARGIN_DEG, 90) if picks_side else half + _MARGIN_DEG
    centre = (centre + 180) % 360 - 180
    return None if half >= 180 else (centre - half, centre + half)

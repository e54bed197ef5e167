"""A table of beacons' bearings, such as `aopit track` writes, in place of a recording."""

import math
from collections import defaultdict
from pathlib import Path

from ..core.errors import AopitError
from ..core.vectors import Vector
from ..tracks.bearing import Bearing
from .tables import read_table

_REQUIRED = ("time_s", "beacon", "azimuth_deg")
_OPTIONAL = ("azimuth_std_deg", "confidence")


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt")


def read_bearing_table(path: Path, line_axis: Vector) -> dict[float, list[Bearing]]:
    """By time. A row that names no beacon is some other source's."""
    found = defaultdict(list)
    for row in read_table(path, _REQUIRED, optional=_OPTIONAL):
        time_s, azimuth_deg = row.number("time_s"), row.number("azimuth_deg")
        if not (name := row.cells.get("beacon", "").removeprefix("'")) or azimuth_deg is None:
            continue
        if time_s is None:
            raise AopitError(f"{row.place}: time_s is empty.")
        deviation_deg, confidence = (
            row.number(name) if row.has([name]) else None for name in _OPTIONAL
        )
        variance, confidence = math.radians(deviation_deg or 0) ** 2, confidence or 1.0
        angles = math.radians(azimuth_deg), math.nan
        bearing = Bearing(
            1, *angles, (variance, 0, 0, 0), beacon=name, confidence=confidence, line_axis=line_axis
        )
        found[time_s].append(bearing)
    if not found:
        raise AopitError(f"{path} has no row with a beacon's name and its azimuth.")
    return dict(found)

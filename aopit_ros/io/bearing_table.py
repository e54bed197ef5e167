"""A table of bearings, such as `aopit track` writes: to be scored, or in place of a recording."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ..core.errors import AopitError
from ..core.vectors import Vector
from ..tracks.bearing import Bearing
from .tables import read_table

_REQUIRED = "time_s", "azimuth_deg"
_NUMBERS = "azimuth_deg", "elevation_deg", "azimuth_std_deg", "confidence", "speech"
_NAMES = "id", "talker", "beacon"


class BearingRow(NamedTuple):
    bearing: Bearing
    # Its talker's number or 0, and the chance that it is speech.
    talker: int = 0
    speech: float = 1.0


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt")


def read_bearing_rows(path: Path, *needed: str) -> dict[float, list[BearingRow]]:
    """By time. Angles and deviations that are not given are NaN. `needed` are further columns."""
    named: dict[float, list[tuple[tuple[str, str, str], list[float]]]] = defaultdict(list)
    required = *_REQUIRED, *needed
    optional = [name for name in (*_NUMBERS, *_NAMES) if name not in required]
    for row in read_table(path, required, optional=optional):
        if (time_s := row.number("time_s")) is None:
            raise AopitError(f"{row.place} has no time_s.")
        values = [
            math.nan if not row.has([name]) or (value := row.number(name)) is None else value
            for name in _NUMBERS
        ]
        track, talker, beacon = (row.cells.get(name, "").removeprefix("'") for name in _NAMES)
        track = track or (f"#{beacon}" if beacon else f"#{len(named[time_s])}")
        if not (math.isnan(values[0]) and math.isnan(values[1])):
            named[time_s].append(((track, talker or "0", beacon), values))
    # Numbers stay themselves, and names get those above.
    given = {name for rows in named.values() for names, _ in rows for name in names[:2]}
    own = {name: int(name) for name in {"0", *given} if name.isdecimal()}
    numbers = defaultdict(itertools.count(max(own.values()) + 1).__next__, own)
    return {
        time_s: [_row(numbers[a], numbers[b], beacon, values) for (a, b, beacon), values in rows]
        for time_s, rows in named.items()
    }


def _row(track: int, talker: int, beacon: str, values: list[float]) -> BearingRow:
    azimuth, elevation, deviation = map(math.radians, values[:3])
    confidence, speech = (1.0 if math.isnan(chance) else chance for chance in values[3:])
    covariance = deviation**2, 0.0, 0.0, math.nan
    bearing = Bearing(track, azimuth, elevation, covariance, beacon=beacon, confidence=confidence)
    return BearingRow(bearing, talker, speech)


def read_bearing_table(path: Path, line_axis: Vector) -> dict[float, list[Bearing]]:
    """The beacons' azimuths by time, with a deviation of 0 where none is given."""
    found = defaultdict(list)
    for time_s, rows in read_bearing_rows(path, "beacon").items():
        for bearing, *_ in rows:
            if bearing.beacon and not bearing.is_upright:
                variance = 0.0 if math.isnan(bearing.covariance[0]) else bearing.covariance[0]
                level = replace(
                    bearing, elevation=math.nan, covariance=(variance, 0, 0, 0), line_axis=line_axis
                )
                found[time_s].append(level)
    if not found:
        raise AopitError(f"{path} has no row with a beacon's name and its azimuth.")
    return dict(found)

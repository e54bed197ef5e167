"""Estimates as ODAS words them: tracked and potential sources, and its JSON of each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..pipeline import Estimate
from ..tracks.bearing import Bearing

# ODAS' stock hop: 128 samples at 16 kHz.
HOP_S = 0.008
# Set by hand: potential sources are at least this far apart in azimuth, in radians.
_LEAST_GAP = 0.35


class Potential(NamedTuple):
    x: float
    y: float
    z: float
    # From 0 to 1.
    energy: float


def potentials(estimate: Estimate, count: int) -> list[Potential]:
    """The tracks, and then the direction map's highest other peaks: `count` in all."""
    found = [Potential(*each.direction, each.confidence) for each in estimate.bearings]
    found = sorted(found, key=lambda each: -each.energy)[:count]
    if estimate.direction_map is not None and len(rows := np.nan_to_num(estimate.direction_map)):
        azimuths = np.arctan2(rows[:, 1], rows[:, 0])
        # Of a sector's equal points, the one nearest the horizon stands for it.
        scores = rows[:, 3] - 1e-6 * np.abs(rows[:, 2])
        while len(found) < count:
            for taken in found:
                is_near = np.cos(azimuths - math.atan2(taken.y, taken.x)) > math.cos(_LEAST_GAP)
                scores[is_near] = -np.inf
            if scores.max() == -np.inf:
                break
            *vector, evidence = rows[scores.argmax()].tolist()
            # A flat array's map reaches past the horizon.
            x, y, z = (part / math.hypot(*vector) for part in vector)
            found.append(Potential(x, y, z, min(max(evidence, 0.0), 1.0)))
    return found + [Potential(0.0, 0.0, 1.0, 0.0)] * (count - len(found))


def potential_entries(sources: Sequence[Potential]) -> list[str]:
    return [
        f'"x": {x:.3f}, "y": {y:.3f}, "z": {z:.3f}, "E": {energy:.3f}'
        for x, y, z, energy in sources
    ]


class Slots:
    """A fixed number of places, of which a track keeps one while it lives. Id 0 is a free one."""

    def __init__(self, count: int) -> None:
        self._ids = [0] * count

    def entries(self, bearings: Sequence[Bearing]) -> list[str]:
        by_id = {bearing.id: bearing for bearing in bearings}
        self._ids = [number if number in by_id else 0 for number in self._ids]
        for number in by_id:
            if number not in self._ids and 0 in self._ids:
                self._ids[self._ids.index(0)] = number
        return [_track_entry(by_id.get(number)) for number in self._ids]


def _track_entry(bearing: Bearing | None) -> str:
    number, tag, activity = (bearing.id, "dynamic", bearing.confidence) if bearing else (0, "", 0)
    x, y, z = bearing.direction if bearing else (0, 0, 0)
    return (
        f'"id": {number}, "tag": "{tag}", "x": {x:.3f}, "y": {y:.3f}, "z": {z:.3f}, '
        f'"activity": {activity:.3f}'
    )


def json_objects(hops: range, entries: Sequence[str]) -> bytes:
    """One for each hop. Readers split on this very layout of lines."""
    sources = ",\n".join(f"        {{ {entry} }}" for entry in entries)
    return "".join(
        f'{{\n    "timeStamp": {hop},\n    "src": [\n{sources}\n    ]\n}}\n' for hop in hops
    ).encode()

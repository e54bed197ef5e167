"""One final place for each source of a whole recording, from every bearing of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.numeric import Reals
from ..core.poses import Pose
from ..tracks.bearing import Bearing
from .crossing import Crossing, Rays, cross, independent_shares, misses

# Set by hand: no ray is taken to err by less, in radians.
_LEAST_ERROR = math.radians(1)
# Set by hand: of a track that is placed, and above which every second one is dropped.
_FEWEST_RAYS = 5
_MOST_RAYS = 20_000


@dataclass(frozen=True)
class Place:
    id: int
    position: Reals  # (2,)
    covariance: Reals
    frequency_hz: float


class Placer:
    def __init__(self) -> None:
        # The ids that `places` has left out, because their sources move.
        self.moving: list[int] = []
        # By id: rows of x, y, azimuth in the map, time, and lowest and highest frequency.
        self.tracks: dict[int, list[tuple[float, ...]]] = {}

    def add(self, time_s: float, pose: Pose, bearings: Sequence[Bearing]) -> None:
        for bearing in bearings:
            if math.isfinite(bearing.azimuth) and not bearing.grating_ambiguous:
                x, y, _ = pose.rotation @ bearing.direction
                rays = self.tracks.setdefault(bearing.id, [])
                rays.append((*pose.position[:2], math.atan2(y, x), time_s, *bearing.band_hz))
                if len(rays) > _MOST_RAYS:
                    del rays[::2]

    def places(self, is_radio: bool) -> list[Place]:
        """A source may have had several tracks. The longest come first, and gather the rest."""
        groups: list[tuple[Reals, int]] = []
        for number, rays in sorted(self.tracks.items(), key=lambda entry: -len(entry[1])):
            rows = np.array(rays)
            for index, (known, first) in enumerate(groups):
                if self._belongs(rows, known, is_radio):
                    groups[index] = np.vstack([known, rows]), min(first, number)
                    break
            else:
                groups.append((rows, number))
        found = []
        self.moving = []
        for rows, number in sorted(groups, key=lambda group: group[1]):
            if (crossing := _crossing(rows)) and crossing.moves:
                self.moving.append(number)
            elif crossing:
                hertz = float(np.median(rows[:, 4] + rows[:, 5]) / 2)
                found.append(Place(number, crossing.position, crossing.covariance, hertz))
        return found

    def _belongs(self, rows: Reals, known: Reals, is_radio: bool) -> bool:
        low, high = np.median(rows[:, 4:], axis=0)
        start, end = np.median(known[:, 4:], axis=0)
        if is_radio and max(low, start) > min(high, end):
            return False
        own = _crossing(rows)
        joint = _crossing(np.vstack([known, rows]))
        # On its frequency, what has no place of its own, or is brief, is a transmitter's echo.
        if is_radio and (not own or len(rows) < len(known) / 5):
            return True
        if not joint or np.isin(rows[:, 3], known[:, 3]).mean() > 0.5:
            return False
        errors = (
            np.median(np.abs(misses(part[:, :2], part[:, 2], joint.position)))
            for part in (rows, known)
        )
        return max(errors) < 3 * max(min(joint.error, own.error if own else math.inf), _LEAST_ERROR)


def _crossing(rows: Reals) -> Crossing | None:
    if len(rows) < _FEWEST_RAYS:
        return None
    variances = np.full(len(rows), _LEAST_ERROR**2)
    return cross(
        Rays(rows[:, :2], rows[:, 2], variances, rows[:, 3], independent_shares(rows[:, 2]))
    )

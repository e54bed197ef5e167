"""One final place for each source of a whole recording, from every bearing of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.numeric import Reals, wrap
from ..core.poses import Pose
from ..tracks.bearing import Bearing

# Errors along a path are alike until the bearing has changed by this much.
_INDEPENDENT_ANGLE = math.radians(5)
_LEAST_ERROR, _WORST_ERROR = math.radians(1), math.radians(15)
# The rays' directions must spread this many times more than they err.
_PARALLAX = 2.0
_FEWEST_RAYS, _MOST_RAYS, _TRIED_PAIRS = 5, 20_000, 60


@dataclass(frozen=True)
class Place:
    id: int
    position: Reals  # (2,)
    covariance: Reals
    frequency_hz: float
    # The rays' typical error, in radians.
    error: float


class Placer:
    def __init__(self, radio: bool) -> None:
        self._radio = radio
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

    def places(self) -> list[Place]:
        """A source may have had several tracks. The longest come first, and gather the rest."""
        groups: list[tuple[Reals, int]] = []
        for number, rays in sorted(self.tracks.items(), key=lambda entry: -len(entry[1])):
            rows = np.array(rays)
            for index, (known, first) in enumerate(groups):
                if self._belongs(rows, known):
                    groups[index] = np.vstack([known, rows]), min(first, number)
                    break
            else:
                groups.append((rows, number))
        found = filter(None, (_crossing(rows, number) for rows, number in groups))
        return sorted(found, key=lambda place: place.id)

    def _belongs(self, rows: Reals, known: Reals) -> bool:
        (low, high), (start, end) = np.median(rows[:, 4:], axis=0), np.median(known[:, 4:], axis=0)
        if self._radio and max(low, start) > min(high, end):
            return False
        own, joint = _crossing(rows, 0), _crossing(np.vstack([known, rows]), 0)
        # On its frequency, what has no place of its own, or is brief, is a transmitter's echo.
        if self._radio and (not own or len(rows) < len(known) / 5):
            return True
        if not joint or np.isin(rows[:, 3], known[:, 3]).mean() > 0.5:
            return False
        errors = (np.median(np.abs(_errors(part, joint.position))) for part in (rows, known))
        return max(errors) < 3 * min(joint.error, own.error if own else math.inf)


def _errors(rows: Reals, point: Reals) -> Reals:
    return wrap(
        rows[:, 2] - np.arctan2(point[..., 1, None] - rows[:, 1], point[..., 0, None] - rows[:, 0])
    )


def _crossing(rows: Reals, number: int) -> Place | None:
    """Where the rays meet, by robust least squares on their angles. None if they hardly do."""
    if len(rows) < _FEWEST_RAYS:
        return None
    # The start is the crossing of two rays that most of the others agree with.
    one, other = rows[np.random.default_rng(0).integers(0, len(rows), (2, _TRIED_PAIRS))]
    apart, sine = other[:, :2] - one[:, :2], np.sin(other[:, 2] - one[:, 2])
    reach = (apart[:, 0] * np.sin(other[:, 2]) - apart[:, 1] * np.cos(other[:, 2])) / np.where(
        sine, sine, np.inf
    )
    starts = one[:, :2] + reach[:, None] * np.stack([np.cos(one[:, 2]), np.sin(one[:, 2])], axis=1)
    point = starts[
        np.median(np.abs(_errors(rows[:: len(rows) // 500 + 1], starts)), axis=1).argmin()
    ]
    for _ in range(12):
        errors, offsets = _errors(rows, point), point - rows[:, :2]
        error = max(1.5 * float(np.median(np.abs(errors))), _LEAST_ERROR)
        weights = 1 / (1 + (errors / (2.5 * error)) ** 2)
        slopes = np.stack([-offsets[:, 1], offsets[:, 0]]) / np.maximum(
            (offsets**2).sum(axis=1), 1e-6
        )
        normal = slopes * weights @ slopes.T
        inverse = np.linalg.inv(normal + (1e-9 * np.trace(normal) + 1e-300) * np.eye(2))
        point = point + inverse @ (slopes * weights) @ errors
    directions = np.arctan2(offsets[:, 1], offsets[:, 0])
    sweep = float(np.ptp(np.quantile(wrap(directions - directions[0]), [0.05, 0.95])))
    if not (error < _WORST_ERROR and sweep > _PARALLAX * error):
        return None
    independent = min(1 + sweep / _INDEPENDENT_ANGLE, len(rows))
    covariance = inverse * error**2 * len(rows) / independent
    return Place(number, point, covariance, float(np.median(rows[:, 4] + rows[:, 5]) / 2), error)

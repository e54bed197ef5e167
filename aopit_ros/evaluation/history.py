"""Keeps an even sample of a run for its plots, in bounded memory."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.numeric import Reals
from ..core.poses import Pose
from ..localization.localizer import Fix
from ..pipeline import Estimate
from ..talkers.results import Talkers
from ..tracks.bearing import Bearing

MAP_SECTORS = 120
_MOST_POINTS = 2000
_MOST_WEIGHTS = 256


def speech_of(talkers: Talkers) -> dict[int, tuple[float, int]]:
    """By track: the chance that it is speech, and its talker's number while he speaks, or 0."""
    speakers = {each.track_id: each.number for each in talkers.known if each.speaking}
    return {track: (chance, speakers.get(track, 0)) for track, chance in talkers.speech.items()}


@dataclass
class Point:
    time_s: float
    bearings: list[Bearing]
    truth: list[Bearing] | None = None
    sep: float | None = None
    fix: Fix | None = None
    pose: Pose | None = None
    weights: Reals | None = None
    # The direction map's highest value in each sector of azimuth, or else of elevation.
    sectors: Reals | None = None
    is_upright: bool = False
    # From `speech_of`.
    speech: dict[int, tuple[float, int]] | None = None
    is_scored: bool = False

    def note_details(self, estimate: Estimate) -> None:
        if estimate.subspace:
            self.weights = estimate.subspace.sensor_weights[:_MOST_WEIGHTS].astype(np.float32)
        if estimate.direction_map is not None and len(estimate.direction_map):
            x, y, z, values = estimate.direction_map.T
            # An upright line's directions all lie in one half plane.
            self.is_upright = bool(abs(y).max() < 0.15 and np.ptp(z) > 1)
            self.sectors = np.full(MAP_SECTORS, np.nan, np.float32)
            np.fmax.at(
                self.sectors,
                (
                    (np.arctan2(z if self.is_upright else y, x) / math.tau + 0.5) * MAP_SECTORS
                ).astype(int)
                % MAP_SECTORS,
                values,
            )
        if estimate.talkers:
            self.speech = speech_of(estimate.talkers)


@dataclass
class History:
    points: list[Point] = field(default_factory=list)
    _seen: int = 0
    _stride: int = 1

    def add(self, point: Point, details: Estimate | None = None) -> None:
        if self._seen % self._stride == 0:
            self.points.append(point)
            if details:
                point.note_details(details)
        self._seen += 1
        if len(self.points) >= _MOST_POINTS:
            self.points, self._stride = self.points[::2], 2 * self._stride

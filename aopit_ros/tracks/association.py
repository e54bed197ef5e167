"""Which detection is which track's: gates, global nearest neighbour, and sources that pass.

Separations are those of `DirectionSpace.separation`, and so about radians.
"""

import math

from ..arrays.directions import DirectionSpace
from .assignment import assign
from .detection import Detection
from .likeness import Likeness
from .track import Track

# All of these were set by hand, on the scored scenes.
# The usual resolution, and the ratio of powers from which the weaker source does not matter.
RESOLUTION = 0.5
DOMINANT = 4.0
# A track is no echo of another that is this many resolutions away.
APART = 1.4
# Two sources that pass each other this fast, in rad/s, may be one detection for this long.
PASSING_SPEED = 0.15
LONGEST_PASS_S = 2.5
# What a pair costs for each neper between their powers, beside its squared separation.
POWER_COST = 0.04
# And by the chance that the detection is no source's.
DOUBT_COST = 1.0
# A tentative track pays this more, and so gets only what the others leave.
TENTATIVE_COST = 1.0
# A young one pays up to this more, for about so long: it may be an older one's echo.
YOUTH_COST = 0.2
YOUTH_S = 1.5
_UNASSIGNED_COST = 10.0


class Associator:
    def __init__(self, space: DirectionSpace, likeness: Likeness, resolution: float) -> None:
        """Sources nearer than the `resolution` pull at each other's measurements."""
        self._space = space
        self._likeness = likeness
        self._resolution = resolution

    def nearest_lobe(self, track: Track, detection: Detection) -> list[float]:
        if len(detection.lobes) == 1:
            return detection.lobes[0]
        return min(detection.lobes, key=lambda lobe: self._space.separation(track.point, lobe))

    def separation(self, track: Track, detection: Detection) -> float:
        return self._space.separation(track.point, self.nearest_lobe(track, detection))

    def assigned(
        self, tracks: list[Track], detections: list[Detection], time_s: float
    ) -> dict[Track, Detection]:
        costs = [[self._cost(track, each, time_s) for each in detections] for track in tracks]
        pairs = assign(costs, _UNASSIGNED_COST)
        return {tracks[row]: detections[column] for row, column in pairs.items()}

    def is_apart(self, track: Track, tracks: list[Track]) -> bool:
        return all(
            self._space.separation(track.point, other.point) > APART * self._resolution
            for other in tracks
            if other.id and other is not track and self._likeness.is_alike(track, other.last)
        )

    def crowding(self, track: Track, tracks: list[Track]) -> float:
        """1 where another source passes at the limit of resolution, and more nearer by."""
        separations = [
            self._space.separation(track.point, other.point)
            for other in tracks
            if self._are_passing(track, other) and not _dominates(track, other)
        ]
        nearest = max(min(separations, default=math.inf), 0.1 * self._resolution)
        return (self._resolution / nearest) ** 4

    def unresolved(
        self, tracks: list[Track], pairs: dict[Track, Detection], time_s: float
    ) -> set[Track]:
        """The tracks that share one detection as they pass, and so hold their course."""
        found = set()
        for track in tracks:
            if track in pairs or time_s - track.measured_s > min(LONGEST_PASS_S, track.sounded_s):
                continue
            for other, detection in pairs.items():
                if (
                    self._are_passing(track, other)
                    and self.separation(track, detection) < self._resolution
                ):
                    found |= {track} if _dominates(other, track) else {track, other}
        return found

    def _cost(self, track: Track, detection: Detection, time_s: float) -> float:
        lobe = self.nearest_lobe(track, detection)
        separation = self._space.separation(track.point, lobe)
        if separation > track.gate < self._space.separation(track.measured_point, lobe):
            return math.inf
        ratio = (detection.power + 1e-300) / (track.power + 1e-300)
        cost = separation**2 + POWER_COST * min(abs(math.log(ratio)), 5)
        cost += self._likeness.cost(track, detection, time_s - track.heard_s)
        cost += DOUBT_COST * (1 - detection.confidence)
        cost += YOUTH_COST * math.exp(-track.sounded_s / YOUTH_S)
        return cost if track.id else cost + TENTATIVE_COST

    def _are_passing(self, one: Track, other: Track) -> bool:
        return (
            math.dist(one.velocity, other.velocity) > PASSING_SPEED
            and all(track.is_proven and track.is_distinct for track in (one, other))
            and self._likeness.is_alike(one, other.last)
        )


def _dominates(one: Track, other: Track) -> bool:
    return one.power > DOMINANT * other.power

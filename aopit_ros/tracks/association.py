"""Which detection is which track's: gates, global nearest neighbour, and sources that pass."""

import math

from ..arrays.directions import DirectionSpace
from .assignment import assign
from .detection import Detection
from .likeness import Likeness
from .track import Track

# Distances are between points, and so about radians. All were set by hand, on the scored scenes.
# Near a pole, a point further than this in azimuth must lie this near to be in a gate.
MOST_TURN = 0.5
POLE_GATE = 0.12
# The usual resolution, and the ratio of powers from which the weaker source does not matter.
RESOLUTION = 0.5
DOMINANT = 4.0
# Two sources that pass each other this fast may be one detection, for at most this long,
# and no longer than they have sounded.
PASSING_SPEED = 0.15
LONGEST_PASS_S = 2.5
# What a pair costs for each neper between their powers, beside its squared distance.
POWER_COST = 0.04
_UNASSIGNED_COST = 10.0


class Associator:
    def __init__(self, space: DirectionSpace, likeness: Likeness, resolution: float) -> None:
        """Sources nearer than the `resolution` pull at each other's measurements."""
        self._resolution = resolution
        self._space = space
        self._likeness = likeness

    def nearest_lobe(self, track: Track, detection: Detection) -> list[float]:
        if len(detection.lobes) == 1:
            return detection.lobes[0]
        return min(detection.lobes, key=lambda lobe: self._space.apart(track.point, lobe))

    def in_gate(self, track: Track, point: list[float]) -> bool:
        space = self._space
        # The source may have turned back since it was last heard.
        if any(space.around(own, point) < track.reach for own in (track.point, track.heard_point)):
            return True
        is_across_pole = space.azimuth_gap(track.point, point) > MOST_TURN
        return space.apart(track.point, point) < (POLE_GATE if is_across_pole else track.gate)

    def assigned(
        self, tracks: list[Track], detections: list[Detection], time_s: float
    ) -> dict[int, int]:
        """Each track's index, to its detection's. Candidates get only what the others leave."""
        pairs: dict[int, int] = {}
        for are_candidates in (False, True):
            rows = [i for i, track in enumerate(tracks) if track.is_candidate == are_candidates]
            free = [j for j in range(len(detections)) if j not in pairs.values()]
            if rows and free:
                costs = [[self._cost(tracks[i], detections[j], time_s) for j in free] for i in rows]
                pairs |= {rows[i]: free[j] for i, j in assign(costs, _UNASSIGNED_COST).items()}
        return pairs

    def crowding(self, track: Track, tracks: list[Track]) -> float:
        """1 where another source passes at the limit of resolution, and more nearer by."""
        distances = [
            self._space.around(track.point, other.point, 0.3)
            for other in tracks
            if _are_passing(track, other)
            and not _dominates(track, other)
            and self._likeness.is_alike(track, other.last)
        ]
        return (
            (self._resolution / max(min(distances), 0.1 * self._resolution)) ** 4
            if distances
            else 0.0
        )

    def unresolved(
        self, tracks: list[Track], pairs: dict[int, int], detections: list[Detection], time_s: float
    ) -> set[int]:
        """The tracks that share one detection as they pass, and so hold their course."""
        found: set[int] = set()
        for index, track in enumerate(tracks):
            longest_s = min(LONGEST_PASS_S, track.sounded_s)
            if index in pairs or time_s - track.measured_s > longest_s:
                continue
            for other, taken in pairs.items():
                lobe = self.nearest_lobe(track, detections[taken])
                if (
                    _are_passing(track, tracks[other])
                    and self._space.around(track.point, lobe, 0.3) < 0.8 * self._resolution
                    and self._likeness.is_alike(track, detections[taken])
                ):
                    found |= {index} if _dominates(tracks[other], track) else {index, other}
        return found

    def _cost(self, track: Track, detection: Detection, time_s: float) -> float:
        lobe = self.nearest_lobe(track, detection)
        unlike = self._likeness.cost(track, detection, self.in_gate(track, lobe), time_s)
        # Elevation decides only between detections at one azimuth.
        distance2 = (
            self._space.apart(track.point, lobe) ** 2 + 0.1 * math.dist(track.point, lobe) ** 2
        )
        ratio = (detection.power + 1e-300) / (track.power + 1e-300)
        return unlike + min(distance2, 1) + POWER_COST * min(abs(math.log(ratio)), 5)


def _are_passing(one: Track, other: Track) -> bool:
    are_two = all(track.is_confirmed and track.is_distinct for track in (one, other))
    return are_two and math.dist(one.velocity, other.velocity) > PASSING_SPEED


def _dominates(one: Track, other: Track) -> bool:
    return one.power > DOMINANT * other.power

"""Detections to tracks, by global nearest neighbour: predict, gate, assign, correct, start, end."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays.directions import DirectionSpace
from ..config.sections import DoaConfig
from ..core.numeric import Reals
from ..core.poses import rotation_about
from .assignment import assign
from .detection import Detection
from .likeness import Likeness
from .motion import Filters, MotionModel
from .track import Track

# Distances are between points, and so about radians. All were set by hand, on the scored scenes.
# A gate has this radius, and three deviations more. A confirmed track's also grows with the motion
# model's reach, up to the widest.
GATE = 0.25
WIDEST_GATE = 0.6
LONGEST_REACH = 0.85
ALONE = 3.0
MOST_TURN = 0.7
POLE_GATE = 0.12
# A detection inside another track's gate starts only a candidate, which must be heard for this long
# beside that track, and is dropped after this long without.
CANDIDATE_S = 0.45
CANDIDATE_HOLD_S = 0.35
# A source that was heard for less than this is tentative.
CONFIRMED_S = 0.45
# Sources nearer than this pull at each other's measurements, which gain this variance there.
RESOLUTION = 0.5
BLEND_VARIANCE = 4e-3
# Two sources that pass each other this fast may be one detection, for at most this long.
PASSING_SPEED = 0.15
LONGEST_PASS_S = 2.5
# A lost source that is heard again this near, and this soon, gets its id back.
REUNION = 0.26
MEMORY_S = 10.0
_MOST_LOST = 64
# A detection's age is known to about this, which blurs it while the array turns.
_AGE_ERROR_S = 0.02
_UNASSIGNED_COST = 10.0


class Tracker:
    """`live` has the tracks in the order of their `filters`, and `lost` those that ended lately.

    The finder itself remembers a silent source for `remembered_s`.
    """

    def __init__(
        self,
        space: DirectionSpace,
        ids: Iterator[int],
        motion: MotionModel,
        likeness: Likeness,
        remembered_s: float = 0.0,
    ) -> None:
        self.space = space
        self.filters = Filters(motion, space.dimension)
        self.live: list[Track] = []
        self.lost: list[Track] = []
        self.time_s = 0.0
        self._ids = ids
        self._motion = motion
        self._likeness = likeness
        self._remembered_s = remembered_s
        self._step_s = 0.0
        # For each live track: the radius of its gate, and how much its neighbours crowd it.
        self._gates: list[float] = []
        self._crowding: list[float] = []

    def predict(self, dt: float, turn: Reals | None) -> None:
        """`turn` takes vectors from the array's frame before this step to its frame after."""
        if turn is not None:
            for track in self.live + self.lost:
                track.point = self.space.turned(track.point, turn)
            axes = self.space.geometry.axes
            self.filters.move(self._points(), axes.T @ turn @ axes)
        self._step_s = min(dt, 1.0)
        self._crowding = [self._crowding_of(track) for track in self.live]
        if self.live:
            upward = np.array([self.space.upward(track.point) for track in self.live])
            coasting = np.array([track.heard_s < self.time_s for track in self.live])
            agility = 1 / (1 + 200 * np.array(self._crowding))
            self.filters.predict(self._step_s, upward, coasting, agility)
        self._read_filters()
        self.time_s += dt
        self.lost = [track for track in self.lost if self.time_s - track.heard_s <= MEMORY_S]

    def update(
        self, detections: list[Detection], settings: DoaConfig, rate: Reals | None = None
    ) -> None:
        """The array turns at `rate`, (3,) in rad/s."""
        detections = [self._in_view(detection, rate) for detection in detections]
        heard = [detection for detection in detections if detection.heard]
        pairs = self._assigned(heard)
        unresolved = self._unresolved(pairs, heard)
        unexplained = [each for index, each in enumerate(heard) if index not in pairs.values()]
        replaced = []
        for slot, track in enumerate(self.live):
            if slot in unresolved:
                track.heard_s = track.detected_s = self.time_s
            elif slot not in pairs:
                self._miss(track, detections)
            elif not self._correct(slot, heard[pairs[slot]]):
                replaced.append(track)
                unexplained.append(heard[pairs[slot]])
        self._read_filters()
        self._end([t for t in self.live if t in replaced or self._is_over(t, settings.hold_s)])
        for track in self.live:
            if not track.id and track.heard_s == self.time_s:
                shaded = any(
                    o.id
                    and o.heard_s == self.time_s
                    and self.space.around(o.point, track.point) < self._motion.shadow
                    for o in self.live
                )
                track.evidence_s += self._step_s * (1 if shaded else ALONE)
            if not track.id and track.evidence_s > CANDIDATE_S:
                track.id = self._id_for(track.last)
        for detection in unexplained:
            if detection.sure:
                self._start(detection)

    def end_all(self) -> None:
        self._end(self.live)

    def _points(self) -> Reals:
        return np.reshape([track.point for track in self.live], (-1, self.space.dimension))

    def _read_filters(self) -> None:
        axes = self.space.dimension
        states, covariances = self.filters.moments()
        self._gates = []
        for track, state, covariance in zip(
            self.live, states.tolist(), covariances.tolist(), strict=True
        ):
            track.point = state[:axes]
            track.velocity = state[axes:]
            variance = sum(covariance[axis][axis] for axis in range(axes)) / axes
            gate = GATE + 3 * math.sqrt(variance)
            if track.sounded_s > CONFIRMED_S:
                silent_s = self.time_s + self._step_s - track.heard_s
                reach = self._motion.reach + self._motion.reach_rate * silent_s
                track.reach = min(reach, LONGEST_REACH)
            self._gates.append(min(gate, WIDEST_GATE))

    def _in_view(self, detection: Detection, rate: Reals | None) -> Detection:
        """With the lobes in the searched sector, turned with the array to the tracks' time."""
        if len(detection.lobes) > 1:
            lobes = [lobe for lobe in detection.lobes if self.space.side_of(lobe)]
            detection = detection._replace(lobes=lobes or detection.lobes[:1])
        if rate is None:
            return detection
        turn = rotation_about(-rate * detection.age_s)
        blur = float(rate @ rate) * _AGE_ERROR_S**2
        return detection._replace(
            lobes=[self.space.turned(lobe, turn) for lobe in detection.lobes],
            variances=[variance + blur for variance in detection.variances],
        )

    def _nearest_lobe(self, track: Track, detection: Detection) -> tuple[float, list[float]]:
        return min((self.space.apart(track.point, lobe), lobe) for lobe in detection.lobes)

    def _admits(self, track: Track, gate: float, point: list[float]) -> bool:
        if self.space.around(track.point, point) < track.reach:
            return True
        across_pole = self.space.around(track.point, point, 0) > MOST_TURN
        return self.space.apart(track.point, point) < (POLE_GATE if across_pole else gate)

    def _assigned(self, detections: list[Detection]) -> dict[int, int]:
        """Each track's slot, to its detection's index."""

        def cost(track: Track, gate: float, detection: Detection) -> float:
            distance, lobe = self._nearest_lobe(track, detection)
            unlike = self._likeness.cost(
                track, detection, self._admits(track, gate, lobe), self.time_s
            )
            return unlike + min(distance, 1) ** 2 + 0.1 * min(math.dist(track.point, lobe), 1) ** 2

        pairs: dict[int, int] = {}
        # Candidates get only what the other tracks leave.
        for are_candidates in (False, True):
            slots = [
                slot for slot, track in enumerate(self.live) if bool(track.id) != are_candidates
            ]
            free = [index for index in range(len(detections)) if index not in pairs.values()]
            costs = [
                [cost(self.live[slot], self._gates[slot], detections[index]) for index in free]
                for slot in slots
            ]
            pairs |= {slots[i]: free[j] for i, j in assign(costs, _UNASSIGNED_COST).items()}
        return pairs

    def _are_passing(self, one: Track, other: Track) -> bool:
        confirmed = min(one.sounded_s, other.sounded_s) > CONFIRMED_S
        return confirmed and math.dist(one.velocity, other.velocity) > PASSING_SPEED

    def _crowding_of(self, track: Track) -> float:
        """1 where another source passes at the limit of resolution, and more nearer by."""
        distances = [
            self.space.apart(track.point, other.point)
            for other in self.live
            if other is not track
            and self._are_passing(track, other)
            and self._likeness.is_alike(track, other.last)
        ]
        return (RESOLUTION / max(min(distances), 0.05)) ** 4 if distances else 0.0

    def _unresolved(self, pairs: dict[int, int], detections: list[Detection]) -> set[int]:
        """The slots of tracks that share one detection as they pass, and so hold their course."""
        found: set[int] = set()
        for slot, track in enumerate(self.live):
            if slot in pairs or self.time_s - track.measured_s > LONGEST_PASS_S:
                continue
            for other, index in pairs.items():
                if (
                    self._are_passing(track, self.live[other])
                    and self._nearest_lobe(track, detections[index])[0] < 0.8 * RESOLUTION
                    and self._likeness.is_alike(track, detections[index])
                ):
                    found |= {slot, other}
        return found

    def _noise(self, detection: Detection, point: list[float], extra: float) -> Reals:
        """The covariance of a measurement at that point, (axes, axes)."""
        upward = np.array(self.space.upward(point))
        noise = self._motion.elevation_variance * upward[:, None] * upward
        noise.flat[:: len(point) + 1] += [variance + extra for variance in detection.variances]
        return noise

    def _correct(self, slot: int, detection: Detection) -> bool:
        """False if it lies outside the gate twice running: then it is another source."""
        track = self.live[slot]
        lobe = self._nearest_lobe(track, detection)[1]
        if not self._admits(track, self._gates[slot], lobe):
            track.strayed = not track.strayed
            return track.strayed
        noise = self._noise(detection, lobe, BLEND_VARIANCE * self._crowding[slot])
        self.filters.correct(slot, np.array(lobe), noise, float(detection.age_s))
        track.strayed = False
        track.hops |= not self._likeness.is_alike(track, detection)
        track.measured_s = self.time_s
        track.sounded_s += self._step_s
        track.note(detection, self.time_s)
        return True

    def _miss(self, track: Track, detections: list[Detection]) -> None:
        for detection in detections:
            if not detection.heard and self._nearest_lobe(track, detection)[0] < GATE:
                track.note(detection, self.time_s)
                return
        track.confidence *= 0.8
        track.strength *= 0.8

    def _is_over(self, track: Track, hold_s: float) -> bool:
        if not track.id:
            return self.time_s - track.heard_s > CANDIDATE_HOLD_S
        if track.sounded_s > CONFIRMED_S:
            return self.time_s - track.heard_s > hold_s
        forgotten = self.time_s - track.detected_s > max(hold_s - self._remembered_s, 0)
        return forgotten or self.time_s - track.heard_s > hold_s

    def _start(self, detection: Detection) -> None:
        point = detection.lobes[0]
        now = self.time_s
        is_candidate = any(
            track.sounded_s > CONFIRMED_S
            and self.space.around(track.point, point) < self._motion.shadow
            and self._likeness.is_alike(track, detection)
            for track in self.live
        )
        number = 0 if is_candidate else self._id_for(detection)
        track = Track(number, point, [0.0] * len(point), detection, now, now, now)
        track.note(detection, now)
        self.live.append(track)
        self.filters.add(np.array(point), self._noise(detection, point, 0.0))

    def _id_for(self, detection: Detection) -> int:
        """That of a source that was lost there, or a new one."""
        known = [
            (distance, track.id, track)
            for track in self.lost
            if (distance := self.space.apart(track.point, detection.lobes[0])) < REUNION
            and (track.hops or self._likeness.is_alike(track, detection))
        ]
        if not known:
            return next(self._ids)
        _, number, before = min(known)
        self.lost.remove(before)
        return number

    def _end(self, tracks: list[Track]) -> None:
        if tracks:
            self.filters.keep(np.array([track not in tracks for track in self.live]))
            self.lost = (self.lost + [track for track in tracks if track.id])[-_MOST_LOST:]
            self.live = [track for track in self.live if track not in tracks]

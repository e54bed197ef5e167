"""Detections to tracks: predict, associate, correct, start and end."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays.directions import DirectionSpace
from ..config.sections import DoaConfig
from ..core.numeric import Reals
from ..core.poses import rotation_about
from .association import RESOLUTION, Associator
from .detection import Detection
from .likeness import Likeness
from .motion import Filters, MotionModel
from .track import CONFIRMED_S, Track

# Distances are between points, and so about radians. All were set by hand, on the scored scenes.
# A gate has this radius, and three deviations more, up to the widest.
GATE = 0.25
WIDEST_GATE = 0.6
# A source that keeps its seat has this share of the reach, so that its neighbour gets another id.
# One that has roamed this far from its mean place of so many seconds has all, for about so long.
SEATED = 0.5
ROAMING = 0.2
HOME_S = 1.0
ROAMING_S = 5.0
# A measurement gains this variance where another source passes at the limit of resolution.
BLEND_VARIANCE = 4e-3
# A faint sound may be chance, and one near another track may be that source's echo or its past.
# It is only a candidate until it has been heard for so long, and is dropped after so long unheard.
CANDIDATE_S = 0.45
CANDIDATE_HOLD_S = 0.35
# That time counts by its power over the other's, up to the first; if it is faint, by the second.
MOST_WEIGHT = 3.0
FAINT_WEIGHT = 0.7
# A lost source that is heard again this near, and this soon, gets its id back.
REUNION = 0.26
MEMORY_S = 10.0
_MOST_LOST = 64
# A detection's age is known to about this, which blurs it while the array turns.
_AGE_ERROR_S = 0.02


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
        resolution: float = RESOLUTION,
    ) -> None:
        self.space = space
        self.filters = Filters(motion, space.dimension)
        self.live: list[Track] = []
        self.lost: list[Track] = []
        self.time_s = 0.0
        self._ids = ids
        self._motion = motion
        self._likeness = likeness
        self._associator = Associator(space, likeness, resolution)
        self._remembered_s = remembered_s
        self._step_s = 0.0

    def predict(self, dt: float, turn: Reals | None) -> None:
        """`turn` takes vectors from the array's frame before this step to its frame after."""
        if turn is not None:
            self._turn(turn)
        self._step_s = min(dt, 1.0)
        for track in self.live:
            track.crowding = self._associator.crowding(track, self.live)
        if self.live:
            upward = np.array([self.space.upward(track.point) for track in self.live])
            coasting = np.array([track.heard_s < self.time_s for track in self.live])
            agility = np.array([1 / (1 + 200 * track.crowding) for track in self.live])
            self.filters.predict(self._step_s, upward, coasting, agility)
        self.time_s += dt
        self._read_filters()
        self.lost = [track for track in self.lost if self.time_s - track.heard_s <= MEMORY_S]

    def update(
        self, detections: list[Detection], settings: DoaConfig, rate: Reals | None = None
    ) -> None:
        """The array turns at `rate`, (3,) in rad/s."""
        detections = [self._in_view(detection, rate) for detection in detections]
        heard = [detection for detection in detections if detection.heard]
        pairs = self._associator.assigned(self.live, heard, self.time_s)
        unresolved = self._associator.unresolved(self.live, pairs, heard, self.time_s)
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
            if track.is_candidate and track.heard_s == self.time_s:
                self._weigh_candidate(track)
        for detection in unexplained:
            if detection.sure or self._motion.shadow:
                self._start(detection)

    def end_all(self) -> None:
        self._end(self.live)

    def _turn(self, turn: Reals) -> None:
        space = self.space
        for track in self.live + self.lost:
            track.point = space.turned(track.point, turn)
        for track in self.live:
            track.heard_point = space.turned(track.heard_point, turn)
            track.home = space.turned(track.home, turn)
        points = np.reshape([track.point for track in self.live], (-1, space.dimension))
        self.filters.move(points, space.geometry.axes.T @ turn @ space.geometry.axes)

    def _read_filters(self) -> None:
        axes = self.space.dimension
        states, covariances = self.filters.moments()
        for track, state, covariance in zip(
            self.live, states.tolist(), covariances.tolist(), strict=True
        ):
            track.point = state[:axes]
            track.velocity = state[axes:]
            variance = sum(covariance[axis][axis] for axis in range(axes)) / axes
            track.gate = min(GATE + 3 * math.sqrt(variance), WIDEST_GATE)
            if track.is_confirmed:
                reach = self._motion.reach_after(self.time_s - track.heard_s)
                track.reach = reach * (SEATED + (1 - SEATED) * min(track.roaming / ROAMING, 1))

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

    def _noise(self, detection: Detection, point: list[float], extra: float) -> Reals:
        """The covariance of a measurement at that point, (axes, axes)."""
        upward = np.array(self.space.upward(point))
        noise = self._motion.elevation_variance * upward[:, None] * upward
        noise.flat[:: len(point) + 1] += [variance + extra for variance in detection.variances]
        return noise

    def _correct(self, slot: int, detection: Detection) -> bool:
        """False if it lies outside the gate twice running: then it is another source."""
        track = self.live[slot]
        lobe = self._associator.nearest_lobe(track, detection)
        if not self._associator.in_gate(track, lobe):
            track.strayed = not track.strayed
            return track.strayed
        noise = self._noise(detection, lobe, BLEND_VARIANCE * track.crowding)
        self.filters.correct(slot, np.array(lobe), noise, float(detection.age_s))
        track.strayed = False
        track.hops |= not self._likeness.is_alike(track, detection)
        track.heard_point = lobe
        self._note_roaming(track)
        track.is_distinct = track.is_distinct or self._rivals(track.point) in ([], [track])
        track.measured_s = self.time_s
        track.sounded_s += self._step_s
        track.note(detection, self.time_s)
        return True

    def _note_roaming(self, track: Track) -> None:
        gap = self.space.around(track.home, track.point, 0.0)
        track.roaming = max(gap, track.roaming * math.exp(-self._step_s / ROAMING_S))
        share = min(self._step_s / HOME_S, 1.0)
        track.home = [
            old + share * (new - old) for old, new in zip(track.home, track.point, strict=True)
        ]

    def _miss(self, track: Track, detections: list[Detection]) -> None:
        for detection in detections:
            lobe = self._associator.nearest_lobe(track, detection)
            if not detection.heard and self.space.apart(track.point, lobe) < GATE:
                track.note(detection, self.time_s)
                return
        track.confidence *= 0.8
        track.strength *= 0.8

    def _is_over(self, track: Track, hold_s: float) -> bool:
        silent_s = self.time_s - track.heard_s
        if track.is_candidate:
            return silent_s > CANDIDATE_HOLD_S
        is_forgotten = self.time_s - track.detected_s > max(hold_s - self._remembered_s, 0)
        return silent_s > hold_s or (is_forgotten and not track.is_confirmed)

    def _rivals(self, point: list[float], least_s: float = CONFIRMED_S) -> list[Track]:
        """The tracks, heard for so long, whose source may have made a sound there."""
        return [
            track
            for track in self.live
            if not track.is_candidate
            and track.sounded_s > least_s
            and self.space.around(track.point, point) < self._motion.shadow
        ]

    def _weigh_candidate(self, track: Track) -> None:
        rivals = self._rivals(track.point, 0.0)
        powers = [rival.last.power for rival in rivals if rival.heard_s == self.time_s]
        if not track.last.sure:
            track.proven_s += FAINT_WEIGHT * self._step_s
        elif rivals:
            ratio = track.last.power / (max(powers, default=0.0) + 1e-300)
            track.proven_s += min(ratio, MOST_WEIGHT) * self._step_s
        else:
            track.proven_s = math.inf
        if track.proven_s > CANDIDATE_S:
            track.id = self._id_for(track.last)

    def _start(self, detection: Detection) -> None:
        point = detection.lobes[0]
        now = self.time_s
        number = 0 if self._rivals(point) or not detection.sure else self._id_for(detection)
        track = Track(number, point, [0.0] * len(point), point, point, detection, now, now, now)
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
            self.lost += [track for track in tracks if not track.is_candidate]
            del self.lost[:-_MOST_LOST]
            self.live = [track for track in self.live if track not in tracks]

"""Detections to tracks: predict, gate, assign, correct, start and end."""

from collections.abc import Iterator

import numpy as np

from ..arrays.directions import DirectionSpace
from ..core.numeric import Reals
from ..core.poses import rotation_about
from .association import RESOLUTION, Associator
from .detection import Detection
from .filters import Filters
from .likeness import Likeness
from .motion import MotionModel
from .track import Track

# All of these were set by hand, on the scored scenes.
# A measurement gains this variance, in rad², where another source passes at the limit of
# resolution, and the track holds its course this much more firmly.
BLEND_VARIANCE = 0.01
PASSING_STEADINESS = 200.0
# It also gains this variance, times the fourth power of the chance that it is no source's.
DOUBT_VARIANCE = 0.7
# A detection adds its log odds to a track's score, up to this. A source that lasts also gains the
# second each second. One that is not heard loses the third, until it is proven.
MOST_LOG_ODDS = 2.0
LASTING_GAIN = 5.0
MISS_LOSS = 10.0
# A tentative track gets an id once its score is above 0. Below these scores, a tentative track and
# one with an id are dropped.
LEAST_SCORE = -5.0
REFUTED_SCORE = -0.8
# A lost source that is heard again this near, in rad, and this soon, gets its id back.
REIDENTIFICATION_GATE = 0.26
MEMORY_S = 10.0
_MOST_LOST = 64
# A detection's age is known to about this, which blurs it while the array turns.
_AGE_ERROR_S = 0.02


class Tracker:
    """`live` has the tracks in the order of their filters, and `lost` those that ended lately."""

    def __init__(
        self,
        space: DirectionSpace,
        ids: Iterator[int],
        motion: MotionModel,
        likeness: Likeness,
        resolution: float = RESOLUTION,
    ) -> None:
        self.space = space
        self._filters = Filters(motion, space.dimension)
        self.live: list[Track] = []
        self.lost: list[Track] = []
        self.time_s = 0.0
        self._ids = ids
        self._motion = motion
        self._likeness = likeness
        self._associator = Associator(space, likeness, resolution)
        self._step_s = 0.0

    def predict(self, dt: float, turn: Reals | None) -> None:
        """`turn`, (3, 3), takes vectors from the array's frame before this step to that after."""
        if turn is not None:
            self._turn(turn)
        self._step_s = min(dt, 1.0)
        for slot, track in enumerate(self.live):
            track.crowding = self._associator.crowding(track, self.live)
            is_coasting = track.heard_s < self.time_s
            agility = 1 / (1 + PASSING_STEADINESS * track.crowding)
            upward = self.space.upward(track.point)
            self._filters.predict(slot, self._step_s, upward, is_coasting, agility)
        self.time_s += dt
        self._read_filters()
        self.lost = [track for track in self.lost if self.time_s - track.heard_s <= MEMORY_S]

    def update(self, detections: list[Detection], hold_s: float, rate: Reals | None = None) -> None:
        """A track outlasts `hold_s` of silence. The array turns at `rate`, (3,) in rad/s."""
        detections = [self._in_view(detection, rate) for detection in detections]
        pairs = self._associator.assigned(self.live, detections, self.time_s)
        unresolved = self._associator.unresolved(self.live, pairs, self.time_s)
        for slot, track in enumerate(self.live):
            if track in unresolved:
                track.heard_s = self.time_s
            elif track in pairs:
                self._correct(slot, pairs[track])
            else:
                track.fade()
                if not track.is_proven:
                    track.score -= MISS_LOSS * self._step_s
        self._end([track for track in self.live if self._is_over(track, hold_s)])
        for detection in detections:
            if detection not in pairs.values():
                self._start(detection)
        self._read_filters()

    def end_all(self) -> None:
        self._end(self.live)

    def _turn(self, turn: Reals) -> None:
        space = self.space
        for track in self.live + self.lost:
            track.point = space.turned(track.point, turn)
            track.measured_point = space.turned(track.measured_point, turn)
        points = np.reshape([track.point for track in self.live], (-1, space.dimension))
        self._filters.move(points, space.geometry.axes.T @ turn @ space.geometry.axes)

    def _read_filters(self) -> None:
        axes = self.space.dimension
        states, covariances = self._filters.moments()
        for track, state, covariance in zip(self.live, states.tolist(), covariances, strict=True):
            track.covariance = covariance
            track.point = state[:axes]
            track.velocity = state[axes:]
            track.gate = self._motion.gate(track.sounded_s, self.time_s - track.heard_s)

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

    def _correct(self, slot: int, detection: Detection) -> None:
        track = self.live[slot]
        lobe = self._associator.nearest_lobe(track, detection)
        extra = BLEND_VARIANCE * track.crowding + DOUBT_VARIANCE * (1 - detection.confidence) ** 4
        variances = [variance + extra for variance in detection.variances]
        self._filters.correct(slot, lobe, variances, self.space.upward(lobe), detection.age_s)
        track.measured_point = lobe
        track.is_distinct = track.is_distinct or self._associator.is_apart(track, self.live)
        track.hops |= not self._likeness.is_alike(track, detection)
        track.sounded_s += self._step_s
        track.score += min(detection.log_odds, MOST_LOG_ODDS) + LASTING_GAIN * self._step_s
        track.note(detection, self.time_s)
        self._confirm(track)

    def _start(self, detection: Detection) -> None:
        priors = [
            self._likeness.birth_log_odds(
                track,
                detection,
                self._associator.separation(track, detection),
                self.time_s - track.heard_s,
            )
            for track in self.live
            if track.id
        ]
        point = detection.lobes[0]
        track = Track(
            point=point,
            velocity=[0.0] * len(point),
            measured_point=point,
            last=detection,
            power=detection.power,
            bias_variances=detection.bias_variances,
            elevation_bias_variance=detection.elevation_bias_variance,
            heard_s=self.time_s,
            measured_s=self.time_s,
            score=min(priors, default=0.0) + min(detection.log_odds, MOST_LOG_ODDS),
        )
        track.note(detection, self.time_s)
        self._confirm(track)
        self.live.append(track)
        self._filters.add(point, detection.variances, self.space.upward(point))

    def _confirm(self, track: Track) -> None:
        if not track.id and track.score > 0:
            track.id = self._id_for(track)

    def _id_for(self, track: Track) -> int:
        """That of a source that was lost there, or a new one."""
        known = [
            (separation, lost.id, lost)
            for lost in self.lost
            if (separation := self.space.apart(lost.point, track.point)) < REIDENTIFICATION_GATE
            and (lost.hops or self._likeness.is_alike(lost, track.last))
        ]
        if not known:
            return next(self._ids)
        _, number, lost = min(known)
        self.lost.remove(lost)
        return number

    def _is_over(self, track: Track, hold_s: float) -> bool:
        is_refuted = track.score < (REFUTED_SCORE if track.id else LEAST_SCORE)
        return is_refuted or self.time_s - track.heard_s > hold_s

    def _end(self, tracks: list[Track]) -> None:
        if tracks:
            self._filters.keep(np.array([track not in tracks for track in self.live]))
            self.lost += [track for track in tracks if track.id]
            del self.lost[:-_MOST_LOST]
            self.live = [track for track in self.live if track not in tracks]

"""Detections to tracks: predict, gate, assign, correct, start and end."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.points import Projection, likeliest_direction, side_of
from ..core.assignment import assign
from ..core.compiled import helper, kernel
from ..core.numeric import Flags, Integers, Reals
from ..core.vectors import (
    Matrix,
    Vector,
    as_matrix,
    as_vector,
    dot,
    read,
    rotated,
    scaled,
    times,
    write,
)
from . import association, filters
from .detection import Records
from .model import PROVEN_SCORE, TRACK, SourceModel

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
# What a room does to a source stays the same for about this long.
_ROOM_MEMORY_S = 3.0
# The share by which running means move at each step.
_SMOOTHING = 0.2
# The id of a track that has just earned one.
_CONFIRMED = -1


class _Lost(NamedTuple):
    id: int
    point: Vector
    heard_s: float
    band_hz: Reals
    hops: bool


class Tracker:
    """`live` has a `TRACK` for each source, the oldest first."""

    def __init__(self, space: DirectionSpace, ids: Iterator[int], model: SourceModel) -> None:
        self.space = space
        self.live: Records = np.zeros(0, TRACK)
        self._ids = ids
        self._model = model
        self._lost: list[_Lost] = []
        self._time_s = 0.0

    @property
    def lost_ids(self) -> list[int]:
        """Of the tracks that ended lately, and may come back."""
        return [lost.id for lost in self._lost]

    def points(self) -> dict[int, Vector]:
        """By id, rising: where each confirmed track is."""
        pairs = zip(self.live["id"].tolist(), self.live["state"].tolist(), strict=True)
        return {number: (x, y, z) for number, (x, y, z, *_) in sorted(pairs) if number}

    def fastest_speed(self) -> float:
        return float(np.linalg.norm(self.live["state"][:, 3:], axis=1).max(initial=0))

    def step(
        self,
        detections: Records,
        elapsed_s: float,
        hold_s: float,
        turn: Reals | None = None,
        rate: Reals | None = None,
    ) -> None:
        """A track outlasts `hold_s` of silence. It may change the `detections`.

        `turn`, (3, 3), takes vectors from the array's frame before `elapsed_s` to that after, and
        `rate`, (3,), is the array's angular velocity in rad/s.
        """
        if not (len(self.live) or len(detections) or self._lost):
            return
        both = self.space.projection, self._model
        before_s = self._time_s
        self._time_s += elapsed_s
        self._lost = [lost for lost in self._lost if self._time_s - lost.heard_s <= MEMORY_S]
        if turn is not None:
            _turn(self.space.projection, self.live, as_matrix(turn))
            self._lost = [x._replace(point=self.space.turned(x.point, turn)) for x in self._lost]
        spin = (0.0, 0.0, 0.0) if rate is None else as_vector(rate)
        costs = _predict(*both, self.live, detections, spin, before_s, self._time_s)
        paired = assign(costs, association.UNASSIGNED_COST)
        timing = min(elapsed_s, 1.0), self._time_s, float(hold_s)
        has_changed, is_over, is_new = _update(*both, self.live, detections, paired, *timing)
        if has_changed:
            self._end(is_over)
            self._name_confirmed()
            for index in is_new.nonzero()[0].tolist():
                self.live = np.append(self.live, np.zeros(1, TRACK)).view(TRACK)
                _start(*both, self.live, detections, index, self._time_s)
                self._name_confirmed()

    def end_all(self) -> None:
        self._end(np.ones(len(self.live), bool))

    def _end(self, is_over: Flags) -> None:
        self._lost += [
            _Lost(int(x["id"]), read(x["state"].tolist()), x["heard_s"], x["band_hz"], x["hops"])
            for x in self.live[is_over]
            if x["id"] > 0
        ]
        del self._lost[:-_MOST_LOST]
        self.live = self.live[~is_over]

    def _name_confirmed(self) -> None:
        """Each gets the id of a source that was lost there, or a new one."""
        for index in np.flatnonzero(self.live["id"] == _CONFIRMED):
            track = self.live[index]
            known = [
                (gap, lost.id)
                for lost in self._lost
                if (gap := self.space.apart(lost.point, track["state"][:3])) < REIDENTIFICATION_GATE
                and (lost.hops or association.is_alike(self._model, lost.band_hz, track["band_hz"]))
            ]
            track["id"] = number = min(known)[1] if known else next(self._ids)
            self._lost = [lost for lost in self._lost if lost.id != number]


@kernel
def _turn(space: Projection, tracks: Records, rotation: Matrix) -> None:
    for track in tracks:
        filters.turn(space, track, rotation)


@kernel
def _predict(
    space: Projection,
    model: SourceModel,
    tracks: Records,
    detections: Records,
    spin: Vector,
    before_s: float,
    now_s: float,
) -> Reals:
    """Brings both to `now_s`, and returns each pair's cost, (tracks, detections)."""
    for track in tracks:
        track.crowding = association.crowding(space, model, tracks, track)
    for track in tracks:
        agility = 1 / (1 + PASSING_STEADINESS * track.crowding)
        is_coasting = track.heard_s < before_s
        filters.predict(space, model, track, min(now_s - before_s, 1.0), is_coasting, agility)
    costs = np.zeros((len(tracks), len(detections)))
    for column in range(len(detections)):
        _bring_into_view(space, detections[column], spin)
        for row in range(len(tracks)):
            costs[row, column] = association.cost(
                space, model, tracks[row], detections[column], now_s
            )
    return costs


@helper
def _bring_into_view(space: Projection, detection: Any, spin: Vector) -> None:
    """Keeps its lobes in the searched sector, and turns them with the array to the tracks' time."""
    kept = 0
    for index in range(detection.lobe_count):
        if side_of(space, read(detection.lobes[index]), 0.0):
            write(detection.lobes[kept], read(detection.lobes[index]))
            kept += 1
    detection.lobe_count = max(kept, 1)
    if dot(spin, spin):
        for index in range(detection.lobe_count):
            then = likeliest_direction(space, read(detection.lobes[index]))
            now = rotated(then, scaled(spin, -detection.age_s))
            write(detection.lobes[index], times(space.axes, now))
        for axis in range(space.dimension):
            detection.variances[axis] += dot(spin, spin) * _AGE_ERROR_S**2


@kernel
def _update(
    space: Projection,
    model: SourceModel,
    tracks: Records,
    detections: Records,
    paired: Integers,
    step_s: float,
    now_s: float,
    hold_s: float,
) -> tuple[bool, Flags, Flags]:
    """Whether any track is confirmed, ends or starts; which end; and which detections are new."""
    is_over = np.zeros(len(tracks), np.bool_)
    is_unresolved = np.zeros(len(tracks), np.bool_)
    is_new = np.ones(len(detections), np.bool_)
    for index in range(len(tracks)):
        track = tracks[index]
        is_unresolved[index] = association.is_unresolved(
            space, model, tracks, detections, paired, index, now_s
        )
        if paired[index] >= 0 and not is_unresolved[index]:
            track.is_distinct |= association.is_apart(space, model, tracks, index)
    has_changed = False
    for index in range(len(tracks)):
        track = tracks[index]
        if paired[index] >= 0:
            is_new[paired[index]] = False
        if is_unresolved[index]:
            track.heard_s = now_s
        elif paired[index] >= 0:
            _correct(space, model, track, detections[paired[index]], step_s, now_s)
        else:
            track.confidence *= 1 - _SMOOTHING / 4
            track.strength *= 1 - _SMOOTHING
            track.score -= MISS_LOSS * step_s * (track.score < PROVEN_SCORE)
        is_refuted = track.score < (REFUTED_SCORE if track.id else LEAST_SCORE)
        is_over[index] = is_refuted or now_s - track.heard_s > hold_s
        has_changed |= is_over[index] or track.id == _CONFIRMED
    return has_changed or bool(is_new.any()), is_over, is_new


@helper
def _correct(
    space: Projection, model: SourceModel, track: Any, detection: Any, step_s: float, now_s: float
) -> None:
    lobe = association.nearest_lobe(space, track, detection)[0]
    extra = BLEND_VARIANCE * track.crowding + DOUBT_VARIANCE * (1 - detection.confidence) ** 4
    x, y, z = read(detection.variances)
    age_s = detection.age_s + detection.lag_s
    filters.correct(space, model, track, lobe, (x + extra, y + extra, z + extra), age_s)
    track.hops |= not association.is_alike(model, track.band_hz, detection.band_hz)
    track.sounded_s += step_s
    track.score += LASTING_GAIN * step_s
    share = step_s / min(track.sounded_s + step_s, _ROOM_MEMORY_S)
    track.outward_trend += min(share, 1) * (detection.outward_trend - track.outward_trend)
    _note(track, detection, lobe, _SMOOTHING, now_s)


@kernel
def _start(
    space: Projection, model: SourceModel, tracks: Records, found: Records, index: int, now_s: float
) -> None:
    """Makes the last of the `tracks`, which is all zeros, from that detection."""
    track = tracks[-1]
    detection = found[index]
    track.score = association.birth_log_odds(space, model, tracks, detection, now_s)
    filters.start(space, model, track, read(detection.lobes[0]), read(detection.variances))
    _note(track, detection, read(detection.lobes[0]), 1.0, now_s)


@helper
def _note(track: Any, detection: Any, lobe: Vector, share: float, now_s: float) -> None:
    """Takes all of a detection that the filter does not. Running means move by `share`."""
    write(track.measured_point, lobe)
    track.last_power = detection.power
    track.band_hz[0], track.band_hz[1] = detection.band_hz[0], detection.band_hz[1]
    track.lobe_count = detection.lobe_count
    track.heard_s = track.measured_s = now_s
    track.confidence = detection.confidence
    track.strength += _SMOOTHING * (detection.confidence - track.strength)
    track.power += share * (detection.power - track.power)
    change = detection.elevation_bias_variance - track.elevation_bias_variance
    track.elevation_bias_variance += share * change
    for axis in range(3):
        kept = track.bias_variances[axis] ** (1 - share)
        track.bias_variances[axis] = kept * detection.bias_variances[axis] ** share
    track.score += min(detection.log_odds, MOST_LOG_ODDS)
    if not track.id and track.score > 0:
        track.id = _CONFIRMED

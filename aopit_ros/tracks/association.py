"""Gives each detection to a track, starts tracks for the rest, and ends those that are gone."""

import math

from ..config.sections import DoaConfig
from ..core.numeric import Reals
from ..core.poses import rotation_about
from .detection import Detection
from .track_set import COARSE, Track, TrackSet

# A detection this near a track, plus three deviations up to the widest, may be its source.
_GATE, _WIDEST_GATE = 0.2, 0.42
# Moving sources nearer than this blend. Their measurements gain this variance, and their tracks
# hold their course this much more firmly.
_BLEND_REACH, _BLEND, _FIRMNESS = 0.5, 4e-3, 200.0
# Two tracks may share one detection for this long while they cross.
_CROSSING_S = 2.5
_MOVING, _SETTLED_S, _NEIGHBOURS = 0.6, 0.5, 1.2
_JUST_NOW_S = 0.25
_LEAP, _DOUBTED_LEAPS = 0.25, 3
# A detection's age is known to about this, which blurs it while the array turns.
_AGE_ERROR_S = 0.02

Matches = dict[Track, tuple[Detection, list[float]]]


def associate(
    tracks: TrackSet,
    detections: list[Detection],
    settings: DoaConfig,
    held_s: float = 0.0,
    rate: Reals | None = None,
) -> None:
    """The finder has already held each source for `held_s`. The array turns at `rate`."""
    now, detections = tracks.time, [_in_view(tracks, each, rate) for each in detections]
    matched, free = _matched(tracks, detections, bool(settings.sources))
    crossing = _crossing(tracks, matched) if len(detections) < len(tracks.live) else set()
    for track in tracks.live:
        crowding = 0.0 if tracks.radio else _crowding(tracks, track)
        track.agility = 1 / (1 + _FIRMNESS * crowding)
        if track in crossing:
            track.heard = track.detected = now
        elif track in matched:
            detection, lobe = matched[track]
            track.hops |= not tracks.tuned(track, detection)
            # A leap in elevation, or aside to a blend with an echo, is believed only if it lasts.
            leap = not tracks.radio and (
                math.dist(track.point, lobe) > _WIDEST_GATE
                or tracks.space.apart(track.point, lobe) > _LEAP
            )
            track.leaps = (track.leaps + 1) * leap
            if detection.heard and not 0 < track.leaps <= _DOUBTED_LEAPS:
                variances = [variance + _BLEND * crowding for variance in detection.variances]
                track.correct(lobe, variances, detection.age_s)
            track.take(detection, now)
    for detection in free:
        if detection.sure and detection.heard and not _is_blend(tracks, detection):
            tracks.start(detection)
    for track in list(tracks.live):
        silent_s, missing_s = now - track.heard, now - track.detected
        # The finder may lose a source that moves, so it is not relied on to hold that.
        moves = track.passing or (
            track.speed_significance() > _MOVING and track.measured - track.born > _SETTLED_S
        )
        patience_s = max(settings.hold_s - held_s * (not moves), 0)
        if silent_s > settings.hold_s or missing_s > patience_s:
            tracks.end(track)
        elif missing_s:
            track.confidence *= 0.8
            track.strength *= 0.8
    tracks.live.sort(key=lambda track: -track.strength)


def _is_blend(tracks: TrackSet, detection: Detection) -> bool:
    """Beside a track, a coarse detection is more likely its source than another."""
    coarse = not tracks.radio and max(detection.variances) > COARSE
    return any(
        (coarse or track.passing)
        and tracks.space.apart(track.point, detection.lobes[0]) < _WIDEST_GATE
        for track in tracks.live
    )


def _in_view(tracks: TrackSet, detection: Detection, rate: Reals | None) -> Detection:
    """With the lobes that lie in the searched sector, turned with the array to the tracks' time."""
    lobes = [lobe for lobe in detection.lobes if tracks.space.side_of(lobe)] or detection.lobes[:1]
    if rate is not None:
        turn = rotation_about(-rate * detection.age_s)
        lobes = [tracks.turned(lobe, turn) for lobe in lobes]
        blur = float(rate @ rate) * _AGE_ERROR_S**2
        detection = detection._replace(variances=[each + blur for each in detection.variances])
    return detection._replace(lobes=lobes)


def _matched(
    tracks: TrackSet, detections: list[Detection], count_known: bool
) -> tuple[Matches, list[Detection]]:
    """Nearest pairs first, and the detections that are left over."""
    pairs, live = [], list(tracks.live)
    for slot, track in enumerate(live):
        just_heard = tracks.radio and tracks.time - track.heard < _JUST_NOW_S
        for index, detection in enumerate(detections):
            gate = _GATE + 3 * math.sqrt(track.spread[0][0] + detection.variances[0])
            distance, lobe = min(
                (tracks.space.apart(track.point, lobe), lobe) for lobe in detection.lobes
            )
            near, tuned = distance < min(gate, _WIDEST_GATE), tracks.tuned(track, detection)
            # A transmitter that was just heard may have hopped, or have faded into an echo.
            if (near and tuned) or (just_heard and (near or tuned)):
                # A moving source leaves a fading peak behind, which may be nearer than itself.
                faint = not (tracks.radio or (detection.sure and distance < _GATE))
                pairs.append((not near, not tuned, faint, distance, slot, index, lobe))
    matched: Matches = {}
    waiting, free = dict(enumerate(live)), dict(enumerate(detections))
    for far, *_, slot, index, lobe in sorted(pairs):
        if slot in waiting and index in free:
            track = waiting.pop(slot)
            track.doubted = far and not track.doubted
            if track.doubted:
                del free[index]
            elif far and not count_known:
                # Twice from elsewhere: another transmitter has the frequency now.
                tracks.end(track)
            else:
                matched[track] = free.pop(index), lobe
    return matched, list(free.values())


def _passing(one: Track, other: Track) -> bool:
    """Whether two tracks are sources of their own, of which one moves against the other."""
    moving = max(one.speed_significance(), other.speed_significance()) > _MOVING
    return (moving or one.passing) and math.dist(one.velocity, other.velocity) > 0.1


def passing_points(tracks: TrackSet) -> list[list[float]]:
    """Of the settled tracks that move against a neighbour, which a finder may see as one."""
    settled = [track for track in tracks.live if track.measured - track.born > _SETTLED_S]
    return [
        track.point
        for track in settled
        if any(
            other is not track
            and math.dist(track.point, other.point) < _NEIGHBOURS
            and _passing(track, other)
            for other in settled
        )
    ]


def _crowding(tracks: TrackSet, track: Track) -> float:
    near = [
        tracks.space.apart(track.point, other.point)
        for other in tracks.live
        if other is not track and _passing(track, other)
    ]
    return (_BLEND_REACH / max(min(near), 0.05)) ** 4 if near else 0.0


def _crossing(tracks: TrackSet, matched: Matches) -> set[Track]:
    """Two sources that cross look like one between them, so both tracks hold their course."""
    found: set[Track] = set()
    for track in tracks.live:
        if track in matched or tracks.time - track.measured > _CROSSING_S:
            continue
        for other, (detection, lobe) in matched.items():
            near = tracks.space.apart(track.point, lobe) < _WIDEST_GATE
            settled = min(track.measured - track.born, other.measured - other.born) > _SETTLED_S
            if (
                near
                and settled
                and detection.heard
                and _passing(track, other)
                and tracks.tuned(track, detection)
            ):
                found |= {track, other}
    return found

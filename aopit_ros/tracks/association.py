"""Which detection is which track's: gates, a likelihood, and sources that pass each other.

Separations are those of `points.separation`, and so about radians.
"""

import math
from typing import Any

from ..arrays.points import Projection, separation
from ..core.compiled import helper
from ..core.numeric import Integers, Reals
from ..core.vectors import Vector, distance, read
from .detection import Records
from .model import PROVEN_SCORE, SourceModel

# All of these were set by hand, on the scored scenes.
# The ratio of powers from which the weaker source does not matter.
DOMINANT = 4.0
# A track is no echo of another that is this many resolutions away.
APART = 1.4
# Two sources that pass each other this fast, in rad/s, may be one detection for this long.
PASSING_SPEED = 0.15
LONGEST_PASS_S = 2.5
# A source's detections lie this far from its track, in rad, and their powers this many nepers from
# its own. A transmitter hops in this share of its steps.
SCATTER = 0.35
POWER_SCATTER = 6.0
_HOP_CHANCE = 3e-4
# A track's score takes its detections for independent, and so overstates its log odds this much.
OVERCOUNT = 3.0
# Any pair within the gate costs less.
UNASSIGNED_COST = 100.0
# A room's early echoes, and blends with them, come from within this many radians of their source.
ECHO_RADIUS = 0.9
# The prior log odds of a new source: there; elsewhere while another sounds, whose sidelobe it may
# be; and on the frequency of a transmitter that has just faded.
ECHO_LOG_ODDS = -2.5
SIDELOBE_LOG_ODDS = -0.5
_SAME_FREQUENCY_LOG_ODDS = -3.0
# A source that was heard this recently still sounds, though a transmitter may have hopped.
_JUST_NOW_S = 0.25


@helper
def is_alike(model: SourceModel, one_hz: Reals, other_hz: Reals) -> bool:
    """Whether all but their directions allow two bands to be one source's."""
    gap = max(one_hz[0] - other_hz[1], other_hz[0] - one_hz[1])
    return (
        not model.has_frequency or gap < min(one_hz[1] - one_hz[0], other_hz[1] - other_hz[0]) / 2
    )


@helper
def nearest_lobe(space: Projection, track: Any, detection: Any) -> tuple[Vector, float]:
    """And its separation from the track."""
    nearest = read(detection.lobes[0])
    least = math.inf
    for index in range(detection.lobe_count):
        gap = separation(space, read(track.state), read(detection.lobes[index]))
        if gap < least:
            nearest, least = read(detection.lobes[index]), gap
    return nearest, least


@helper
def cost(space: Projection, model: SourceModel, track: Any, detection: Any, now_s: float) -> float:
    """The negative log likelihood that both are real, and one source. Infinite outside the gate."""
    silent_s = now_s - track.heard_s
    lobe, gap = nearest_lobe(space, track, detection)
    # The gate widens in a pause. A passing noise has a narrow one, and so takes over no source.
    first, usual, widest = model.gates
    gate = min(first + usual * track.sounded_s, usual * (1 + silent_s), widest)
    has_hopped = not is_alike(model, track.band_hz, detection.band_hz)
    if gap > gate < separation(space, read(track.measured_point), lobe) or (
        has_hopped and silent_s >= _JUST_NOW_S
    ):
        return math.inf
    nepers = abs(math.log((detection.power + 1e-300) / (track.power + 1e-300)))
    are_real = (detection.confidence + 1e-3) / (
        1 + math.exp(-min(track.score, PROVEN_SCORE) / OVERCOUNT)
    )
    prior = are_real * (_HOP_CHANCE if has_hopped else 1.0)
    return (gap / SCATTER) ** 2 / 2 + min(nepers, 5.0) / POWER_SCATTER - math.log(prior)


@helper
def birth_log_odds(
    space: Projection, model: SourceModel, tracks: Records, detection: Any, now_s: float
) -> float:
    """The prior, at most 0, that a detection is no by-product of a track's source."""
    prior = 0.0
    for track in tracks:
        silent_s = now_s - track.heard_s
        if not track.id:
            continue
        if model.has_frequency:
            if 0 < silent_s < _JUST_NOW_S and is_alike(model, track.band_hz, detection.band_hz):
                prior = _SAME_FREQUENCY_LOG_ODDS
        elif nearest_lobe(space, track, detection)[1] < ECHO_RADIUS:
            prior = ECHO_LOG_ODDS
        elif silent_s < _JUST_NOW_S:
            prior = min(prior, SIDELOBE_LOG_ODDS)
    return prior


@helper
def is_apart(space: Projection, model: SourceModel, tracks: Records, index: int) -> bool:
    track = tracks[index]
    for other in range(len(tracks)):
        if other != index and tracks[other].id:
            gap = separation(space, read(track.state), read(tracks[other].state))
            if gap <= APART * model.resolution and is_alike(
                model, track.band_hz, tracks[other].band_hz
            ):
                return False
    return True


@helper
def crowding(space: Projection, model: SourceModel, tracks: Records, track: Any) -> float:
    """1 where another source passes at the limit of resolution, and more nearer by."""
    nearest = math.inf
    for other in tracks:
        if _are_passing(model, track, other) and not track.power > DOMINANT * other.power:
            nearest = min(nearest, separation(space, read(track.state), read(other.state)))
    return (model.resolution / max(nearest, 0.1 * model.resolution)) ** 4


@helper
def is_unresolved(
    space: Projection,
    model: SourceModel,
    tracks: Records,
    detections: Records,
    paired: Integers,
    index: int,
    now_s: float,
) -> bool:
    """Whether it shares one detection with a track that it passes, and so holds its course.

    `paired` has each track's detection, or −1.
    """
    for other in range(len(tracks)):
        if (paired[index] < 0) == (paired[other] < 0):
            continue
        left, taker = (index, other) if paired[index] < 0 else (other, index)
        track = tracks[left]
        if (
            now_s - track.measured_s <= min(LONGEST_PASS_S, track.sounded_s)
            and _are_passing(model, track, tracks[taker])
            and nearest_lobe(space, track, detections[paired[taker]])[1] < model.resolution
            and (left == index or not tracks[taker].power > DOMINANT * track.power)
        ):
            return True
    return False


@helper
def _are_passing(model: SourceModel, one: Any, other: Any) -> bool:
    return (
        distance(read(one.state, 3), read(other.state, 3)) > PASSING_SPEED
        and min(one.score, other.score) >= PROVEN_SCORE
        and one.is_distinct
        and other.is_distinct
        and is_alike(model, one.band_hz, other.band_hz)
    )

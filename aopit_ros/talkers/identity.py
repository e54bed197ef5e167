"""Who says a phrase: the odds of each known talker against a new one, by voice and by place.

Voice prints follow a von Mises-Fisher law, which sharpens with the seconds heard. A talker stays,
takes another's seat, or goes anywhere, as far as the time allows.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..core.numeric import Reals
from ..tracks.bearing import Bearing

# All of these were searched for, on the scored scenes and conversations and on others like them.
# Two long prints of one person have this cosine. One from so many seconds is half noise.
_SAME, _HALF_NOISE_S = 0.73, 0.9
# The dimensions over which that noise spreads, and the deviation of a stranger's cosine.
_DIMENSIONS, _STRANGER_STD = 36.0, 0.11
# Two people's prints are this alike, until the company shows otherwise.
_USUAL_LIKENESS = 0.12
# Radians: a seat's width. A talker's own pace widens it, for at most so many seconds.
_SEAT_STD, _PACE_SPAN_S = math.radians(4.6), 5.0
_FREEDOM = 10.0
# The odds that a new talker speaks from a known one's seat, against from anywhere.
_SHARED_SEATS = 0.3
# In a silence of the first, in seconds, a talker moves with the second chance, and in any with the
# third. Nobody is faster than the fourth, in rad/s.
_RESTLESS_S, _MOVES, _LEAST_MOVES, _TOP_SPEED = 2.0, 0.3, 0.0015, math.radians(85)
# The chance that a talker has left, once another has spoken from there.
_OUSTED = 0.95
# Prior odds: of a new talker, and that whoever has just spoken on this track goes on, which fade.
_NEW_ODDS, _GOING_ON_ODDS, _GOING_ON_S = 0.5, 10.0, 0.5


@dataclass(eq=False)
class Speech:
    """Some speech of one person: a phrase, or all of a talker's."""

    bearing: Bearing
    heard_s: float
    # The sum of unit prints, each by its seconds, and those seconds.
    print_sum: Reals
    seconds: float
    # How fast the bearing moves, in rad/s.
    pace: float = 0.0

    @property
    def reliability(self) -> float:
        return math.sqrt(self.seconds / (self.seconds + _HALF_NOISE_S))

    def cosine(self, other: "Speech") -> float:
        norms = float(self.print_sum @ self.print_sum) * float(other.print_sum @ other.print_sum)
        return float(self.print_sum @ other.print_sum) / math.sqrt(norms + 1e-30)


@dataclass(eq=False)
class Person(Speech):
    number: int = 0
    is_ousted: bool = False
    # The numbers of those whom it has spoken together with.
    others: set[int] = field(default_factory=set)


def likeness(people: list[Person]) -> float:
    """How alike different people sound here, beside one person. A channel makes all alike."""
    found, weight = _USUAL_LIKENESS, 1.0
    for index, one in enumerate(people):
        for other in people[:index]:
            reliability = one.reliability * other.reliability
            found += 3 * reliability * one.cosine(other) / _SAME
            weight += 3 * reliability**2
    return min(max(found / weight, 0.0), 0.9)


def voice_log_odds(speech: Speech, people: list[Person], alike: float) -> Reals:
    """That it is each one's, against a stranger's. Known people are compared more sharply."""
    expected = _SAME * speech.reliability * np.array([each.reliability for each in people])
    cosines = np.array([speech.cosine(each) for each in people])
    margins = cosines - expected * (1 + alike) / 2
    best = np.argmax(margins)
    sharpness = _DIMENSIONS * expected / (1 - expected**2)
    against_stranger = expected[best] * (1 - alike) / _STRANGER_STD**2 * margins[best]
    return np.asarray(against_stranger + sharpness * (margins - margins[best]))


def apart(one: Bearing, other: Bearing) -> float:
    return abs(math.remainder(one.seen_angle - other.seen_angle, math.tau))


def place_odds(phrase: Speech, start_s: float, people: list[Person], last: Person | None) -> Reals:
    """Each one's prior odds against a new talker, (people, 2): if he has stayed, and has moved.

    `last` has just spoken on the phrase's track.
    """
    angles = np.array([apart(phrase.bearing, each.bearing) for each in people])
    since = np.array([max(phrase.heard_s - each.heard_s, 0.0) for each in people])
    widths = _SEAT_STD + np.array([each.pace for each in people]) * np.minimum(since, _PACE_SPAN_S)
    # Student's t, beside a bearing that is anywhere.
    spread = 1 + (angles / widths) ** 2 / _FREEDOM
    seats = math.sqrt(math.tau) / widths * spread ** (-(_FREEDOM + 1) / 2)
    spare_s = np.maximum(since - (phrase.heard_s - start_s) - angles / _TOP_SPEED, 0)
    moves = _LEAST_MOVES - _MOVES * np.expm1(-spare_s / _RESTLESS_S)
    moves = np.maximum(moves, [_OUSTED * each.is_ousted for each in people])
    elsewhere = 0.5 + 0.5 * (seats.sum() - seats) / max(len(people) - 1, 1)
    odds = np.array([(1 - moves) * seats, moves * elsewhere])
    if last and last in people:
        pause_s = max(start_s - last.heard_s, 0.0)
        odds[0, people.index(last)] *= 1 + _GOING_ON_ODDS * math.exp(-pause_s / _GOING_ON_S)
    return np.asarray(odds.T / (_NEW_ODDS * (1 + _SHARED_SEATS * seats.sum())))

"""The talkers that are known, by voice and by place. Their voice prints never leave it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..config.sections import TalkersConfig
from ..core.numeric import Reals
from ..tracks.assignment import assign
from ..tracks.bearing import Bearing

# All of these were set by hand, on the scored scenes. Scores are cosines between voice prints.
# A print from this many seconds of speech is half noise, which lowers its cosines.
HALF_NOISE_S = 0.3
# A turn is a known talker's if it scores this much, with that noise allowed for.
SAME_VOICE = 0.38
# It scores this much more in the talker's last place, which is this wide, in radians.
PLACE_BONUS = 0.12
MOVE_COST = 0.03
_PLACE_WIDTH = math.radians(20)
# And this much more for the talker that it has, and for one who was just heard from there.
LOYALTY = 0.02
CONTINUITY = 0.2
_CONTINUITY_S = 1.5
# Nobody gets further round the array between two turns than the first, in radians, and the second
# for each second. A talker who would have had to scores this much less.
_LEAST_WALK = math.radians(50)
_WALK_SPEED = math.radians(90)
LEAP_COST = 0.25
# A turn with this much speech has settled on its talker, and is this loyal.
SETTLED_S = 1.5
SETTLED_LOYALTY = 0.3
# The least speech by which a known talker is named, and by which a new one is.
LEAST_KNOWN_S = 0.08
LEAST_NEW_S = 0.15
# A first turn with less leaves no talker behind: its print is mostly noise, and it may be a sneeze.
_LEAST_KEPT_S = 0.4
# Up to this much speech may yet turn out to be a noise's.
_DOUBTFUL_S = 0.8
# A talker's print is that of about this much of the latest speech.
_PRINT_MEMORY_S = 30.0


@dataclass(eq=False)
class Entry:
    number: int
    bearing: Bearing
    heard_s: float
    # The sum of its finished turns' prints, each by its seconds of speech, and those seconds.
    print_sum: Reals | float = 0.0
    seconds: float = 0.0


@dataclass(eq=False)
class Turn:
    """One track's speech, until a long pause."""

    bearing: Bearing
    start_s: float
    heard_s: float
    voice_print: Reals
    seconds: float
    talker: Entry | None = None


class TalkerBook:
    def __init__(self, numbers: Iterator[int]) -> None:
        self.entries: list[Entry] = []
        self._numbers = numbers

    def assign_talkers(self, turns: list[Turn]) -> None:
        """Gives each of the `turns`, which go on at once, a talker of its own."""
        known = [entry for entry in self.entries if entry.seconds]
        ready = [turn for turn in turns if turn.seconds >= LEAST_KNOWN_S]
        costs = [[-_score(turn, entry) for entry in known] for turn in ready]
        # A talker who is new in this turn has no print yet, and stands for "none of the known".
        for turn, row in zip(ready, costs, strict=True):
            if turn.talker and not turn.talker.seconds:
                row[:] = [cost + _loyalty(turn) for cost in row]
        chosen = assign(np.array(costs).reshape(len(ready), len(known)), -SAME_VOICE)
        for index, turn in enumerate(ready):
            is_new = turn.talker is not None and not turn.talker.seconds
            if chosen[index] >= 0:
                self.entries = [
                    each for each in self.entries if not (is_new and each is turn.talker)
                ]
                turn.talker = known[chosen[index]]
            elif not is_new:
                turn.talker = self._new(turn) if turn.seconds >= LEAST_NEW_S else None

    def retract(self, turn: Turn) -> bool:
        """Forgets a talker of whom only this short turn is known. True if so."""
        if turn.seconds > _DOUBTFUL_S or (turn.talker and turn.talker.seconds):
            return False
        self.entries = [entry for entry in self.entries if entry is not turn.talker]
        return True

    def learn(self, turn: Turn) -> None:
        """Adds a finished turn to its talker's print and place."""
        entry = turn.talker
        if entry and entry.seconds + turn.seconds < _LEAST_KEPT_S:
            self.retract(turn)
        elif entry:
            kept = math.exp(-turn.seconds / _PRINT_MEMORY_S)
            entry.print_sum = kept * entry.print_sum + turn.seconds * turn.voice_print
            entry.seconds = kept * entry.seconds + turn.seconds
            entry.bearing = turn.bearing
            entry.heard_s = turn.heard_s

    def forget(self, time_s: float, settings: TalkersConfig, turns: list[Turn]) -> None:
        """The longest silent go first. Whoever has one of the `turns` stays."""
        speaking = [turn.talker for turn in turns]
        silent = [
            e for e in self.entries if e not in speaking and time_s - e.heard_s <= settings.memory_s
        ]
        room = max(settings.max_count - sum(entry in speaking for entry in self.entries), 0)
        kept = sorted(silent, key=lambda entry: -entry.heard_s)[:room]
        self.entries = [entry for entry in self.entries if entry in speaking or entry in kept]

    def rotate(self, rotation: Reals, turns: list[Turn]) -> None:
        """The array has turned, and the silent talkers have stayed."""
        placed: list[Entry | Turn] = [*self.entries, *turns]
        for entry in placed:
            x, y, z = rotation @ entry.bearing.direction
            is_seen = not math.isnan(entry.bearing.elevation)
            elevation = math.atan2(z, math.hypot(x, y)) if is_seen else math.nan
            entry.bearing = replace(entry.bearing, azimuth=math.atan2(y, x), elevation=elevation)

    def _new(self, turn: Turn) -> Entry:
        self.entries.append(Entry(next(self._numbers), turn.bearing, turn.heard_s))
        return self.entries[-1]


def _loyalty(turn: Turn) -> float:
    return SETTLED_LOYALTY if turn.seconds > SETTLED_S else LOYALTY


def _score(turn: Turn, entry: Entry) -> float:
    cosine = float(turn.voice_print @ entry.print_sum / np.linalg.norm(entry.print_sum))
    reliability = math.prod(s / (s + HALF_NOISE_S) for s in (turn.seconds, entry.seconds))
    apart = math.remainder(turn.bearing.azimuth - entry.bearing.azimuth, math.tau)
    nearness = 0.0 if math.isnan(apart) else math.exp(-((apart / _PLACE_WIDTH) ** 2))
    # The place is a prior, and counts less as the voice tells more.
    prior = (nearness * PLACE_BONUS - MOVE_COST) * min(0.5 / reliability, 1.5)
    pause_s = max(turn.start_s - entry.heard_s, 0.0)
    if pause_s < _CONTINUITY_S:
        prior += nearness * CONTINUITY
    if turn.talker is entry:
        prior += _loyalty(turn)
    elif abs(apart) > _LEAST_WALK + _WALK_SPEED * pause_s:
        prior -= LEAP_COST
    return cosine / math.sqrt(reliability) + prior

"""The talkers that are known, and their numbers. Their voice prints never leave it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.special import softmax

from ..config.sections import TalkersConfig
from ..core.numeric import Reals
from . import identity
from .identity import Person, Speech

# All of these were set by hand or searched for, on the scored scenes and conversations.
# A known talker is named from the first chance on, and a new one from the second. After so
# many seconds of speech, the likeliest is.
_NAMED, _NEW, _DUE_S = 0.56, 0.77, 0.75
# A new talker is a known one after all below these chances: at once, and when it is due.
_REFUTED, _DUE_REFUTED = 0.004, 0.12
# A move is believed in full from these seconds of the talker's speech.
_KNOWN_S = 1.9
# The least speech by which a new talker is named, and above which it is no noise after all.
_LEAST_NEW_S, _DOUBTFUL_S = 0.13, 0.33
# A talker's print is that of about this much of the latest speech.
_PRINT_MEMORY_S = 30.0
# Two numbers merge from these log odds on, if each has spoken for this long.
_MERGE_LOG_ODDS, _MERGE_S = 3.5, 2.0
# A wrong merge is worse than none, so people are then taken to be at least this alike.
_MERGE_LIKENESS = 0.6
# Two tracks that speak together for more blocks than this are two people.
_OVERLAP_BLOCKS = 5
_SEAT = math.radians(12)


@dataclass(eq=False)
class Phrase(Speech):
    """One track's speech between two pauses."""

    start_s: float = 0.0
    # Its place is judged until this time: later its talker may have walked.
    placed_s: float = math.inf
    # Who spoke last on its track, if that was just now; and who says it.
    last: Person | None = None
    talker: Person | None = None
    # By person: the odds that its place gives.
    priors: dict[Person, Reals] | None = None
    # By person: for how many blocks he has spoken on another track meanwhile.
    overlaps: Counter[Person] = field(default_factory=Counter)


class Company:
    """`merges` lists (number, the number that it has become). Whoever tells them empties it."""

    def __init__(self, numbers: Iterator[int]) -> None:
        self.people: list[Person] = []
        self.merges: list[tuple[int, int]] = []
        self._numbers = numbers
        self._likeness = identity.likeness([])

    def name(self, phrases: list[Phrase]) -> None:
        """Those that go on at once have different talkers. The longest chooses first."""
        taken: list[Person] = []
        for phrase in sorted(phrases, key=lambda each: -each.seconds):
            self._name(phrase, taken, phrase.seconds > _DUE_S)
            taken += [phrase.talker] if phrase.talker else []
        for phrase in phrases:
            phrase.overlaps.update(each for each in taken if each is not phrase.talker)
        for person in taken:
            person.others |= {other.number for other in taken if other is not person}

    def _name(self, phrase: Phrase, taken: list[Person], is_due: bool) -> None:
        # Whoever has spoken through this phrase elsewhere is not its talker, even once he pauses.
        taken = [
            *taken,
            *(each for each, count in phrase.overlaps.items() if count > _OVERLAP_BLOCKS),
        ]
        known = [each for each in self.people if each.seconds and each not in taken]
        wary, open_minded = self._chances(phrase, known)
        best = int(np.argmax(wary))
        is_new = open_minded[-1] > _NEW or (is_due and phrase.talker in (None, *taken))
        if phrase.talker and not phrase.talker.seconds:
            if wary[-1] < (_DUE_REFUTED if is_due else _REFUTED):
                self._merge(phrase.talker, known[best])
                phrase.talker = known[best]
        elif best < len(known) and (is_due or wary[best] > _NAMED):
            phrase.talker = known[best]
        elif best == len(known) and is_new and phrase.seconds >= _LEAST_NEW_S:
            phrase.talker = Person(phrase.bearing, phrase.heard_s, 0 * phrase.print_sum, 0.0)
            phrase.talker.number = next(self._numbers)
            self.people.append(phrase.talker)
        elif phrase.talker in taken:
            phrase.talker = None

    def retract(self, phrase: Phrase) -> bool:
        """Forgets a talker of whom only this short phrase is known. True if so."""
        if phrase.seconds + (phrase.talker.seconds if phrase.talker else 0) > _DOUBTFUL_S:
            return False
        self.people = [each for each in self.people if each is not phrase.talker]
        return True

    def learn(self, phrase: Phrase, taken: list[Person]) -> Person | None:
        """Adds a finished phrase to its talker, who is returned. The `taken` speak elsewhere."""
        if not (phrase.talker and phrase.talker.seconds):
            self._name(phrase, taken, is_due=True)
        if not (person := phrase.talker) or person not in self.people:
            return None
        kept = math.exp(-phrase.seconds / _PRINT_MEMORY_S)
        person.print_sum = kept * person.print_sum + phrase.print_sum
        person.seconds = kept * person.seconds + phrase.seconds
        person.pace += (phrase.pace - person.pace) * min(phrase.seconds, 1)
        person.bearing, person.heard_s = phrase.bearing, phrase.heard_s
        for each in self.people:
            is_there = identity.apart(each.bearing, person.bearing) < _SEAT
            each.is_ousted = each is not person and (each.is_ousted or is_there)
        self._likeness = identity.likeness([each for each in self.people if each.seconds])
        return self._merged(person)

    def forget(self, time_s: float, settings: TalkersConfig, speaking: list[Person]) -> None:
        """The longest silent go first."""
        silent = [
            each
            for each in self.people
            if each not in speaking and time_s - each.heard_s <= settings.memory_s
        ]
        room = max(settings.max_count - sum(each in speaking for each in self.people), 0)
        kept = sorted(silent, key=lambda each: -each.heard_s)[:room]
        self.people = [each for each in self.people if each in speaking or each in kept]

    def rotate(self, rotation: Reals, phrases: list[Phrase]) -> None:
        """The array has turned, and the silent talkers have stayed."""
        placed: list[Speech] = [*self.people, *phrases]
        for each in placed:
            each.bearing = each.bearing.turned(rotation)

    def _chances(self, phrase: Phrase, known: list[Person]) -> Reals:
        """Of each of them, and last of a new talker, (2, people + 1).

        The first row believes in a move only as far as the talker's voice is known: it is worse to
        give one person's words to another than to give him a second number.
        """
        if not known:
            return np.ones((2, 1))
        priors = phrase.priors or {}
        is_young = phrase.heard_s < phrase.placed_s
        if is_young or not set(known) <= set(priors):
            found = identity.place_odds(phrase, phrase.start_s, known, phrase.last)
            fresh = dict(zip(known, found, strict=True))
            priors = phrase.priors = priors | fresh if is_young else fresh | priors
        stayed, moved = np.transpose([priors[each] for each in known])
        trust = np.minimum([each.seconds / _KNOWN_S for each in known], 1) ** 2
        log_odds = np.log(stayed + np.array([trust * moved, moved]) + 1e-300)
        log_odds = np.c_[log_odds + identity.voice_log_odds(phrase, known, self._likeness), [0, 0]]
        return np.asarray(softmax(log_odds, axis=1))

    def _merged(self, person: Person) -> Person:
        """With another of the same voice and seat, whom it has never spoken together with."""
        rest = [each for each in self.people if each is not person and each.seconds > _MERGE_S]
        if person.seconds < _MERGE_S or not rest:
            return person
        alike = max(identity.likeness(rest), _MERGE_LIKENESS)
        for other in rest:
            log_odds = identity.voice_log_odds(person, [other], alike)[0]
            is_beside = identity.apart(person.bearing, other.bearing) < _SEAT
            if other.number not in person.others and is_beside and log_odds > _MERGE_LOG_ODDS:
                old, new = sorted((person, other), key=lambda each: each.number)
                old.print_sum, old.seconds = (
                    old.print_sum + new.print_sum,
                    old.seconds + new.seconds,
                )
                old.bearing, old.heard_s, old.is_ousted = person.bearing, person.heard_s, False
                self._merge(new, old)
                return old
        return person

    def _merge(self, person: Person, into: Person) -> None:
        self.people.remove(person)
        into.others |= person.others
        for each in self.people:
            each.others |= {into.number} if person.number in each.others else set()
        self.merges.append((person.number, into.number))

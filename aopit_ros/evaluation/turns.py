"""Who spoke when: gathers turns, and scores them by the diarization error rate."""

from collections.abc import Collection, Sequence

import numpy as np

from ..core.assignment import best_total
from ..core.numeric import Reals
from ..io.field_formats import Turn
from ..talkers.results import Talkers

# A track's chance of speech rises past this as a turn begins.
SPEECH = 0.3


class TurnLog:
    """`ended` has the finished turns."""

    def __init__(self) -> None:
        self.ended: list[Turn] = []
        self._open: dict[str, Turn] = {}
        self._time_s = 0.0
        # By track: since when it has been speech that has no talker yet.
        self._unnamed_s: dict[int, float] = {}

    def add(self, time_s: float, speaking: Collection[str]) -> list[Turn]:
        """Takes those who have spoken since the last call. Returns what has ended."""
        return self._go_on(time_s, [Turn(self._time_s, time_s, name) for name in speaking])

    def hear(self, time_s: float, talkers: Talkers | None) -> list[Turn]:
        for number, into in talkers.merges if talkers else ():
            self.ended = [
                turn._replace(talker=f"talker{into}") if turn.talker == f"talker{number}" else turn
                for turn in (*self.ended, *filter(None, [self._open.pop(f"talker{number}", None)]))
            ]
        speaking = {
            each.track_id: each for each in (talkers.known if talkers else []) if each.speaking
        }
        # A turn begins with its speech, which is some time before its talker is named.
        heard = [
            Turn(self._unnamed_s.get(track, self._time_s), time_s - t.silent_s, f"talker{t.number}")
            for track, t in speaking.items()
        ]
        self._unnamed_s = {
            track: self._unnamed_s.get(track, self._time_s)
            for track, chance in (talkers.speech if talkers else {}).items()
            if chance > SPEECH and track not in speaking
        }
        return self._go_on(time_s, heard)

    def finish(self) -> list[Turn]:
        return self._go_on(self._time_s, [])

    def _go_on(self, time_s: float, heard: list[Turn]) -> list[Turn]:
        """Each of the `heard` lengthens its talker's open turn, or opens one. The others end."""
        before, self._open, self._time_s = self._open, {}, time_s
        for turn in heard:
            start_s = before.pop(turn.talker, turn).start_s
            self._open[turn.talker] = Turn(start_s, max(turn.end_s, start_s + 1e-3), turn.talker)
        self.ended += before.values()
        return list(before.values())


def diarization_error(found: Sequence[Turn], truth: Sequence[Turn]) -> float:
    """Missed, false and confused speech over true speech. Overlaps count, with no collar."""
    edges = np.unique([time_s for turn in (*found, *truth) for time_s in turn[:2]])
    seconds = np.diff(edges)
    ours, true = (_activity(turns, edges) for turns in (found, truth))
    wrong = np.maximum(ours.sum(axis=0), true.sum(axis=0)) @ seconds - best_total(
        ours * seconds @ true.T
    )
    return float(wrong / (true.sum(axis=0) @ seconds))


def _activity(turns: Sequence[Turn], edges: Reals) -> Reals:
    """(talkers, spans between the `edges`)"""
    names = {name: row for row, name in enumerate({turn.talker for turn in turns})}
    found = np.zeros((len(names), len(edges) - 1))
    for turn in turns:
        found[names[turn.talker], slice(*np.searchsorted(edges, turn[:2]))] = 1
    return found

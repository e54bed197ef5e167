"""Cuts one track's voice into utterances."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..core.numeric import Reals
from ..separation.resampler import RATE, Resampler
from .results import Utterance

# All of these were set by hand. An utterance is at most this long.
LONGEST_S = 30.0
# It has this much sound before its first speech, and after its last.
_LEAD_S = 0.35
_TAIL_S = 0.25
# Speech is known for what it is within this long.
_UNDECIDED_S = 2.0
# A track has reached a new talker after this long.
_SETTLED_S = 0.6


@dataclass
class _Span:
    start_s: float
    spoken_s: float
    talker: int


class Cutter:
    """An utterance is one talker's phrases, until a pause or another talker's."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        # Each block's start, samples, and its azimuth and elevation.
        self._blocks: deque[tuple[float, Reals, tuple[float, float]]] = deque()
        # The finished phrases that are not cut yet, joined by talker; and the one that goes on.
        self._spans: list[_Span] = []
        self._phrase: _Span | None = None
        self._cut_s = -math.inf
        # Whether the track's bearing is ambiguous, and its elevation's deviation.
        self.doubts = False, math.nan

    def take(self, start_s: float, samples: Reals, angles: tuple[float, float]) -> None:
        self._blocks.append((start_s, samples, angles))
        starts = [span.start_s for span in (*self._spans, self._phrase) if span]
        while self._blocks[0][0] < min([*starts, start_s]) - _UNDECIDED_S:
            self._blocks.popleft()

    def note_speech(self, onset_s: float, time_s: float, talker: int) -> None:
        """The track has been speech from `onset_s` until `time_s`."""
        self._phrase = _Span((self._phrase.start_s if self._phrase else onset_s), time_s, talker)

    def end_phrase(self, talker: int) -> None:
        """One without a talker goes with its neighbour."""
        if phrase := self._phrase:
            phrase.talker = talker
            self._append(phrase)
        self._phrase = None

    def rename(self, merges: dict[int, int]) -> None:
        spans, self._spans = self._spans, []
        for span in spans:
            span.talker = merges.get(span.talker, span.talker)
            self._append(span)

    def _append(self, span: _Span) -> None:
        last = self._spans[-1] if self._spans else None
        if last and (span.talker in (0, last.talker) or not last.talker):
            last.spoken_s, last.talker = span.spoken_s, last.talker or span.talker
        else:
            self._spans.append(span)

    def discard(self) -> None:
        """The phrase was no speech after all."""
        self._phrase = None

    def due(self, time_s: float, pause_s: float) -> list[Utterance]:
        """Those that have ended by now."""
        if self._phrase and time_s - (self._spans or [self._phrase])[0].start_s > LONGEST_S:
            self.end_phrase(self._phrase.talker)
        found = []
        while self._spans:
            span, later = self._spans[0], (*self._spans[1:], self._phrase)[0]
            is_taken = later and len(self._spans) > 1
            if later and not is_taken and later.start_s - span.spoken_s <= pause_s:
                break
            is_long = time_s - span.start_s > LONGEST_S
            if not (is_taken or is_long or time_s - span.spoken_s > pause_s):
                break
            # Two talkers share the pause between them.
            limit_s = (span.spoken_s + later.start_s) / 2 if later else math.inf
            found.append(self._cut(self._spans.pop(0), min(span.spoken_s + _TAIL_S, limit_s)))
        return [utterance for utterance in found if utterance]

    def _cut(self, span: _Span, end_s: float) -> Utterance | None:
        start_s, talker = max(span.start_s - _LEAD_S, self._cut_s), span.talker
        blocks = [
            b for b in self._blocks if start_s < b[0] + len(b[1]) / self._rate and b[0] < end_s
        ]
        if not (talker and blocks):
            return None
        # The track may still have pointed at the last talker when this one began.
        angles = next((b for b in blocks if b[0] > span.start_s + _SETTLED_S), blocks[-1])[2]
        angles = angles if start_s == self._cut_s else blocks[0][2]
        start_s = blocks[0][0]
        self._cut_s = blocks[-1][0] + len(blocks[-1][1]) / self._rate + 1e-6
        # Samples that were lost on the way leave silence, so that the times hold.
        sound = np.zeros(round((self._cut_s - start_s) * self._rate) + 1, np.float32)
        for block_s, samples, _ in blocks:
            first = round((block_s - start_s) * self._rate)
            sound[first : first + len(samples)] = samples
        resampler = Resampler(self._rate)
        parts = np.array_split(sound[:-1], len(sound) // RATE + 1)
        resampled = np.concatenate([resampler.process(part) for part in parts]).astype(np.float32)
        start_s -= resampler.delay_s
        return Utterance(
            talker,
            start_s,
            start_s + len(resampled) / RATE,
            *angles,
            RATE,
            resampled,
            *self.doubts,
        )

"""Cuts one track's voice into utterances."""

import math
from collections import deque

import numpy as np

from ..core.numeric import Reals
from ..separation.resampler import RATE, Resampler
from .results import Utterance

# All of these were set by hand. An utterance ends with a pause this long, or at this length.
PAUSE_S = 0.7
LONGEST_S = 30.0
# It has this much sound before its first speech, and after its last.
_LEAD_S = 0.35
_TAIL_S = 0.25
# Speech is known for what it is within this long.
_UNDECIDED_S = 2.0


class Cutter:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        # Each block's start, samples, and its azimuth and elevation.
        self._blocks: deque[tuple[float, Reals, tuple[float, float]]] = deque()
        self._start_s = math.inf
        self._spoken_s = -math.inf
        self._cut_s = -math.inf
        self._talker = 0

    def take(self, start_s: float, samples: Reals, angles: tuple[float, float]) -> None:
        self._blocks.append((start_s, samples, angles))
        while self._blocks[0][0] < min(self._start_s, start_s) - _UNDECIDED_S:
            self._blocks.popleft()

    def note_speech(self, onset_s: float, time_s: float, talker: int) -> None:
        """The track has been speech from `onset_s` until `time_s`."""
        self._start_s = min(self._start_s, max(onset_s - _LEAD_S, self._cut_s))
        self._spoken_s = time_s
        self._talker = talker or self._talker

    def discard(self) -> None:
        """The open utterance was no speech after all."""
        self._start_s = math.inf
        self._talker = 0

    def is_due(self, time_s: float) -> bool:
        is_open = self._start_s < math.inf
        return is_open and (time_s - self._spoken_s > PAUSE_S or time_s - self._start_s > LONGEST_S)

    def cut(self) -> Utterance | None:
        """The open utterance, if it has a talker."""
        start_s = self._start_s
        end_s = self._spoken_s + _TAIL_S
        talker = self._talker
        self._start_s = math.inf
        self._talker = 0
        blocks = [
            b for b in self._blocks if start_s < b[0] + len(b[1]) / self._rate and b[0] < end_s
        ]
        if not (talker and blocks):
            return None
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
            talker, start_s, start_s + len(resampled) / RATE, *blocks[0][2], RATE, resampled
        )

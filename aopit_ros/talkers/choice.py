"""Picks the one voice, out of all tracks', that a speech recogniser gets."""

import math
from collections import deque

import numpy as np

from ..config.sections import SeparationConfig
from ..core.numeric import Reals, wrap
from ..separation.voices import Voices
from ..tracks.bearing import Bearing
from .results import Talkers

# All of these were set by hand. Levels are powers over stretches of about this long.
_STRETCH_S = 0.09
_RECENT_S = 1.5
_NEAR = math.radians(30)
# A stretch this far under a voice's recent loudest is a pause between words.
_PAUSE = 0.05
# A sound whose usual stretch is within this ratio of its quietest is steady, and has no words.
_STEADY = 2.5
# Another talker must be this much more prominent to take over.
_MARGIN = 1.5
# Nor has a sound words to cut that has had no pause for this long.
_PATIENCE_S = 4.0


class VoiceChoice:
    """`chosen` is the id being carried, or 0. `absence` says why a wanted one is not, if so."""

    def __init__(self) -> None:
        self.chosen = 0
        self.absence = ""
        self._levels: dict[int, deque[float]] = {}
        self._energies: dict[int, float] = {}
        self._stretch_s = 0.0
        self._waited_s = 0.0

    def pick(
        self,
        voices: Voices,
        bearings: list[Bearing],
        settings: SeparationConfig,
        talkers: Talkers | None = None,
    ) -> Reals:
        """The block of the chosen track, or silence. With `talkers`, only theirs are carried."""
        self._measure(voices)
        allowed = {number for number in self._levels if not talkers or talkers.number_of(number)}
        wanted = self._wanted(bearings, settings, talkers, allowed)
        waits = wanted != self.chosen
        self._waited_s = self._waited_s + voices.length / voices.sample_rate if waits else 0.0
        if self.chosen not in allowed or self._may_cut() or self._waited_s > _PATIENCE_S:
            self.chosen = wanted
        return voices.samples.get(self.chosen, np.zeros(voices.length, np.float32))

    def _measure(self, voices: Voices) -> None:
        kept = math.ceil(_RECENT_S / _STRETCH_S)
        self._levels = {n: self._levels.get(n) or deque(maxlen=kept) for n in voices.samples}
        self._energies = {
            number: self._energies.get(number, 0.0) + float(np.square(samples, dtype=float).sum())
            for number, samples in voices.samples.items()
        }
        self._stretch_s += voices.length / voices.sample_rate
        if self._stretch_s >= 0.8 * _STRETCH_S:
            for number, energy in self._energies.items():
                self._levels[number].append(energy)
            self._energies = {}
            self._stretch_s = 0.0

    def _may_cut(self) -> bool:
        levels = self._levels[self.chosen]
        if not levels or levels[-1] <= _PAUSE * max(levels):
            return True
        return len(levels) > 8 and float(np.median(levels)) < _STEADY * min(levels)

    def _wanted(
        self,
        bearings: list[Bearing],
        settings: SeparationConfig,
        talkers: Talkers | None,
        allowed: set[int],
    ) -> int:
        self.absence = ""
        if settings.id:
            if settings.id in allowed:
                return settings.id
            why = "is no talker" if settings.id in self._levels else "is gone, or never existed"
            self.absence = f"`voice` is silent: track {settings.id} (separation.id) {why}."
            return 0
        if settings.talker:
            known = {talker.number: talker.track_id for talker in talkers.known} if talkers else {}
            if settings.talker not in known:
                why = "is forgotten, or never existed" if talkers else "needs talkers.enabled"
                self.absence = (
                    f"`voice` is silent: talker {settings.talker} (separation.talker) {why}."
                )
            return known.get(settings.talker, 0)
        if settings.azimuth_deg:
            toward = math.radians(settings.azimuth_deg[0])
            apart = [(abs(wrap(b.azimuth - toward)), b.id) for b in bearings if b.id in allowed]
            return min((entry for entry in apart if entry[0] <= _NEAR), default=(0, 0))[1]
        if talkers:
            return talkers.attended.track_id if talkers.attended else 0
        return max(self._levels, key=self._prominence, default=0)

    def _prominence(self, number: int) -> float:
        """Recent power that comes and goes, as speech does and a fan does not."""
        levels = np.array(self._levels[number] or [0.0])
        # A new track has no quiet past to show, but it was not there before.
        quietest = levels.min() if len(levels) > 4 else 0.0
        swing = np.maximum(levels - 2 * quietest, 0) + 0.01 * levels
        recent = float(swing @ 0.7 ** np.arange(len(levels))[::-1])
        return recent * (_MARGIN if number == self.chosen else 1.0)

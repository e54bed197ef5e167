"""What one track's voice holds: whether it is speech, and the traits of its current turn."""

import math

import numpy as np

from ..core.numeric import Reals
from ..sound.resampler import RATE, Resampler
from .network import HOP, Listener, shipped_weights, voice_print

# All of these were set by hand, on the scored scenes.
# A frame's log odds of speech count up to this, and the chance that is reported follows this fast.
MOST_LOG_ODDS = 4.0
_CHANCE_S = 0.15
# Evidence is log odds × seconds, as in Wald's sequential test. From this much on, a track speaks.
SPEECH_EVIDENCE = 0.4
EVIDENCE_RANGE = (-2.0, 2.0)
# Below this, what was heard so far was no turn.
_NO_TURN_EVIDENCE = -0.8
# A frame with this share of the track's recent peak power counts half: less is a pause.
QUIET_SHARE = 0.01
_PEAK_MEMORY_S = 1.0
# A voice with this share of the others' power counts half: less is what leaks from them.
LEAK_SHARE = 0.14
# A turn's traits are those of about this much of its latest speech.
TRAITS_MEMORY_S = 4.0
_FRAME_S = HOP / RATE


class Traits:
    """Weighted sums of the network's traits, over `seconds` of speech."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._weight = 0.0
        self._sums: Reals | float = 0.0

    def add(self, traits: Reals, weights: Reals, seconds: float) -> None:
        """`traits` is (frames, traits), and `weights` (frames,)."""
        kept = math.exp(-seconds / TRAITS_MEMORY_S)
        self._sums = kept * self._sums + np.array([weights @ traits, weights @ traits**2])
        self._weight = kept * self._weight + float(weights.sum())
        self.seconds = kept * self.seconds + seconds

    def voice_print(self) -> Reals:
        mean, mean_square = (np.asarray(self._sums) / self._weight).astype(np.float32)
        return voice_print(shipped_weights(), mean, mean_square)


class Hearing:
    def __init__(self, rate: float) -> None:
        self._resampler = Resampler(rate)
        self._listener = Listener()
        self._peak = 0.0
        self._evidence = 0.0
        self.chance = 0.0
        self.traits = Traits()
        # Whether the last block held speech, and when the present run of such blocks began.
        self.is_speaking = False
        self.onset_s = math.inf

    @property
    def is_refuted(self) -> bool:
        """Whether the sound has gone on as something else than speech."""
        return self._evidence <= 0

    def hear(self, samples: Reals, start_s: float, power: float, others_power: float) -> None:
        """A block of its voice, whose mean `power` is beside that of all other voices."""
        frames = self._listener.hear(self._resampler.process(samples))
        if frames is None:
            return
        seconds = len(frames.powers) * _FRAME_S
        self._peak = max(self._peak * math.exp(-seconds / _PEAK_MEMORY_S), frames.powers.max())
        own = power / (power + LEAK_SHARE * others_power + 1e-300)
        audible = frames.powers / (frames.powers + QUIET_SHARE * self._peak)
        log_odds = np.clip(frames.speech_log_odds, -MOST_LOG_ODDS, MOST_LOG_ODDS)
        chances = own**2 / (1 + np.exp(-log_odds))
        self.chance -= math.expm1(-seconds / _CHANCE_S) * (float(chances.mean()) - self.chance)

        # Speech that only leaks in is evidence against a talker here.
        evidence = np.where(log_odds > 0, (2 * own - 1) * log_odds, own * log_odds) @ audible
        low, high = EVIDENCE_RANGE
        self._evidence = min(max(self._evidence + float(evidence) * _FRAME_S, low), high)
        speech = chances * audible
        has_speech = speech.mean() > 0.2
        if has_speech:
            self.onset_s = min(self.onset_s, start_s)
        elif self._evidence <= 0:
            self.onset_s = math.inf
        self.is_speaking = bool(has_speech and self._evidence > SPEECH_EVIDENCE)
        if self._evidence <= _NO_TURN_EVIDENCE:
            self.traits = Traits()
        elif has_speech:
            self.traits.add(
                frames.traits, chances * frames.powers**0.25, float(speech.sum()) * _FRAME_S
            )

    def end_turn(self) -> None:
        self.traits = Traits()
        self._evidence = min(self._evidence, 0.0)

"""What one track's voice holds: whether it is speech, and the traits of its current turn."""

import math
from typing import Any

import numpy as np

from ..core.compiled import kernel
from ..core.lanes import spans
from ..core.numeric import Reals
from ..separation.resampler import RATE, Resampler
from .network import HOP, Listener, shipped_weights, voice_print

# All of these were set by hand, on the scored scenes.
# A frame's log odds of speech count up to this, and the chance that is reported follows this fast.
MOST_LOG_ODDS = 4.0
_CHANCE_S = 0.15
# Evidence is log odds × seconds, as in Wald's sequential test. From this much on, a track speaks.
SPEECH_EVIDENCE = 0.47
EVIDENCE_RANGE = (-2.0, 2.0)
# Below this, what was heard so far was no turn.
_NO_TURN_EVIDENCE = -0.8
# A frame with this share of the track's recent peak power counts half: less is a pause.
QUIET_SHARE = 0.01
_PEAK_MEMORY_S = 1.0
# A voice with this share of the others' power counts half: less is what leaks from them.
LEAK_SHARE = 0.12
# A turn's traits are those of about this much of its latest speech.
TRAITS_MEMORY_S = 4.0
_FRAME_S = HOP / RATE


class Traits:
    """Weighted sums of the network's traits, over `seconds` of speech."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._weight = 0.0
        # Their mean and mean square.
        self._moments = np.zeros((2, 1, shipped_weights().traits.shape[1]), np.float32)

    def add(self, traits: Reals, weights: Reals, seconds: float) -> None:
        """`traits` is (frames, traits), and `weights` (frames,)."""
        kept = math.exp(-seconds / TRAITS_MEMORY_S)
        self._weight = _add_moments(self._moments, kept * self._weight, traits, weights)
        self.seconds = kept * self.seconds + seconds

    def voice_print(self) -> Reals:
        """A unit vector."""
        weights = shipped_weights()
        vector = voice_print(weights.print, weights.print_bias, *self._moments)[0]
        return vector / math.sqrt(vector @ vector + 1e-12)


@kernel
def _add_moments(moments: Reals, weight: float, traits: Reals, weights: Reals) -> float:
    """The `moments` so far have this `weight`. Returns their new one."""
    for t in range(len(traits)):
        weight += weights[t]
        share = weights[t] / (weight + 1e-300)
        for n in spans(traits.shape[1]):
            moments[0, 0, n] += share * (traits[t, n] - moments[0, 0, n])
            moments[1, 0, n] += share * (traits[t, n] * traits[t, n] - moments[1, 0, n])
    return weight


@kernel
def _weigh(log_odds: Reals, powers: Reals, peak: float, own: float) -> tuple[Any, ...]:
    """For frames of which `own` is the voice's own share, and the fading `peak` of their powers.

    Returns the new peak; the sums of their chances of speech, of those where it is audible, and of
    the evidence; and each frame's weight in the traits.
    """
    for power in powers:
        peak = max(peak, power)
    chances = speech = evidence = 0.0
    weights = np.empty(len(powers))
    for t, power in enumerate(powers):
        audible = power / (power + QUIET_SHARE * peak)
        limited = min(max(log_odds[t, 0], -MOST_LOG_ODDS), MOST_LOG_ODDS)
        chance = own**2 / (1 + math.exp(-limited))
        chances += chance
        speech += chance * audible
        # Speech that only leaks in is evidence against a talker here.
        evidence += (2 * own - 1 if limited > 0 else own) * limited * audible
        weights[t] = chance * power**0.25
    return peak, chances, speech, evidence, weights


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
        count = len(frames.powers)
        peak = self._peak * math.exp(-count * _FRAME_S / _PEAK_MEMORY_S)
        own = power / (power + LEAK_SHARE * others_power + 1e-300)
        weighed = _weigh(frames.speech_log_odds, frames.powers, peak, own)
        self._peak, chances, speech, evidence, weights = weighed
        self.chance -= math.expm1(-count * _FRAME_S / _CHANCE_S) * (chances / count - self.chance)
        low, high = EVIDENCE_RANGE
        self._evidence = min(max(self._evidence + evidence * _FRAME_S, low), high)
        has_speech = speech > 0.2 * count
        if has_speech:
            self.onset_s = min(self.onset_s, start_s)
        elif self._evidence <= 0:
            self.onset_s = math.inf
        self.is_speaking = bool(has_speech and self._evidence > SPEECH_EVIDENCE)
        if self._evidence <= _NO_TURN_EVIDENCE:
            self.traits = Traits()
        elif has_speech:
            self.traits.add(frames.traits, weights, speech * _FRAME_S)

    def end_turn(self) -> None:
        self.traits = Traits()
        self._evidence = min(self._evidence, 0.0)

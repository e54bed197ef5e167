"""One voice out of all tracks', as a speech recogniser wants it: mono, 16 kHz and unbroken."""

import math
from collections import deque
from fractions import Fraction

import numpy as np

from ..config.sections import SeparationConfig
from ..core.numeric import Reals, wrap
from ..tracks.bearing import Bearing
from .separation import Voices

RATE = 16000
_NEAR = math.radians(30)
# A block this far under a voice's recent loudest is a pause between words.
_PAUSE, _RECENT_S = 0.05, 1.5
# Another talker must be this much more prominent to take over.
_MARGIN = 1.5
# A sound that has had no pause for this long has no words to cut.
_PATIENCE_S = 4.0


class Resampler:
    """For a stream. The output is `delay_s` late."""

    def __init__(self, rate: float) -> None:
        ratio = Fraction(RATE / rate).limit_denominator(2000)
        self._up, self._down = ratio.numerator, ratio.denominator
        half = 0 if ratio == 1 else 10 * max(self._up, self._down)
        offsets = np.arange(-half, half + 1)
        taps = np.sinc(offsets / max(self._up, self._down)) * np.kaiser(len(offsets), 5.0)
        taps = np.pad(taps * self._up / taps.sum(), (0, -len(taps) % self._up))
        self._phases = taps.reshape(-1, self._up).T[:, ::-1]
        self._past, self._next = np.zeros(self._phases.shape[1] - 1), 0
        self.delay_s = half / self._up / rate

    def process(self, samples: Reals) -> Reals:
        joined = np.concatenate([self._past, samples])
        places = np.arange(self._next, len(samples) * self._up, self._down)
        self._past = joined[len(samples) :]
        self._next += len(places) * self._down - len(samples) * self._up
        windows = np.lib.stride_tricks.sliding_window_view(joined, self._phases.shape[1])
        return np.einsum("nt,nt->n", windows[places // self._up], self._phases[places % self._up])


class VoiceChoice:
    """`chosen` is the id being carried, or 0."""

    def __init__(self) -> None:
        self.chosen = 0
        self._levels: dict[int, deque[float]] = {}
        self._waited_s = 0.0

    def pick(self, voices: Voices, bearings: list[Bearing], settings: SeparationConfig) -> Reals:
        """The block of the chosen track, or silence."""
        block_s = voices.length / voices.sample_rate
        self._levels = {
            number: self._levels.get(number) or deque(maxlen=math.ceil(_RECENT_S / block_s))
            for number in voices.samples
        }
        for number, samples in voices.samples.items():
            self._levels[number].append(float(np.mean(np.square(samples, dtype=float))))
        wanted, own = self._wanted(bearings, settings), self._levels.get(self.chosen)
        self._waited_s = (self._waited_s + block_s) * (wanted != self.chosen)
        if not own or own[-1] <= _PAUSE * max(own) or self._waited_s > _PATIENCE_S:
            self.chosen = wanted
        return voices.samples.get(self.chosen, np.zeros(voices.length, np.float32))

    def _wanted(self, bearings: list[Bearing], settings: SeparationConfig) -> int:
        if settings.id:
            return settings.id
        if settings.azimuth_deg:
            toward = math.radians(settings.azimuth_deg[0])
            apart = [
                (abs(wrap(b.azimuth - toward)), b.id) for b in bearings if b.id in self._levels
            ]
            return min((entry for entry in apart if entry[0] <= _NEAR), default=(0, 0))[1]
        return max(self._levels, key=self._prominence, default=0)

    def _prominence(self, number: int) -> float:
        """Recent power that comes and goes, as speech does and a fan does not."""
        levels = np.array(self._levels[number])
        swing = np.maximum(levels - 2 * levels.min(), 0) + 0.01 * levels
        recent = float(swing @ 0.7 ** np.arange(len(levels))[::-1])
        return recent * (_MARGIN if number == self.chosen else 1.0)

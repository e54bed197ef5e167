"""Whether a detection may be a track's source, given whether it lies in that track's gate."""

import math

from .detection import Detection
from .track import Track

# Set by hand: a transmitter heard this recently may have hopped, or have faded into an echo.
_JUST_NOW_S = 0.25


class Likeness:
    """By direction alone, as for sound."""

    def cost(self, track: Track, detection: Detection, in_gate: bool, time_s: float) -> float:
        """What the pair costs beside its distance, which is at most 1. Infinity forbids it."""
        return 0.0 if in_gate else math.inf

    def is_alike(self, track: Track, detection: Detection) -> bool:
        """Whether all but their directions allow them to be one source."""
        return True


class FrequencyLikeness(Likeness):
    """Transmitters are told apart by frequency too."""

    def cost(self, track: Track, detection: Detection, in_gate: bool, time_s: float) -> float:
        tuned = self.is_alike(track, detection)
        if in_gate and tuned:
            return 0.0
        if (in_gate or tuned) and time_s - track.heard_s < _JUST_NOW_S:
            return 2.0 if in_gate else 4.0
        return math.inf

    def is_alike(self, track: Track, detection: Detection) -> bool:
        low, high = track.last.band_hz
        start, end = detection.band_hz
        return max(low - end, start - high) < min(high - low, end - start) / 2

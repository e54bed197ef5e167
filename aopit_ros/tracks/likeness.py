"""Whether a detection may be a track's source, or a by-product of it, such as its echo."""

import math

from .detection import Detection
from .track import Track

# All of these were set by hand, on the scored scenes.
# A room's early echoes, and blends with them, come from within this many radians of their source.
ECHO_RADIUS = 0.9
# The prior log odds of a new source: there; elsewhere while another sounds, whose sidelobe it may
# be; and on the frequency of a transmitter that has just faded.
ECHO_LOG_ODDS = -2.5
SIDELOBE_LOG_ODDS = -0.5
_SAME_FREQUENCY_LOG_ODDS = -3.0
# A source that was heard this recently still sounds, though a transmitter may have hopped.
_JUST_NOW_S = 0.25
_HOP_COST = 2.0


class Likeness:
    """For sound, which has nothing but its direction."""

    def is_alike(self, track: Track, detection: Detection) -> bool:
        """Whether all but their directions allow them to be one source."""
        return True

    def cost(self, track: Track, detection: Detection, silent_s: float) -> float:
        """What the pair costs beside its separation. Infinity forbids it."""
        return 0.0

    def birth_log_odds(
        self, track: Track, detection: Detection, separation: float, silent_s: float
    ) -> float:
        """The prior, at most 0, that a detection is no by-product of that track's source."""
        if separation < ECHO_RADIUS:
            return ECHO_LOG_ODDS
        return SIDELOBE_LOG_ODDS if silent_s < _JUST_NOW_S else 0.0


class FrequencyLikeness(Likeness):
    """Transmitters are told apart by frequency too."""

    def is_alike(self, track: Track, detection: Detection) -> bool:
        low, high = track.last.band_hz
        start, end = detection.band_hz
        return max(low - end, start - high) < min(high - low, end - start) / 2

    def cost(self, track: Track, detection: Detection, silent_s: float) -> float:
        if self.is_alike(track, detection):
            return 0.0
        return _HOP_COST if silent_s < _JUST_NOW_S else math.inf

    def birth_log_odds(
        self, track: Track, detection: Detection, separation: float, silent_s: float
    ) -> float:
        has_faded = 0 < silent_s < _JUST_NOW_S and self.is_alike(track, detection)
        return _SAME_FREQUENCY_LOG_ODDS if has_faded else 0.0

"""What is known of a track beside its filter."""

from dataclasses import dataclass, field

from ..core.numeric import Reals
from .detection import Detection

# Both were set by hand: the share by which running means move at each step, and the score from
# which a track is past doubt.
_SMOOTHING = 0.2
PROVEN_SCORE = 8.0


@dataclass(eq=False)
class Track:
    # Its newest estimate, a point of a `DirectionSpace`, and that point's velocity a second.
    point: list[float]
    velocity: list[float]
    # Where it was last measured: it may have turned back since.
    measured_point: list[float]
    # Its last detection, and running means of what its detections had.
    last: Detection
    power: float
    bias_variances: list[float]
    elevation_bias_variance: float
    # When it was last heard, and last measured apart from any other.
    heard_s: float
    measured_s: float
    # Sittler's track score: the log odds that it is a source of its own.
    score: float
    # 0 while it is tentative, and not reported.
    id: int = 0
    # For how long it has been measured in all.
    sounded_s: float = 0.0
    # Of the point and its velocity, (2 × axes, 2 × axes).
    covariance: Reals = field(init=False)
    # Its gate's radius, as a `DirectionSpace.separation`.
    gate: float = 0.0
    # From `association.crowding`.
    crowding: float = 0.0
    confidence: float = 0.0
    # Ranks the tracks, when there are more than may be reported.
    strength: float = 0.0
    # Whether it has ever been clear of every other track, and so is no echo of one.
    is_distinct: bool = False
    # Whether it has changed its frequency.
    hops: bool = False

    @property
    def is_proven(self) -> bool:
        return self.score >= PROVEN_SCORE

    def note(self, detection: Detection, time_s: float) -> None:
        """Takes all of a detection but its direction."""
        self.last = detection
        self.heard_s = self.measured_s = time_s
        self.confidence = detection.confidence
        self.strength = _smoothed(self.strength, detection.confidence)
        self.power = _smoothed(self.power, detection.power)
        self.elevation_bias_variance = _smoothed(
            self.elevation_bias_variance, detection.elevation_bias_variance
        )
        pairs = zip(self.bias_variances, detection.bias_variances, strict=True)
        self.bias_variances = [old ** (1 - _SMOOTHING) * new**_SMOOTHING for old, new in pairs]

    def fade(self) -> None:
        """After a step without a detection."""
        self.confidence *= 1 - _SMOOTHING / 4
        self.strength *= 1 - _SMOOTHING


def _smoothed(mean: float, value: float) -> float:
    return mean + _SMOOTHING * (value - mean)

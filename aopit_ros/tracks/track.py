"""What is known of a track beside its direction."""

import math
from dataclasses import dataclass, field

from .detection import Detection

# Set by hand: a source that was heard for less than this is tentative.
CONFIRMED_S = 0.45


@dataclass(eq=False)
class Track:
    # 0 while it is only a candidate, which is not reported.
    id: int
    # Its newest estimate, a point of a `DirectionSpace`, and that point's velocity a second.
    point: list[float]
    velocity: list[float]
    # A running mean of the point.
    home: list[float]
    # The last detection that was heard, and where.
    heard_point: list[float]
    last: Detection
    # When it was last heard, measured apart from any other, and detected even if only remembered.
    heard_s: float
    measured_s: float
    detected_s: float
    # For how long it has been heard in all, and what that counts for while it is a candidate.
    sounded_s: float = 0.0
    proven_s: float = 0.0
    # Its gate's radius by the filter, and in azimuth by how far such sources move unheard.
    gate: float = 0.0
    reach: float = 0.0
    # How far from `home` it has been of late.
    roaming: float = 0.0
    # From `Associator.crowding`.
    crowding: float = 0.0
    # A running mean of the detections'.
    power: float = 0.0
    confidence: float = 0.0
    # Ranks the tracks, when there are more than may be reported.
    strength: float = 0.0
    # Running means of the detections' `bias_variances` and `elevation_bias_variance`.
    bias_variances: list[float] = field(default_factory=list)
    elevation_bias_variance: float = 0.0
    # Whether it has ever been clear of every other track, and so is no echo of one.
    is_distinct: bool = False
    # Whether it has changed its frequency, and whether its last detection was outside its gate.
    hops: bool = False
    strayed: bool = False

    @property
    def is_candidate(self) -> bool:
        return not self.id

    @property
    def is_confirmed(self) -> bool:
        return self.sounded_s > CONFIRMED_S and not self.is_candidate

    def note(self, detection: Detection, time_s: float) -> None:
        """Takes all of a detection but its direction."""
        self.detected_s = time_s
        self.confidence = detection.confidence
        self.strength += 0.2 * (
            detection.confidence * (2 if detection.heard else 1) - self.strength
        )
        if detection.heard:
            self.heard_s = time_s
            self.last = detection
            self.power += (0.2 if self.power else 1.0) * (detection.power - self.power)
            pairs = zip(
                self.bias_variances or detection.bias_variances,
                detection.bias_variances,
                strict=True,
            )
            self.bias_variances = [math.pow(old, 0.8) * math.pow(new, 0.2) for old, new in pairs]
            self.elevation_bias_variance = (
                self.elevation_bias_variance or detection.elevation_bias_variance
            )
            self.elevation_bias_variance += 0.2 * (
                detection.elevation_bias_variance - self.elevation_bias_variance
            )

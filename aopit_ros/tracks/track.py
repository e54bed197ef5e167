"""What is known of a track beside its direction."""

import math
from dataclasses import dataclass, field

from .detection import Detection


@dataclass(eq=False)
class Track:
    # 0 while it is only a candidate, which is not reported.
    id: int
    # Its newest estimate, a point of a `DirectionSpace`, and that point's velocity a second.
    point: list[float]
    velocity: list[float]
    # The last detection that was heard.
    last: Detection
    # When it was last heard, measured apart from any other, and detected even if only remembered.
    heard_s: float
    measured_s: float
    detected_s: float
    # For how long it has been heard in all.
    sounded_s: float = 0.0
    reach: float = 0.0
    evidence_s: float = 0.0
    confidence: float = 0.0
    # Ranks the tracks, when there are more than may be reported.
    strength: float = 0.0
    # Running means of the detections' `biases` and `elevation_bias`.
    biases: list[float] = field(default_factory=list)
    elevation_bias: float = 0.0
    # Whether it has changed its frequency, and whether its last detection was outside its gate.
    hops: bool = False
    strayed: bool = False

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
            pairs = zip(self.biases or detection.biases, detection.biases, strict=True)
            self.biases = [math.pow(old, 0.8) * math.pow(new, 0.2) for old, new in pairs]
            self.elevation_bias = self.elevation_bias or detection.elevation_bias
            self.elevation_bias += 0.2 * (detection.elevation_bias - self.elevation_bias)

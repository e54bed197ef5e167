"""One source's direction, as the pipeline reports it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Bearing:
    """Angles are in radians and point toward the source. What the array cannot see is NaN."""

    id: int
    azimuth: float
    elevation: float
    # Of (azimuth, elevation), row-major.
    covariance: tuple[float, float, float, float]
    azimuth_rate: float = 0.0
    elevation_rate: float = 0.0
    power: float = 0.0
    band_hz: tuple[float, float] = (0.0, 0.0)
    beacon: str = ""
    confidence: float = 1.0
    mirror_ambiguous: bool = False
    grating_ambiguous: bool = False
    # For a line array, its axis: the source lies anywhere on a cone around it.
    line_axis: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def ambiguous(self) -> bool:
        return self.mirror_ambiguous or self.grating_ambiguous

    @property
    def azimuth_std(self) -> float:
        return math.sqrt(self.covariance[0])

    @property
    def elevation_std(self) -> float:
        return math.sqrt(self.covariance[3])

    @property
    def direction(self) -> tuple[float, float, float]:
        """The unit vector, with an unseen angle taken as zero."""
        azimuth, elevation = (0.0 if math.isnan(a) else a for a in (self.azimuth, self.elevation))
        level = math.cos(elevation)
        return level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)

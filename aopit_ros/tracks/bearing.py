"""One source's direction, as the pipeline reports it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ..core.numeric import Reals


def angles_toward(vector: Iterable[float]) -> tuple[float, float]:
    """Azimuth and elevation."""
    x, y, z = vector
    return math.atan2(y, x), math.atan2(z, math.hypot(x, y))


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
    def is_upright(self) -> bool:
        """Whether it is from an upright line, which sees only the elevation."""
        return math.isnan(self.azimuth)

    @property
    def seen_angle(self) -> float:
        """The azimuth, or an upright line's elevation. The next two are of that angle."""
        return self.elevation if self.is_upright else self.azimuth

    @property
    def seen_rate(self) -> float:
        return self.elevation_rate if self.is_upright else self.azimuth_rate

    @property
    def seen_variance(self) -> float:
        return self.covariance[3 if self.is_upright else 0]

    @property
    def gives_ray(self) -> bool:
        """Whether it has an azimuth, known to within a radian."""
        return math.isfinite(self.azimuth) and 0 <= self.covariance[0] < 1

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

    def turned(self, rotation: Reals) -> "Bearing":
        """Only its angles are. One that is not seen stays so."""
        azimuth, elevation = angles_toward(rotation @ self.direction)
        return replace(
            self, azimuth=azimuth + 0 * self.azimuth, elevation=elevation + 0 * self.elevation
        )

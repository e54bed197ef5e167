"""Latitude and longitude on WGS 84, and a flat map of metres east and north of one place."""

import math

from ..core.numeric import Reals

# WGS 84's own: the semi-major axis in metres, and the first eccentricity.
_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3


class LocalMap:
    """Both scales are those of its origin, so north stays up. Good to 0.1° over about 10 km."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        self._latitude = latitude_deg
        self._longitude = longitude_deg
        rest = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(latitude_deg)) ** 2
        across = math.radians(_RADIUS) / math.sqrt(rest)
        # Metres to a degree.
        self._east = across * math.cos(math.radians(latitude_deg))
        self._north = across * (1 - _ECCENTRICITY_SQUARED) / rest

    def to_metres(self, latitude_deg: Reals, longitude_deg: Reals) -> tuple[Reals, Reals]:
        east = (longitude_deg - self._longitude + 180) % 360 - 180
        return east * self._east, (latitude_deg - self._latitude) * self._north

    def to_degrees(self, x: float, y: float) -> tuple[float, float]:
        return self._latitude + y / self._north, math.remainder(
            self._longitude + x / self._east, 360
        )

"""What a finder measured of one source in one step."""

import math
from typing import NamedTuple


class Detection(NamedTuple):
    # The points of a `DirectionSpace` that fit it equally well: several if the array aliases.
    lobes: list[list[float]]
    # Variances along each axis: of this measurement, and of errors that persist, such as a room's.
    variances: list[float]
    bias_variances: list[float]
    power: float
    band_hz: tuple[float, float]
    confidence: float
    # Seconds before the tracks' time.
    age_s: float = 0.0
    # That it is a source, beside the odds that the user asks for.
    log_odds: float = math.inf
    # A further persistent variance along `DirectionSpace.upward`, from reverberation.
    elevation_bias_variance: float = 0.0

"""What a finder saw of one source in one step."""

from typing import NamedTuple


class Detection(NamedTuple):
    # The points of a `DirectionSpace` that fit it equally well: several if the array aliases.
    lobes: list[list[float]]
    # Per axis: of this measurement, and of errors that persist, such as a room's.
    variances: list[float]
    biases: list[float]
    power: float
    band_hz: tuple[float, float]
    confidence: float
    # Seconds before the tracks' time.
    age_s: float = 0.0
    # False while the finder only holds it through a pause.
    heard: bool = True
    # Clear enough to start a track.
    sure: bool = True

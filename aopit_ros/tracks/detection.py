"""What a finder measured of one source in one step."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays.response import MOST_LOOK_ALIKES
from ..core.vectors import as_vector

Records = NDArray[Any]
MOST_LOBES = 1 + MOST_LOOK_ALIKES


class Detection(NamedTuple):
    # The points that fit it equally well: several if the array aliases.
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
    # A further persistent variance along `points.upward`, from reverberation.
    elevation_bias_variance: float = 0.0
    # Further seconds by which it trails the source's own motion, and not the array's turns.
    lag_s: float = 0.0
    # How much further from the origin its high frequencies put the point.
    outward_trend: float = 0.0


# The same for kernels, with the number of lobes first.
_SHAPES = {"lobes": (MOST_LOBES, 3), "variances": (3,), "bias_variances": (3,), "band_hz": (2,)}
DETECTION = np.dtype(
    [("lobe_count", "i8"), *((name, "f8", _SHAPES.get(name, ())) for name in Detection._fields)]
)


def records_of(detections: Sequence[Detection]) -> Records:
    records = np.zeros(len(detections), DETECTION)
    for index, (lobes, variances, biases, *rest) in enumerate(detections):
        points = np.zeros((MOST_LOBES, 3))
        points[: len(lobes), : len(variances)] = lobes
        records[index] = len(lobes), points, as_vector(variances), as_vector(biases), *rest
    return records

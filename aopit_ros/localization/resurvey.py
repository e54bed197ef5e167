"""Finds a beacon again that disagrees with its configured place, from the rays toward it."""

import math
from collections import deque

import numpy as np

from ..core.numeric import Reals
from .crossing import Rays, cross, independent_shares

# Set by hand. Rays start this far apart, in metres. The beacon is where so many meet, if that is
# known to this share of its distance.
_RAY_SPACING, _FEWEST_RAYS, _MOST_RAYS, _FOUND = 0.1, 15, 300, 0.06


class Resurvey:
    def __init__(self) -> None:
        self._rays: deque[tuple[float, ...]] = deque(maxlen=_MOST_RAYS)

    def add(self, ray: tuple[float, ...]) -> bool:
        """`ray` is its origin, azimuth, variance and time. Whether it is from a new place."""
        if is_new := not self._rays or math.dist(ray[:2], self._rays[-1][:2]) >= _RAY_SPACING:
            self._rays.append(ray)
        return is_new

    def place(self) -> tuple[Reals, float] | None:
        """In metres, (2,), with the sum of its variances."""
        if len(self._rays) < _FEWEST_RAYS:
            return None
        table = np.array(self._rays)
        found = cross(Rays.of_rows(table, independent_shares(table[:, 2])), nearest=0)
        if not found or found.moves:
            return None
        variance = float(np.trace(found.covariance))
        is_firm = variance < (_FOUND * math.dist(found.position, table[-1, :2])) ** 2
        return (found.position, variance) if is_firm else None

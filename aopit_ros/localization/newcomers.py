"""Finds machines that are heard, and are not on the map."""

import math
from collections import deque

import numpy as np

from ..core.numeric import Reals
from . import models
from .crossing import Rays
from .machines import Mixture

# Set by hand: rays are kept this far apart, in metres, and looked through whenever so many moments
# are new. A machine is at least so many metres from any other.
_SPACING, _MOST_MOMENTS, _EVERY, _APART = 0.08, 250, 20, 1.0
_MOST_NEW = 3
# What a moment counts for, since its neighbours err alike.
_SHARE = 0.15


class Newcomers:
    """`places`, (machines, 2), are theirs. The arguments are the map's, as in a `Mixture`."""

    def __init__(self, places: Reals, spectra: Reals) -> None:
        self._known = places, spectra
        self.places = np.zeros((0, 2))
        self._moments: deque[Reals] = deque(maxlen=_MOST_MOMENTS)
        self._count = 0

    def hear(self, rays: Reals, sightings: Reals, variance: float) -> None:
        """`rays` has each sighting's origin and azimuth in the map."""
        if self._moments and math.dist(rays[0, :2], self._moments[-1][0, :2]) < _SPACING:
            return
        variances = np.maximum(sightings[:, models.VARIANCE] / 2, variance)
        more = sightings[:, [models.TIME, models.KIND, models.TRUST]]
        self._moments.append(np.c_[rays, variances, more])
        self._count += 1
        if not self._count % _EVERY:
            self._look(np.concatenate(self._moments))

    def _look(self, rows: Reals) -> None:
        rays = Rays.of_rows(rows, rows[:, -1] * _SHARE)
        mixture = Mixture(rays, rows[:, -2].astype(int), *self._known)
        for _ in range(_MOST_NEW):
            mixture = mixture._replace(spectra=mixture.refitted()).grown()
        count = len(self._known[0])
        new = mixture.places[count:][mixture.are_machines()[count:]]
        self.places = new[
            np.linalg.norm(new[:, None] - self._known[0], axis=2).min(axis=1) > _APART
        ]

"""The array response: what a wave from each direction gives the sensors.

Directions are points of a `DirectionSpace`. `models.response_of` picks the implementation.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from ..core.numeric import Complexes, Integers, Reals, squared
from .geometry import Geometry

Bins = Integers | slice
ALL_BINS = slice(None)
# Set by hand: an array with more grating lobes than this gives no usable bearing anyway.
MOST_LOOK_ALIKES = 15
# Set by hand: the sensors' own noise and mismatch, beside a diffuse field of power 1.
LOADING = 0.05


class ArrayResponse(ABC):
    """Steering vectors at fixed `wavenumbers`, (bins,) in rad/m, and as precise as those are.

    A steering vector's squared length is the number of sensors. Its common phase means nothing.
    """

    # Whether the moduli depend on the direction, and so are worth fitting. Else they are all 1.
    has_magnitudes = False
    # Whether the phases are linear in the point.
    has_linear_phases = False

    def __init__(self, geometry: Geometry, wavenumbers: Reals) -> None:
        self.geometry = geometry
        self.wavenumbers = wavenumbers
        # (bins,): the RMS spread of the phases over the sensors along the longest axis, in rad.
        self.phase_spread = wavenumbers * math.sqrt(geometry.variances[0])

    @abstractmethod
    def vectors(self, points: Reals, bins: Bins = ALL_BINS) -> Complexes:
        """The steering vectors, (bins, sensors, points), for `points` of (points, axes)."""

    @abstractmethod
    def linearised(self, points: Reals, bins: Bins = ALL_BINS) -> tuple[Complexes, Complexes]:
        """The `vectors`, and their derivatives by each axis, (bins, sensors, axes, points)."""

    def diffuse_coherence(self) -> Reals | Complexes:
        """The spatial covariance of unit sound from all around, (bins, sensors, sensors)."""
        half_cycles = np.multiply.outer(self.wavenumbers / np.pi, self.geometry.distances)
        return np.sinc(half_cycles.astype(float))

    def diffuse_covariance(self) -> Reals | Complexes:
        """Of reverberation and the sensors' own noise, (bins, sensors, sensors)."""
        return self.diffuse_coherence() + LOADING * np.eye(self.geometry.count)

    def look_alikes(
        self,
        point: Reals,
        bins: Bins,
        candidates: Reals,
        table: Complexes,
        least_likeness: Reals | float,
        separation: float,
    ) -> list[Reals]:
        """Grating lobes: the `candidates`, (points, axes), that look like `point` in these bins.

        `table`, (bins, sensors, points), has their steering vectors, with zeros for unused sensors.
        Likeness is the squared cosine between two steering vectors, averaged over the bins. The
        likest come first, each at least `separation` from the point and from the others.
        """
        vector = self.vectors(point[None], bins) * (table[:, :, :1] != 0)
        overlap = squared(vector.conj().swapaxes(1, 2) @ table)[:, 0]
        lengths = squared(vector).sum(axis=1) * squared(table).sum(axis=1)
        likeness = (overlap / lengths).mean(axis=0)
        likeness[likeness <= least_likeness] = 0
        found = [point]
        while len(found) <= MOST_LOOK_ALIKES:
            likeness[squared(candidates - found[-1]).sum(axis=1) < separation**2] = 0
            if not likeness.any():
                break
            found.append(candidates[likeness.argmax()])
        return found[1:]


class FreeField(ArrayResponse):
    """Sensors that do not disturb a plane wave: the phase is wavenumber × position · direction."""

    has_linear_phases = True

    def __init__(self, geometry: Geometry, wavenumbers: Reals) -> None:
        super().__init__(geometry, wavenumbers)
        self._coordinates = geometry.coordinates.astype(wavenumbers.dtype)
        # (axes, sensors, bins): each phase's derivative, times j.
        self._slopes = 1j * np.multiply.outer(self._coordinates.T, wavenumbers)

    def vectors(self, points: Reals, bins: Bins = ALL_BINS) -> Complexes:
        paths = points.astype(self._coordinates.dtype).dot(self._coordinates.T)
        # With the many bins last in memory, NumPy's loops are long.
        return unit_phasors(paths[:, :, None] * self.wavenumbers[bins]).T

    def linearised(self, points: Reals, bins: Bins = ALL_BINS) -> tuple[Complexes, Complexes]:
        vectors = self.vectors(points, bins)
        slopes = self._slopes[:, :, bins] if isinstance(bins, slice) else self._slopes.take(bins, 2)
        return vectors, np.multiply(vectors.T[:, None], slopes, order="C").T


def unit_phasors(phases: Reals) -> Complexes:
    """exp(j phases), in their precision. A complex `np.exp` is many times slower."""
    phasors = np.empty(phases.shape, np.complex64 if phases.itemsize == 4 else complex)
    phasors.real = np.cos(phases)
    phasors.imag = np.sin(phases)
    return phasors

"""Where the sensors are."""

from functools import cached_property

import numpy as np

from ..core.numeric import Integers, Reals
from .measurement import Measurement

# In m/s.
SPEED_OF_SOUND = 343.0
SPEED_OF_LIGHT = 299792458.0
# Set by hand: an array thinner than this share of its length sees nothing along that axis.
THIN = 0.02


class Geometry:
    """Sensor positions, and their coordinates along the 1, 2 or 3 axes that the array spans."""

    measurement: Measurement | None = None

    def __init__(self, positions: Reals) -> None:
        """`positions` is (sensors, 3), in metres."""
        self.positions = np.asarray(positions, float)
        self.count = len(self.positions)
        centred = self.positions - self.positions.mean(axis=0)
        variances, axes = np.linalg.eigh(centred.T @ centred / self.count)
        spanned = variances > THIN**2 * variances[-1]
        # (3, axes), longest first; the sensors' variance along each, in m²; and (sensors, axes).
        self.axes: Reals = axes[:, spanned][:, ::-1]
        self.variances: Reals = variances[spanned][::-1].copy()
        self.coordinates: Reals = np.ascontiguousarray(centred @ self.axes)
        self.dimension = len(self.variances)
        self.distances: Reals = np.linalg.norm(centred[:, None] - centred, axis=2)
        self.aperture = float(self.distances.max())

    @cached_property
    def is_level(self) -> bool:
        """Whether it is flat, and lies nearer to level than to upright."""
        up = self.axes[2]
        return bool(self.dimension == 2 and up @ up <= 0.5)

    @property
    def is_mirror_ambiguous(self) -> bool:
        return self.dimension < 3

    def alias_free_hz(self, wave_speed: float) -> float:
        """Up to here every sensor has a neighbour within half a wavelength."""
        nearest = np.sort(self.distances, axis=1)[:, 1]
        return wave_speed / (2 * float(nearest.max()))

    @cached_property
    def lattice(self) -> tuple[Reals, Integers] | None:
        """For a full uniform line or grid, in any order and orientation: its steps and sensors.

        The steps are rows in axis coordinates; the sensors' numbers form an array of its shape.
        """
        offsets = self.coordinates - self.coordinates[np.argmax(np.sum(self.coordinates**2, 1))]
        steps = np.empty((0, self.dimension))
        for offset in offsets[np.argsort(np.linalg.norm(offsets, axis=1))][1:]:
            longer = np.vstack([steps, offset])
            if np.linalg.matrix_rank(longer, 0.05 * np.linalg.norm(longer[0])) > len(steps):
                steps = longer
        if len(steps) < self.dimension:
            return None
        exact = offsets @ np.linalg.inv(steps)
        cells = np.rint(exact).astype(int)
        shape = cells.max(axis=0) + 1
        if np.abs(exact - cells).max() > 0.02 or cells.min() < 0 or shape.prod() != self.count:
            return None
        sensors = np.zeros(shape, int)
        sensors[tuple(cells.T)] = np.arange(self.count)
        return np.linalg.lstsq(cells, offsets, rcond=None)[0], sensors

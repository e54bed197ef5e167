"""What an array's bins look like for a wave from each direction, after noise whitening."""

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import Geometry
from ..core.numeric import Complexes, Flags, Integers, Numbers, Reals, squared

# The sensors' own noise and mismatch, beside a diffuse field of power 1.
LOADING = 0.025
# A vote's tolerance is the misfit that noise gets below this often, within these bounds.
CHANCE = 0.06
LEAST_TOLERANCE, MOST_TOLERANCE = 0.06, 0.5
# Phase spread across the array, in radians, between neighbours of the coarse grid.
_GRID_PHASE, _WIDEST_GRID_PHASE = 0.5, 1.5
# A bin whose misfit changes by only this much over all directions gets half a vote.
_BLUNT = 0.5
_COARSEST_STEP = 0.15
_MOST_GRID_VALUES = 8000
_LEAST_GRID_POINTS = 400


def diffuse_covariance(geometry: Geometry, wavenumbers: Reals) -> Reals:
    """Of sound from all around, such as reverberation: (bins, sensors, sensors)."""
    return np.sinc(np.multiply.outer(wavenumbers / np.pi, geometry.distances)) + LOADING * np.eye(
        geometry.count
    )


def whitener_for(noise: Numbers, usable: Flags) -> Complexes:
    """The Hermitian matrices that make `noise` white, with zeros for sensors that are left out."""
    rows = np.flatnonzero(usable)
    powers, axes = np.linalg.eigh(noise[:, rows[:, None], rows])
    whitener = np.zeros(noise.shape, complex)
    whitener[:, rows[:, None], rows] = axes / np.sqrt(powers)[:, None] @ axes.conj().swapaxes(1, 2)
    return whitener


def _affordable_step(space: DirectionSpace) -> float:
    return space.step_for(max(_MOST_GRID_VALUES / space.geometry.count, _LEAST_GRID_POINTS))


def grid_step(space: DirectionSpace, wavenumber: float) -> float:
    """Fine enough for this wavenumber, unless the table would grow too large."""
    wanted = _GRID_PHASE / (wavenumber * np.sqrt(space.geometry.variances.mean()))
    coarsest = _COARSEST_STEP / (4 if space.dimension == 1 else 1)
    return float(max(min(wanted, coarsest), _affordable_step(space)))


def highest_wavenumber(space: DirectionSpace) -> float:
    """Above this, a source could slip between the points of the largest affordable grid."""
    return float(
        _WIDEST_GRID_PHASE / _affordable_step(space) / np.sqrt(space.geometry.variances.mean())
    )


class Manifold:
    """Tables for some bins of one array. The first axis of each is the bin."""

    def __init__(self, space: DirectionSpace, wavenumbers: Reals, whitener: Complexes) -> None:
        geometry = self.geometry = space.geometry
        self.wavenumbers = np.ascontiguousarray(wavenumbers)
        self.step = grid_step(space, wavenumbers[-1])
        self.grid = space.grid(self.step)
        self.whitener = np.ascontiguousarray(whitener, np.complex64)
        self.precision = np.ascontiguousarray(whitener @ whitener, np.complex64)
        self.table = np.empty((len(wavenumbers), 2, geometry.count, len(self.grid)), np.float32)
        for index in range(len(wavenumbers)):
            waves = self.waves(index, self.grid)
            self.table[index, 0], self.table[index, 1] = waves.real, waves.imag

        # Whitening sharpens the low bins. A misfit is `curvature` × Σ variance × offset².
        probes = self.grid[:: max(len(self.grid) // 24, 1)]
        nudge = 0.05 / wavenumbers[-1] / np.sqrt(geometry.variances[0])
        here, there = (
            whitener @ geometry.steering(wavenumbers, probes + shift * np.eye(space.dimension)[0])
            for shift in (0, nudge)
        )
        fit = (
            squared((here.conj() * there).sum(axis=1))
            / squared(here).sum(axis=1)
            / squared(there).sum(axis=1)
        )
        self.curvature = np.maximum(
            (1 - fit).mean(axis=1) / (nudge**2 * geometry.variances[0]), 1e-12
        )

        sharpness = self.curvature * geometry.variances.mean()
        self.resolution = sharpness / (sharpness + _BLUNT)

        # A small array hears a low bin alike from everywhere, so there a fit must be closer.
        field = np.linalg.eigvalsh(
            whitener
            @ (diffuse_covariance(geometry, wavenumbers) - LOADING / 2 * np.eye(geometry.count))
            @ whitener
        )
        freedom = field.sum(axis=1) ** 2 / (field**2).sum(axis=1)
        self.tolerance = np.clip(
            CHANCE ** (1 / np.maximum(freedom - 1, 0.1)), LEAST_TOLERANCE, MOST_TOLERANCE
        )

    def waves(self, index: int | Integers, points: Reals) -> Complexes:
        """Whitened steering vectors of unit length, (..., sensors, points)."""
        phases = np.multiply.outer(
            self.wavenumbers[index], self.geometry.coordinates @ points.T
        ).astype(np.float32)
        waves = self.whitener[index] @ (np.cos(phases) + 1j * np.sin(phases))
        return waves / np.sqrt(squared(waves).sum(axis=-2, keepdims=True))

"""Spatial spectra: how well each cell's subspace fits a wave from each point of the grid."""

from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Geometry
from ..arrays.steering import Steering
from ..core.numeric import Complexes, Flags, Integers, Numbers, Reals, squared
from ..core.runtime import fastest
from .selection import Cells

# The sensors' own noise and mismatch, beside a diffuse field of power 1.
_LOADING = 0.05
# A direction that the whitener turns down further than this is its noise's, and gets no evidence.
_DEEPEST_NULL = 0.15
# No real array fits its model better than this.
MISMATCH = 0.03
# A vote competes with this many times the grid's mean odds, and with the odds of no direction.
RIVALS, NO_DIRECTION = 4.0, 6.0
# The grid's steering vectors are kept as bytes, which fit a small computer's cache.
TABLE_UNIT = 127


def diffuse_covariance(geometry: Geometry, wavenumbers: Reals) -> Reals:
    """Of sound from all around, such as reverberation: (bins, sensors, sensors)."""
    coherence = np.sinc(np.multiply.outer(wavenumbers / np.pi, geometry.distances))
    return coherence + _LOADING * np.eye(geometry.count)


def power_of(matrices: Numbers, usable: Flags, exponent: float) -> Complexes:
    """Of Hermitian matrices, with zeros for the sensors that are left out."""
    rows = np.flatnonzero(usable)
    values, axes = np.linalg.eigh(matrices[:, rows[:, None], rows])
    result = np.zeros(matrices.shape, np.complex64)
    result[:, rows[:, None], rows] = axes * values[:, None] ** exponent @ axes.conj().swapaxes(1, 2)
    return result


class Duals(NamedTuple):
    """For each cell, vectors whose product with a steering vector is its fit, before scaling."""

    plain: Complexes  # (cells, sensors): against white noise, with the α weights
    sharp: Complexes  # against diffuse noise


class WaveModel:
    """The steering vectors of one band on a grid, and the noise that fits are measured against.

    The last column of each table is no direction, but a signal that is the same in all channels.
    `whitener`, if there is one, has taken the robot's own noise out of the subspaces.
    """

    def __init__(
        self,
        steering: Steering,
        points: Reals,
        diffuse: Reals,
        usable: Flags,
        whitener: Complexes | None,
    ) -> None:
        self.steering, self._whitener, self._count = steering, whitener, int(usable.sum())
        self.precision, self.whitened = power_of(diffuse, usable, -1), whitener is not None
        if whitener is not None:
            loading = _LOADING * np.eye(len(usable))
            self._inner = power_of(whitener @ (diffuse - loading) @ whitener + loading, usable, -1)
            self.precision = whitener @ self._inner @ whitener
        self.table = np.empty((len(diffuse), 2, len(usable), len(points) + 1), np.int8)
        self.scales = np.empty((len(diffuse), 2, len(points) + 1), np.float32)
        for start in range(0, len(diffuse), 32):
            bins = slice(start, start + 32)
            waves = np.pad(
                steering.vectors(points, bins), ((0, 0), (0, 0), (0, 1)), constant_values=1
            )
            waves = np.round(TABLE_UNIT * waves)
            self.table[bins, 0], self.table[bins, 1] = waves.real, waves.imag
            null, heard = 0.0, waves[:, usable]
            if whitener is not None:
                null, heard = _DEEPEST_NULL * self._count * TABLE_UNIT**2, whitener[bins] @ waves
            self.scales[bins, 0] = 1 / (squared(heard).sum(axis=1) + null)
            self.scales[bins, 1] = 1 / (_length(waves, self.precision[bins]) + null)
        # Near a wave's own direction, the misfit is the sum of curvature × offset² over the axes.
        real = points[squared(points).sum(axis=1) < 1.001]
        probes, axes = real[:: max(len(real) // 11, 1)], np.eye(points.shape[1])
        nudge = 0.1 / max(float(np.ptp(steering.nodes[-1])), 1.0)
        here = steering.vectors(probes).astype(complex)
        self.curvature = np.empty((len(diffuse), len(axes)))
        for axis, along in enumerate(axes):
            change = steering.vectors(probes + nudge * along) - here
            length = _length(here, self.precision)
            shared = squared((here.conj() * (self.precision @ change)).sum(axis=1)) / length
            misfit = (_length(change, self.precision) - shared) / length
            self.curvature[:, axis] = np.maximum(misfit.mean(axis=1) / nudge**2, 1e-9)

    def waves(self, bins: Integers) -> Complexes:
        """The table's steering vectors, (bins, sensors, points + 1)."""
        return (self.table[bins, 0] + 1j * self.table[bins, 1]) / TABLE_UNIT

    def duals(self, cells: Cells, gains: Reals) -> Duals:
        """Only phases are fitted, which neither a gain nor a body's shadow changes."""
        bins, vectors = cells.bins, cells.bases[:, 0]
        if self._whitener is None:
            return Duals(
                *fastest(phase_duals)(bins, cells.bases, cells.sensor_weights, self.precision)
            )
        vectors = vectors / gains.astype(np.float32)
        plain = _times(self._whitener[bins], _scaled(vectors, vectors))
        inner = _scaled(vectors, _times(self._inner[bins], vectors))
        return Duals(plain, _times(self._whitener[bins], inner))

    def fits(self, bins: Integers, duals: Duals) -> Reals:
        """(cells, 2, points + 1): each cell's plain fit to each point, and its vote for it."""
        rows = np.empty((len(bins), 2, self.table.shape[3]), np.float32)
        fastest(fit_grid)(bins, *duals, self.table, self.scales, rows)
        return rows


def _length(waves: Complexes, precision: Complexes) -> Reals:
    return (waves.conj() * (precision @ waves)).real.sum(axis=1)


def _times(matrices: Complexes, vectors: Complexes) -> Complexes:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _scaled(vectors: Complexes, duals: Complexes) -> Complexes:
    length = np.einsum("ni,ni->n", vectors.view(np.float32), duals.view(np.float32))
    return duals * (1 / np.sqrt(np.abs(length) + np.float32(1e-20)))[:, None]


def phase_duals(
    bins: Integers, bases: Complexes, sensor_weights: Reals, precision: Complexes
) -> tuple[Complexes, Complexes]:
    vectors = bases[:, 0] / (np.abs(bases[:, 0]) + np.float32(1e-20))
    weighed = vectors * sensor_weights.astype(np.float32)
    return _scaled(weighed, weighed), _scaled(vectors, _times(precision[bins], vectors))


def fit_grid(
    bins: Integers, plain: Complexes, sharp: Complexes, table: Integers, scales: Reals, rows: Reals
) -> None:
    """Fill `rows`, (cells, 2, points), with the plain fit and the sharp fit's vote, from 0 to 1."""
    duals = np.stack([plain, sharp], axis=1)
    mix = np.block([[duals.real, duals.imag], [duals.imag, -duals.real]])
    parts = (mix @ table[bins].reshape(len(bins), -1, table.shape[3]).astype(np.float32)) ** 2
    np.multiply(parts[:, :2] + parts[:, 2:], scales[bins], out=rows)
    odds = 1 / (np.maximum(1 - rows[:, 1], 0) + np.float32(MISMATCH))
    odds *= odds * odds
    rows[:, 1] = odds / (odds + (RIVALS * odds.mean(axis=1, keepdims=True) + NO_DIRECTION))

"""Spatial spectra: how well each cell's subspace fits a wave from each point of the grid.

A fit is the squared cosine between a basis vector and a steering vector, in the noise's metric.
Its odds are the misfit to the power −3, and a vote is those odds as a share of their rivals'.
"""

from typing import NamedTuple

import numpy as np

from ..arrays.response import ArrayResponse
from ..core.numeric import Complexes, Flags, Integers, Numbers, Reals, squared
from ..core.runtime import fastest
from .selection import Cells

# All of these were set by hand. The detector's weights were fitted with them.
# Diagonal loading: the sensors' own noise and mismatch, beside a diffuse field of power 1.
LOADING = 0.05
# A direction of which the whitener leaves less than this share of the power is its noise's.
_DEEPEST_NULL = 0.15
# The least misfit of any real array. A misfit is 1 less the squared cosine between two vectors.
MISMATCH = 0.03
# A vote competes with this many times the grid's mean odds, and with the odds of no direction.
RIVALS = 4.0
NO_DIRECTION = 6.0
# The grid's steering vectors are kept as bytes, which fit a small computer's cache.
TABLE_UNIT = 127
# The share of cells of diffuse noise that fit a given direction better than `chance_misfit`.
_CHANCE = 0.06


def diffuse_covariance(response: ArrayResponse) -> Numbers:
    """Of reverberation and the sensors' own noise: (bins, sensors, sensors)."""
    return response.diffuse_coherence() + LOADING * np.eye(response.geometry.count)


def matrix_power(matrices: Numbers, usable: Flags, exponent: float) -> Complexes:
    """Of Hermitian matrices, (bins, sensors, sensors), with zeros for unusable sensors."""
    rows = np.flatnonzero(usable)
    values, axes = np.linalg.eigh(matrices[:, rows[:, None], rows])
    result = np.zeros(matrices.shape, np.complex64)
    result[:, rows[:, None], rows] = axes * values[:, None] ** exponent @ axes.conj().swapaxes(1, 2)
    return result


class MatchedFilters(NamedTuple):
    """For each cell, vectors whose product with a steering vector is its fit, before scaling."""

    against_white: Complexes  # (cells, sensors), with the α weights
    against_diffuse: Complexes  # (cells, sensors)


class WaveModel:
    """The steering vectors of one band on a grid, and the noise that fits are measured against.

    The last column of each table is no direction, but a signal that is the same in all channels.
    `whitener`, if there is one, has taken the robot's own noise out of the subspaces.
    """

    def __init__(
        self, response: ArrayResponse, points: Reals, usable: Flags, whitener: Complexes | None
    ) -> None:
        self.response = response
        self._whitener = whitener
        self.whitened = whitener is not None
        self.usable = usable
        diffuse = diffuse_covariance(response)
        # (bins, sensors, sensors): the inverse spatial covariance of all that is no source.
        self.precision = matrix_power(diffuse, usable, -1)
        # That covariance itself, as it is in the subspaces.
        self._noise = diffuse
        if whitener is not None:
            loading = LOADING * np.eye(len(usable))
            self._noise = whitener @ (diffuse - loading) @ whitener + loading
            self._whitened_precision = matrix_power(self._noise, usable, -1)
            self.precision = whitener @ self._whitened_precision @ whitener
        self._tabulate(points, usable)
        # (bins, axes): near a wave's direction, the misfit is the sum of curvature × offset².
        self.curvature = self._mean_curvature(points)
        # (bins,): a cell with more misfit than this may well be diffuse noise.
        self.chance_misfit = _chance_misfit(diffuse[:, usable][:, :, usable])

    def _tabulate(self, points: Reals, usable: Flags) -> None:
        """Fills `table`, (bins, real and imaginary, sensors, points + 1), and `scales`."""
        count = len(self.precision)
        self.table = np.empty((count, 2, len(usable), len(points) + 1), np.int8)
        self.scales = np.empty((count, 2, len(points) + 1), np.float32)
        for start in range(0, count, 32):
            bins = slice(start, start + 32)
            vectors = self.response.vectors(points, bins)
            vectors = np.pad(vectors, ((0, 0), (0, 0), (0, 1)), constant_values=1)
            # A fit does not depend on a vector's scale, and its largest entry must fit a byte.
            largest = (
                np.abs(vectors).max(axis=1, keepdims=True) if self.response.has_magnitudes else 1
            )
            vectors = np.round(TABLE_UNIT / largest * vectors)
            self.table[bins, 0] = vectors.real
            self.table[bins, 1] = vectors.imag
            if self._whitener is None:
                null = 0.0
                whitened_vectors = vectors[:, usable]
            else:
                null = _DEEPEST_NULL * int(usable.sum()) * TABLE_UNIT**2
                whitened_vectors = self._whitener[bins] @ vectors
            self.scales[bins, 0] = 1 / (squared(whitened_vectors).sum(axis=1) + null)
            self.scales[bins, 1] = 1 / (_norm(vectors, self.precision[bins]) + null)

    def _mean_curvature(self, points: Reals) -> Reals:
        real = points[squared(points).sum(axis=1) < 1.001]
        vectors, derivatives = self.response.linearised(real[:: max(len(real) // 11, 1)])
        vectors = vectors.astype(complex)
        norm = _norm(vectors, self.precision)
        curvature = np.empty((len(vectors), points.shape[1]))
        for axis in range(points.shape[1]):
            derivative = derivatives[:, :, axis].astype(complex)
            along = squared((vectors.conj() * (self.precision @ derivative)).sum(axis=1)) / norm
            curvature[:, axis] = ((_norm(derivative, self.precision) - along) / norm).mean(axis=1)
        return np.maximum(curvature, 1e-9)

    def grid_vectors(self, bins: Integers) -> Complexes:
        """The table's steering vectors, (bins, sensors, points + 1)."""
        return (self.table[bins, 0] + 1j * self.table[bins, 1]) / TABLE_UNIT

    def sphering(self, bins: Integers) -> tuple[Complexes, Complexes]:
        """What makes the noise in these bins white, (bins, sensors, sensors).

        Also the grid's steering vectors as they are then, of unit length: (bins, sensors, points).
        """
        sphering = matrix_power(self._noise[bins], self.usable, -0.5)
        vectors = self.grid_vectors(bins)[:, :, :-1]
        if self._whitener is not None:
            vectors = self._whitener[bins] @ vectors
        vectors = sphering @ vectors
        return sphering, (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype("c8")

    def normalised(self, vectors: Complexes, gains: Reals) -> Complexes:
        """Basis `vectors`, (..., sensors), without the bank's `gains`, or else as phases alone."""
        if self.whitened or self.response.has_magnitudes:
            return vectors / gains.astype(np.float32)
        return vectors / (np.abs(vectors) + np.float32(1e-20))

    def matched_filters(self, cells: Cells, gains: Reals) -> MatchedFilters:
        """Where it can, it fits only phases, which neither a gain nor a body's shadow changes."""
        bins = cells.bins
        if not (self.whitened or self.response.has_magnitudes):
            arguments = bins, cells.bases, cells.sensor_weights, self.precision
            return MatchedFilters(*fastest(phase_filters)(*arguments))
        vectors = np.ascontiguousarray(self.normalised(cells.bases[:, 0], gains))
        if self._whitener is None:
            weighed = vectors * cells.sensor_weights.astype(np.float32)
            whitened = _times(self.precision[bins], vectors)
            return MatchedFilters(_scaled(weighed, weighed), _scaled(vectors, whitened))
        against_white = _times(self._whitener[bins], _scaled(vectors, vectors))
        inner = _scaled(vectors, _times(self._whitened_precision[bins], vectors))
        return MatchedFilters(against_white, _times(self._whitener[bins], inner))

    def fits(self, bins: Integers, matched: MatchedFilters) -> Reals:
        """(cells, 2, points + 1): each cell's fit to each point in white noise, and its vote."""
        rows = np.empty((len(bins), 2, self.table.shape[3]), np.float32)
        fastest(fit_grid)(bins, *matched, self.table, self.scales, rows)
        return rows


def _norm(vectors: Complexes, precision: Complexes) -> Reals:
    """The squared Mahalanobis length of (bins, sensors, points), as (bins, points)."""
    return (vectors.conj() * (precision @ vectors)).real.sum(axis=1)


def _chance_misfit(diffuse: Numbers) -> Reals:
    """From the beta law of the misfit, with as many degrees of freedom as the field has modes."""
    powers = np.linalg.eigvalsh(diffuse)
    modes = 1 - powers.min() / 2 / powers if powers.min() < 0.1 else np.ones_like(powers)
    freedom = modes.sum(axis=1) ** 2 / (modes**2).sum(axis=1)
    return np.clip(_CHANCE ** (1 / np.maximum(freedom - 1, 0.1)), _CHANCE, 0.5)


def _times(matrices: Complexes, vectors: Complexes) -> Complexes:
    return np.einsum("nij,nj->ni", matrices, vectors)


def _scaled(vectors: Complexes, matched: Complexes) -> Complexes:
    length = np.einsum("ni,ni->n", vectors.view(np.float32), matched.view(np.float32))
    return matched * (1 / np.sqrt(np.abs(length) + np.float32(1e-20)))[:, None]


def phase_filters(
    bins: Integers, bases: Complexes, sensor_weights: Reals, precision: Complexes
) -> tuple[Complexes, Complexes]:
    """`MatchedFilters` from the phases of `bases`, (cells, rank, sensors)."""
    vectors = bases[:, 0] / (np.abs(bases[:, 0]) + np.float32(1e-20))
    weighed = vectors * sensor_weights.astype(np.float32)
    return _scaled(weighed, weighed), _scaled(vectors, _times(precision[bins], vectors))


def fit_grid(
    bins: Integers,
    against_white: Complexes,
    against_diffuse: Complexes,
    table: Integers,
    scales: Reals,
    rows: Reals,
) -> None:
    """Fills `rows` as `WaveModel.fits` returns them. A vote, from 0 to 1, is in diffuse noise.

    `bins` is (cells,). The other arrays are those of `MatchedFilters` and of the `WaveModel`.
    """
    matched = np.stack([against_white, against_diffuse], axis=1)
    mix = np.block([[matched.real, matched.imag], [matched.imag, -matched.real]])
    parts = (mix @ table[bins].reshape(len(bins), -1, table.shape[3]).astype(np.float32)) ** 2
    np.multiply(parts[:, :2] + parts[:, 2:], scales[bins], out=rows)
    odds = 1 / (np.maximum(1 - rows[:, 1], 0) + np.float32(MISMATCH))
    odds *= odds * odds
    rows[:, 1] = odds / (odds + (RIVALS * odds.mean(axis=1, keepdims=True) + NO_DIRECTION))

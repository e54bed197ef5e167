"""Steered response powers: how well each cell's subspace fits a wave from each point of the grid.

A fit is the squared cosine between a basis vector and a steering vector, in the noise's metric.
Its odds are the misfit to the power −3, and a vote is those odds as a share of their rivals'.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays.response import LOADING, ArrayResponse
from ...core.compiled import inlined, kernel
from ...core.elementary import conj, power_of
from ...core.lanes import ALL, WIDTH, padded, spans, total, zeros
from ...core.numeric import Complexes, Flags, Integers, Numbers, Reals, matrix_power, squared
from .cells import Cells

# All of these were set by hand. The detector's weights were fitted with them.
# A direction of which the whitener leaves less than this share of the power is its noise's.
DEEPEST_NULL = 0.15
# The least misfit of any real array. A misfit is 1 less the squared cosine between two vectors.
MISMATCH = 0.03
# A vote competes with this many times the grid's mean odds, and with the odds of no direction.
RIVALS = 4.0
NO_DIRECTION = 6.0
# The grid's steering vectors are kept as bytes, which fit a small computer's cache.
TABLE_UNIT = 127
# The share of cells of diffuse noise that fit a given direction better than `chance_misfit`.
_CHANCE = 0.06
_NONE = np.zeros((0, 0, 0), np.complex64)


class _Tables(NamedTuple):
    # (bins, spans, sensors, real and imaginary, lanes): the steering vectors, and then padding.
    vectors: Integers
    # (bins, 2, points): 1 over their squared lengths in white and in diffuse noise.
    scales: Reals
    points: int


class WaveModel:
    """The steering vectors of one band on a grid, and the noise that fits are measured against.

    After the grid comes one point that is no direction, but the same signal in all channels.
    `whitener`, if there is one, has taken the robot's own noise out of the subspaces.
    """

    def __init__(
        self, response: ArrayResponse, points: Reals, usable: Flags, whitener: Complexes | None
    ) -> None:
        self.response = response
        self.usable = usable
        self._whitener = whitener
        # Where it can, it fits only phases, which neither a gain nor a body's shadow changes.
        self.fits_moduli = whitener is not None or response.has_magnitudes
        diffuse = response.diffuse_covariance()
        # The spatial covariance of all that is no source, as it is in the subspaces.
        self._noise = diffuse
        if whitener is not None:
            loading = LOADING * np.eye(len(usable))
            self._noise = whitener @ (diffuse - loading) @ whitener + loading
        self._whitened_precision = matrix_power(self._noise, usable, -1)
        # (bins, sensors, sensors): its inverse, for steering vectors as they are.
        self.precision = self._whitened_precision
        if whitener is not None:
            self.precision = whitener @ self._whitened_precision @ whitener
        self._tables = self._tabulated(points)
        self.table = self._tables.vectors
        # (bins, axes): near a wave's direction, the misfit is the sum of curvature × offset².
        self.curvature = self._mean_curvature(points)
        # (bins,): a cell with more misfit than this may well be diffuse noise.
        self.chance_misfit = _chance_misfit(diffuse[:, usable][:, :, usable])

    def steered_powers(
        self, cells: Cells, gains: Reals, with_moduli: bool = False
    ) -> tuple[Reals, Complexes]:
        """Weighted sums of the fits in white noise and of the votes, (weightings, 2, points).

        Also each cell's matched filter, (sensors, cells), whose product with a steering vector is
        its fit in diffuse noise, before scaling. `gains` are those of the subspaces.
        """
        noise = self._whitened_precision, _NONE if self._whitener is None else self._whitener
        with_moduli |= self.fits_moduli
        filters = _matched(cells.bins, cells.bases, cells.alphas, gains, with_moduli, *noise)
        return _steer(cells.bins, cells.weights, filters, self._tables), filters[1]

    def grid_vectors(self, bins: Integers) -> Complexes:
        """The table's steering vectors, (bins, sensors, points + 1)."""
        parts = self._tables.vectors[bins].transpose(0, 2, 1, 4, 3).astype("f4", order="C")
        vectors = parts.view(np.complex64).reshape(*parts.shape[:2], -1)
        return vectors[:, :, : self._tables.points] / TABLE_UNIT

    def sphering(self, bins: Integers) -> tuple[Complexes, Complexes, Reals]:
        """What makes the noise in these bins white, (bins, sensors, sensors).

        Also the same for the `table`'s vectors, and 1 over their squared lengths then, (bins,
        points).
        """
        sphering = matrix_power(self._noise[bins], self.usable, -0.5)
        maps = sphering if self._whitener is None else sphering @ self._whitener[bins]
        vectors = maps @ self.grid_vectors(bins)[:, :, :-1]
        return sphering, maps, 1 / (TABLE_UNIT**2 * squared(vectors).sum(axis=1))

    def _tabulated(self, points: Reals) -> _Tables:
        count, sensors, _ = self.precision.shape
        used = len(points) + 1
        table = np.zeros((count, 2, sensors, padded(used)), np.int8)
        scales = np.zeros((count, 2, padded(used)), np.float32)
        for start in range(0, count, 32):
            bins = slice(start, start + 32)
            vectors = self.response.vectors(points, bins)
            vectors = np.pad(vectors, ((0, 0), (0, 0), (0, 1)), constant_values=1)
            # A fit does not depend on a vector's scale, and its largest entry must fit a byte.
            largest = (
                np.abs(vectors).max(axis=1, keepdims=True) if self.response.has_magnitudes else 1
            )
            vectors = np.round(TABLE_UNIT / largest * vectors)
            table[bins, 0, :, :used] = vectors.real
            table[bins, 1, :, :used] = vectors.imag
            if self._whitener is None:
                null = 0.0
                whitened_vectors = vectors[:, self.usable]
            else:
                null = DEEPEST_NULL * int(self.usable.sum()) * TABLE_UNIT**2
                whitened_vectors = self._whitener[bins] @ vectors
            scales[bins, 0, :used] = 1 / (squared(whitened_vectors).sum(axis=1) + null)
            scales[bins, 1, :used] = 1 / (_norm(vectors, self.precision[bins]) + null)
        in_spans = table.reshape(count, 2, sensors, -1, WIDTH).transpose(0, 3, 2, 1, 4)
        return _Tables(np.ascontiguousarray(in_spans), scales, used)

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


def _norm(vectors: Complexes, precision: Complexes) -> Reals:
    """The squared Mahalanobis length of (bins, sensors, points), as (bins, points)."""
    return (vectors.conj() * (precision @ vectors)).real.sum(axis=1)


def _chance_misfit(diffuse: Numbers) -> Reals:
    """From the beta law of the misfit, with as many degrees of freedom as the field has modes."""
    powers = np.linalg.eigvalsh(diffuse)
    modes = 1 - powers.min() / 2 / powers if powers.min() < 0.1 else np.ones_like(powers)
    freedom = modes.sum(axis=1) ** 2 / (modes**2).sum(axis=1)
    return np.clip(_CHANCE ** (1 / np.maximum(freedom - 1, 0.1)), _CHANCE, 0.5)


@inlined
def table_entry(table: Integers, b: int, group: int, sensor: int) -> Any:
    """For a span of points."""
    return complex(table[b, group, sensor, 0, ALL], table[b, group, sensor, 1, ALL])


@inlined
def normalised(entry: complex, gain: float, fits_moduli: bool) -> Any:
    """A basis vector's entry without its sensor's `gain`, or else as a phase alone."""
    return entry * np.float32(1 / (gain if fits_moduli else math.sqrt(power_of(entry)) + 1e-20))


@inlined
def multiply(matrix: Complexes, vector: Complexes, product: Complexes) -> None:
    for i in range(len(vector)):
        found = np.complex64(0)
        for j in range(len(vector)):
            found += matrix[i, j] * vector[j]
        product[i] = found


@kernel
def _matched(
    bins: Integers,
    bases: Complexes,
    alphas: Reals,
    gains: Reals,
    fits_moduli: bool,
    precision: Complexes,
    whitener: Complexes,
) -> Complexes:
    """Matched filters in white noise, with the α weights, and in diffuse: (2, sensors, cells)."""
    cells, _, sensors = bases.shape
    filters = np.empty((2, sensors, cells), np.complex64)
    vector = np.empty(sensors, np.complex64)
    white = np.empty(sensors, np.complex64)
    diffuse = np.empty(sensors, np.complex64)
    product = np.empty(sensors, np.complex64)
    for n, b in enumerate(bins):
        for i in range(sensors):
            vector[i] = normalised(bases[n, 0, i], gains[i], fits_moduli)
            white[i] = vector[i] * np.float32(1 if len(whitener) else alphas[n, i])
        multiply(precision[b], vector, diffuse)
        white_length = diffuse_length = 1e-20
        for i in range(sensors):
            white_length += power_of(white[i])
            diffuse_length += (conj(vector[i]) * diffuse[i]).real
        for kind in range(2):
            matched = diffuse if kind else white
            if len(whitener):
                multiply(whitener[b], matched, product)
                matched = product
            scale = np.float32(1 / math.sqrt(abs(diffuse_length if kind else white_length)))
            for i in range(sensors):
                filters[kind, i, n] = scale * matched[i]
    return filters


@kernel
def _steer(bins: Integers, weights: Reals, filters: Complexes, tables: _Tables) -> Reals:
    """A fit, and a vote, is from 0 to 1. The padding of the sums is zero."""
    vectors, scales, points = tables
    size = scales.shape[2]
    sums = zeros((weights.shape[1], 2, size))
    # Four cells share each pass over the sums.
    found = zeros((4, 2, size))
    for n, b in enumerate(bins):
        all_odds = 0.0
        for group, p in enumerate(spans(size)):
            white = diffuse = 0j
            for i in range(filters.shape[1]):
                steering = table_entry(vectors, b, group, i)
                white += conj(steering) * filters[0, i, n]
                diffuse += conj(steering) * filters[1, i, n]
            found[n % 4, 0, p] = power_of(white) * scales[b, 0, p]
            misfit = max(1 - power_of(diffuse) * scales[b, 1, p], 0) + MISMATCH
            found[n % 4, 1, p] = 1 / (misfit * misfit * misfit)
            all_odds += found[n % 4, 1, p]
        padding = (size - points) / (1 + MISMATCH) ** 3
        rivals = RIVALS * (total(all_odds) - padding) / points + NO_DIRECTION
        for p in spans(size):
            odds = found[n % 4, 1, p]
            found[n % 4, 1, p] = odds / (odds + rivals)
        for w in range(len(sums) if n % 4 == 3 else 0):
            w0, w1, w2, w3 = weights[n - 3, w], weights[n - 2, w], weights[n - 1, w], weights[n, w]
            for kind in range(2 if w0 + w1 + w2 + w3 else 0):
                for p in spans(size):
                    added = w0 * found[0, kind, p] + w1 * found[1, kind, p]
                    sums[w, kind, p] += added + w2 * found[2, kind, p] + w3 * found[3, kind, p]
    for w in range(len(sums)):
        for p in range(points, size):
            sums[w, 1, p] = 0
    return sums

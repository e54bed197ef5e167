"""Compiled twin of `hermitian`. Inner loops run along the bins."""

import numpy as np

from ..core.numeric import Complexes, Reals
from ..core.runtime import inlined, kernel
from ..core.scalar_kernel import f32
from .hermitian import LEAST_PIVOT


@inlined
def _add_product(target: Reals, one: Reals, other: Reals) -> None:
    for b in range(len(target)):
        target[b] += one[b] * other[b]


@kernel
def outer(vectors: Complexes) -> Reals:
    count, size, bins = vectors.shape
    found = np.empty((count, size, size, bins), f32)
    for k in range(count):
        for i in range(size):
            for j in range(size):
                x = vectors[k, i]
                y = vectors[k, j]
                row = found[k, i, j]
                for b in range(bins):
                    product = x[b] * y[b].conjugate()
                    row[b] = product.real + product.imag
    return found


@kernel
def inner(these: Reals, those: Reals) -> Reals:
    found = np.zeros((len(these), len(those), these.shape[3]), f32)
    for i in range(these.shape[1]):
        for j in range(these.shape[2]):
            for k in range(len(these)):
                for t in range(len(those)):
                    _add_product(found[k, t], these[k, i, j], those[t, i, j])
    return found


@kernel
def add_weighted(sums: Reals, weights: Reals, matrices: Reals) -> None:
    for i in range(sums.shape[1]):
        for j in range(sums.shape[2]):
            for k in range(len(sums)):
                for t in range(len(matrices)):
                    _add_product(sums[k, i, j], weights[k, t], matrices[t, i, j])


@kernel
def times(matrices: Reals, vectors: Complexes) -> Complexes:
    found = np.zeros_like(vectors)
    for k in range(len(vectors)):
        for i in range(vectors.shape[1]):
            for j in range(vectors.shape[1]):
                one = matrices[k, i, j]
                other = matrices[k, j, i]
                x = vectors[k, j]
                row = found[k, i]
                for b in range(len(row)):
                    row[b] += (
                        complex(f32(0.5) * (one[b] + other[b]), f32(0.5) * (one[b] - other[b]))
                        * x[b]
                    )
    return found


@kernel
def _mix(matrix: Reals, factor: np.float32) -> None:
    """Each entry above the diagonal and its mirror image become their sum and difference."""
    for i in range(len(matrix)):
        for j in range(i + 1, len(matrix)):
            above = matrix[i, j]
            below = matrix[j, i]
            for b in range(len(above)):
                total = factor * (above[b] + below[b])
                difference = factor * (above[b] - below[b])
                above[b] = total
                below[b] = difference


@kernel
def invert(matrices: Reals) -> Reals:
    """Sweeps one triangle, with its imaginary parts below the diagonal, to minus the inverse."""
    count, size, _, bins = matrices.shape
    pivots = np.empty((count, size, bins), f32)
    real = np.empty((size, bins), f32)
    imaginary = np.empty((size, bins), f32)
    scale = np.empty(bins, f32)
    for n in range(count):
        matrix = matrices[n]
        _mix(matrix, f32(0.5))
        for k in range(size):
            for b in range(bins):
                pivots[n, k, b] = max(matrix[k, k, b], f32(LEAST_PIVOT))
            for b in range(bins):
                scale[b] = f32(1) / pivots[n, k, b]
            for i in range(size):
                low = min(i, k)
                high = max(i, k)
                sign = f32(np.sign(k - i))
                for b in range(bins):
                    real[i, b] = matrix[low, high, b]
                for b in range(bins):
                    imaginary[i, b] = sign * matrix[high, low, b]
            for i in range(size):
                for j in range(i, size):
                    ar = real[i]
                    ai = imaginary[i]
                    br = real[j]
                    bi = imaginary[j]
                    above = matrix[i, j]
                    below = matrix[j, i]
                    if i == j == k:
                        for b in range(bins):
                            above[b] = -scale[b]
                    elif k in (i, j):
                        for b in range(bins):
                            above[b] *= scale[b]
                        for b in range(bins):
                            below[b] *= scale[b]
                    else:
                        for b in range(bins):
                            above[b] -= (ar[b] * br[b] + ai[b] * bi[b]) * scale[b]
                        if i < j:
                            for b in range(bins):
                                below[b] -= (ai[b] * br[b] - ar[b] * bi[b]) * scale[b]
        _mix(matrix, f32(-1))
        for i in range(size):
            for b in range(bins):
                matrix[i, i, b] = -matrix[i, i, b]
    return pivots

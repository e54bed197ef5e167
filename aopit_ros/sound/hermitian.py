"""Stacks of small Hermitian matrices, one for each bin: (count, n, n, bins).

Each is packed as its real part plus its imaginary part, which a transpose tells apart again. That
halves the work, and keeps sums, traces and inner products. Vectors are (count, n, bins).
"""

import numpy as np

from ..core.numeric import Complexes, Reals

# It only guards against division by zero.
LEAST_PIVOT = 1e-12


def trace(matrices: Reals) -> Reals:
    return np.einsum("...iib->...b", matrices)


def outer(vectors: Complexes) -> Reals:
    """v vᴴ of each vector."""
    real = vectors.real[:, :, None]
    imaginary = vectors.imag[:, :, None]
    return (real + imaginary) * real.swapaxes(1, 2) + (imaginary - real) * imaginary.swapaxes(1, 2)


def inner(these: Reals, those: Reals) -> Reals:
    """The trace of each product of two: (these, those, bins)."""
    return np.einsum("kijb,tijb->ktb", these, those)


def add_weighted(sums: Reals, weights: Reals, matrices: Reals) -> None:
    """`weights` is (sums, matrices, bins)."""
    sums += np.einsum("ktb,tijb->kijb", weights, matrices)


def times(matrices: Reals, vectors: Complexes) -> Complexes:
    """Each matrix times its vector, (count, n, bins)."""
    return (_unpacked(matrices) * vectors[:, None]).sum(axis=2)


def invert(matrices: Reals) -> Reals:
    """Gauss-Jordan in place, for positive definite ones.

    Returns the pivots, (count, n, bins), whose product is the determinant.
    """
    full = _unpacked(matrices)
    pivots = np.empty_like(matrices[:, 0])
    for k in range(full.shape[1]):
        pivots[:, k] = np.maximum(full[:, k, k].real, LEAST_PIVOT)
        column = full[:, :, k].copy()
        full[:, :, k] = 0
        full[:, k, k] = 1
        column[:, k] = 0
        full[:, k] *= 1 / pivots[:, k, None]
        full -= column[:, :, None] * full[:, k, None]
    np.add(full.real, full.imag, out=matrices)
    return pivots


def packed(matrices: Complexes) -> Reals:
    return np.ascontiguousarray(matrices.real + matrices.imag, np.float32)


def transformed(matrices: Reals, maps: Complexes) -> Reals:
    """T M Tᴴ for each matrix M. `maps` has each bin's T, (bins, n, n)."""
    count, size, _, bins = matrices.shape
    half = maps @ _unpacked(matrices).transpose(3, 1, 0, 2).reshape(bins, size, -1)
    whole = half.reshape(bins, -1, size) @ maps.conj().swapaxes(1, 2)
    return packed(whole.reshape(bins, size, count, size).transpose(2, 1, 3, 0))


def _unpacked(matrices: Reals) -> Complexes:
    full = np.empty(matrices.shape, np.complex64)
    half = matrices / 2
    full.real = half + half.swapaxes(1, 2)
    full.imag = half - half.swapaxes(1, 2)
    return full

"""Small Hermitian matrices for a span of bins at once: (n, n, lanes). Vectors are (n, lanes).

Each is packed as its real part plus its imaginary part, which a transpose tells apart again. That
halves the work, and keeps sums, traces and inner products.
"""

from typing import Any

import numpy as np

from ..core.compiled import inlined, kernel
from ..core.elementary import conj
from ..core.lanes import ALL, WIDTH, double, spans
from ..core.numeric import Complexes, Numbers, Reals

# It only guards against division by zero.
_LEAST_PIVOT = 1e-12


def packed(matrices: Numbers) -> Reals:
    """(bins, n, n), with whole spans of bins, to (spans, n, n, lanes)."""
    in_spans = (matrices.real + matrices.imag).reshape(-1, WIDTH, *matrices.shape[1:])
    return np.ascontiguousarray(in_spans.transpose(0, 2, 3, 1), np.float32)


@inlined
def entry(matrix: Reals, i: int, j: int) -> Any:
    one, other = matrix[i, j, ALL], matrix[j, i, ALL]
    return complex(0.5 * (one + other), 0.5 * (one - other))


@inlined
def trace(matrix: Reals) -> Any:
    found = 0.0
    for i in range(len(matrix)):
        found += matrix[i, i, ALL]
    return found


@inlined
def inner(one: Reals, other: Reals) -> Any:
    """The trace of their product."""
    found = 0.0
    for i in range(len(one)):
        row = 0.0
        for j in range(len(one)):
            row += one[i, j, ALL] * other[i, j, ALL]
        found += row
    return found


@inlined
def mix(out: Reals, kept: Any, other: Reals, share: Any) -> None:
    """out = `kept` × out + `share` × other."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j, ALL] = kept * out[i, j, ALL] + share * other[i, j, ALL]


@inlined
def add_outer(matrix: Reals, kept: float, vector: Complexes, b: Any, weight: Any) -> None:
    """matrix = `kept` × matrix + `weight` × v vᴴ, for v in the span `b` of the `vector`."""
    for j in range(len(matrix)):
        v = weight * vector[j, b]
        for i in range(len(matrix)):
            added = vector[i, b].real * (v.real - v.imag) + vector[i, b].imag * (v.real + v.imag)
            matrix[i, j, ALL] = kept * matrix[i, j, ALL] + added


@inlined
def times(matrix: Reals, vector: Complexes, b: Any, product: Complexes) -> None:
    for i in range(len(matrix)):
        found = 0j
        for j in range(len(matrix)):
            found += entry(matrix, i, j) * vector[j, b]
        product[i, ALL] = found


@inlined
def invert(matrix: Reals, column: Complexes) -> Any:
    """A positive definite one in place, by the sweep operator. Returns its determinant."""
    determinant = 1.0
    for k in range(len(matrix)):
        pivot = max(matrix[k, k, ALL], _LEAST_PIVOT)
        determinant *= double(pivot)
        scale = 1 / pivot
        for i in range(len(matrix)):
            column[i, ALL] = entry(matrix, i, k)
        add_outer(matrix, 1.0, column, ALL, -1 * scale)
        for i in range(len(matrix)):
            value = scale * column[i, ALL]
            matrix[i, k, ALL], matrix[k, i, ALL] = value.real + value.imag, value.real - value.imag
        matrix[k, k, ALL] = -1 * scale
    mix(matrix, -1.0, matrix, 0.0)
    return determinant


@kernel
def transform(sums: Reals, index: int, maps: Complexes, kept: Reals) -> None:
    """M becomes `kept` × T M Tᴴ, for the matrices of one class in `sums`.

    `sums` is as for `cacgmm`, `maps` has T, (n, n, bins), and `kept` is (bins,).
    """
    size = len(maps)
    half = np.empty((size, size, WIDTH), np.complex64)
    for group, b in enumerate(spans(len(kept))):
        for kind in range(sums.shape[2]):
            matrix = sums[group, index, kind]
            for i in range(size):
                for j in range(size):
                    found = 0j
                    for k in range(size):
                        found += maps[i, k, b] * entry(matrix, k, j)
                    half[i, j, ALL] = kept[b] * found
            for i in range(size):
                for j in range(i + 1):
                    found = 0j
                    for k in range(size):
                        found += half[i, k, ALL] * conj(maps[j, k, b])
                    matrix[j, i, ALL] = found.real - found.imag
                    matrix[i, j, ALL] = found.real + found.imag

"""What the networks are made of. Values are (rows, width) of float32, and at least 16 wide.

They need no BLAS, whose build on a robot may be ten times slower than a wheel's. Training runs the
same networks with PyTorch's functions in place of these.
"""

import math
from typing import Any

import numpy as np

from .compiled import helper, inlined
from .elementary import exp
from .lanes import WIDTH, spans, total, zeros
from .numeric import Reals


def widened(weights: Reals) -> Reals:
    """A layer's matrix or bias as rows, with zeros for more outputs if it has too few."""
    rows = np.atleast_2d(weights)
    found = zeros((len(rows), max(rows.shape[1], WIDTH)))
    found[:, : rows.shape[1]] = rows
    return found


@helper
def dense(x: Reals, matrix: Reals, bias: Reals) -> Reals:
    """x @ matrix + bias, which is one row. Six rows share each load of the matrix."""
    last = len(x) - 1
    found = np.empty((len(x), matrix.shape[1]), np.float32)
    for n in spans(matrix.shape[1]):
        for r0 in range(0, len(x), 6):
            r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
            r4, r5 = min(r0 + 4, last), min(r0 + 5, last)
            y0 = y1 = y2 = y3 = y4 = y5 = bias[0, n]
            for k in range(len(matrix)):
                weights = matrix[k, n]
                y0 += x[r0, k] * weights
                y1 += x[r1, k] * weights
                y2 += x[r2, k] * weights
                y3 += x[r3, k] * weights
                y4 += x[r4, k] * weights
                y5 += x[r5, k] * weights
            found[r0, n], found[r1, n], found[r2, n] = y0, y1, y2
            found[r3, n], found[r4, n], found[r5, n] = y3, y4, y5
    return found


@inlined
def _copy(source: Reals, row: int, target: Reals, target_row: int, column: int) -> None:
    for n in spans(source.shape[1]):
        target[target_row, n + column] = source[row, n]


@helper
def joined(one: Reals, other: Reals) -> Reals:
    found = np.empty((len(one), one.shape[1] + other.shape[1]), np.float32)
    for row in range(len(one)):
        _copy(one, row, found, row, 0)
        _copy(other, row, found, row, one.shape[1])
    return found


@helper
def around(x: Reals, offsets: Reals) -> Reals:
    """Each row's neighbours at these `offsets` on a circle, side by side."""
    found = np.empty((len(x), len(offsets) * x.shape[1]), np.float32)
    for index in range(len(offsets)):
        source = offsets[index] % len(x)
        for row in range(len(x)):
            _copy(x, source, found, row, index * x.shape[1])
            source = source + 1 if source + 1 < len(x) else 0
    return found


@helper
def delayed(x: Reals, past: Reals) -> Reals:
    """Each row after two earlier ones, evenly spaced. It updates the rows before, the `past`."""
    found = np.empty((len(x), 3 * x.shape[1]), np.float32)
    for row in range(len(x)):
        _copy(past, 0, found, row, 0)
        _copy(past, len(past) // 2, found, row, x.shape[1])
        _copy(x, row, found, row, 2 * x.shape[1])
        for later in range(1, len(past)):
            _copy(past, later, past, later - 1, 0)
        _copy(x, row, past, len(past) - 1, 0)
    return found


@helper
def strongest(x: Reals) -> Reals:
    """One row: the highest of each column."""
    found = np.empty((1, x.shape[1]), np.float32)
    for n in spans(x.shape[1]):
        highest = x[0, n]
        for row in range(1, len(x)):
            highest = max(highest, x[row, n])
        found[0, n] = highest
    return found


@helper
def rectified(x: Reals) -> Reals:
    """In place."""
    for row in range(len(x)):
        for n in spans(x.shape[1]):
            x[row, n] = max(x[row, n], 0)
    return x


@helper
def added(one: Reals, other: Reals) -> Reals:
    found = np.empty_like(one)
    for row in range(len(one)):
        for n in spans(one.shape[1]):
            found[row, n] = one[row, n] + other[row, n]
    return found


@helper
def normalised(x: Reals) -> Reals:
    """Each row, of whole spans, over its root mean square."""
    found = np.empty_like(x)
    for row in range(len(x)):
        power = 0.0
        for n in spans(x.shape[1]):
            power += x[row, n] * x[row, n]
        scale = 1 / math.sqrt(total(power) / x.shape[1] + 1e-3)
        for n in spans(x.shape[1]):
            found[row, n] = scale * x[row, n]
    return found


@helper
def deviation(mean: Reals, mean_square: Reals) -> Reals:
    found = np.empty_like(mean)
    for row in range(len(mean)):
        for n in spans(mean.shape[1]):
            variance = max(mean_square[row, n] - mean[row, n] * mean[row, n], 0)
            found[row, n] = math.sqrt(variance + 1e-3)
    return found


@inlined
def _tanh(x: Any) -> Any:
    return 1 - 2 / (exp(2 * min(max(x, -9), 9)) + 1)


@helper
def gated(state: Reals, change: Reals) -> Reals:
    """A minimal gated unit. `change` has the gates and then the candidates, both before tanh."""
    found = np.empty_like(state)
    for row in range(len(state)):
        for n in spans(state.shape[1]):
            gate = 0.5 + 0.5 * _tanh(change[row, n])
            candidate = _tanh(change[row, n + state.shape[1]])
            found[row, n] = state[row, n] + gate * (candidate - state[row, n])
    return found

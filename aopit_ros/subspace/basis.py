"""Steps on an orthonormal basis U, for kernels. `rows` is Uᵀ, (rank, sensors)."""

import math

import numpy as np

from ..core.compiled import helper, inlined, kernel
from ..core.elementary import kth_largest, power_of
from ..core.numeric import Numbers, Reals

# It only guards against division by zero.
RIDGE = 1e-12
# Samples between two orthonormalisations, which remove rounding errors.
QR_EVERY = 128


@inlined
def project(rows: Numbers, x: Numbers, w: Numbers) -> None:
    for j in range(rows.shape[0]):
        total = rows.dtype.type(0)
        for i in range(rows.shape[1]):
            total += rows[j, i].conjugate() * x[i]
        w[j] = total


@inlined
def subtract(rows: Numbers, w: Numbers, x: Numbers) -> None:
    for j in range(rows.shape[0]):
        amount = w[j]
        for i in range(rows.shape[1]):
            x[i] -= amount * rows[j, i]


@inlined
def energy(x: Numbers) -> float:
    total = 0.0
    for i in range(len(x)):
        total += power_of(x[i])
    return total


@helper
def orthonormalise(rows: Numbers, spare: Numbers) -> None:
    """Gram-Schmidt, twice. A row that depends on the earlier ones is drawn from `spare`."""
    rank, sensors = rows.shape
    for j in range(rank):
        row = rows[j]
        for attempt in range(rank + 1):
            before = energy(row)
            for _ in range(2):
                for k in range(j):
                    overlap = rows.dtype.type(0)
                    for i in range(sensors):
                        overlap += rows[k, i].conjugate() * row[i]
                    for i in range(sensors):
                        row[i] -= overlap * rows[k, i]
            after = energy(row)
            if after > 1e-26 * before and after > 1e-290:
                break
            for i in range(sensors):
                row[i] = spare[(j + attempt) % rank, i]
        factor = 1 / math.sqrt(after)
        for i in range(sensors):
            row[i] *= factor


@inlined
def rotate(rows: Numbers, error: Numbers, error_power: float, g: Numbers) -> tuple[float, float]:
    """U becomes the orthonormal form of U + error gᴴ. Returns the two factors of that turn."""
    stretch = math.sqrt(1 + error_power * energy(g))
    bend = error_power / (1 + stretch)
    shrink = 1 / stretch
    for j in range(len(rows)):
        amount = bend * g[j]
        for i in range(len(error)):
            error[i] -= amount * rows[j, i]
    for j in range(len(rows)):
        amount = g[j].conjugate() * shrink
        for i in range(len(error)):
            rows[j, i] += amount * error[i]
    return bend, shrink


@inlined
def stretch_core(core: Numbers, g: Numbers, left: float, right: float) -> None:
    """core = (I + left g gᴴ) core (I + right g gᴴ)."""
    rank = len(g)
    for k in range(rank):
        total = core.dtype.type(0)
        for j in range(rank):
            total += g[j].conjugate() * core[j, k]
        total *= left
        for j in range(rank):
            core[j, k] += g[j] * total
    for j in range(rank):
        total = core.dtype.type(0)
        for k in range(rank):
            total += core[j, k] * g[k]
        total *= right
        for k in range(rank):
            core[j, k] += total * g[k].conjugate()


@helper
def overlaps(left: Numbers, right: Numbers, product: Numbers) -> None:
    """product = Lᴴ R, for L and R stored by rows."""
    for k in range(len(right)):
        for j in range(len(left)):
            total = left.dtype.type(0)
            for i in range(left.shape[1]):
                total += left[j, i].conjugate() * right[k, i]
            product[j, k] = total


@helper
def combine(rows: Numbers, mix: Numbers, result: Numbers) -> None:
    """result = U `mix`, both stored by rows."""
    result[:] = 0
    for k in range(len(rows)):
        for j in range(len(rows)):
            amount = mix[j, k]
            for i in range(rows.shape[1]):
                result[k, i] += amount * rows[j, i]


@kernel
def power_step(rows: Numbers, memory: Numbers, keep: int) -> None:
    """Makes U of the `keep` largest entries in each column of S. `memory`, Sᵀ, becomes (S E)ᵀ."""
    rank, sensors = rows.shape
    old = rows.copy()
    power: Reals = np.empty(sensors)
    for j in range(rank):
        for i in range(sensors):
            power[i] = power_of(memory[j, i])
        cut = kth_largest(power, keep) * (1 - 1e-15)
        for i in range(sensors):
            rows[j, i] = memory[j, i] if power_of(memory[j, i]) >= cut else 0
    orthonormalise(rows, old)
    turn = np.empty((rank, rank), rows.dtype)
    overlaps(old, rows, turn)
    combine(memory.copy(), turn, memory)

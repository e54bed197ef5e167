"""αOPIT's recursion as it was published. The arrays that it shares are as in `adaptive`."""

import math

import numpy as np

from ..core.compiled import inlined, kernel
from ..core.elementary import power_of
from ..core.numeric import Numbers, Reals
from .adaptive import NOISE
from .base import LARGEST_POWER
from .basis import (
    QR_EVERY,
    RIDGE,
    combine,
    energy,
    orthonormalise,
    overlaps,
    power_step,
    project,
    rotate,
    stretch_core,
    subtract,
)


@kernel
def printed(
    samples: Numbers,
    rows: Numbers,
    carried: Numbers,
    noise: Reals,
    weights: Reals,
    step_size: float,
    sharpness: float,
    p: float,
    keep: int,
) -> None:
    """`carried` is (S E)ᵀ, (rank, sensors). Thresholding leaves `keep` entries in each column."""
    rank, sensors = rows.shape
    kind = rows.dtype
    w = np.empty(rank, kind)
    g = np.empty(rank, kind)
    error = np.empty(sensors, kind)
    core = np.empty((rank, rank), kind)
    system = np.empty((rank, rank + 1), kind)
    # Without a threshold S stays in the span of U, and the same step costs O(nr).
    dense = keep >= sensors
    if dense:
        overlaps(rows, carried, core)
    for t in range(len(samples)):
        for i in range(sensors):
            error[i] = samples[t, i]
        project(rows, error, w)
        subtract(rows, w, error)
        error_power = energy(error)
        if not error_power + energy(w) < LARGEST_POWER:
            continue
        weights[-1] = math.exp(
            -sharpness * (math.sqrt(error_power) if p == 1 else error_power ** (p / 2))
        )
        gain = step_size * weights[-1]
        noise[NOISE] += gain * (error_power / max(sensors - rank, 1) - noise[NOISE])
        if dense:
            _printed_turn(rows, core, w, error, error_power, 1 - step_size, gain, system, g)
            if t % QR_EVERY == QR_EVERY - 1:
                orthonormalise(rows, rows)
        else:
            for j in range(rank):
                amount = gain * w[j].conjugate()
                for i in range(sensors):
                    carried[j, i] = (1 - step_size) * carried[j, i] + amount * samples[t, i]
            power_step(rows, carried, keep)
    if dense:
        orthonormalise(rows, rows)
        combine(rows, core, carried)


@inlined
def _printed_turn(
    rows: Numbers,
    core: Numbers,
    w: Numbers,
    error: Numbers,
    error_power: float,
    fade: float,
    gain: float,
    system: Numbers,
    g: Numbers,
) -> None:
    """The unthresholded step, as a rank-one turn of U. S E is kept as U `core`."""
    rank = len(w)
    trace = 0.0
    for j in range(rank):
        for k in range(rank):
            core[j, k] = fade * core[j, k] + gain * w[j] * w[k].conjugate()
        trace += core[j, j].real
    if abs(trace) < 1e-290:
        return
    unit = 1 / abs(trace)
    for j in range(rank):
        core[j, j] += RIDGE * abs(trace)
        for k in range(rank):
            system[k, j] = core[j, k].conjugate() * unit
        system[j, rank] = w[j] * (gain * unit)
    _solve(system, g)
    bend, shrink = rotate(rows, error, error_power, g)
    stretch_core(core, g, bend, -bend * shrink)


@inlined
def _solve(system: Numbers, g: Numbers) -> None:
    """Gaussian elimination with pivoting on the augmented matrix `system`."""
    rank = len(g)
    for j in range(rank):
        best = j
        for k in range(j + 1, rank):
            if power_of(system[k, j]) > power_of(system[best, j]):
                best = k
        if best != j:
            for k in range(j, rank + 1):
                system[j, k], system[best, k] = system[best, k], system[j, k]
        system[j, j] = system[j, j].conjugate() * (1 / power_of(system[j, j]))
        for k in range(j + 1, rank):
            factor = system[k, j] * system[j, j]
            for m in range(j + 1, rank + 1):
                system[k, m] -= factor * system[j, m]
    for j in range(rank - 1, -1, -1):
        total = system[j, rank]
        for k in range(j + 1, rank):
            total -= system[j, k] * g[k]
        g[j] = total * system[j, j]

"""Compiled twin of the inner part of `spectrum`. Loops run along the grid."""

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import inlined, kernel
from ..core.scalar_kernel import f32, power_of
from .spectrum import MISMATCH, NO_DIRECTION, RIVALS


@kernel
def phase_filters(
    bins: Integers, bases: Complexes, sensor_weights: Reals, precision: Complexes
) -> tuple[Complexes, Complexes]:
    cells, _, sensors = bases.shape
    against_white = np.empty((cells, sensors), np.complex64)
    against_diffuse = np.empty((cells, sensors), np.complex64)
    vector = np.empty(sensors, np.complex64)
    for n in range(cells):
        white_length = f32(0)
        diffuse_length = f32(0)
        for i in range(sensors):
            vector[i] = bases[n, 0, i] * (f32(1) / (np.sqrt(power_of(bases[n, 0, i])) + f32(1e-20)))
            against_white[n, i] = vector[i] * f32(sensor_weights[n, i])
            white_length += power_of(against_white[n, i])
        for i in range(sensors):
            total = np.complex64(0)
            for j in range(sensors):
                total += precision[bins[n], i, j] * vector[j]
            against_diffuse[n, i] = total
            diffuse_length += vector[i].real * total.real + vector[i].imag * total.imag
        white_scale = f32(1) / np.sqrt(white_length + f32(1e-20))
        diffuse_scale = f32(1) / np.sqrt(abs(diffuse_length) + f32(1e-20))
        for i in range(sensors):
            against_white[n, i] *= white_scale
            against_diffuse[n, i] *= diffuse_scale
    return against_white, against_diffuse


@inlined
def _products(matched: Complexes, n: int, steering: Reals, sums: Reals) -> None:
    """Four sensors a pass, since storing the sums costs more than adding to them.

    It indexes whole arrays: for a small grid, making views of them costs as much as the work.
    """
    last = matched.shape[1] - 1
    zero = np.complex64(0)
    for i in range(0, last + 1, 4):
        j = min(i + 1, last)
        k = min(i + 2, last)
        m = min(i + 3, last)
        a = matched[n, i]
        b = matched[n, j] if j > i else zero
        c = matched[n, k] if k > j else zero
        d = matched[n, m] if m > k else zero
        kept = f32(1) if i > 0 else f32(0)
        for g in range(sums.shape[1]):
            ar = steering[0, i, g]
            br = steering[0, j, g]
            cr = steering[0, k, g]
            dr = steering[0, m, g]
            ai = steering[1, i, g]
            bi = steering[1, j, g]
            ci = steering[1, k, g]
            di = steering[1, m, g]
            real = (a.real * ar + a.imag * ai + b.real * br + b.imag * bi) + (
                c.real * cr + c.imag * ci + d.real * dr + d.imag * di
            )
            imaginary = (a.imag * ar - a.real * ai + b.imag * br - b.real * bi) + (
                c.imag * cr - c.real * ci + d.imag * dr - d.real * di
            )
            real = kept * sums[0, g] + real
            imaginary = kept * sums[1, g] + imaginary
            sums[0, g] = real
            sums[1, g] = imaginary


@kernel
def fit_grid(
    bins: Integers,
    against_white: Complexes,
    against_diffuse: Complexes,
    table: Integers,
    scales: Reals,
    rows: Reals,
) -> None:
    points = table.shape[3]
    stored = table.reshape(len(table), -1)
    sums = np.zeros((2, points), f32)
    steering = np.empty(table.shape[1:], f32)
    widened = steering.ravel()
    for n, b in enumerate(bins):
        for index in range(len(widened)):
            widened[index] = stored[b, index]
        _products(against_white, n, steering, sums)
        for g in range(points):
            rows[n, 0, g] = (sums[0, g] * sums[0, g] + sums[1, g] * sums[1, g]) * scales[b, 0, g]
        _products(against_diffuse, n, steering, sums)
        total = f32(0)
        for g in range(points):
            misfit = f32(1) - (sums[0, g] * sums[0, g] + sums[1, g] * sums[1, g]) * scales[b, 1, g]
            misfit = (misfit if misfit > 0 else f32(0)) + f32(MISMATCH)
            odds = f32(1) / (misfit * misfit * misfit)
            rows[n, 1, g] = odds
            total = total + odds
        bar = f32(RIVALS * total / points + NO_DIRECTION)
        for g in range(points):
            rows[n, 1, g] = rows[n, 1, g] / (rows[n, 1, g] + bar)

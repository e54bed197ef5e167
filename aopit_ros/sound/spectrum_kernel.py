"""Compiled twin of the inner part of `spectrum`. Loops run along the grid."""

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import f32, power_of
from .spectrum import MISMATCH, NO_DIRECTION, RIVALS


@kernel
def phase_duals(
    bins: Integers, bases: Complexes, sensor_weights: Reals, precision: Complexes
) -> tuple[Complexes, Complexes]:
    cells, _, sensors = bases.shape
    plain, sharp = (
        np.empty((cells, sensors), np.complex64),
        np.empty((cells, sensors), np.complex64),
    )
    vector = np.empty(sensors, np.complex64)
    for n in range(cells):
        plain_length, sharp_length = f32(0), f32(0)
        for i in range(sensors):
            vector[i] = bases[n, 0, i] * (f32(1) / (np.sqrt(power_of(bases[n, 0, i])) + f32(1e-20)))
            plain[n, i] = vector[i] * f32(sensor_weights[n, i])
            plain_length += power_of(plain[n, i])
        for i in range(sensors):
            total = np.complex64(0)
            for j in range(sensors):
                total += precision[bins[n], i, j] * vector[j]
            sharp[n, i] = total
            sharp_length += vector[i].real * total.real + vector[i].imag * total.imag
        plain_scale = f32(1) / np.sqrt(plain_length + f32(1e-20))
        sharp_scale = f32(1) / np.sqrt(abs(sharp_length) + f32(1e-20))
        for i in range(sensors):
            plain[n, i] *= plain_scale
            sharp[n, i] *= sharp_scale
    return plain, sharp


@kernel
def _add_products(duals: Complexes, waves: Reals, real: Reals, imaginary: Reals) -> None:
    """Four sensors a pass, since storing the sums costs more than adding to them."""
    last, zero = len(duals) - 1, np.complex64(0)
    real[:], imaginary[:] = 0, 0
    for i in range(0, last + 1, 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b = duals[i], duals[j] if j > i else zero
        c, d = duals[k] if k > j else zero, duals[m] if m > k else zero
        ar, br, cr, dr = waves[0, i], waves[0, j], waves[0, k], waves[0, m]
        ai, bi, ci, di = waves[1, i], waves[1, j], waves[1, k], waves[1, m]
        for g in range(len(real)):
            real[g] += (a.real * ar[g] + a.imag * ai[g] + b.real * br[g] + b.imag * bi[g]) + (
                c.real * cr[g] + c.imag * ci[g] + d.real * dr[g] + d.imag * di[g]
            )
            imaginary[g] += (a.imag * ar[g] - a.real * ai[g] + b.imag * br[g] - b.real * bi[g]) + (
                c.imag * cr[g] - c.real * ci[g] + d.imag * dr[g] - d.real * di[g]
            )


@kernel
def fit_grid(
    bins: Integers, plain: Complexes, sharp: Complexes, table: Integers, scales: Reals, rows: Reals
) -> None:
    points = table.shape[3]
    real, imaginary = np.empty(points, f32), np.empty(points, f32)
    waves = np.empty(table.shape[1:], f32)
    for n in range(len(bins)):
        stored, widened = table[bins[n]].ravel(), waves.ravel()
        for index in range(len(stored)):
            widened[index] = stored[index]
        _add_products(plain[n], waves, real, imaginary)
        row, scale = rows[n, 0], scales[bins[n], 0]
        for g in range(points):
            row[g] = (real[g] * real[g] + imaginary[g] * imaginary[g]) * scale[g]
        _add_products(sharp[n], waves, real, imaginary)
        row, scale, total = rows[n, 1], scales[bins[n], 1], f32(0)
        for g in range(points):
            misfit = f32(1) - (real[g] * real[g] + imaginary[g] * imaginary[g]) * scale[g]
            misfit = (misfit if misfit > 0 else f32(0)) + f32(MISMATCH)
            row[g] = f32(1) / (misfit * misfit * misfit)
            total += row[g]
        bar = f32(RIVALS * total / points + NO_DIRECTION)
        for g in range(points):
            row[g] = row[g] / (row[g] + bar)

"""Compiled twins of `slow_subspace`."""

import math

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import f32, power_of
from .slow_subspace import POWER_STEPS, RIVALS
from .spectrum import MISMATCH


@kernel
def learn_span(
    frames: Complexes, weights: Reals, kept: float, basis: Complexes, powers: Reals
) -> None:
    bins, rank, sensors = basis.shape
    count = rank + frames.shape[1]
    data = np.empty((count, sensors), np.complex128)
    rows = np.empty((rank, sensors), np.complex128)
    products = np.empty(count, np.complex128)
    for b in range(bins):
        for r in range(rank):
            memory = math.sqrt(kept * powers[b, r] + 1e-9)
            for s in range(sensors):
                rows[r, s] = basis[b, r, s]
                data[r, s] = memory * basis[b, r, s]
        for n in range(count - rank):
            length2 = 1e-20
            for s in range(sensors):
                length2 += power_of(frames[b, n, s])
            scale = math.sqrt(weights[b, n] / length2)
            for s in range(sensors):
                data[rank + n, s] = scale * frames[b, n, s]
        for _ in range(POWER_STEPS):
            for r in range(rank):
                _project(rows, r, data, products)
                for s in range(sensors):
                    total = 0j
                    for n in range(count):
                        total += products[n] * data[n, s]
                    rows[r, s] = total
                _orthonormalise(rows, r)
        for r in range(rank):
            _project(rows, r, data, products)
            powers[b, r] = 0
            for n in range(count):
                powers[b, r] += power_of(products[n])
            for s in range(sensors):
                basis[b, r, s] = rows[r, s]


@kernel
def _project(rows: Complexes, row: int, data: Complexes, products: Complexes) -> None:
    for n in range(len(data)):
        total = 0j
        for s in range(data.shape[1]):
            total += rows[row, s] * data[n, s].conjugate()
        products[n] = total


@kernel
def _orthonormalise(rows: Complexes, row: int) -> None:
    """Against the rows before it."""
    sensors = rows.shape[1]
    for earlier in range(row):
        along = 0j
        for s in range(sensors):
            along += rows[row, s] * rows[earlier, s].conjugate()
        for s in range(sensors):
            rows[row, s] -= along * rows[earlier, s]
    length2 = 1e-30
    for s in range(sensors):
        length2 += power_of(rows[row, s])
    for s in range(sensors):
        rows[row, s] *= 1 / math.sqrt(length2)


@kernel
def music_votes(basis: Complexes, ranks: Integers, grid: Reals, weights: Reals) -> Reals:
    bins, _, sensors, points = grid.shape
    spectra = np.zeros((len(ranks), points), f32)
    real = np.empty(points, f32)
    imag = np.empty(points, f32)
    misfit = np.empty(points, f32)
    odds = np.empty(points, f32)
    for b in range(bins):
        misfit[:] = 1 + MISMATCH
        for r in range(basis.shape[1]):
            real[:] = 0
            imag[:] = 0
            for s in range(sensors):
                x = basis[b, r, s].real
                y = basis[b, r, s].imag
                for p in range(points):
                    real[p] += x * grid[b, 0, s, p] + y * grid[b, 1, s, p]
                    imag[p] += x * grid[b, 1, s, p] - y * grid[b, 0, s, p]
            for p in range(points):
                misfit[p] -= real[p] * real[p] + imag[p] * imag[p]
            for k in range(len(ranks)):
                if ranks[k] == r + 1:
                    total = f32(0)
                    for p in range(points):
                        odds[p] = f32(1) / (misfit[p] * misfit[p])
                        total += odds[p]
                    rivals = f32(RIVALS / points) * total
                    weight = weights[b, k]
                    for p in range(points):
                        spectra[k, p] += weight * odds[p] / (odds[p] + rivals)
    return spectra

"""Compiled twin of the inner part of `block`, for single-precision IQ. Loops run along samples."""

import numpy as np

from ..core.numeric import Numbers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import decay, f32

# Samples at a time, so that their planes stay in the first-level cache.
_CHUNK = 256


@kernel
def _project(basis: Numbers, x: Numbers, w: Numbers) -> None:
    w[:] = 0
    for k in range(basis.shape[1]):
        real, imaginary = w[0, k], w[1, k]
        for i in range(len(basis)):
            ur, ui, xr, xi = basis[i, k].real, basis[i, k].imag, x[0, i], x[1, i]
            for n in range(len(real)):
                real[n] += ur * xr[n] + ui * xi[n]
                imaginary[n] += ur * xi[n] - ui * xr[n]


@kernel
def _gate(
    basis: Numbers, hardness: Reals, w: Numbers, x: Numbers, gates: Reals, error: Numbers
) -> None:
    """Take each entry's residual out of `x`, as far as it is rejected."""
    er, ei = error[0], error[1]
    for i in range(len(basis)):
        xr, xi, gate, hard = x[0, i], x[1, i], gates[i], hardness[i]
        for n in range(len(er)):
            er[n], ei[n] = xr[n], xi[n]
        for k in range(basis.shape[1]):
            ur, ui, wr, wi = basis[i, k].real, basis[i, k].imag, w[0, k], w[1, k]
            for n in range(len(er)):
                er[n] -= ur * wr[n] - ui * wi[n]
                ei[n] -= ur * wi[n] + ui * wr[n]
        for n in range(len(er)):
            gate[n] *= f32(decay(hard * (er[n] * er[n] + ei[n] * ei[n])))
        for n in range(len(er)):
            xr[n] -= er[n] * (f32(1) - gate[n])
            xi[n] -= ei[n] * (f32(1) - gate[n])


@kernel
def sum_block(
    block: Numbers, factor: float, basis: Numbers, hardness: Reals, p: float, weights: Reals
) -> tuple[Numbers, float]:
    (sensors, rank), values, unit = basis.shape, block.view(f32), f32(factor)
    x, w = np.empty((2, sensors, _CHUNK), f32), np.empty((2, rank, _CHUNK), f32)
    gates, error = np.empty((sensors, _CHUNK), f32), np.empty((2, _CHUNK), f32)
    trust, cross, power = np.empty(_CHUNK, f32), np.zeros((sensors, rank), np.complex128), 0.0
    weights[:] = 0
    for start in range(0, len(block), _CHUNK):
        count = min(_CHUNK, len(block) - start)
        if count < _CHUNK:
            x[:], gates[:] = 0, 0
        for i in range(sensors):
            xr, xi, gate, part = x[0, i], x[1, i], gates[i], values[start : start + count]
            for n in range(count):
                a, b = part[n, 2 * i], part[n, 2 * i + 1]
                present = (abs(a) < np.inf) & (abs(b) < np.inf)
                xr[n], xi[n] = a * unit if present else f32(0), b * unit if present else f32(0)
                gate[n] = f32(present)
        _project(basis, x, w)
        _gate(basis, hardness, w, x, gates, error)
        _project(basis, x, w)
        trust[:] = 0
        for i in range(sensors):
            gate, passed = gates[i], f32(0)
            for n in range(_CHUNK):
                trust[n] += gate[n] * f32(1 / sensors)
                passed += gate[n]
            weights[i] += passed / len(block)
        if p != 1:
            for n in range(count):
                trust[n] **= f32(p)
        trusted = f32(0)
        for n in range(_CHUNK):
            trusted += trust[n]
        weights[-1] += trusted / len(block)
        for i in range(sensors):
            xr, xi, energy = x[0, i], x[1, i], f32(0)
            for n in range(_CHUNK):
                energy += trust[n] * (xr[n] * xr[n] + xi[n] * xi[n])
            power += float(energy)
            for k in range(rank):
                wr, wi, real, imaginary = w[0, k], w[1, k], f32(0), f32(0)
                for n in range(_CHUNK):
                    real += trust[n] * (xr[n] * wr[n] + xi[n] * wi[n])
                    imaginary += trust[n] * (xi[n] * wr[n] - xr[n] * wi[n])
                cross[i, k] += complex(real, imaginary)
    return cross, power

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
        real = w[0, k]
        imaginary = w[1, k]
        for i in range(len(basis)):
            ur = basis[i, k].real
            ui = basis[i, k].imag
            xr = x[0, i]
            xi = x[1, i]
            for n in range(len(real)):
                real[n] += ur * xr[n] + ui * xi[n]
                imaginary[n] += ur * xi[n] - ui * xr[n]


@kernel
def _gate(
    basis: Numbers, hardness: Reals, w: Numbers, x: Numbers, gates: Reals, error: Numbers
) -> None:
    """Take each entry's residual out of `x`, as far as it is rejected."""
    er = error[0]
    ei = error[1]
    for i in range(len(basis)):
        xr = x[0, i]
        xi = x[1, i]
        gate = gates[i]
        hard = hardness[i]
        for n in range(len(er)):
            er[n] = xr[n]
            ei[n] = xi[n]
        for k in range(basis.shape[1]):
            ur = basis[i, k].real
            ui = basis[i, k].imag
            wr = w[0, k]
            wi = w[1, k]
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
    sensors, rank = basis.shape
    values = block.view(f32)
    unit = f32(factor)
    x = np.empty((2, sensors, _CHUNK), f32)
    w = np.empty((2, rank, _CHUNK), f32)
    gates = np.empty((sensors, _CHUNK), f32)
    error = np.empty((2, _CHUNK), f32)
    sample_weights = np.empty(_CHUNK, f32)
    cross = np.zeros((sensors, rank), np.complex128)
    power = 0.0
    weights[:] = 0
    for start in range(0, len(block), _CHUNK):
        count = min(_CHUNK, len(block) - start)
        if count < _CHUNK:
            x[:] = 0
            gates[:] = 0
        for i in range(sensors):
            xr = x[0, i]
            xi = x[1, i]
            gate = gates[i]
            part = values[start : start + count]
            for n in range(count):
                a = part[n, 2 * i]
                b = part[n, 2 * i + 1]
                present = (abs(a) < np.inf) & (abs(b) < np.inf)
                xr[n] = a * unit if present else f32(0)
                xi[n] = b * unit if present else f32(0)
                gate[n] = f32(present)
        _project(basis, x, w)
        _gate(basis, hardness, w, x, gates, error)
        _project(basis, x, w)
        sample_weights[:] = 0
        for i in range(sensors):
            gate = gates[i]
            passed = f32(0)
            for n in range(_CHUNK):
                sample_weights[n] += gate[n] * f32(1 / sensors)
                passed += gate[n]
            weights[i] += passed / len(block)
        if p != 1:
            for n in range(count):
                sample_weights[n] **= f32(p)
        total_weight = f32(0)
        for n in range(_CHUNK):
            total_weight += sample_weights[n]
        weights[-1] += total_weight / len(block)
        for i in range(sensors):
            xr = x[0, i]
            xi = x[1, i]
            energy = f32(0)
            for n in range(_CHUNK):
                energy += sample_weights[n] * (xr[n] * xr[n] + xi[n] * xi[n])
            power += float(energy)
            for k in range(rank):
                wr = w[0, k]
                wi = w[1, k]
                real = f32(0)
                imaginary = f32(0)
                for n in range(_CHUNK):
                    real += sample_weights[n] * (xr[n] * wr[n] + xi[n] * wi[n])
                    imaginary += sample_weights[n] * (xi[n] * wr[n] - xr[n] * wi[n])
                cross[i, k] += complex(real, imaginary)
    return cross, power

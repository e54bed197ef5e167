"""Compiled twin of `refinement`. Inner loops run along the cells."""

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import cosine_and_sine, f32
from .refinement import EVEN_TRUST, STRIDES
from .spectrum import MISMATCH


@kernel
def _steer(bins: Integers, nodes: Reals, cosine: float, wave: Reals) -> None:
    """Fill one sensor's rows of `wave`: real part, imaginary part, and the phase's slope."""
    steps = nodes.shape[1] - 1
    place = (cosine + 1) * (steps / 2)
    index = int(min(max(place, 0.0), steps - 1))
    real, imaginary, slope = wave[0], wave[1], wave[2]
    for n in range(len(bins)):
        rise = nodes[bins[n], index + 1] - nodes[bins[n], index]
        real[n], slope[n] = nodes[bins[n], index] + f32(place - index) * rise, rise * f32(steps / 2)
    for n in range(len(bins)):
        real[n], imaginary[n] = cosine_and_sine(real[n])


@kernel
def _fit(waves: Reals, matrices: Reals, duals: Reals, normals: Reals, out: Reals) -> None:
    """Fill `out` with each cell's misfit, and then the fit's half gradient along each axis."""
    sensors, _, cells = waves.shape
    own, sums = np.zeros((sensors, 2, cells), f32), np.zeros((4, cells), f32)
    length, real, imaginary, turn, fit = sums[0], sums[1], sums[2], sums[3], np.empty(cells, f32)
    for i in range(sensors):
        hr, hi, ar, ai, yr, yi = (
            own[i, 0],
            own[i, 1],
            waves[i, 0],
            waves[i, 1],
            duals[i, 0],
            duals[i, 1],
        )
        for j in range(sensors):
            mr, mi, vr, vi = matrices[i, j, 0], matrices[i, j, 1], waves[j, 0], waves[j, 1]
            for n in range(cells):
                hr[n] += mr[n] * vr[n] - mi[n] * vi[n]
            for n in range(cells):
                hi[n] += mr[n] * vi[n] + mi[n] * vr[n]
        for n in range(cells):
            length[n] += ar[n] * hr[n] + ai[n] * hi[n]
        for n in range(cells):
            real[n] += ar[n] * yr[n] + ai[n] * yi[n]
        for n in range(cells):
            imaginary[n] += ar[n] * yi[n] - ai[n] * yr[n]
    out[:] = 0
    for n in range(cells):
        fit[n] = (real[n] * real[n] + imaginary[n] * imaginary[n]) / length[n]
        out[0, n] = max(1 - fit[n], 0.0)
    for i in range(sensors):
        hr, hi, ar, ai, yr, yi = (
            own[i, 0],
            own[i, 1],
            waves[i, 0],
            waves[i, 1],
            duals[i, 0],
            duals[i, 1],
        )
        slope = waves[i, 2]
        for n in range(cells):
            br = real[n] * yr[n] + imaginary[n] * yi[n] - fit[n] * hr[n]
            bi = real[n] * yi[n] - imaginary[n] * yr[n] - fit[n] * hi[n]
            turn[n] = (ar[n] * bi - ai[n] * br) * slope[n] / length[n]
        for axis in range(normals.shape[1]):
            row, normal = out[1 + axis], normals[i, axis]
            for n in range(cells):
                row[n] += turn[n] * normal


@kernel
def refine(
    bins: Integers,
    duals: Complexes,
    weights: Reals,
    nodes: Reals,
    normals: Reals,
    precision: Complexes,
    curvature: Reals,
    tolerance: Reals,
    points: Reals,
    claims: Reals,
    trust: Reals,
    scatter: Reals,
) -> None:
    (cells, sensors), (sources, axes) = duals.shape, points.shape
    matrices, planes = (
        np.empty((sensors, sensors, 2, cells), f32),
        np.empty((sensors, 2, cells), f32),
    )
    for n in range(cells):
        for i in range(sensors):
            planes[i, 0, n], planes[i, 1, n] = duals[n, i].real, duals[n, i].imag
            for j in range(sensors):
                entry = precision[bins[n], i, j]
                matrices[i, j, 0, n], matrices[i, j, 1, n] = entry.real, entry.imag
    waves, fits = np.empty((sensors, 3, cells), f32), np.empty((sources, 1 + axes, cells))
    for stride in STRIDES:
        total = np.zeros(cells)
        for source in range(sources):
            for i in range(sensors):
                cosine = 0.0
                for axis in range(axes):
                    cosine += normals[i, axis] * points[source, axis]
                _steer(bins, nodes, cosine, waves[i])
            _fit(waves, matrices, planes, normals, fits[source])
            for n in range(cells):
                claims[source, n] = (tolerance[bins[n]] / (fits[source, 0, n] + MISMATCH)) ** 4
                total[n] += claims[source, n]
        weighed = np.zeros(cells)
        for source in range(sources):
            share = 1e-30
            for n in range(cells):
                share += claims[source, n] / (1 + total[n]) * weights[n] * curvature[bins[n], 0]
            for n in range(cells):
                claims[source, n] *= share
                weighed[n] += claims[source, n]
        for source in range(sources):
            misfit, own = fits[source, 0], trust[source]
            for n in range(cells):
                claims[source, n] *= total[n] / ((1 + total[n]) * weighed[n])
                own[n] = weights[n] * claims[source, n] / (misfit[n] + MISMATCH + EVEN_TRUST)
            for axis in range(axes):
                information, pull, seen, expected = 1e-30, 0.0, 0.0, 0.0
                for n in range(cells):
                    bend, one = curvature[bins[n], axis], own[n] * fits[source, 1 + axis, n]
                    information, pull, seen = information + own[n] * bend, pull + one, seen + one**2
                    expected += own[n] ** 2 * misfit[n] * bend
                points[source, axis] += stride * pull / information
                scatter[source, axis] = max(seen, expected / (2 * (sensors - 1))) / information**2

"""Compiled twin of `refinement`. Inner loops run along the cells."""

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import power_of
from .refinement import EVEN_MISFIT
from .spectrum import MISMATCH


@kernel
def _fit(
    vector: Complexes, derivative: Complexes, precision: Complexes, matched: Complexes, out: Reals
) -> None:
    """Fills `out`, (1 + axes, cells), with the misfit and the fit's half gradient on each axis."""
    sensors, cells = vector.shape
    whitened = np.zeros((sensors, cells), np.complex64)
    overlap = np.zeros(cells, np.complex64)
    norm = np.zeros(cells, np.float32)
    fit = np.empty(cells, np.float32)
    for i in range(sensors):
        for j in range(sensors):
            for n in range(cells):
                whitened[i, n] += precision[i, j, n] * vector[j, n]
        for n in range(cells):
            norm[n] += (vector[i, n].conjugate() * whitened[i, n]).real
        for n in range(cells):
            overlap[n] += vector[i, n].conjugate() * matched[i, n]
    out[:] = 0
    for n in range(cells):
        fit[n] = power_of(overlap[n]) / norm[n]
        out[0, n] = max(1 - fit[n], 0.0)
    for i in range(sensors):
        residual = whitened[i]
        for n in range(cells):
            residual[n] = overlap[n].conjugate() * matched[i, n] - fit[n] * residual[n]
        for axis in range(len(derivative)):
            for n in range(cells):
                out[1 + axis, n] += (derivative[axis, i, n].conjugate() * residual[n]).real / norm[
                    n
                ]


@kernel
def gauss_newton_step(
    vectors: Complexes,
    derivatives: Complexes,
    bins: Integers,
    matched: Complexes,
    cell_weights: Reals,
    precision: Complexes,
    curvature: Reals,
    chance_misfit: Reals,
    length: float,
    points: Reals,
    variances: Reals,
    responsibilities: Reals,
    weights: Reals,
    misfits: Reals,
) -> None:
    cells, sensors = matched.shape
    sources, axes = points.shape
    cell_precision = np.empty((sensors, sensors, cells), np.complex64)
    for n in range(cells):
        for i in range(sensors):
            for j in range(sensors):
                cell_precision[i, j, n] = precision[bins[n], i, j]
    cell_filters = np.ascontiguousarray(matched.T)
    fits = np.empty((sources, 1 + axes, cells), np.float32)
    odds = np.empty((sources, cells))
    total = np.zeros(cells)
    for source in range(sources):
        _fit(vectors[source], derivatives[source], cell_precision, cell_filters, fits[source])
        for n in range(cells):
            odds[source, n] = (chance_misfit[bins[n]] / (fits[source, 0, n] + MISMATCH)) ** 4
            total[n] += odds[source, n]
    weighed_total = np.zeros(cells)
    for source in range(sources):
        prior = 1e-30
        for n in range(cells):
            prior += odds[source, n] / (1 + total[n]) * cell_weights[n] * curvature[bins[n], 0]
        for n in range(cells):
            odds[source, n] *= prior
            weighed_total[n] += odds[source, n]
    for source in range(sources):
        misfit = fits[source, 0]
        own = weights[source]
        for n in range(cells):
            share = odds[source, n] * total[n] / ((1 + total[n]) * weighed_total[n])
            responsibilities[source, n] = share
            misfits[source, n] = misfit[n]
            own[n] = cell_weights[n] * share / (misfit[n] + MISMATCH + EVEN_MISFIT)
        for axis in range(axes):
            information = 1e-30
            step = scatter = expected = 0.0
            for n in range(cells):
                pull = own[n] * fits[source, 1 + axis, n]
                information += own[n] * curvature[bins[n], axis]
                step += pull
                scatter += pull**2
                expected += own[n] ** 2 * misfit[n] * curvature[bins[n], axis]
            points[source, axis] += length * step / information
            variances[source, axis] = max(scatter, expected / (2 * (sensors - 1))) / information**2

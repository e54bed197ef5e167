"""Moves each detection off the grid, to where the cells that support it fit best.

It is Gauss-Newton on each cell's misfit, with the cells shared out softly as in an EM algorithm,
and a Gaussian prior at the peak.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core.compiled import helper, inlined, kernel
from ...core.elementary import conj, exp, power_of
from ...core.lanes import ALL, WIDTH, double, spans, total
from ...core.numeric import Complexes, Integers, Reals
from ...core.vectors import plus, read, write
from .cells import Cells
from .steering import MISMATCH, WaveModel

_STEPS = 4
# Set by hand: for how many cells that fit nothing the detector's peak counts, as a prior. It holds
# a tone, whose few cells may be an echo's, and hardly matters beside many cells or well fitted
# ones.
_PRIOR_CELLS = 40.0
# Set by hand: cells with less misfit than this are weighed alike, since a near echo bends the
# best fits most.
EVEN_MISFIT = 0.2
# Of the sources' Gram matrix, which is singular where two of them look alike.
_LOADING = 1e-3


class Refined(NamedTuple):
    points: Reals  # (sources, 3)
    # (sources, 3): each coordinate's variance, from the scatter of the cells.
    variances: Reals
    # (sources, cells): the share of each cell that is a source's, its weight there, and its misfit.
    responsibilities: Reals
    weights: Reals
    misfits: Reals
    # (sources, 3): how far the point would move, were the cells weighed by their curvature again.
    # That favours high frequencies, at which a room's diffuse sound is less alike at all sensors.
    trends: Reals


class _Cells(NamedTuple):
    """What the model says of each cell's bin. The cells are on the last axis."""

    precision: Complexes  # (spans, sensors, sensors, lanes)
    curvature: Reals  # (axes, cells)
    chance_misfit: Reals


def refine(model: WaveModel, cells: Cells, matched: Complexes, starts: Reals) -> Refined:
    """From `starts`, (sources, 3). `matched` is from `WaveModel.steered_powers`."""
    tables = model.precision, model.curvature, model.chance_misfit
    points = starts
    for _ in range(1 if model.response.has_linear_phases else 2):
        waves = model.response.linearised(points[:, : model.curvature.shape[1]], cells.bins)
        vectors, slopes = np.ascontiguousarray(waves[0].T), np.ascontiguousarray(waves[1].T)
        found = _refine(
            starts, points, vectors, slopes, cells.bins, matched, cells.directness, *tables
        )
        points = found[0]
    return Refined(*found)


@kernel
def _refine(
    peaks: Reals,
    starts: Reals,
    vectors: Complexes,
    slopes: Complexes,
    bins: Integers,
    matched: Complexes,
    directness: Reals,
    precision: Complexes,
    curvature: Reals,
    chance_misfit: Reals,
) -> tuple[Reals, ...]:
    """At the `starts`, `vectors` is (sources, sensors, cells), and `slopes` has the axes second."""
    sources, axes, sensors, count = slopes.shape
    cells = _gathered(bins, precision, curvature, chance_misfit)
    # The logarithm of a steering vector is linear in the point: exactly so for a plane wave.
    for k in range(sources):
        for i in range(sensors):
            for n in spans(count):
                inverse = conj(vectors[k, i, n]) * (1 / max(power_of(vectors[k, i, n]), 0.1))
                for axis in range(axes):
                    slopes[k, axis, i, n] *= inverse
    shifts = np.zeros((sources, 3))
    variances = np.zeros((sources, 3))
    trends = np.zeros((sources, 3))
    steps = np.zeros((sources, 3))
    lengths = np.ones((sources, 3))
    gradients = np.empty((sources, axes, count), np.float32)
    shares = np.empty((sources, count), np.float32)
    weights = np.empty((sources, count), np.float32)
    misfits = np.empty((sources, count), np.float32)
    trust = np.empty(count, np.float32)
    for _ in range(_STEPS):
        _fit(vectors, slopes, shifts, matched, cells.precision, misfits, gradients, trust)
        for n in spans(count):
            trust[n] *= directness[n]
        _share_out(misfits, trust, cells, shares)
        for k in range(sources):
            for n in spans(count):
                weights[k, n] = trust[n] * shares[k, n] / (misfits[k, n] + MISMATCH + EVEN_MISFIT)
            for axis in range(axes):
                information = pull = scatter = expected = squares = high = high_pull = 0.0
                for n in spans(count):
                    weight = double(weights[k, n])
                    own = weight * gradients[k, axis, n]
                    known = weight * cells.curvature[axis, n]
                    information += known
                    pull += own
                    high += known * cells.curvature[axis, n]
                    high_pull += own * cells.curvature[axis, n]
                    squares += known * known * misfits[k, n]
                    scatter += own * own
                    expected += weight * known * misfits[k, n]
                scale = 1 / (total(information) + 1e-30)
                trends[k, axis] = total(high_pull) / (total(high) + 1e-30) - total(pull) * scale
                # A few strong cells show little scatter, but their misfits say how noisy they are.
                spread = max(total(scatter), total(expected) / (2 * (sensors - 1)))
                variances[k, axis] = spread * scale**2
                # Over Kish's effective number of cells.
                prior = _PRIOR_CELLS * total(squares) * scale**2
                offset = starts[k, axis] + shifts[k, axis] - peaks[k, axis]
                step = (total(pull) * scale - prior * offset) / (1 + prior)
                # The curvature is a mean over directions. Where a step turns back, the secant
                # through the last two says by how much that is too low here.
                if step * steps[k, axis] < 0:
                    lengths[k, axis] *= steps[k, axis] / (steps[k, axis] - step)
                steps[k, axis] = step
                shifts[k, axis] += lengths[k, axis] * step
    for k in range(sources):
        write(shifts[k], plus(read(starts[k]), read(shifts[k]), 1.0))
    return shifts, variances, shares, weights, misfits, trends


@helper
def _gathered(bins: Integers, precision: Complexes, curvature: Reals, chance: Reals) -> _Cells:
    sensors = precision.shape[1]
    cells = _Cells(
        np.empty((len(bins) // WIDTH, sensors, sensors, WIDTH), np.complex64),
        np.empty((curvature.shape[1], len(bins)), np.float32),
        np.empty(len(bins), np.float32),
    )
    for group in range(len(cells.precision)):
        for i in range(sensors):
            for lane in range(WIDTH):
                b = bins[group * WIDTH + lane]
                for j in range(sensors):
                    cells.precision[group, i, j, lane] = precision[b, i, j]
    for n, b in enumerate(bins):
        cells.chance_misfit[n] = chance[b]
        for axis in range(curvature.shape[1]):
            cells.curvature[axis, n] = curvature[b, axis]
    return cells


@helper
def _fit(
    vectors: Complexes,
    slopes: Complexes,
    shifts: Reals,
    matched: Complexes,
    precision: Complexes,
    misfits: Reals,
    gradients: Reals,
    purity: Reals,
) -> None:
    """Fills each source's misfits, its fits' half gradients, and the cells' purity."""
    sources, axes, sensors, count = slopes.shape
    steering = np.empty((sources, sensors, WIDTH), np.complex64)
    whitened = np.empty((sensors, WIDTH), np.complex64)
    # The lower triangle of the sources' Gram matrix, and in its last row their overlaps.
    gram = np.empty((sources + 1, sources, WIDTH), np.complex64)
    for group, n in enumerate(spans(count)):
        best = 0.0
        for k in range(sources):
            overlap = 0j
            for i in range(sensors):
                change = 0j
                for axis in range(axes):
                    change += shifts[k, axis] * slopes[k, axis, i, n]
                steering[k, i, ALL] = vectors[k, i, n] * exp(change)
                overlap += conj(steering[k, i, ALL]) * matched[i, n]
            for i in range(sensors):
                entry = 0j
                for j in range(sensors):
                    entry += precision[group, i, j, ALL] * steering[k, j, ALL]
                whitened[i, ALL] = entry
            for other in range(k + 1):
                entry = 0j
                for i in range(sensors):
                    entry += conj(whitened[i, ALL]) * steering[other, i, ALL]
                gram[k, other, ALL] = entry
            gram[sources, k, ALL] = conj(overlap)
            scale = 1 / gram[k, k, ALL].real
            fit = power_of(overlap) * scale
            best = max(best, fit)
            misfits[k, n] = max(1 - fit, 0)
            for axis in range(axes):
                gradient = 0.0
                for i in range(sensors):
                    residual = conj(overlap) * matched[i, n] - fit * whitened[i, ALL]
                    gradient += (conj(slopes[k, axis, i, n] * steering[k, i, ALL]) * residual).real
                gradients[k, axis, n] = gradient * scale
        # A cell that all sources together fit better than any alone pulls them together.
        together = _joint_fit(gram)
        floor = max(1 - together, 0) + MISMATCH
        alone = floor / (floor + max(together - best, 0))
        purity[n] = alone * alone


@inlined
def _joint_fit(gram: Complexes) -> Any:
    """The fit of the sources' span, by Gaussian elimination."""
    sources = gram.shape[1]
    fit = 0.0
    for k in range(sources):
        gram[k, k, ALL] *= 1 + _LOADING
    for k in range(sources):
        scale = 1 / gram[k, k, ALL].real
        fit += power_of(gram[sources, k, ALL]) * scale
        for i in range(k + 1, sources + 1):
            for j in range(k + 1, min(i + 1, sources)):
                gram[i, j, ALL] -= gram[i, k, ALL] * conj(gram[j, k, ALL]) * scale
    return fit


@helper
def _share_out(misfits: Reals, trust: Reals, cells: _Cells, shares: Reals) -> None:
    """Fills the responsibilities."""
    sources, count = misfits.shape
    explained = np.zeros(count, np.float32)
    priors = np.empty(sources)
    for k in range(sources):
        for n in spans(count):
            # The likelihood ratio against diffuse noise, sharpened so that a cell has one source.
            ratio = cells.chance_misfit[n] / (misfits[k, n] + MISMATCH)
            shares[k, n] = ratio * ratio * ratio * ratio
            explained[n] += shares[k, n]
    for k in range(sources):
        support = 0.0
        for n in spans(count):
            support += shares[k, n] / (1 + explained[n]) * trust[n] * cells.curvature[0, n]
        priors[k] = total(support) + 1e-30
    # A cell that fits two sources more likely belongs to the one that has more of the others.
    for n in spans(count):
        weighed = 0.0
        for k in range(sources):
            weighed += priors[k] * double(shares[k, n])
        scale = explained[n] / ((1 + explained[n]) * weighed)
        for k in range(sources):
            shares[k, n] *= priors[k] * scale

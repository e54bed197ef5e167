"""Moves each detection off the grid, to where the cells that back it fit best."""

import numpy as np

from ..arrays.steering import phases_at
from ..core.numeric import Complexes, Integers, Reals, squared
from .spectrum import MISMATCH

# The curvature is a mean over directions. Where it is too low, the short step ends the overshoot.
STRIDES = (1.0, 0.6, 1.0)
# Cells that fit closer than this are trusted alike: a near echo bends the best fits most.
EVEN_TRUST = 0.2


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
    """Gauss-Newton steps on `points`, (sources, axes), which compete for the cells.

    Fills each source's `claims` on the cells and its `trust` in them, both (sources, cells), and
    the `scatter` of its point, (sources, axes).
    """
    for stride in STRIDES:
        phases, slopes = phases_at(nodes[bins], normals @ points.T)
        waves = np.exp(1j * phases)
        own, shared = waves.conj() * (precision[bins] @ waves), waves.conj() * duals[:, :, None]
        length, overlap = own.real.sum(axis=1), shared.sum(axis=1)
        fit = squared(overlap) / length
        turns = (overlap.conj()[:, None] * shared - fit[:, None] * own).imag * slopes
        gradient = (turns / length[:, None]).transpose(2, 0, 1) @ normals
        misfit = np.maximum(1 - fit.T, 0)
        odds = (tolerance[bins] / (misfit + MISMATCH)) ** 4
        claims[:] = odds / (1 + odds.sum(axis=0))
        # A cell that fits two sources more likely belongs to the one that has more of the others.
        odds *= (claims @ (weights * curvature[bins, 0]))[:, None] + 1e-30
        claims[:] = claims.sum(axis=0) * odds / odds.sum(axis=0)
        trust[:] = weights * claims / (misfit + MISMATCH + EVEN_TRUST)
        information = trust @ curvature[bins] + 1e-30
        pulls = trust[:, :, None] * gradient / information[:, None]
        points += stride * pulls.sum(axis=1)
    # A few strong cells show little scatter, but their misfits still say how noisy they are.
    expected = trust**2 * misfit @ curvature[bins] / (2 * (len(normals) - 1) * information**2)
    scatter[:] = np.maximum((pulls**2).sum(axis=1), expected)

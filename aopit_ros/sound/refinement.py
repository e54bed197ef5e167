"""Moves each detection off the grid, to where the cells that support it fit best.

It is Gauss-Newton on each cell's misfit, with the cells shared out softly as in an EM algorithm.
"""

from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Integers, Reals, squared
from ..core.runtime import fastest
from .spectrum import MISMATCH, WaveModel

# Step lengths, set by hand. The curvature is a mean over directions: where it is too low, the
# short step ends the overshoot.
_STEP_LENGTHS = (1.0, 0.8)
# A pose needs its beacons converged. For a short tone, a third step can follow an echo.
_CONVERGING_STEP_LENGTHS = (1.0, 1.0, 0.8)
# Sources that share the cells overshoot more, since each step also moves their shares.
_SHARED_STEP_LENGTHS = (1.0, 0.8, 0.6)
# Set by hand: cells with less misfit than this are weighed alike, since a near echo bends the
# best fits most.
EVEN_MISFIT = 0.2
# Of the sources' Gram matrix, which is singular where two of them look alike.
_LOADING = 1e-3


class Refined(NamedTuple):
    points: Reals  # (sources, axes)
    # (sources, axes): each coordinate's variance, from the scatter of the cells.
    variances: Reals
    # (sources, cells): the share of each cell that is a source's, its weight there, and its misfit.
    responsibilities: Reals
    weights: Reals
    misfits: Reals


def refine(
    model: WaveModel,
    bins: Integers,
    matched: Complexes,
    cell_weights: Reals,
    starts: Reals,
    converge: bool = False,
) -> Refined:
    """The cells have `bins` and `cell_weights`, (cells,), and `matched`, (cells, sensors)."""
    shape = len(starts), len(bins)
    out = Refined(starts.copy(), np.empty_like(starts), *np.empty((3, *shape)))
    tables = model.precision, model.curvature, model.chance_misfit
    are_several = len(starts) > 1
    lone_lengths = _CONVERGING_STEP_LENGTHS if converge else _STEP_LENGTHS
    lengths = _SHARED_STEP_LENGTHS if are_several else lone_lengths
    for step, length in enumerate(lengths, 1):
        vectors, derivatives = model.response.linearised(out.points, bins)
        if are_several and step < len(lengths):
            cell_weights = cell_weights * _purity(vectors, matched, model.precision[bins])
        cells = bins, matched, cell_weights
        fastest(gauss_newton_step)(vectors.T, derivatives.T, *cells, *tables, length, *out)
    return out


def _purity(vectors: Complexes, matched: Complexes, precision: Complexes) -> Reals:
    """(cells,): 1 where one source fits as well as all together, and less in a mixture.

    A mixture pulls its sources together. `vectors` is (cells, sensors, sources).
    """
    adjoint = vectors.conj().transpose(0, 2, 1)
    gram = adjoint @ precision @ vectors
    norms = gram.diagonal(axis1=1, axis2=2).real
    overlaps = adjoint @ matched[:, :, None]
    alone = (squared(overlaps[:, :, 0]) / norms).max(axis=1)
    loading = _LOADING * norms[:, None] * np.eye(norms.shape[1])
    together = (overlaps.conj() * np.linalg.solve(gram + loading, overlaps)).real.sum(axis=(1, 2))
    gain = np.maximum(together - alone, 0)
    floor = np.maximum(1 - together, 0) + MISMATCH
    return ((floor / (floor + gain)) ** 2).astype(matched.real.dtype)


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
    """Moves `points`, and fills the other fields of `Refined`.

    `vectors` is (sources, sensors, cells), and `derivatives` (sources, axes, sensors, cells).
    """
    whitened = (precision[bins] @ vectors.T).T
    norm = (vectors.conj() * whitened).real.sum(axis=1)
    overlap = (vectors.conj() * matched.T).sum(axis=1)
    fit = squared(overlap) / norm
    residual = overlap.conj()[:, None] * matched.T - fit[:, None] * whitened
    gradient = (derivatives.conj() * residual[:, None]).real.sum(axis=2) / norm[:, None]
    misfit = misfits[:] = np.maximum(1 - fit, 0)

    # The likelihood ratio against diffuse noise, sharpened so that a cell has mostly one source.
    odds = (chance_misfit[bins] / (misfit + MISMATCH)) ** 4
    shares = odds / (1 + odds.sum(axis=0))
    # A cell that fits two sources more likely belongs to the one that has more of the others.
    odds *= (shares @ (cell_weights * curvature[bins, 0]))[:, None] + 1e-30
    responsibilities[:] = shares.sum(axis=0) * odds / odds.sum(axis=0)
    weights[:] = cell_weights * responsibilities / (misfit + MISMATCH + EVEN_MISFIT)

    information = weights @ curvature[bins] + 1e-30
    steps = weights[:, None] * gradient / information[:, :, None]
    points += length * steps.sum(axis=2)
    # A few strong cells show little scatter, but their misfits still say how noisy they are.
    freedom = 2 * (matched.shape[1] - 1)
    expected = weights**2 * misfit @ curvature[bins] / (freedom * information**2)
    variances[:] = np.maximum((steps**2).sum(axis=2), expected)

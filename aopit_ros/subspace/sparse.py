"""Removes estimation noise from a subspace whose true basis is sparse.

The tracker's basis mixes the sparse columns, so they are found first, and only then shrunk.
"""

import numpy as np
from scipy.linalg import qr
from scipy.special import expit

from ..core.numeric import Numbers, Reals, squared

# All of these were set by hand. Iterations: of the rotation, of the columns, and of the EM prior.
_VARIMAX_STEPS = 12
_REFITS = 5
_PRIOR_STEPS = 3
# Below this least singular value the refitted columns have merged: there is no sparse basis.
_LEAST_INDEPENDENCE = 0.2


def sparse_basis(basis: Numbers, covariance: Numbers, jitter: float, sparsity: float) -> Numbers:
    """Shrink the entries of `basis`, (sensors, rank), that are likely zero.

    A row of it errs by `jitter` × the inverse of `covariance`, (rank, rank).
    """
    powers, turn = np.linalg.eigh((covariance + covariance.conj().T) / 2)
    if jitter <= 0 or powers[0] <= 0:
        return basis
    basis = basis @ turn
    variances = jitter / powers
    freedom = 1.0 if np.iscomplexobj(basis) else 0.5
    used_rows = _chance_nonzero(squared(basis)[:, None], variances, 1 - sparsity, freedom, 1.0)
    mix = rotation = _varimax(basis)
    for _ in range(_REFITS):
        nonzero = _nonzero_entries(basis, mix, variances, sparsity, freedom, used_rows)
        mix = _refit(basis, mix, 1 - nonzero)
    if np.linalg.svd(mix, compute_uv=False)[-1] < _LEAST_INDEPENDENCE:
        mix = rotation
    nonzero = _nonzero_entries(basis, mix, variances, sparsity, freedom, used_rows)
    return np.linalg.qr(basis @ mix * np.maximum(nonzero * used_rows, 1e-9))[0]


def _varimax(basis: Numbers) -> Numbers:
    """Kaiser's varimax rotation, (rank, rank)."""
    # The rows that pivoting picks are long and unlike each other: a good first guess.
    rotation = qr(basis.conj().T, mode="economic", pivoting=True)[0]
    for _ in range(_VARIMAX_STEPS):
        turned = basis @ rotation
        power = squared(turned)
        left, _, right = np.linalg.svd(basis.conj().T @ (turned * (power - power.mean(axis=0))))
        rotation = left @ right
    return rotation


def _refit(basis: Numbers, mix: Numbers, zero: Reals) -> Numbers:
    """For each column, the unit vector of the span that is smallest on that column's zeros."""
    scatter = (basis.conj().T * zero.T[:, None]) @ basis
    # Where the zeros leave a choice, as with a shared support, the column stays as it is.
    scatter -= 1e-3 * mix.T[:, :, None] * mix.T[:, None].conj()
    return np.linalg.eigh(scatter)[1][:, :, 0].T


def _nonzero_entries(
    basis: Numbers,
    mix: Numbers,
    variances: Reals,
    sparsity: float,
    freedom: float,
    used_rows: Reals,
) -> Reals:
    noise = variances @ squared(mix)
    power = squared(basis @ mix)[..., None]
    return _chance_nonzero(power, noise[:, None], 1 - sparsity, freedom, used_rows)


def _chance_nonzero(
    power: Reals, noise: Reals, share: float, freedom: float, counted: Reals | float
) -> Reals:
    """Posterior that each group of entries (last axis) is not zero, under a Gaussian mixture.

    The share of nonzeros starts as given and is learnt, so a wrong sparsity does little harm.
    """
    counts = np.broadcast_to(counted, power.shape[:-1])
    total = counts.sum(axis=0) + 1e-9
    prior = np.full(power.shape[1], min(max(share, 0.01), 0.99))
    for _ in range(_PRIOR_STEPS):
        signal = noise + 1 / (prior * total)[:, None]
        evidence = freedom * (power * (1 / noise - 1 / signal) - np.log(signal / noise)).sum(axis=2)
        chance = expit(evidence + np.log(prior / (1 - prior)))
        prior = np.clip((chance * counts).sum(axis=0) / total, 0.01, 0.999)
    return chance

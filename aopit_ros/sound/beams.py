"""Parts the sources in a block of spectra: a spatial mixture model, then a beam for each source.

In each bin, every frame is shared among classes: the sources, and last a background. Each is a
complex angular Gaussian that is held near its steering vector. `learnt` has two `hermitian`
matrices a class, (2, classes, n, n, bins), which are sums over the frames by its shares: its shape,
from unit frames, and its covariance. `waves` has the sources' steering vectors.
"""

import numpy as np

from ..core.numeric import Complexes, Reals
from ..core.runtime import fastest
from .hermitian import add_weighted, inner, invert, outer, times, trace

# A class's start counts as this many frames. A source's start is its wave, and this much diffuse.
PRIOR_FRAMES, PRIOR_SPREAD = 20.0, 0.15
SHARE_ROUNDS, LEAST_SHARE = 2, 0.02
LOADING, MASK_FLOOR, MASK_POWER = 1e-3, 0.05, 0.25
# A sensor with a lower α weight is replaced in that frame.
REJECTED = 0.7


def share_out(
    spectra: Complexes, learnt: Reals, waves: Complexes, diffuse: Reals, activity: Reals
) -> Reals:
    """Each class's share of each cell, (classes, frames, bins), from which the classes learn.

    `activity` weighs the bins' say in who is sounding.
    """
    (shapes, covariances), sensors = learnt, spectra.shape[1]
    products = fastest(outer)(spectra)
    power = trace(products) + 1e-20
    inverses = np.empty_like(shapes)
    inverses[:-1] = fastest(outer)(PRIOR_FRAMES**0.5 * waves)
    inverses[:-1] += PRIOR_FRAMES * PRIOR_SPREAD * diffuse
    inverses[-1] = PRIOR_FRAMES * diffuse
    inverses += shapes
    inverses *= (sensors / trace(inverses))[:, None, None]
    logs = np.log(fastest(invert)(inverses)).sum(axis=1)
    forms = np.maximum(fastest(inner)(inverses, products) / power, 1e-6)
    fits = -sensors * np.log(forms) - logs[:, None]
    likelihoods = np.exp(np.maximum(fits - fits.max(axis=0), -30))
    shares = likelihoods / likelihoods.sum(axis=0)
    for _ in range(SHARE_ROUNDS):
        # A source that sounds in a frame does so in many bins.
        shares = likelihoods * ((shares @ activity)[:, :, None] + LEAST_SHARE)
        shares /= shares.sum(axis=0)
    fastest(add_weighted)(shapes, sensors * shares / (forms * power), products)
    fastest(add_weighted)(covariances, shares, products)
    return shares


def separate(spectra: Complexes, covariances: Reals, waves: Complexes, shares: Reals) -> Complexes:
    """(sources, frames, bins)."""
    sensors, total = spectra.shape[1], covariances.sum(axis=0)
    scale = sensors / (trace(total) + 1e-30)
    own = covariances[:-1] * scale
    others = total * scale - own
    _add_to_diagonal(others, LOADING * (trace(others)[:, None] / sensors + 0.01))
    fastest(invert)(others)
    # MVDR in Souden's form, toward what a delay-and-sum beam would hear of the source.
    gain = sensors * (np.einsum("kijb,kijb->kb", others, own) + 1e-12)
    beams = fastest(times)(others, fastest(times)(own, waves))
    masks = np.maximum(shares[:-1], MASK_FLOOR**2) ** MASK_POWER / gain[:, None]
    return (beams.conj()[:, None] * spectra).sum(axis=2) * masks


def repair(spectra: Complexes, covariances: Reals, diffuse: Reals, weights: Reals) -> None:
    """Replaces what the α weights, (frames, sensors), reject by what the other sensors imply."""
    hit = np.flatnonzero(weights.min(axis=1) < REJECTED)
    if hit.size:
        total = covariances.sum(axis=0)
        total = total / (trace(total) + 1e-30) + 1e-3 * diffuse
        doubts = np.where(weights[hit] < REJECTED, 1e4, 1e-4).astype(np.float32)
        noise = doubts[:, :, None] * (trace(total) / len(total))
        inverses = np.tile(total, (hit.size, 1, 1, 1))
        _add_to_diagonal(inverses, noise)
        fastest(invert)(inverses)
        spectra[hit] -= noise * fastest(times)(inverses, spectra[hit])


def _add_to_diagonal(matrices: Reals, values: Reals) -> None:
    np.einsum("kiib->kib", matrices)[:] += values

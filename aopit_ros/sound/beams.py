"""Parts the sources in a block of spectra: a spatial mixture model, then a beam for each source.

The model is a mixture of complex angular central Gaussians (cACGMM; Ito, Araki and Nakatani,
2016), fitted online. Its classes are the sources, and then one or more backgrounds. A class's
shape is its cACG parameter matrix. Matrices are packed as in `hermitian`, spectra are
(frames, sensors, bins), and masks (classes, frames, bins).
"""

import numpy as np

from ..core.numeric import Complexes, Reals
from ..core.runtime import fastest
from .hermitian import add_weighted, inner, invert, outer, times, trace

# The two kinds of sums that each class has.
SHAPES, COVARIANCES = range(2)
# The rest were set by hand, on the scored voices.
# Rounds in which a frame's class weights are fitted, and the least that one can be.
_WEIGHT_ROUNDS = 2
_LEAST_WEIGHT = 0.02
# Diagonal loading of a beam's noise covariance, as a share of its mean power.
_LOADING = 1e-3
# The post-filter is the mask to this power, and passes at least the floor's.
_MASK_POWER = 0.25
_MASK_FLOOR = 0.05**2
# A beam's frame has at most this many times the power of the loudest sensor's.
_MOST_GAIN = 2.0
# A sensor with a lower α weight is replaced in that frame.
REJECTED = 0.7


def precisions_of(shapes: Reals) -> tuple[Reals, Reals]:
    """Inverts the classes' `shapes` in place, and gives log determinants, (classes, bins)."""
    shapes *= (shapes.shape[1] / trace(shapes))[:, None, None]
    return shapes, np.log(fastest(invert)(shapes)).sum(axis=1)


def expect_and_learn(
    spectra: Complexes, precisions: tuple[Reals, Reals], bin_weights: Reals, sums: Reals
) -> Reals:
    """One step of online EM. Returns the masks, and adds the frames to the classes' `sums`.

    `sums` is (2, classes, sensors, sensors, bins): the shapes, from unit frames, and the spatial
    covariances. `bin_weights`, (bins,), says how much each bin tells of who is sounding.
    """
    inverses, log_determinants = precisions
    sensors = spectra.shape[1]
    products = fastest(outer)(spectra)
    power = trace(products) + 1e-20
    quadratic_forms = np.maximum(fastest(inner)(inverses, products) / power, 1e-6)
    log_likelihoods = -sensors * np.log(quadratic_forms) - log_determinants[:, None]
    likelihoods = np.exp(np.maximum(log_likelihoods - log_likelihoods.max(axis=0), -30))
    masks = likelihoods / likelihoods.sum(axis=0)
    for _ in range(_WEIGHT_ROUNDS):
        # A source that sounds in a frame does so in many bins.
        masks = likelihoods * ((masks @ bin_weights)[:, :, None] + _LEAST_WEIGHT)
        masks /= masks.sum(axis=0)
    fastest(add_weighted)(sums[SHAPES], sensors * masks / (quadratic_forms * power), products)
    fastest(add_weighted)(sums[COVARIANCES], masks, products)
    return masks


def mvdr_weights(covariances: Reals, references: Complexes) -> Complexes:
    """MVDR in Souden's form, (sources, sensors, bins), from all classes' `covariances`.

    Each beam passes its source as the weights in `references`, of the same shape, would.
    """
    sensors = references.shape[1]
    total = covariances.sum(axis=0)
    scale = sensors / (trace(total) + 1e-30)
    target = covariances[: len(references)] * scale
    interference = total * scale - target
    _add_to_diagonal(interference, _LOADING * (trace(interference)[:, None] / sensors + 0.01))
    fastest(invert)(interference)
    norm = np.einsum("kijb,kijb->kb", interference, target) + 1e-12
    return fastest(times)(interference, fastest(times)(target, references)) * (1 / norm)[:, None]


def filtered(spectra: Complexes, weights: Complexes, masks: Reals) -> Complexes:
    """The beams of `weights`, (sources, sensors, bins), post-filtered: (sources, frames, bins)."""
    beams = (weights.conj()[:, None] * spectra).sum(axis=2)
    beams *= np.maximum(masks[: len(weights)], _MASK_FLOOR) ** _MASK_POWER
    allowed = _MOST_GAIN * _powers(spectra).max(axis=1)
    beams *= np.sqrt(np.minimum(allowed / (_powers(beams) + 1e-30), 1))[:, :, None]
    return beams


def repair(spectra: Complexes, covariances: Reals, diffuse: Reals, alphas: Reals) -> None:
    """Replaces what the α weights, (frames, sensors), reject by a Wiener estimate from the rest."""
    hit = np.flatnonzero(alphas.min(axis=1) < REJECTED)
    if hit.size:
        total = covariances.sum(axis=0)
        total = total / (trace(total) + 1e-30) + 1e-3 * diffuse
        noise_ratios = np.where(alphas[hit] < REJECTED, 1e4, 1e-4).astype(np.float32)
        noise = noise_ratios[:, :, None] * (trace(total) / len(total))
        inverses = np.tile(total, (hit.size, 1, 1, 1))
        _add_to_diagonal(inverses, noise)
        fastest(invert)(inverses)
        spectra[hit] -= noise * fastest(times)(inverses, spectra[hit])


def _powers(spectra: Complexes) -> Reals:
    """Summed over the bins."""
    parts = np.ascontiguousarray(spectra).view(np.float32)
    return np.einsum("ijb,ijb->ij", parts, parts)


def _add_to_diagonal(matrices: Reals, values: Reals) -> None:
    np.einsum("kiib->kib", matrices)[:] += values

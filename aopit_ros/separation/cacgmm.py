"""Shares each cell among the sources, by an online mixture of complex angular central Gaussians.

That is the cACGMM of Ito, Araki and Nakatani (2016). Its classes are the sources, and then one or
more backgrounds. A class's shape is its cACG parameter matrix. `sums` has each class's shape and
spatial covariance so far, packed as in `hermitian`: (spans, classes, 2, sensors, sensors, lanes).
Spectra are (frames, sensors, bins), and masks (classes, frames, bins).
"""

import numpy as np

from ..core.compiled import kernel
from ..core.lanes import ALL, WIDTH, spans, total, zeros
from ..core.numeric import Complexes, Reals
from .hermitian import add_outer, inner, invert, mix, trace

SHAPE, COVARIANCE = range(2)
# The rest were set by hand, on the scored voices.
# A class's prior counts as this many frames. A source's is its steering vector, and this share of
# a diffuse field.
_PRIOR_FRAMES = 20.0
_PRIOR_DIFFUSE = 0.15
# Rounds in which a frame's class weights are fitted, and the least that one can be.
_WEIGHT_ROUNDS = 2
_LEAST_WEIGHT = 0.02
# Of the likeliest class's.
_LEAST_LIKELIHOOD = 1e-13


@kernel
def precisions_of(sums: Reals, steering: Complexes, priors: Reals) -> tuple[Reals, Reals]:
    """The shapes' inverses, (spans, classes, sensors, sensors, lanes), and determinants.

    `steering` is (sources, sensors, bins), and `priors` has the backgrounds', the diffuse one
    first: (backgrounds, spans, sensors, sensors, lanes).
    """
    groups, classes, _, sensors, _, _ = sums.shape
    inverses = zeros((groups, classes, sensors, sensors, WIDTH))
    determinants = np.empty((classes, groups * WIDTH))
    spare = np.empty((sensors, WIDTH), np.complex64)
    for group, b in enumerate(spans(groups * WIDTH)):
        for k in range(classes):
            shape = inverses[group, k]
            if k < len(steering):
                mix(shape, 0.0, priors[0, group], _PRIOR_DIFFUSE)
                add_outer(shape, 1.0, steering[k], b, 1.0)
            else:
                mix(shape, 0.0, priors[k - len(steering), group], 1.0)
            learnt = sums[group, k, SHAPE]
            scale = sensors / (_PRIOR_FRAMES * trace(shape) + trace(learnt))
            mix(shape, _PRIOR_FRAMES * scale, learnt, scale)
            determinants[k, b] = invert(shape, spare)
    return inverses, determinants


@kernel
def expect(
    spectra: Complexes, inverses: Reals, determinants: Reals, bin_weights: Reals
) -> tuple[Reals, Reals]:
    """The masks, and in their shape each cell's squared Mahalanobis length in each class.

    `bin_weights`, (bins,), says how much each bin tells of who is sounding.
    """
    frames, sensors, bins = spectra.shape
    classes = len(determinants)
    masks = zeros((classes, frames, bins))
    lengths = zeros((classes, frames, bins))
    product = zeros((sensors, sensors, WIDTH))
    unlikelihoods = np.empty((classes, WIDTH))
    for group, b in enumerate(spans(bins)):
        for t in range(frames):
            add_outer(product, 0.0, spectra[t], b, 1.0)
            power = trace(product) + 1e-20
            least = np.inf
            for k in range(classes):
                form = max(inner(inverses[group, k], product) / power, 1e-6)
                lengths[k, t, b] = form * power
                unlikelihood = determinants[k, b]
                for _ in range(sensors):
                    unlikelihood *= form
                unlikelihoods[k, ALL] = max(unlikelihood, 1e-300)
                least = min(least, unlikelihoods[k, ALL])
            for k in range(classes):
                masks[k, t, b] = max(least / unlikelihoods[k, ALL], _LEAST_LIKELIHOOD)
    # A source that sounds in a frame does so in many bins.
    weights = np.ones(classes, np.float32)
    shares = zeros((classes, WIDTH))
    for t in range(frames):
        for fitted in range(_WEIGHT_ROUNDS + 1):
            for k in range(classes):
                weights[k] = total(shares[k, ALL]) + _LEAST_WEIGHT if fitted else 1.0
                shares[k, ALL] = 0
            for b in spans(bins):
                summed = 0.0
                for k in range(classes):
                    summed += weights[k] * masks[k, t, b]
                scale = 1 / summed
                for k in range(classes):
                    mask = weights[k] * masks[k, t, b] * scale
                    shares[k, ALL] += mask * bin_weights[b]
                    if fitted == _WEIGHT_ROUNDS:
                        masks[k, t, b] = mask
    return masks, lengths


@kernel
def learn(
    spectra: Complexes, masks: Reals, lengths: Reals, kept: Reals, regain: Reals, sums: Reals
) -> None:
    """Fades the `sums` to `kept`, (classes, 2), and adds the frames by the results of `expect`.

    `regain`, (sensors,), has the spectra's gains over those of the sums.
    """
    frames, sensors, bins = spectra.shape
    products = zeros((frames, sensors, sensors, WIDTH))
    weights = zeros((frames, WIDTH))
    for group, b in enumerate(spans(bins)):
        for t in range(frames):
            add_outer(products[t], 0.0, spectra[t], b, 1.0)
        for k in range(len(masks)):
            for t in range(frames):
                weights[t, ALL] = sensors * masks[k, t, b] / lengths[k, t, b]
            for i in range(sensors):
                for j in range(sensors):
                    both = regain[i] * regain[j]
                    shape = both * kept[k, SHAPE] * sums[group, k, SHAPE, i, j, ALL]
                    covariance = both * kept[k, COVARIANCE] * sums[group, k, COVARIANCE, i, j, ALL]
                    for t in range(frames):
                        shape += weights[t, ALL] * products[t, i, j, ALL]
                        covariance += masks[k, t, b] * products[t, i, j, ALL]
                    sums[group, k, SHAPE, i, j, ALL] = shape
                    sums[group, k, COVARIANCE, i, j, ALL] = covariance

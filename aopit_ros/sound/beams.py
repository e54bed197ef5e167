"""Parts the sources in a block of spectra: a spatial mixture model, then a beam for each source.

In each bin, every frame is shared among the sources and a background, each a complex angular
Gaussian that is held near its steering vector. Matrices have their bins last, so that NumPy works
on all of them at once.
"""

from dataclasses import dataclass

import numpy as np

from ..core.numeric import Complexes, Reals, squared

# A class's start counts as this many frames. A source's start is its wave, and this much diffuse.
PRIOR_FRAMES, PRIOR_SPREAD = 20.0, 0.15
SHARE_ROUNDS, LEAST_SHARE = 2, 0.02
LOADING, MASK_FLOOR, MASK_POWER = 1e-3, 0.05, 0.25
f32 = np.float32


@dataclass
class SpatialClass:
    """Sums over the frames, each by its share: of unit frames, of the frames, and of the shares."""

    shape: Complexes
    covariance: Complexes
    frames: Reals

    @classmethod
    def empty(cls, sensors: int, bins: int) -> "SpatialClass":
        shape, covariance = np.zeros((2, sensors, sensors, bins), np.complex64)
        return cls(shape, covariance, np.zeros(bins, f32))

    def fade(self, kept: Reals | float) -> None:
        for values in (self.shape, self.covariance, self.frames):
            np.multiply(values, np.asarray(kept, f32), out=values)


def invert(matrices: Complexes) -> Reals:
    """In place, for positive definite (..., n, n, bins). Returns the log determinants."""
    logs = np.zeros((*matrices.shape[:-3], matrices.shape[-1]), f32)
    for k in range(matrices.shape[-2]):
        pivot = np.maximum(matrices[..., k, k, :].real, f32(1e-12))
        column = matrices[..., :, k, :].copy()
        matrices[..., :, k, :], matrices[..., k, k, :], column[..., k, :] = 0, 1, 0
        matrices[..., k, :, :] *= (1 / pivot)[..., None, :]
        matrices -= column[..., :, None, :] * matrices[..., k, None, :, :]
        logs += np.log(pivot)
    return logs


def trace(matrices: Complexes) -> Reals:
    return np.einsum("...iib->...b", matrices).real


def _summed(weights: Reals, products: Complexes) -> Complexes:
    """(classes, frames, bins) and (frames, n, n, bins) to (classes, n, n, bins)."""
    doubled = np.repeat(weights.astype(f32), 2, axis=2)
    return np.einsum("ktb,tijb->kijb", doubled, products.view(f32)).view(np.complex64)


def share_out(
    spectra: Complexes, classes: list[SpatialClass], priors: Complexes, activity: Reals
) -> Reals:
    """Each class's share of each cell, (classes, frames, bins), from which the classes learn.

    `priors` is (classes, n, n, bins), and `activity` weighs the bins' say in who is sounding.
    """
    sensors, power = spectra.shape[1], squared(spectra).sum(axis=1)
    unit = spectra * (1 / np.sqrt(power + f32(1e-30)))[:, None]
    products = unit[:, :, None] * unit.conj()[:, None]
    inverses = PRIOR_FRAMES * priors + np.array([each.shape for each in classes])
    inverses *= (sensors / trace(inverses))[:, None, None]
    logs = invert(inverses)
    forms = np.einsum("kijb,tijb->ktb", inverses.view(f32), products.view(f32))
    forms = np.maximum(forms[..., ::2] + forms[..., 1::2], f32(1e-6))
    fits = -sensors * np.log(forms) - logs[:, None]
    likelihoods = np.exp(np.maximum(fits - fits.max(axis=0), -30))
    shares = likelihoods / likelihoods.sum(axis=0)
    for _ in range(SHARE_ROUNDS):
        # A source that sounds in a frame does so in many bins.
        shares = likelihoods * ((shares @ activity)[:, :, None] + f32(LEAST_SHARE))
        shares /= shares.sum(axis=0)
    heard = shares * (power > 0)
    shapes, covariances = (
        _summed(heard * sensors / forms, products),
        _summed(heard * power, products),
    )
    for each, shape, covariance, frames in zip(
        classes, shapes, covariances, heard.sum(axis=1), strict=True
    ):
        each.shape += shape
        each.covariance += covariance
        each.frames += frames
    return shares


def separate(
    spectra: Complexes, classes: list[SpatialClass], waves: Complexes, shares: Reals
) -> Complexes:
    """(sources, frames, bins). The last class is the background; `waves` is (sources, n, bins)."""
    sensors, covariances = spectra.shape[1], np.array([each.covariance for each in classes])
    total = covariances.sum(axis=0)
    scale = sensors / (trace(total) + f32(1e-30))
    own = covariances[:-1] * scale
    others = total * scale - own
    diagonal = np.arange(sensors)
    others[:, diagonal, diagonal] += (LOADING * (trace(others) / sensors + f32(0.01)))[:, None]
    invert(others)
    # MVDR in Souden's form, toward what a delay-and-sum beam would hear of the source.
    heard = (own * waves[:, None]).sum(axis=2) / sensors
    gain = np.einsum("kijb,kijb->kb", others.view(f32), own.view(f32))
    beams = (others * heard[:, None]).sum(axis=2) / (gain[:, ::2] + gain[:, 1::2] + f32(1e-12))[
        :, None
    ]
    masks = np.maximum(shares[:-1], MASK_FLOOR**2) ** MASK_POWER
    return (beams.conj()[:, None] * spectra).sum(axis=2) * masks


def repaired(frame: Complexes, covariance: Complexes, weights: Reals) -> Complexes:
    """(sensors, bins), with what the α weights reject replaced by what the other sensors imply."""
    sensors, diagonal = len(frame), np.arange(len(frame))
    noise = np.where(weights < 0.7, 1e4, 1e-4).astype(f32)[:, None]
    inverse = covariance.copy()
    inverse[diagonal, diagonal] += noise * (trace(covariance) / sensors)
    invert(inverse)
    return frame - noise * (trace(covariance) / sensors) * (inverse * frame).sum(axis=1)

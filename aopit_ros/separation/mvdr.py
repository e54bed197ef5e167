"""A beam for each source, from the classes' spatial covariances. Arrays are as in `cacgmm`."""

import math

import numpy as np

from ..core.compiled import inlined, kernel
from ..core.elementary import conj, power_of
from ..core.lanes import ALL, WIDTH, spans, total, zeros
from ..core.numeric import Complexes, Reals
from .cacgmm import COVARIANCE
from .hermitian import inner, invert, mix, times, trace

# All of these were set by hand, on the scored voices.
# Diagonal loading of a beam's noise covariance, as a share of its mean power.
_LOADING = 1e-3
# The post-filter is the fourth root of the mask, and passes at least the floor's.
_MASK_FLOOR = 0.05**2
# A beam's frame has at most this many times the power of the loudest sensor's.
_MOST_GAIN = 2.0
# A sensor with a lower α weight is replaced in that frame.
REJECTED = 0.7


@kernel
def mvdr_weights(sums: Reals, references: Complexes) -> Complexes:
    """In Souden's form, (sources, sensors, bins).

    Each beam passes its source as the weights in `references`, of the same shape, would.
    """
    sources, sensors, bins = references.shape
    weights = np.empty_like(references)
    everything = zeros((sensors, sensors, WIDTH))
    target = zeros((sensors, sensors, WIDTH))
    interference = zeros((sensors, sensors, WIDTH))
    passed = np.empty((sensors, WIDTH), np.complex64)
    found = np.empty((sensors, WIDTH), np.complex64)
    for group, b in enumerate(spans(bins)):
        _add_up(sums[group], everything)
        scale = sensors / (trace(everything) + 1e-30)
        for k in range(sources):
            mix(target, 0.0, sums[group, k, COVARIANCE], scale)
            mix(interference, 0.0, everything, scale)
            mix(interference, 1.0, target, -1.0)
            loading = _LOADING * (trace(interference) / sensors + 0.01)
            for i in range(sensors):
                interference[i, i, ALL] += loading
            invert(interference, found)
            times(target, references[k], b, passed)
            times(interference, passed, ALL, found)
            norm = 1 / (inner(interference, target) + 1e-12)
            for i in range(sensors):
                weights[k, i, b] = found[i, ALL] * norm
    return weights


@kernel
def filtered(spectra: Complexes, weights: Complexes, masks: Reals) -> Complexes:
    """The beams of `weights`, post-filtered: (sources, frames, bins)."""
    frames, sensors, bins = spectra.shape
    beams = np.empty((len(weights), frames, bins), np.complex64)
    for t in range(frames):
        allowed = 0.0
        for i in range(sensors):
            power = 0.0
            for b in spans(bins):
                power += power_of(spectra[t, i, b])
            allowed = max(allowed, _MOST_GAIN * total(power))
        for k in range(len(weights)):
            power = 0.0
            for b in spans(bins):
                beam = 0j
                for i in range(sensors):
                    beam += conj(weights[k, i, b]) * spectra[t, i, b]
                beam *= math.sqrt(math.sqrt(max(masks[k, t, b], _MASK_FLOOR)))
                beams[k, t, b] = beam
                power += power_of(beam)
            for b in spans(bins if total(power) > allowed else 0):
                beams[k, t, b] *= math.sqrt(allowed / total(power))
    return beams


@kernel
def repair(spectra: Complexes, sums: Reals, diffuse: Reals, alphas: Reals) -> None:
    """Replaces what the α weights, (frames, sensors), reject by a Wiener estimate from the rest.

    `diffuse` is a packed covariance, (spans, sensors, sensors, lanes).
    """
    frames, sensors, bins = spectra.shape
    covariance = zeros((sensors, sensors, WIDTH))
    found = np.empty((sensors, WIDTH), np.complex64)
    noise_ratios = np.empty(sensors)
    for t in range(frames):
        is_hit = False
        for i in range(sensors):
            is_hit |= alphas[t, i] < REJECTED
            noise_ratios[i] = 1e4 if alphas[t, i] < REJECTED else 1e-4
        for group, b in enumerate(spans(bins if is_hit else 0)):
            _add_up(sums[group], covariance)
            mix(covariance, 1 / (trace(covariance) + 1e-30), diffuse[group], 1e-3)
            power = trace(covariance) / sensors
            for i in range(sensors):
                covariance[i, i, ALL] += noise_ratios[i] * power
            invert(covariance, found)
            times(covariance, spectra[t], b, found)
            for i in range(sensors):
                spectra[t, i, b] -= noise_ratios[i] * power * found[i, ALL]


@inlined
def _add_up(sums: Reals, covariance: Reals) -> None:
    """The spatial covariance of all classes in one span."""
    for k in range(len(sums)):
        mix(covariance, 1.0 if k else 0.0, sums[k, COVARIANCE], 1.0)

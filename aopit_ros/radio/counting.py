"""How many signals a narrowband subspace holds, and how many plane waves carry them."""

import math
from typing import NamedTuple

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Complexes, squared
from .band import BandSubspace
from .subspace_fit import Fit, WaveFitter

# All of these were set by hand, on real recordings and simulated scenes.
# Real noise is never white enough for more samples than this to help.
_MOST_SAMPLES = 1000
# A source with this share of the strongest one's power may be its mismatch or its echo.
WEAKEST_SHARE = 0.02
# The share of a wave's power that a real array's faults leave unexplained.
_MISMATCH = 0.02
# Real receivers' noise, and diffuse multipath, differ by this ratio of powers between directions.
_UNEVEN_NOISE = 3.5
# The chance of a false alarm in the likelihood-ratio test for one more wave.
_FALSE_ALARM = 1e-3
# Fewer samples than this give no estimate of a power.
FEWEST_SAMPLES = 8
# With fewer samples than this in memory, a given count is trusted over an estimated one.
ENOUGH_SAMPLES = 40


class Order(NamedTuple):
    """The model order."""

    rank: int
    # Per dimension, in squared input units.
    noise_power: float
    # Whether any power stands out from the noise, whatever count the user gave.
    has_signal: bool


def model_order(
    subspace: BandSubspace, fitter: WaveFitter, settings: DoaConfig, speed: float
) -> Order:
    """Tests each principal power against the Marchenko-Pastur edge of the weaker ones.

    `speed` is the fastest track's, in points a second.
    """
    basis = subspace.basis
    sensors = fitter.sensors
    tracked = min(basis.shape[1], sensors)
    # The tracker's own figure leaves out impulses, but its powers hold what it let through.
    outside = subspace.noise_power * (len(basis) - tracked)
    if len(subspace.snapshots) >= FEWEST_SAMPLES:
        residuals = subspace.snapshots - subspace.snapshots @ basis.conj() @ basis.T
        outside = max(outside, squared(residuals).sum(axis=1).mean())
    untracked_power = min(outside / max(sensors - tracked, 1), subspace.powers[-1])
    powers = np.append(subspace.powers[:tracked], np.full(sensors - tracked, untracked_power))
    samples = min(subspace.effective_samples, _MOST_SAMPLES)
    # A moving source smears over the memory, which must not count as a second one.
    smear = min(3 * (speed * subspace.age_s / fitter.beamwidth) ** 2, 0.3)
    rank = 0
    for index in range(min(tracked, sensors - 1)):
        edge = (1 + math.sqrt((sensors - index) / samples)) ** 2 * (1 + 5 / math.sqrt(samples))
        noise = powers[index + 1 :].mean()
        strongest = powers[0] - noise
        least = max((WEAKEST_SHARE + smear) * strongest, min(_UNEVEN_NOISE * noise, strongest / 2))
        significant = powers[index] > (1 + (edge - 1) * settings.threshold) * noise
        if significant and powers[index] - noise > least:
            rank = index + 1
    has_signal = rank > 0
    if settings.sources:
        wanted = settings.sources if subspace.effective_samples < ENOUGH_SAMPLES else rank
        rank = min(settings.sources, wanted, tracked, sensors - 1)
    return Order(rank, max(float(powers[rank:].mean()), 1e-12 * powers[0]), has_signal)


def fit_unknown_count(fitter: WaveFitter, signals: Complexes, samples: float, most: int) -> Fit:
    """A wave for each column of `signals`, (sensors, rank), and more for coherent paths."""
    sensors = fitter.sensors
    rank = signals.shape[1]
    fit = fitter.fit(signals, rank)
    if rank > 1 and not _distinct(fitter, fit):
        return fit_unknown_count(fitter, signals[:, :-1], samples, rank - 1)
    allowed = _MISMATCH * squared(signals).sum() + 3 * (sensors - rank) * rank / samples
    for count in range(rank + 1, min(most, sensors - 1) + 1):
        freedom = (sensors - count) * rank - count * fit.points.shape[1] / 2
        if fit.residual < allowed or freedom < 1:
            break
        more = fitter.fit(signals, count)
        if _explains_more(fitter, more, fit, freedom):
            fit = more
        elif count == 2 and fit.points.shape[1] > 1:
            # Few antennas cannot tell an echo from chance, unless both paths keep to the horizon.
            more = fitter.horizon_pair(signals)
            if _explains_more(fitter, more, fit, sensors - 3):
                fit = more
    return fit


def _explains_more(fitter: WaveFitter, more: Fit, fewer: Fit, freedom: float) -> bool:
    return (more.residual / fewer.residual) ** freedom < _FALSE_ALARM and _distinct(fitter, more)


def _distinct(fitter: WaveFitter, fit: Fit) -> bool:
    """Whether the waves' steering vectors are far from linearly dependent."""
    return bool(np.linalg.svd(fitter.steering(fit.points), compute_uv=False)[-1] ** 2 > 0.02)

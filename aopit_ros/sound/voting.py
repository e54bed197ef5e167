"""Fits ballots to known tracks, and lets those that no track explains vote on the coarse grid.

A ballot with misfit m supports a direction with odds (tolerance / m)⁴ against noise. Tracks and
grid compete for it in proportion to their odds, so each bin backs only its best explanation.
"""

import math

import numpy as np

from ..core.numeric import Complexes, Integers, Reals, squared

# No real array fits its model better than this.
MISMATCH = 0.03
# How much better than a track a new direction must fit, in odds, to take half of its ballot.
INCUMBENCY = 2.0
# Of a ballot's support by chance, however flat it is over the grid.
LEAST_VARIANCE = 0.01
# Ballots that fit closer than this are trusted alike: a near echo bends the best fits most.
EVEN_TRUST = 0.2
# A track is measured with this much of its nearest neighbour's wave removed from each ballot.
NULL_DEPTH = 0.99
FIT_STEPS = 2
# This near a lost source, a birth needs only this share of the usual evidence.
RECALL, RECALL_REACH = 0.65, 0.12
# Few ballots give chance a longer tail than its deviation says.
SKEW = 1.0
# Columns of a track's tally. The last two each start a run of one entry per axis.
# PITCH is the wavenumber summed by claim, and TONE by power.
SUPPORT, DOUBT, MASS, AGE, PITCH, POWER, TONE, TONE_SQUARED, OFFSET = range(9)
SCATTER, TALLY_COLUMNS = OFFSET + 3, OFFSET + 6


def open_tick(
    bins: Integers, weights: Reals, hiss: Reals, fade: float, votes: Reals, doubts: Reals
) -> tuple[float, float]:
    """Fade the map. Returns the new ballots' weight, and how much of that is hiss."""
    votes *= fade
    doubts *= fade
    return float(weights.sum()), float(hiss[bins] @ weights)


def find_peak(
    votes: Reals, doubts: Reals, grid: Reals, lost: Reals
) -> tuple[int, float, float, float]:
    """The grid point nearest to a birth, its votes, its leniency, and what chance would give it.

    `lost` is (sources, axes): those lost a moment ago, which are believed sooner.
    """
    recalled = (squared(grid[:, None] - lost).sum(axis=2) < RECALL_REACH**2).any(axis=1)
    leniency = np.where(recalled, RECALL, 1.0)
    best, variance = int((votes / leniency).argmax()), float(doubts @ doubts)
    doubt = math.sqrt(variance) + SKEW * variance / (float(doubts.sum()) + 1e-30)
    return best, float(votes[best]), float(leniency[best]), doubt


def fit_tracks(
    bins: Integers,
    vectors: Complexes,
    weights: Reals,
    ages: Reals,
    powers: Reals,
    coordinates: Reals,
    variances: Reals,
    wavenumbers: Reals,
    whitener: Complexes,
    precision: Complexes,
    curvature: Reals,
    tolerance: Reals,
    motion: Reals,
    priors: Reals,
    rivals: Integers,
    tallies: Reals,
    odds: Reals,
) -> None:
    """Gauss-Newton steps from each track toward its ballots. Fills `tallies` and `odds`.

    `motion` is (tracks, 2, axes): each point and its velocity. `priors` weigh the tracks against
    each other, and `rivals` numbers the neighbour to null, or is −1.
    """
    dimension = len(variances)
    k, duals = wavenumbers[bins], np.einsum("nij,nj->ni", whitener[bins], vectors)
    offsets, inverse = np.zeros((len(motion), dimension)), precision[bins]
    for _ in range(FIT_STEPS):
        points = (motion[:, 0] + offsets)[:, None] - ages[:, None] * motion[:, 1, None]
        waves = np.exp(1j * k[:, None] * (points @ coordinates.T))
        spread = (inverse @ waves[..., None])[..., 0]
        fit, slope = _fit(waves, spread, duals, coordinates)
        misfit = np.maximum(1 - fit, 0) + MISMATCH
        alone = (tolerance[bins] / misfit) ** 4
        odds[:] = priors[:, None] * alone
        claims = weights * alone / (1 + odds.sum(axis=0) - odds + alone)
        trust = claims / (misfit + EVEN_TRUST)
        shares = np.ones(fit.shape)
        for track in np.flatnonzero(rivals >= 0):
            wave, null = waves[rivals[track]].conj(), spread[rivals[track]]
            null = null * (NULL_DEPTH / (wave * null).real.sum(axis=1, keepdims=True))
            nulled = (
                y - null * (wave * y).sum(axis=1, keepdims=True) for y in (spread[track], duals)
            )
            shares[track], slope[track] = _fit(
                waves[track], next(nulled), next(nulled), coordinates
            )
        information = trust * shares @ curvature[bins] + 1e-30
        pulls = (trust * k)[..., None] * slope / variances / information[:, None, None]
        offsets += pulls.sum(axis=1)

    # Errors repeat within a bin, from frame to frame, so they are summed there first.
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    seen = (np.add.reduceat(pulls, starts, axis=1) ** 2).sum(axis=1)
    # A few strong bins show little scatter, but their misfits still say how noisy they are.
    noise = (
        np.add.reduceat(trust * np.sqrt(curvature[bins] * np.abs(1 - fit)), starts, axis=1) ** 2
    ).sum(axis=1)
    expected = np.outer(
        (rivals < 0) * noise / information**2, 1 / (2 * (len(coordinates) - 1) * variances)
    )
    tallies[:, OFFSET : OFFSET + dimension] = offsets
    tallies[:, SCATTER : SCATTER + dimension] = np.maximum(seen, expected)
    tallies[:, MASS] = claims.sum(axis=1)
    tallies[:, AGE] = trust * shares @ (curvature[bins] * ages) / information
    tallies[:, PITCH] = claims @ k
    tallies[:, POWER : TONE_SQUARED + 1] = (
        claims * (powers / weights) @ np.vander(k, 3, increasing=True)
    )


def _fit(
    waves: Complexes, spread: Complexes, duals: Complexes, coordinates: Reals
) -> tuple[Reals, Reals]:
    """The fit of each wave, and its slope along each axis, per unit of wavenumber."""
    own, shared = waves.conj() * spread, waves.conj() * duals
    length, overlap = own.real.sum(axis=-1, keepdims=True), shared.sum(axis=-1, keepdims=True)
    fit = squared(overlap) / length
    return fit[..., 0], (overlap.conj() * shared - fit * own).imag @ coordinates / length


def _fit_grid(bins: Integers, vectors: Complexes, table: Reals) -> Reals:
    """How well each grid point fits each ballot, from 0 to 1: (ballots, points)."""
    fits = np.empty((len(bins), table.shape[3]), np.float32)
    for n, vector in enumerate(vectors):
        real, imaginary = table[bins[n]]
        fits[n] = squared(vector @ (real - 1j * imaginary))
    return fits


def vote_on_grid(
    bins: Integers,
    vectors: Complexes,
    weights: Reals,
    boost: Reals,
    table: Reals,
    tolerance: Reals,
    odds: Reals,
    votes: Reals,
    doubts: Reals,
    tallies: Reals,
) -> None:
    """Add each ballot's support, less its mean over all directions, to `votes`.

    `doubts` gains each bin's standard deviation, and each track's tally its support over chance.
    """
    fits = _fit_grid(bins, vectors, table)
    ratio = tolerance[bins, None].astype(np.float32) / (
        np.maximum(1 - fits, 0) + np.float32(MISMATCH)
    )
    chances = (ratio * ratio) ** 2
    claimed = odds.sum(axis=0)
    bar = 1 + INCUMBENCY * claimed
    support = chances / (chances + bar[:, None].astype(np.float32))
    mean = support.mean(axis=1)
    votes += weights @ support - weights @ mean
    doubts += np.bincount(
        bins,
        weights / boost[bins] * np.sqrt(support.var(axis=1) + LEAST_VARIANCE / bar),
        len(doubts),
    )

    alone = chances / (chances + 1)
    free = weights / (1 + claimed - odds)
    tallies[:, SUPPORT] = tallies[:, MASS] - free @ alone.mean(axis=1)
    deviation = np.sqrt(alone.var(axis=1) + LEAST_VARIANCE) / boost[bins]
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    tallies[:, DOUBT] = (np.add.reduceat(free * deviation, starts, axis=1) ** 2).sum(axis=1)

"""Compiled twins of `voting`. Inner loops run along the ballots or along the grid."""

import math

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import cosine_and_sine, f32
from .voting import (
    AGE,
    DOUBT,
    EVEN_TRUST,
    FIT_STEPS,
    INCUMBENCY,
    LEAST_VARIANCE,
    MASS,
    MISMATCH,
    NULL_DEPTH,
    OFFSET,
    PITCH,
    POWER,
    RECALL,
    RECALL_REACH,
    SCATTER,
    SKEW,
    SUPPORT,
    TONE,
    TONE_SQUARED,
)


@kernel
def open_tick(
    bins: Integers, weights: Reals, hiss: Reals, fade: float, votes: Reals, doubts: Reals
) -> tuple[float, float]:
    for g in range(len(votes)):
        votes[g] *= fade
    for b in range(len(doubts)):
        doubts[b] *= fade
    total = hissing = 0.0
    for n in range(len(bins)):
        total += weights[n]
        hissing += weights[n] * hiss[bins[n]]
    return total, hissing


@kernel
def find_peak(
    votes: Reals, doubts: Reals, grid: Reals, lost: Reals
) -> tuple[int, float, float, float]:
    best, top, granted = 0, -math.inf, 1.0
    for g in range(len(votes)):
        leniency = 1.0
        for source in range(len(lost)):
            distance = 0.0
            for axis in range(grid.shape[1]):
                distance += (grid[g, axis] - lost[source, axis]) ** 2
            leniency = RECALL if distance < RECALL_REACH**2 else leniency
        if votes[g] / leniency > top:
            best, top, granted = g, votes[g] / leniency, leniency
    total, variance = 1e-30, 0.0
    for doubt in doubts:
        total += doubt
        variance += doubt * doubt
    return best, votes[best], granted, math.sqrt(variance) + SKEW * variance / total


@kernel
def _multiply(matrices: Reals, vectors: Reals, products: Reals) -> None:
    """A matrix times a vector for each ballot, all as real and imaginary planes."""
    products[:] = 0
    for i in range(vectors.shape[1]):
        real, imaginary = products[0, i], products[1, i]
        for j in range(vectors.shape[1]):
            mr, mi, vr, vi = matrices[0, i, j], matrices[1, i, j], vectors[0, j], vectors[1, j]
            for n in range(len(real)):
                real[n] += mr[n] * vr[n] - mi[n] * vi[n]
            for n in range(len(real)):
                imaginary[n] += mr[n] * vi[n] + mi[n] * vr[n]


@kernel
def _fit(
    waves: Reals,
    spread: Reals,
    duals: Reals,
    coordinates: Reals,
    sums: Reals,
    fit: Reals,
    slope: Reals,
) -> None:
    """The fit of each wave, and its slope along each axis, per unit of wavenumber."""
    sums[:] = 0
    slope[:] = 0
    length, real, imaginary, turn = sums[0], sums[1], sums[2], sums[3]
    for i in range(len(coordinates)):
        ar, ai, hr, hi, yr, yi = (
            waves[0, i],
            waves[1, i],
            spread[0, i],
            spread[1, i],
            duals[0, i],
            duals[1, i],
        )
        for n in range(len(fit)):
            length[n] += ar[n] * hr[n] + ai[n] * hi[n]
        for n in range(len(fit)):
            real[n] += ar[n] * yr[n] + ai[n] * yi[n]
        for n in range(len(fit)):
            imaginary[n] += ar[n] * yi[n] - ai[n] * yr[n]
    for n in range(len(fit)):
        length[n] = f32(1) / length[n]
        fit[n] = (real[n] * real[n] + imaginary[n] * imaginary[n]) * length[n]
    for i in range(len(coordinates)):
        ar, ai, hr, hi, yr, yi = (
            waves[0, i],
            waves[1, i],
            spread[0, i],
            spread[1, i],
            duals[0, i],
            duals[1, i],
        )
        for n in range(len(fit)):
            br = real[n] * yr[n] + imaginary[n] * yi[n] - fit[n] * hr[n]
            bi = real[n] * yi[n] - imaginary[n] * yr[n] - fit[n] * hi[n]
            turn[n] = (ar[n] * bi - ai[n] * br) * length[n]
        for axis in range(len(slope)):
            place, row = f32(coordinates[i, axis]), slope[axis]
            for n in range(len(fit)):
                row[n] += place * turn[n]


@kernel
def _null(waves: Reals, spread: Reals, vectors: Reals, sums: Reals, result: Reals) -> None:
    """`vectors` with most of the rival's waves taken out."""
    sums[:] = 0
    length, real, imaginary = sums[0], sums[1], sums[2]
    for i in range(waves.shape[1]):
        ar, ai, hr, hi, yr, yi = (
            waves[0, i],
            waves[1, i],
            spread[0, i],
            spread[1, i],
            vectors[0, i],
            vectors[1, i],
        )
        for n in range(len(length)):
            length[n] += ar[n] * hr[n] + ai[n] * hi[n]
        for n in range(len(length)):
            real[n] += ar[n] * yr[n] + ai[n] * yi[n]
        for n in range(len(length)):
            imaginary[n] += ar[n] * yi[n] - ai[n] * yr[n]
    for n in range(len(length)):
        length[n] = f32(NULL_DEPTH) / length[n]
    for i in range(waves.shape[1]):
        hr, hi, yr, yi, zr, zi = (
            spread[0, i],
            spread[1, i],
            vectors[0, i],
            vectors[1, i],
            result[0, i],
            result[1, i],
        )
        for n in range(len(length)):
            zr[n] = yr[n] - length[n] * (real[n] * hr[n] - imaginary[n] * hi[n])
        for n in range(len(length)):
            zi[n] = yi[n] - length[n] * (real[n] * hi[n] + imaginary[n] * hr[n])


@kernel
def _sums_by_bin(values: Reals, bins: Integers) -> tuple[float, float]:
    """The total, and the sum of the squares of each bin's total."""
    total = squares = run = 0.0
    for n in range(len(values)):
        run += values[n]
        if n + 1 == len(values) or bins[n + 1] != bins[n]:
            total, squares, run = total + run, squares + run * run, 0.0
    return total, squares


@kernel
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
    precision: Reals,
    curvature: Reals,
    tolerance: Reals,
    motion: Reals,
    priors: Reals,
    rivals: Integers,
    tallies: Reals,
    odds: Reals,
) -> None:
    (count, sensors), tracks, dimension = vectors.shape, len(motion), len(variances)
    inverse, duals = np.empty((2, sensors, sensors, count), f32), np.empty((2, sensors, count), f32)
    for n in range(count):
        for i in range(sensors):
            dual = np.complex64(0)
            for j in range(sensors):
                dual += whitener[bins[n], i, j] * vectors[n, j]
                entry = precision[bins[n], i, j]
                inverse[0, i, j, n], inverse[1, i, j, n] = entry.real, entry.imag
            duals[0, i, n], duals[1, i, n] = dual.real, dual.imag
    k, bend, tolerated = wavenumbers[bins], curvature[bins], tolerance[bins]
    waves, spread = (
        np.empty((tracks, 2, sensors, count), f32),
        np.empty((tracks, 2, sensors, count), f32),
    )
    nulled, shares = np.empty((2, 2, sensors, count), f32), np.ones((tracks, count), f32)
    sums, misfits = np.empty((4, count), f32), np.empty((tracks, count), f32)
    slopes, rivalry, claims = (
        np.empty((tracks, dimension, count), f32),
        np.empty(count),
        np.empty(count),
    )
    pulls = np.empty(count)
    for _ in range(FIT_STEPS):
        rivalry[:] = 1
        for track in range(tracks):
            for i in range(sensors):
                path = speed = 0.0
                for axis in range(dimension):
                    path += coordinates[i, axis] * (
                        motion[track, 0, axis] + tallies[track, OFFSET + axis]
                    )
                    speed += coordinates[i, axis] * motion[track, 1, axis]
                real, imaginary = waves[track, 0, i], waves[track, 1, i]
                for n in range(count):
                    real[n] = k[n] * (path - ages[n] * speed)
                for n in range(count):
                    real[n], imaginary[n] = cosine_and_sine(real[n])
            _multiply(inverse, waves[track], spread[track])
            misfit, own, prior = misfits[track], odds[track], priors[track]
            _fit(waves[track], spread[track], duals, coordinates, sums, misfit, slopes[track])
            for n in range(count):
                misfit[n] = abs(1 - misfit[n]) + MISMATCH
                ratio = tolerated[n] / misfit[n]
                own[n] = (ratio * ratio) * (ratio * ratio)
                rivalry[n] += prior * own[n]

        for track in range(tracks):
            tally, misfit, own, prior = tallies[track], misfits[track], odds[track], priors[track]
            rival, share = rivals[track], shares[track]
            if rival >= 0:
                _null(waves[rival], spread[rival], spread[track], sums, nulled[0])
                _null(waves[rival], spread[rival], duals, sums, nulled[1])
                _fit(waves[track], nulled[0], nulled[1], coordinates, sums, share, slopes[track])
            mass = age = pitch = power = tone = tone_squared = 0.0
            information = 1e-30
            for n in range(count):
                claims[n] = own[n] / (rivalry[n] + (1 - prior) * own[n])
            for n in range(count):
                claim = weights[n] * claims[n]
                mass += claim
                power += claims[n] * powers[n]
                pitch += claim * k[n]
                tone += claims[n] * powers[n] * k[n]
                tone_squared += claims[n] * powers[n] * k[n] * k[n]
            for n in range(count):
                claims[n] *= weights[n] / (misfit[n] + EVEN_TRUST)
                information += claims[n] * bend[n] * share[n]
                age += claims[n] * bend[n] * share[n] * ages[n]
            tally[MASS], tally[AGE], tally[PITCH] = mass, age / information, pitch
            tally[POWER], tally[TONE], tally[TONE_SQUARED] = power, tone, tone_squared
            for n in range(count):
                pulls[n] = claims[n] * math.sqrt(bend[n] * abs(misfit[n] - MISMATCH))
            noise = (
                (rival < 0) * _sums_by_bin(pulls, bins)[1] / (information**2 * 2 * (sensors - 1))
            )
            for axis in range(dimension):
                scale, slope = 1 / (variances[axis] * information), slopes[track, axis]
                for n in range(count):
                    pulls[n] = claims[n] * k[n] * slope[n] * scale
                step, scatter = _sums_by_bin(pulls, bins)
                tally[OFFSET + axis] += step
                tally[SCATTER + axis] = max(scatter, noise / variances[axis])
    for track in range(tracks):
        odds[track] *= priors[track]


@kernel
def _fit_one(vector: Reals, waves: Reals, real: Reals, imaginary: Reals) -> None:
    """Leaves the fits in `real`. Four sensors at a time, so that the sums stay in registers."""
    real[:] = 0
    imaginary[:] = 0
    last = len(vector) - 1
    for i in range(0, last + 1, 4):
        j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        zero = np.complex64(0)
        a, b = vector[i], vector[j] if j > i else zero
        c, d = vector[k] if k > j else zero, vector[m] if m > k else zero
        ar, br, cr, dr = waves[0, i], waves[0, j], waves[0, k], waves[0, m]
        ai, bi, ci, di = waves[1, i], waves[1, j], waves[1, k], waves[1, m]
        for g in range(len(real)):
            real[g] += (a.real * ar[g] + a.imag * ai[g] + b.real * br[g] + b.imag * bi[g]) + (
                c.real * cr[g] + c.imag * ci[g] + d.real * dr[g] + d.imag * di[g]
            )
            imaginary[g] += (a.imag * ar[g] - a.real * ai[g] + b.imag * br[g] - b.real * bi[g]) + (
                c.imag * cr[g] - c.real * ci[g] + d.imag * dr[g] - d.real * di[g]
            )
    for g in range(len(real)):
        real[g] = real[g] * real[g] + imaginary[g] * imaginary[g]


@kernel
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
    points, tracks, level = len(votes), len(odds), 0.0
    real, imaginary, fresh = np.empty(points, f32), np.empty(points, f32), np.zeros(points, f32)
    runs = np.zeros(tracks)
    for track in range(tracks):
        tallies[track, SUPPORT], tallies[track, DOUBT] = tallies[track, MASS], 0.0
    for n in range(len(bins)):
        _fit_one(vectors[n], table[bins[n]], real, imaginary)
        fits = real
        claimed = 0.0
        for track in range(tracks):
            claimed += odds[track, n]
        bar, strictness, weight = (
            f32(1 + INCUMBENCY * claimed),
            f32(1 / tolerance[bins[n]]),
            f32(weights[n]),
        )
        total = squares = alone_total = alone_squares = f32(0)
        for g in range(points):
            misfit = abs(f32(1) - fits[g]) + f32(MISMATCH)
            against = (misfit * strictness) * (misfit * strictness)
            against *= against
            support, alone = f32(1) / (f32(1) + bar * against), f32(1) / (f32(1) + against)
            fresh[g] += weight * support
            total += support
            squares += support * support
            alone_total += alone
            alone_squares += alone * alone
        mean, chance = total / points, alone_total / points
        level += weights[n] * mean
        doubts[bins[n]] += (
            weights[n]
            / boost[bins[n]]
            * math.sqrt(abs(squares / points - mean * mean) + LEAST_VARIANCE / bar)
        )
        deviation = math.sqrt(abs(alone_squares / points - chance * chance) + LEAST_VARIANCE)
        for track in range(tracks):
            free = weights[n] / (1 + claimed - odds[track, n])
            tallies[track, SUPPORT] -= free * chance
            runs[track] += free * deviation / boost[bins[n]]
            if n + 1 == len(bins) or bins[n + 1] != bins[n]:
                tallies[track, DOUBT] += runs[track] ** 2
                runs[track] = 0
    for g in range(points):
        votes[g] += fresh[g] - level

"""Compiled twins of `ballots`."""

import numpy as np

from ..core.numeric import Complexes, Integers, Numbers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import f32, kth_largest
from ..subspace.bank import TINY
from .ballots import (
    BALLOTS_PER_FRAME,
    DEEPEST_FLOOR,
    FAR_LEAK,
    FLOOR,
    FLOOR_FALL,
    FLOOR_MARGIN,
    FLOOR_RISE,
    FLOOR_TO_MEAN,
    LEAST_WEIGHT,
    NEAR_LEAK,
    PEAK,
    PEAK_FADE,
    PEAK_MARGIN,
    SLOW,
    SLOW_RATE,
    STEADY_WEIGHT,
    TONE_BOOST,
    TONE_MARGIN,
    TONE_REACH,
    TONE_SHARE,
)


@kernel
def weigh_bins(
    powers: Reals, signals: Reals, totals: Reals, sensors: int, state: Reals, weights: Reals
) -> None:
    floor, slow, peak, bins = state[FLOOR], state[SLOW], state[PEAK], powers.shape[1]
    padded = np.zeros(bins + 6)
    for frame in range(len(powers)):
        power, signal, total, weight = powers[frame], signals[frame], totals[frame], weights[frame]
        far = 0.0
        for b in range(bins):
            old, now = floor[b], total[b]
            moved = old + FLOOR_FALL * (now - old) if now < old else old * FLOOR_RISE
            moved = moved if moved > DEEPEST_FLOOR * now else DEEPEST_FLOOR * now
            floor[b], padded[b + 3] = moved if old > 1e3 * TINY else now, now
            peak[b] = peak[b] if old > 1e3 * TINY else power[b]
            far += FAR_LEAK * now
        for b in range(bins):
            coherence = (sensors * signal[b] / total[b] - 1) / (sensors - 1)
            rise = power[b] / (power[b] + PEAK_MARGIN * peak[b] + TINY)
            merit = (coherence * coherence * coherence if coherence > 0 else 0.0) * rise * rise
            level = STEADY_WEIGHT + (1 - STEADY_WEIGHT) * total[b] / (
                total[b] + FLOOR_MARGIN * floor[b]
            )
            leak = far + NEAR_LEAK * (padded[b] + padded[b + 6])
            weight[b] = merit * level * total[b] / (total[b] + leak)
        for b in range(bins):
            slow[b] += SLOW_RATE * (power[b] - slow[b])
            peak[b] = power[b] if power[b] > PEAK_FADE * peak[b] else PEAK_FADE * peak[b]


@kernel
def mark_bins(
    spectra: Complexes, powers: Reals, state: Reals, loudest: float, hiss: Reals, boost: Reals
) -> float:
    (frames, sensors, bins), floor, slow = spectra.shape, state[FLOOR], state[SLOW]
    parts = np.zeros(2 * bins, f32)
    for frame in range(frames):
        for sensor in range(sensors):
            values = spectra[frame, sensor].view(f32)
            for i in range(2 * bins):
                parts[i] += values[i] * values[i]
    total = 0.0
    for b in range(bins):
        total += slow[b]
    loudest = max(loudest, total)
    for b in range(bins):
        white = TINY
        for frame in range(frames):
            white += powers[frame, b]
        amplified = max(1 - (parts[2 * b] + parts[2 * b + 1]) / white, 0.0)
        hiss[b] = amplified * amplified * min(FLOOR_TO_MEAN * frames * floor[b] / white, 1.0)
        beside = slow[max(b - TONE_REACH, 0)] + slow[min(b + TONE_REACH, bins - 1)]
        boost[b] = TONE_BOOST if slow[b] > max(TONE_SHARE * loudest, TONE_MARGIN * beside) else 1.0
    return loudest


@kernel
def pick_ballots(
    weights: Reals,
    bins: Integers,
    resolution: Reals,
    boost: Reals,
    bases: Numbers,
    ages: Reals,
    signals: Reals,
    frame_ages: Reals,
    hop_s: float,
) -> tuple[Integers, Integers, Complexes, Reals, Reals, Reals]:
    frames, sensors = len(weights), bases.shape[2]
    candidates = np.empty(len(bins) * frames)
    for index in range(len(bins)):
        factor = resolution[index] * boost[index]
        for frame in range(frames):
            candidates[index * frames + frame] = weights[frame, bins[index]] * factor
    most = min(BALLOTS_PER_FRAME * frames, len(candidates))
    cut = max(kth_largest(candidates.copy(), most) if most < len(candidates) else 0.0, LEAST_WEIGHT)
    places, values = np.empty((2, most), np.int64), np.empty((3, most))
    vectors, count = np.empty((most, sensors), np.complex64), 0
    for index in range(len(bins)):
        column = bins[index]
        for frame in range(frames):
            if candidates[index * frames + frame] > cut and count < most:
                places[0, count], places[1, count] = index, index * frames + frame
                values[0, count] = candidates[index * frames + frame]
                values[1, count] = frame_ages[frame] + hop_s * ages[frame, column]
                values[2, count] = signals[frame, column] / (frames * sensors)
                for i in range(sensors):
                    vectors[count, i] = bases[frame, 0, i, column]
                count += 1
    return (
        places[0, :count],
        places[1, :count],
        vectors[:count],
        values[0, :count],
        values[1, :count],
        values[2, :count],
    )

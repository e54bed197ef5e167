"""Compiled twin of `selection`."""

import math

import numpy as np

from ..core.numeric import Integers, Reals
from ..core.runtime import inlined, kernel
from ..core.scalar_kernel import kth_largest, power_of
from ..subspace.bank import TINY, BinHistory
from .selection import (
    ABOVE_FLOOR,
    COHERENT,
    ECHO_MARGIN,
    FAR_LEAK,
    FLOOR_MARGIN,
    KEPT_CELLS,
    NEAR_LEAK,
    ONSET,
    PEAK_MARGIN,
    PEAK_MEMORY_S,
    POWER,
    POWER_WEIGHT,
    REACHES,
    SHARP_ONSET,
    STEADY,
    TONE,
    TONE_MARGIN,
    Picked,
)


@inlined
def _either_side(total: Reals, index: int, reach: int) -> float:
    last = len(total) - 1
    found = 0.0
    for place in (index - reach, index + reach):
        if not 0 <= place <= last:
            place = abs(last - abs(last - abs(place))) % len(total)
        found += total[place]
    return found


@kernel
def _frame_masks(
    history: BinHistory, echo: Reals, band: Integers, floor: Reals, peak: Reals, hop_s: float
) -> Reals:
    """Onset, coherence, rise, above and not_echo, (5, frames, bins)."""
    count, sensors = history.weights.shape
    own = np.empty((3, count, len(band)))
    masks = np.ones((5, count, len(band)))
    for frame in range(count):
        for b, index in enumerate(band):
            own[0, frame, b] = history.power[frame, index]
            own[1, frame, b] = history.signal[frame, index]
            own[2, frame, b] = history.total[frame, index]
            if echo.size:
                masks[4, frame, b] = (
                    max(1 - ECHO_MARGIN * echo[frame, index] / own[2, frame, b], 0) ** 2
                )
    fade = math.exp(-hop_s / PEAK_MEMORY_S)
    for frame in range(count):
        power = own[0, frame]
        signal = own[1, frame]
        total = own[2, frame]
        onset = masks[0, frame]
        coherence = masks[1, frame]
        rise = masks[2, frame]
        above = masks[3, frame]
        alpha = history.weights[frame].mean()
        not_echo = masks[4, frame]
        for b in range(len(band)):
            rise[b] = power[b] / (power[b] + PEAK_MARGIN * peak[b] + TINY)
            peak[b] = max(fade * peak[b], power[b])
        for b in range(len(band)):
            coherence[b] = max(sensors * signal[b] / total[b] - 1, 0.0) / (sensors - 1)
            above[b] = total[b] / (total[b] + FLOOR_MARGIN * floor[b])
        for b in range(len(band)):
            onset[b] = (
                (coherence[b] * rise[b] * alpha) ** 2
                * (STEADY + (1 - STEADY) * above[b])
                * not_echo[b]
            )
    return masks


@kernel
def pick_cells(
    history: BinHistory,
    echo: Reals,
    band: Integers,
    directivity: Reals,
    floor: Reals,
    peak: Reals,
    slots: int,
    hop_s: float,
) -> Picked:
    count, rank, sensors, _ = history.bases.shape
    cells = slots * len(band)
    masks = _frame_masks(history, echo, band, floor, peak, hop_s)
    frames = np.empty(cells, np.int64)
    table = np.empty((cells, 6))
    total_directional = 1e-300
    frame_powers = [history.total[frame].sum() for frame in range(count)]
    for slot in range(slots):
        first = slot * (count // slots)
        end = (slot + 1) * (count // slots)
        for b, index in enumerate(band):
            n = slot * len(band) + b
            frame = first
            evenness = 0.0
            for later in range(first + 1, end):
                frame = later if masks[0, later, b] > masks[0, frame, b] else frame
            for i in range(sensors):
                evenness += np.sqrt(power_of(history.bases[frame, 0, i, index]))
            frames[n] = frame
            evenness = evenness**2 / sensors
            total = history.total[frame, index]
            near = _either_side(history.total[frame], index, REACHES[0])
            beside = _either_side(history.total[frame], index, REACHES[1])
            leak_free = (
                evenness * total / (total + NEAR_LEAK * near + FAR_LEAK * frame_powers[frame])
            )
            coherence = masks[1, frame, b]
            not_echo = masks[4, frame, b]
            table[n, ONSET] = masks[0, frame, b] * leak_free * evenness
            table[n, COHERENT] = coherent = coherence * leak_free * not_echo
            table[n, ABOVE_FLOOR] = masks[3, frame, b] * coherent * coherence
            table[n, SHARP_ONSET] = table[n, ABOVE_FLOOR] * masks[2, frame, b] ** 8
            table[n, TONE] = coherent * (total / (total + TONE_MARGIN * beside)) ** 2
            directional_power = history.signal[frame, index] * evenness * directivity[b]
            table[n, POWER] = POWER_WEIGHT * directional_power * not_echo
            total_directional = total_directional + directional_power
    priority = np.empty(cells)
    size = min(cells, KEPT_CELLS)
    for n in range(cells):
        table[n, POWER] /= total_directional
        priority[n] = (
            table[n, ONSET] + table[n, TONE] + 0.1 * (table[n, COHERENT] + table[n, POWER])
        )
    bar = kth_largest(priority.copy(), size)
    own = np.zeros(size, np.int64)
    bases = np.zeros((size, rank, sensors), np.complex64)
    sensor_weights = np.zeros((size, sensors))
    ages = np.zeros(size)
    powers = np.zeros(size)
    weights = np.zeros((6, size))
    ties = size - (priority > bar).sum()
    k = 0
    for n in range(cells):
        if priority[n] == bar:
            ties -= 1
        if priority[n] > bar or (priority[n] == bar and ties >= 0):
            own[k] = n % len(band)
            frame = frames[n]
            index = band[own[k]]
            for i in range(sensors):
                sensor_weights[k, i] = history.weights[frame, i]
                for r in range(rank):
                    bases[k, r, i] = history.bases[frame, r, i, index]
            for way in range(6):
                weights[way, k] = table[n, way]
            ages[k] = (count / 2 - 1 - frame + history.age[frame, index]) * hop_s
            powers[k] = history.signal[frame, index] / (sensors * slots)
            k = k + 1
    return own, bases, sensor_weights, ages, powers, weights

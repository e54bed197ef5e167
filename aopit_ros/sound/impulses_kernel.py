"""Compiled twins of `impulses`."""

from typing import Any

import numpy as np

from ..core.numeric import LARGEST_SAMPLE, Numbers, Reals
from ..core.runtime import inlined, kernel
from ..core.scalar_kernel import f32
from .impulses import ALIKE, MEAN_TO_DEVIATION, MOST_CHANCE, TIE, TRIM, TRIM_ROUNDS


@inlined
def _lower(a: Any, b: Any) -> Any:
    return a if a < b else b


@inlined
def _higher(a: Any, b: Any) -> Any:
    return a if a > b else b


@kernel
def _local_limits(sizes: Reals, block: int, factor: Any, limits: Reals) -> None:
    for start in range(0, len(sizes), block):
        part = sizes[start : start + block]
        scale = f32(np.inf)
        for _ in range(TRIM_ROUNDS + 1):
            total = f32(0)
            count = f32(0)
            cut = f32(TRIM) * scale
            for i in range(len(part)):
                kept = f32(1) if part[i] <= cut else f32(0)
                total += kept * part[i]
                count += kept
            scale = total / count
        limits[start : start + block] = factor * scale


@kernel
def clean_sound(
    samples: Numbers, tails: Reals, block: int, threshold: float, planes: Reals, removed: Reals
) -> None:
    count = len(samples)
    factor = f32(threshold * MEAN_TO_DEVIATION)
    raw = np.empty(count + 4, f32)
    smooth = np.empty(count + 4, f32)
    sizes = np.empty(count, f32)
    limits = np.empty(count, f32)
    for channel in range(samples.shape[1]):
        for i in range(4):
            raw[i] = tails[0, channel, i]
            smooth[i] = tails[1, channel, i]
        for i in range(count):
            value = samples[i, channel]
            raw[i + 4] = value if abs(value) < LARGEST_SAMPLE else f32(0)
        for i in range(count):
            sizes[i] = abs(raw[i + 2] - raw[i + 1])
        _local_limits(sizes, block, factor, limits)
        for i in range(count):
            a = raw[i]
            b = raw[i + 1]
            x = raw[i + 2]
            d = raw[i + 3]
            e = raw[i + 4]
            low = _higher(_lower(a, b), _lower(d, e))
            high = _lower(_higher(a, b), _higher(d, e))
            median = _lower(_higher(x, _lower(low, high)), _higher(low, high))
            gross = abs(x - median) > limits[i]
            smooth[i + 4] = median if gross else x

        plane = planes[channel]
        for i in range(count):
            around = f32(4) * (smooth[i + 1] + smooth[i + 3]) - (smooth[i] + smooth[i + 4])
            plane[i] = smooth[i + 2] - around / f32(6)
            sizes[i] = abs(plane[i])
        _local_limits(sizes, block, factor, limits)
        for i in range(count):
            a = smooth[i]
            b = smooth[i + 1]
            x = smooth[i + 2]
            d = smooth[i + 3]
            e = smooth[i + 4]
            beside = _higher(abs(b + b - a - x), abs(d + d - x - e))
            fine = (sizes[i] > limits[i]) & (f32(TIE) * abs(x + x - b - d) >= beside)
            error = plane[i]
            plane[i] = x - error if fine else x
        for i in range(count):
            removed[channel, i] = raw[i] - plane[i]
        for i in range(4):
            tails[0, channel, i] = raw[count + i]
            tails[1, channel, i] = smooth[count + i]


@kernel
def restore_sounds(planes: Reals, removed: Reals, reach: int) -> int:
    sensors, length = planes.shape
    width = 2 * reach + 1
    left = 0
    busy = 0
    for i in range(sensors):
        last = -1
        for n in range(length):
            if removed[i, n]:
                left = left + 1
                if n // width != last:
                    busy = busy + 1
                last = n // width
    if not left:
        return 0
    shared = np.zeros(planes.shape, np.float32)
    sounds = 0
    for i in range(sensors):
        for n in range(length):
            if removed[i, n]:
                bar = np.float32(ALIKE) * abs(removed[i, n])
                without = 0
                for other in range(sensors):
                    largest = f32(0)
                    for near in range(max(n - reach, 0), min(n + reach + 1, length)):
                        largest = _higher(largest, abs(removed[other, near]))
                    without += largest <= bar
                if without <= sensors // 4:
                    shared[i, n] = removed[i, n]
                    sounds = sounds + 1
    chance = busy * (busy * width / planes.size) ** (sensors - sensors // 4 - 1)
    if not sounds or (chance > MOST_CHANCE and 2 * sounds < left):
        return left
    planes += shared
    return left - sounds

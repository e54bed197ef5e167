"""Removes impulses from samples, before an FFT can smear each of them over every bin."""

import math

import numpy as np

from ...core.compiled import helper, kernel
from ...core.lanes import ALL, WIDTH, padded, spans, total
from ...core.numeric import LARGEST_SAMPLE, Numbers, Reals

# In samples. Each of the two passes looks two samples ahead.
DELAY = 4
# The rest were set by hand, unless derived. A block's scale is the mean size of its values, without
# those this far over that mean, in so many rounds.
TRIM = 3.0
TRIM_ROUNDS = 2
# Derived: the standard deviation of Gaussian noise, over that trimmed mean.
MEAN_TO_DEVIATION = 1.35
# A median copies samples, which makes bends equal. Rounding must not decide between them.
TIE = 1.001
# Another sensor has the same impulse if it has this share of its size, within so many samples.
ALIKE = 0.25
_WIDEST_REACH = 24
# Where impulses are so many that this many a tick meet by chance, none is taken for a sound,
# unless most of them meet, as a voice's pulses do.
MOST_CHANCE = 0.12
_LANES = np.arange(WIDTH, dtype=np.float32)


class SoundGate:
    """Cleans whole blocks of real samples, which come out `DELAY` samples late."""

    def __init__(self, channels: int, block: int, crossing: float) -> None:
        """A wave takes `crossing` samples to pass all sensors."""
        self._block = block
        self._reach = min(int(crossing) + 2, _WIDEST_REACH)
        # Each pass's last samples.
        self._tails = np.zeros((2, channels, DELAY), np.float32)

    def clean(self, samples: Numbers, threshold: float) -> tuple[Reals, int]:
        """(samples, channels) to (channels, samples), and the number of samples repaired."""
        if not (samples.dtype == np.float32 and samples.flags.carray):
            samples = np.array(samples, np.float32, order="C")
        factor = (threshold or math.inf) * MEAN_TO_DEVIATION
        planes = np.empty(samples.shape[::-1], np.float32)
        return planes, _clean(samples, self._tails, self._block, factor, self._reach, planes)


@kernel
def _clean(
    samples: Numbers, tails: Reals, block: int, factor: float, reach: int, out: Reals
) -> int:
    """A running median removes large impulses, even in pairs; interpolation finds small ones."""
    sensors, count = out.shape
    raw = np.zeros(padded(count) + DELAY, np.float32)
    smooth = np.zeros(padded(count) + DELAY, np.float32)
    sizes = np.zeros(padded(count) + WIDTH, np.float32)
    limits = np.zeros(padded(count) + WIDTH, np.float32)
    plane = np.zeros(padded(count), np.float32)
    # The sensor and the place of each sample that is changed.
    changed = []
    removed = np.zeros((sensors, count), np.float32)
    for i in range(sensors):
        for n in range(DELAY):
            raw[n], smooth[n] = tails[0, i, n], tails[1, i, n]
        for n in range(count):
            raw[DELAY + n] = samples[n, i] if abs(samples[n, i]) < LARGEST_SAMPLE else np.float32(0)
        for s in spans(len(plane)):
            sizes[s] = abs(raw[s + 2] - raw[s + 1])
        _local_limits(sizes, count, block, factor, limits)
        for s in spans(len(plane)):
            a, b, x, d, e = raw[s], raw[s + 1], raw[s + 2], raw[s + 3], raw[s + 4]
            low, high = max(min(a, b), min(d, e)), min(max(a, b), max(d, e))
            median = min(max(x, min(low, high)), max(low, high))
            is_gross = abs(x - median) > limits[s]
            smooth[s + DELAY] = is_gross * median + (1 - is_gross) * x

        for s in spans(len(plane)):
            beside = 4 * (smooth[s + 1] + smooth[s + 3]) - (smooth[s] + smooth[s + 4])
            plane[s] = smooth[s + 2] - beside / 6
            sizes[s] = abs(plane[s])
        _local_limits(sizes, count, block, factor, limits)
        for group, s in enumerate(spans(len(plane))):
            a, b, x, d, e = smooth[s], smooth[s + 1], smooth[s + 2], smooth[s + 3], smooth[s + 4]
            # An impulse also shows in its neighbours' errors, but there it bends the curve less.
            bend = max(abs(2 * b - a - x), abs(2 * d - x - e))
            is_fine = (sizes[s] > limits[s]) * (1 - (TIE * abs(2 * x - b - d) < bend))
            plane[s] = x - is_fine * plane[s]
            if total(abs(raw[s] - plane[s])):
                for n in range(group * WIDTH, min((group + 1) * WIDTH, count)):
                    if raw[n] != plane[n]:
                        removed[i, n] = raw[n] - plane[n]
                        changed.append((i, n))
        for n in range(count):
            out[i, n] = plane[n]
        for n in range(DELAY):
            tails[0, i, n], tails[1, i, n] = raw[count + n], smooth[count + n]
    return len(changed) - _restore_sounds(out, removed, changed, reach)


@helper
def _local_limits(sizes: Reals, count: int, block: int, factor: float, limits: Reals) -> None:
    """For each of `count` values: `factor` times the trimmed mean of the `sizes` in its block."""
    for start in range(0, count, block):
        cut = math.inf
        for _ in range(TRIM_ROUNDS + 1):
            kept = summed = 0.0
            for group, s in enumerate(spans(padded(block))):
                counts = (_LANES[ALL] < block - group * WIDTH) * (1 - (sizes[s + start] > cut))
                summed += counts * sizes[s + start]
                kept += counts
            scale = total(summed) / total(kept)
            cut = TRIM * scale
        for s in spans(padded(block)):
            limits[s + start] = factor * scale


@helper
def _restore_sounds(
    planes: Reals, removed: Reals, changed: list[tuple[int, int]], reach: int
) -> int:
    """Puts back impulses that most sensors get at once, such as shots, and counts them."""
    sensors, length = planes.shape
    width = 2 * reach + 1
    sounds = []
    busy = 0
    last = -1, -1
    for i, n in changed:
        busy += last != (i, n // width)
        last = i, n // width
        without = 0
        for other in range(sensors):
            near = max(n - reach, 0)
            end = min(n + reach + 1, length)
            while near < end and not abs(removed[other, near]) > ALIKE * abs(removed[i, n]):
                near += 1
            without += near == end
            if without > sensors // 4:
                break
        else:
            sounds.append((i, n))
    chance = busy * (busy * width / planes.size) ** (sensors - sensors // 4 - 1)
    if chance > MOST_CHANCE and 2 * len(sounds) < len(changed):
        return 0
    for i, n in sounds:
        planes[i, n] += removed[i, n]
    return len(sounds)

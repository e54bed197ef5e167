"""Removes impulses from samples, before an FFT can smear each of them over every bin."""

import numpy as np

from ..aliases import Array
from ..runtime import fastest
from ..subspace.base import squared

# Each of the two passes looks two samples ahead.
DELAY = 4
TRIM = 3.0
TRIM_ROUNDS = 2
# The mean modulus of Gaussian noise, in standard deviations, after trimming.
MEAN_TO_DEVIATION = 1.35
# A median copies samples, which makes bends equal. Rounding must not decide between them.
TIE = 1.001
# Samples past this count as missing, like NaN: their powers would overflow.
LARGEST_SAMPLE = 1e15


class SoundGate:
    """Cleans whole blocks of real samples, which come out `DELAY` samples late."""

    def __init__(self, channels: int, block: int) -> None:
        self._block = block
        self._tails = np.zeros((2, channels, 4), np.float32)
        self._clean = fastest(clean_sound)

    def clean(self, samples: Array, threshold: float) -> tuple[Array, int]:
        """(samples, channels) to (channels, samples), and the number of samples repaired."""
        if not (samples.dtype == np.float32 and samples.flags.carray):
            samples = np.array(samples, np.float32, order="C")
        planes = np.empty(samples.shape[::-1], np.float32)
        repaired = self._clean(samples, self._tails, self._block, threshold or np.inf, planes)
        return planes, repaired


def clean_sound(samples: Array, tails: Array, block: int, threshold: float, planes: Array) -> int:
    """A running median removes large impulses, even in pairs; interpolation finds small ones."""
    fresh = np.where(np.abs(samples.T) < LARGEST_SAMPLE, samples.T, np.float32(0))
    limit = np.float32(threshold * MEAN_TO_DEVIATION)
    with np.errstate(invalid="ignore"):
        a, b, x, d, e = _neighbours(fresh, tails[0])
        low = np.maximum(np.minimum(a, b), np.minimum(d, e))
        high = np.minimum(np.maximum(a, b), np.maximum(d, e))
        median = np.clip(x, np.minimum(low, high), np.maximum(low, high))
        gross = np.abs(x - median) > limit * _local_scale(np.abs(x - b), block)

        a, b, x, d, e = _neighbours(np.where(gross, median, x), tails[1])
        error = x - (4 * (b + d) - (a + e)) / np.float32(6)
        size = np.abs(error)
        # An impulse also shows in its neighbours' errors, but there it bends the curve less.
        bend = np.float32(TIE) * np.abs(2 * x - b - d)
        sharpest = (bend >= np.abs(2 * b - a - x)) & (bend >= np.abs(2 * d - x - e))
        fine = (size > limit * _local_scale(size, block)) & sharpest
    planes[:] = np.where(fine, x - error, x)
    return int(np.count_nonzero(gross) + np.count_nonzero(fine))


def _neighbours(fresh: Array, tail: Array) -> list[Array]:
    joined = np.concatenate([tail, fresh], axis=1)
    tail[:] = joined[:, -4:]
    return [joined[:, shift : shift + fresh.shape[1]] for shift in range(5)]


def _local_scale(sizes: Array, block: int) -> Array:
    blocks = sizes.reshape(len(sizes), -1, block)
    scale = blocks.mean(axis=2, keepdims=True)
    for _ in range(TRIM_ROUNDS):
        kept = blocks <= TRIM * scale
        scale = (blocks * kept).sum(axis=2, keepdims=True) / kept.sum(
            axis=2, keepdims=True, dtype=np.float32
        )
    return np.repeat(scale[:, :, 0], block, axis=1)


def clean_snapshots(samples: Array, threshold: float) -> int:
    """Zero IQ entries far above both their channel's level and the rest of their snapshot.

    A transmitter that switches on raises every sensor at once, so it passes. Returns the count.
    """
    limit = (threshold or np.inf) ** 2
    level = np.median(_powers(samples[:: max(len(samples) // 128, 1)])[0], axis=0)
    with np.errstate(invalid="ignore"):
        ceilings = np.fmin(limit * level, LARGEST_SAMPLE**2 / 2).astype(np.float32)
        rows = np.flatnonzero(fastest(mark_loud)(np.ascontiguousarray(samples), ceilings))
        (power, missing), middle = _powers(samples[rows]), (len(level) - 1) // 2
        local = np.partition(power, middle, axis=1)[:, middle, None]
        missing |= power > limit * np.maximum(level, local)
        samples[rows], power[missing] = np.where(missing, 0, samples[rows]), 0

        # Impulses on most sensors at once pass that test, but not one against the snapshots around.
        total = power.sum(axis=1)
        loud = np.flatnonzero(total > limit * level.sum())
        around = np.clip(rows[loud, None] + np.arange(-3, 4), 0, len(samples) - 1)
        alone = loud[total[loud] > limit * np.median(squared(samples[around]).sum(axis=2), axis=1)]
    samples[rows[alone]], missing[alone] = 0, True
    return int(np.count_nonzero(missing))


def _powers(samples: Array) -> tuple[Array, Array]:
    """Each entry's power, with 0 for those that are missing, and which those are."""
    with np.errstate(over="ignore", invalid="ignore"):
        power = squared(samples)
        missing = ~(power < LARGEST_SAMPLE**2)
    power[missing] = 0
    return power, missing


def mark_loud(samples: Array, ceilings: Array) -> Array:
    """Which snapshots have an entry whose power is above its channel's ceiling, or is NaN."""
    marks = np.zeros(len(samples), bool)
    with np.errstate(over="ignore", invalid="ignore"):
        marks[np.flatnonzero(~(squared(samples) <= ceilings)) // len(ceilings)] = True
    return marks

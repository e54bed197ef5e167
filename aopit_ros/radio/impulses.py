"""Removes impulses from IQ samples."""

import numpy as np

from ..core.numeric import LARGEST_SAMPLE, Flags, Integers, Numbers, Reals, squared


def clean_snapshots(samples: Numbers, threshold: float) -> int:
    """Zero IQ entries far above both their channel's level and the rest of their snapshot.

    A transmitter that switches on raises every sensor at once, so it passes. `samples` is
    (count, sensors), and `threshold` a ratio of amplitudes. Returns how many were zeroed.
    """
    limit = (threshold or np.inf) ** 2
    level = np.median(_powers(samples[:: max(len(samples) // 128, 1)])[0], axis=0)
    with np.errstate(invalid="ignore"):
        ceilings = np.fmin(limit * level, LARGEST_SAMPLE**2 / 2).astype(np.float32)
        rows = _loud_rows(samples, ceilings)
        power, missing = _powers(samples[rows])
        middle = (len(level) - 1) // 2
        local = np.partition(power, middle, axis=1)[:, middle, None]
        missing |= power > limit * np.maximum(level, local)
        samples[rows] = np.where(missing, 0, samples[rows])
        power[missing] = 0

        # Impulses on most sensors at once pass that test, but not one against the snapshots around.
        total = power.sum(axis=1)
        loud = np.flatnonzero(total > limit * level.sum())
        around = np.clip(rows[loud, None] + np.arange(-3, 4), 0, len(samples) - 1)
        alone = loud[total[loud] > limit * np.median(squared(samples[around]).sum(axis=2), axis=1)]
    samples[rows[alone]] = 0
    missing[alone] = True
    return int(np.count_nonzero(missing))


def _powers(samples: Numbers) -> tuple[Reals, Flags]:
    """Each entry's power, with 0 for those that are missing, and which those are."""
    with np.errstate(over="ignore", invalid="ignore"):
        power = squared(samples)
        missing = ~(power < LARGEST_SAMPLE**2)
    power[missing] = 0
    return power, missing


def _loud_rows(samples: Numbers, ceilings: Reals) -> Integers:
    """The snapshots with an entry whose power is above its channel's ceiling, or is NaN."""
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    # Nearly all are ruled out by their I and Q alone, which is far quicker.
    suspects = np.flatnonzero(~(np.abs(parts) <= np.sqrt(ceilings.min() / 2))) // parts.shape[1]
    rows = suspects[np.diff(suspects, prepend=-1) > 0]
    with np.errstate(over="ignore", invalid="ignore"):
        return rows[~(squared(samples[rows]) <= ceilings).all(axis=1)]

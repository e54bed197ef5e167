"""Removes impulses from samples, before an FFT can smear each of them over every bin."""

import numpy as np

from ..core.numeric import LARGEST_SAMPLE, Numbers, Reals
from ..core.runtime import fastest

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


class SoundGate:
    """Cleans whole blocks of real samples, which come out `DELAY` samples late."""

    def __init__(self, channels: int, block: int, crossing: float) -> None:
        """A wave takes `crossing` samples to pass all sensors."""
        self._block = block
        self._reach = min(int(crossing) + 2, _WIDEST_REACH)
        self._tails = np.zeros((2, channels, 4), np.float32)

    def clean(self, samples: Numbers, threshold: float) -> tuple[Reals, int]:
        """(samples, channels) to (channels, samples), and the number of samples repaired."""
        if not (samples.dtype == np.float32 and samples.flags.carray):
            samples = np.array(samples, np.float32, order="C")
        planes, removed = np.empty((2, *samples.shape[::-1]), np.float32)
        fastest(clean_sound)(
            samples, self._tails, self._block, threshold or np.inf, planes, removed
        )
        return planes, fastest(restore_sounds)(planes, removed, self._reach)


def restore_sounds(planes: Reals, removed: Reals, reach: int) -> int:
    """Puts back impulses that most sensors get at once, such as shots, and counts the others.

    `planes` has the cleaned samples and `removed` what was taken out, both (sensors, samples).
    """
    places = np.flatnonzero(removed != 0)
    sensors, length = planes.shape
    width = 2 * reach + 1
    busy = len(np.unique(places // length * length + places % length // width))
    chance = busy * (busy * width / planes.size) ** (sensors - sensors // 4 - 1)
    around = places[:, None] % length + np.arange(-reach, reach + 1)
    sizes = np.sort(np.abs(removed.take(around, axis=1, mode="clip")).max(axis=2), axis=0)
    sounds = places[sizes[sensors // 4] > ALIKE * np.abs(removed.take(places))]
    if chance > MOST_CHANCE and 2 * len(sounds) < len(places):
        return len(places)
    planes.flat[sounds] += removed.take(sounds)
    return len(places) - len(sounds)


def clean_sound(
    samples: Numbers, tails: Reals, block: int, threshold: float, planes: Reals, removed: Reals
) -> None:
    """A running median removes large impulses, even in pairs; interpolation finds small ones.

    `samples` is (count, sensors), and `tails` (2 passes, sensors, 4) keeps each pass's last ones.
    It fills `planes` and `removed`, both (sensors, count).
    """
    fresh = np.where(np.abs(samples.T) < LARGEST_SAMPLE, samples.T, np.float32(0))
    raw = np.hstack([tails[0], fresh])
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
    removed[:] = raw[:, : len(samples)] - planes


def _neighbours(fresh: Reals, tail: Reals) -> list[Reals]:
    """Five successive samples around each one, each (sensors, count)."""
    joined = np.concatenate([tail, fresh], axis=1)
    tail[:] = joined[:, -4:]
    return [joined[:, shift : shift + fresh.shape[1]] for shift in range(5)]


def _local_scale(sizes: Reals, block: int) -> Reals:
    blocks = sizes.reshape(len(sizes), -1, block)
    scale = blocks.mean(axis=2, keepdims=True)
    for _ in range(TRIM_ROUNDS):
        kept = blocks <= TRIM * scale
        scale = (blocks * kept).sum(axis=2, keepdims=True) / kept.sum(
            axis=2, keepdims=True, dtype=np.float32
        )
    return np.repeat(scale[:, :, 0], block, axis=1)

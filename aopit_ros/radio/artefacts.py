"""What a receiver adds by itself: its DC offsets, and the noise that it calibrates with."""

import numpy as np

from ..arrays.directions import DirectionSpace
from ..core.numeric import Numbers, squared
from .subspace_fit import WaveFitter

# All of these were set by hand. Over fewer samples, a slow signal cannot be told from an offset.
_FEWEST_SAMPLES = 200
# An offset with this squared cosine to a wave, and not alike in all channels, is a carrier at 0 Hz.
_CARRIER_FIT = 0.97
# A tick is judged in so many parts, each by its first samples.
_PARTS = 20
_SAMPLES_PER_PART = 96
# Calibration noise has this share of its power in the sum of the channels.
_IN_PHASE = 0.9


def remove_offsets(samples: Numbers, fitter: WaveFitter) -> None:
    """From `samples`, (count, sensors), in place."""
    if len(samples) < _FEWEST_SAMPLES:
        return
    offsets = np.ones(len(samples), np.float32) @ samples / len(samples)
    power = float(squared(offsets).sum())
    # Chance leaves a mean too, which is not worth a pass over the samples.
    if power * len(samples) < 20 * squared(samples[:: len(samples) // 100]).sum(axis=1).mean():
        return
    common = abs(offsets.sum()) ** 2 > _CARRIER_FIT * len(offsets) * power
    if (
        common
        or fitter.fit(offsets[:, None].astype(complex), 1).residual > (1 - _CARRIER_FIT) * power
    ):
        samples -= offsets


def blank_calibration(samples: Numbers, space: DirectionSpace) -> None:
    """Zero the stretches of `samples`, (count, sensors), that are one white noise everywhere.

    No transmitter is straight above a level array, but broadside of any other is a usual place.
    """
    size = len(samples) // _PARTS
    if not (space.geometry.is_level or space.dimension == 3) or size < 16:
        return
    parts = (
        samples[: _PARTS * size].reshape(_PARTS, size, -1)[:, :_SAMPLES_PER_PART].astype(complex)
    )
    common = parts.sum(axis=2)
    power = squared(common).sum(axis=1)
    alike = power > _IN_PHASE * np.count_nonzero(parts.any(axis=(0, 1))) * squared(parts).sum(
        axis=(1, 2)
    )
    white = np.abs((common[:, 1:] * common[:, :-1].conj()).sum(axis=1)) < 0.7 * power
    # A part is judged by its start, so the noise may have begun in the one before.
    for index in np.flatnonzero(alike & white).tolist():
        samples[max(index - 1, 0) * size : None if index == _PARTS - 1 else (index + 1) * size] = 0

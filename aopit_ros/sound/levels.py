"""Follows a band's noise floor and loudness, so that each is right within a second of a jump."""

import math
import statistics
from collections import deque

import numpy as np

from ..core.numeric import Reals

# All of these were set by hand. They are ratios of powers, and counts of the detector's steps.
# In a step, the floor rises by at most this factor, and falls by this share of its lead.
FLOOR_RISE = 1.06
FLOOR_FALL = 0.7
# Minimum statistics: the floor is at least this share of the last steps' least level.
MINIMUM_STEPS = 10
MINIMUM_SHARE = 0.25
# The floor stays within these multiples of the level. One further below is a silence that ended.
DEEPEST_FLOOR = 1e-4
HIGHEST_FLOOR = 3.0
# Sound is sustained if it fills most of these steps. By then the floor has caught up with a jump.
# Its level over the floor fades by this factor a step, and counts up to this ratio.
SUSTAINED_STEPS = 23
SUSTAINED_FADE = 0.97
MOST_SUSTAINED = 300.0


class BandLevels:
    def __init__(self, first: Reals) -> None:
        """`first` is each bin's power in the first step, (bins,)."""
        self.floor = first
        self._recent = np.tile(first, (MINIMUM_STEPS, 1))
        self._steps = 0
        self._ratios = deque([1.0] * SUSTAINED_STEPS, SUSTAINED_STEPS)
        self._sustained = 1.0
        self._last_level = float(first.sum())

    def update(self, powers: Reals) -> tuple[float, float, float]:
        """Takes a step's mean `powers`, (bins,), and moves `floor`.

        Returns logs of three ratios: the band's level over its floor, the sustained level of late
        over the floor, and the level over the last step's.
        """
        self._recent[self._steps % MINIMUM_STEPS] = powers
        self._steps += 1
        floor = self.floor
        floor = np.minimum(FLOOR_RISE * floor, floor + FLOOR_FALL * (powers - floor))
        least = np.maximum(MINIMUM_SHARE * self._recent.min(axis=0), DEEPEST_FLOOR * powers)
        self.floor = np.maximum(np.minimum(floor, HIGHEST_FLOOR * powers), least)

        level = float(powers.sum())
        self._ratios.append(level / float(self.floor.sum()))
        sustained = min(statistics.median(self._ratios), MOST_SUSTAINED)
        self._sustained = max(SUSTAINED_FADE * self._sustained, sustained)
        rise = level / self._last_level
        self._last_level = level
        return math.log(self._ratios[-1]), math.log(self._sustained), math.log(rise)

"""Follows a band's noise floor and loudness, so that each is right within a second of a jump."""

import math
from typing import NamedTuple

import numpy as np

from ...core.compiled import helper
from ...core.elementary import kth_largest
from ...core.numeric import Reals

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


class BandLevels(NamedTuple):
    floor: Reals  # (bins,)
    # The last steps' powers, (MINIMUM_STEPS, bins), and the ratios of their sums to the floor's.
    recent: Reals
    ratios: Reals
    # Steps so far, the sustained ratio, and the last step's level.
    state: Reals

    @classmethod
    def empty(cls, bins: int) -> "BandLevels":
        recent = np.zeros((MINIMUM_STEPS, bins))
        return cls(np.zeros(bins), recent, np.ones(SUSTAINED_STEPS), np.array([0.0, 1.0, 0.0]))


@helper
def follow(levels: BandLevels, powers: Reals) -> tuple[float, float, float]:
    """Takes a step's mean `powers`, (bins,), and moves the floor.

    Returns logs of three ratios: the band's level over its floor, the sustained level of late over
    the floor, and the level over the last step's.
    """
    steps = int(levels.state[0])
    level = floors = 0.0
    for b in range(len(powers)):
        power = lowest = powers[b]
        for row in range(MINIMUM_STEPS):
            if not steps or row == steps % MINIMUM_STEPS:
                levels.recent[row, b] = power
            lowest = min(lowest, levels.recent[row, b])
        floor = levels.floor[b] if steps else power
        floor = min(FLOOR_RISE * floor, floor + FLOOR_FALL * (power - floor), HIGHEST_FLOOR * power)
        levels.floor[b] = max(floor, MINIMUM_SHARE * lowest, DEEPEST_FLOOR * power)
        level += power
        floors += levels.floor[b]
    levels.ratios[steps % SUSTAINED_STEPS] = level / floors
    median = kth_largest(levels.ratios.copy(), (SUSTAINED_STEPS + 1) // 2)
    sustained = max(SUSTAINED_FADE * levels.state[1], min(median, MOST_SUSTAINED))
    rise = level / levels.state[2] if steps else 1.0
    levels.state[0], levels.state[1], levels.state[2] = steps + 1.0, sustained, level
    return math.log(level / floors), math.log(sustained), math.log(rise)

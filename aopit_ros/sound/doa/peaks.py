"""The detector's log odds to the places where sources may be."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.directions import DirectionSpace
from ...core.compiled import kernel
from ...core.numeric import Flags, Integers, Reals
from ...core.vectors import Matrix, write
from .detector import PRESENT, SOUNDING, STACKED
from .grid import SECTORS, SearchGrid, point_at

# All of these were set by hand, on the scored recordings and scenes.
# The detector's log odds from which a peak takes its share of the cells, and counts as sounding.
PEAK_LOG_ODDS = -1.1
SOUNDING_LOG_ODDS = -1.0
# Its log odds from which a sector holds two sources.
STACKED_LOG_ODDS = -0.5


class Peaks(NamedTuple):
    """The likeliest first."""

    points: Reals  # (peaks, 3)
    log_odds: Reals
    # False while the detector only remembers the source, which is no measurement.
    is_sounding: Flags


def peaks_of(
    space: DirectionSpace, grid: SearchGrid, log_odds: Reals, heights: Reals, bar: float, most: int
) -> Peaks | None:
    """None unless one sounds. `bar` raises all the log odds that the detector must reach."""
    layout = grid.frame, grid.fold, space.geometry.is_level, space.dimension == 3
    has_sound, *found = _peaks(*layout, log_odds, heights, bar, most)
    return Peaks._make(found) if has_sound else None


@kernel
def _peaks(
    frame: Matrix,
    fold: Integers,
    is_level: bool,
    is_solid: bool,
    log_odds: Reals,
    heights: Reals,
    bar: float,
    most: int,
) -> tuple[bool, Reals, Reals, Flags]:
    """Sectors that stand above both neighbours, placed by a parabola."""
    points = np.zeros((most, 3))
    found = np.zeros(most)
    is_sounding = np.zeros(most, np.bool_)
    is_taken = np.zeros(SECTORS, np.bool_)
    has_sound = False
    count = 0
    while count < most:
        best, highest, offset = -1, bar + PEAK_LOG_ODDS, 0.0
        for sector in range(SECTORS):
            before, here = log_odds[sector - 1, PRESENT], log_odds[sector, PRESENT]
            after = log_odds[(sector + 1) % SECTORS, PRESENT]
            if before < here >= after and here > highest and not is_taken[fold[sector]]:
                best, highest = sector, here
                offset = (after - before) / (4 * here - 2 * (before + after))
        if best < 0:
            break
        for near in range(best - 2, best + 3):
            is_taken[fold[near % SECTORS]] = True
        is_stacked = is_solid and log_odds[best, STACKED] > STACKED_LOG_ODDS
        for index in range(min(1 + is_stacked, most - count)):
            write(points[count], point_at(frame, is_level, best + offset, heights[index, best]))
            found[count] = min(highest, log_odds[best, STACKED] if index else math.inf)
            is_sounding[count] = log_odds[best, SOUNDING] > bar + SOUNDING_LOG_ODDS
            has_sound |= is_sounding[count]
            count += 1
    return has_sound, points[:count], found[:count], is_sounding[:count]

"""Picks the moments at which each bin's subspace says most, and weighs them in several ways."""

import math
from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import fastest
from ..subspace.bank import TINY, BinHistory

# Rows of `Cells.weights`.
ONSET, ABOVE_FLOOR, COHERENT, SHARP_ONSET, TONE, POWER = range(6)
# Cells that are weighed, and that are kept of those.
_MOST_CELLS, KEPT_CELLS = 256, 144
# Until a bin is this far above its fading peak, it may be the echo of that peak.
PEAK_MARGIN, PEAK_MEMORY_S = 2.5, 0.055
FLOOR_MARGIN, FLOOR_RISE, FLOOR_FALL = 6.0, 1.06, 0.7
# A floor further below than this is a silence that has ended.
DEEPEST_FLOOR = 1e-4
# A steady source is its own floor, and keeps this share of its weight.
STEADY = 0.2
# How many bins away the near bins are, and those that a tone stands this far above.
REACHES, TONE_MARGIN = (3, 4), 8.0
# The window leaks these shares of the whole frame, and of the near bins, into a bin.
FAR_LEAK, NEAR_LEAK = 1e-8, 1e-3
ECHO_MARGIN, POWER_WEIGHT = 4.0, 8.0
_LOUDEST_FADE = 0.97
Picked = tuple[Integers, Complexes, Reals, Reals, Reals, Reals, float, float]


class Cells(NamedTuple):
    """Time-frequency cells of one band. All but the last two have one entry per cell."""

    bins: Integers  # counted within the band
    bases: Complexes  # (cells, rank, sensors)
    sensor_weights: Reals  # (cells, sensors)
    ages: Reals  # seconds before the middle of the frames
    powers: Reals
    weights: Reals  # (ways, cells)
    # Log of the band's power over its floor, over the loudest of late, and over the last step's.
    loudness: tuple[float, float, float]


class Selector:
    """Direct sound comes before its echoes, so each bin is taken where it rises most."""

    def __init__(self, bins: Integers, spread: Reals, frames: int, hop_s: float) -> None:
        """`spread` is that of the phases over the sensors in each of the `bins`."""
        # A bin that sounds alike from everywhere must not take the power's weight.
        self._telling = spread**2 / (spread**2 + 0.1)
        self._bins, self._hop_s, self._no_echo = bins, hop_s, np.zeros((0, 0))
        # A narrow band can afford several moments of each bin.
        most = max(_MOST_CELLS // len(bins), 1)
        self._slots = max(n for n in range(1, min(most, frames) + 1) if frames % n == 0)
        self._followed = np.zeros((2, len(bins)))
        self._loudest = self._last = 0.0

    def select(self, history: BinHistory, echo: Reals | None = None) -> Cells:
        """`echo` is the power in each frame and bin that may be the robot's own voice."""
        if not self._last:
            self._followed[0] = history.power[:2, self._bins].max(axis=0)
            self._followed[1] = history.total[:, self._bins].mean(axis=0)
        facts = self._bins, self._telling, self._slots, self._hop_s
        bins, bases, sensor_weights, ages, powers, weights, level, floor = fastest(pick_cells)(
            history, self._no_echo if echo is None else echo, *facts, self._followed
        )
        loudness = self._loudness(level, floor)
        return Cells(bins, bases, sensor_weights, ages, powers, weights, loudness)

    def _loudness(self, level: float, floor: float) -> tuple[float, float, float]:
        self._loudest, last = max(_LOUDEST_FADE * self._loudest, level), self._last or level
        self._last = level
        return math.log(level / floor), math.log(level / self._loudest), math.log(level / last)


def pick_cells(
    history: BinHistory,
    echo: Reals,
    band: Integers,
    telling: Reals,
    slots: int,
    hop_s: float,
    followed: Reals,
) -> Picked:
    """The fields of `Cells`, and the band's level and floor. `followed` is each peak and floor."""
    (count, sensors), own = history.weights.shape, np.tile(np.arange(len(band)), slots)
    power, signal, total = (values[:, band] for values in history[2:5])
    level, fade = total.mean(axis=0), np.exp(-np.arange(count + 1) * hop_s / PEAK_MEMORY_S)[:, None]
    peak, floor = followed
    floor[:] = np.minimum(floor * FLOOR_RISE, floor + FLOOR_FALL * (level - floor))
    floor[:] = np.maximum(floor, DEEPEST_FLOOR * level)
    peaks = np.maximum.accumulate(np.vstack([peak, power]) / fade) * fade
    peak[:] = peaks[-1]
    rise = power / (power + PEAK_MARGIN * peaks[:-1] + TINY)
    coherence = np.maximum(sensors * signal / total - 1, 0) / (sensors - 1)
    above, trusted = total / (total + FLOOR_MARGIN * floor), history.weights.mean(axis=1)
    onset = (coherence * rise * trusted[:, None]) ** 2 * (STEADY + (1 - STEADY) * above)
    foreign = np.ones(onset.shape)
    if echo.size:
        foreign = np.maximum(1 - ECHO_MARGIN * echo[:, band] / total, 0) ** 2
        onset *= foreign

    best = onset.reshape(slots, -1, len(band)).argmax(axis=1)
    frames, bins = (best + np.arange(0, count, count // slots)[:, None]).ravel(), band[own]
    onset, coherence, rise, above, total, signal, foreign = (
        values[frames, own] for values in (onset, coherence, rise, above, total, signal, foreign)
    )
    bases = history.bases[frames, :, :, bins]
    # A subspace that lies in one sensor is that sensor's own noise.
    even = np.abs(bases[:, 0]).sum(axis=1) ** 2 / sensors
    near, beside = (_either_side(history.total, frames, bins, reach) for reach in REACHES)
    clear = even * total / (total + NEAR_LEAK * near + FAR_LEAK * history.total.sum(axis=1)[frames])
    coherent, tone = coherence * clear * foreign, total / (total + TONE_MARGIN * beside)
    onset, above, loud = (
        onset * clear * even,
        above * coherent * coherence,
        signal * even * telling[own],
    )
    loud *= POWER_WEIGHT * foreign / (loud.sum() + 1e-300)
    table = np.array([onset, above, coherent, above * rise**8, coherent * tone**2, loud])
    worth = table[ONSET] + table[TONE] + 0.1 * (table[COHERENT] + table[POWER])
    kept = np.sort(np.argsort(-worth, kind="stable")[:KEPT_CELLS])
    ages = (count / 2 - 1 - frames + history.age[frames, bins]) * hop_s
    return (
        own[kept],
        bases[kept],
        history.weights[frames[kept]],
        ages[kept],
        signal[kept] / (sensors * slots),
        table[:, kept],
        float(level.sum()),
        float(floor.sum()),
    )


def _either_side(total: Reals, frames: Integers, bins: Integers, reach: int) -> Reals:
    """At the edge of the spectrum, the other side stands in."""
    last = total.shape[1] - 1
    places = np.abs(last - np.abs(last - np.abs(bins + np.array([[-reach], [reach]]))))
    return total[frames, places % (last + 1)].sum(axis=0)

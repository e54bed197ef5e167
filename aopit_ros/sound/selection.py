"""Picks the moments at which each bin's subspace says most, and weighs them in several ways."""

from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..subspace.bank import TINY, BinHistory

# Rows of `Cells.weights`.
ONSET, ABOVE_FLOOR, COHERENT, SHARP_ONSET, TONE, POWER = range(6)
# Cells that are weighed, and that are kept of those.
_MOST_CELLS, KEPT_CELLS = 256, 144
# Until a bin is this far above its fading peak, it may be the echo of that peak.
_PEAK_MARGIN, _PEAK_MEMORY_S = 2.5, 0.055
_FLOOR_MARGIN, _FLOOR_RISE, _FLOOR_FALL = 6.0, 1.06, 0.7
# A floor further below than this is a silence that has ended.
_DEEPEST_FLOOR = 1e-4
# A steady source is its own floor, and keeps this share of its weight.
_STEADY = 0.2
# A tone stands this far above the bins this far away.
_TONE_MARGIN, _TONE_REACH = 8.0, 4
# The window leaks these shares of the whole frame, and of the bins three away, into a bin.
_FAR_LEAK, _NEAR_LEAK = 1e-8, 1e-3
_ECHO_MARGIN, _POWER_WEIGHT = 4.0, 8.0
_LOUDEST_FADE = 0.97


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
        self._bins, self._hop_s = bins, hop_s
        contiguous = bins[-1] - bins[0] + 1 == len(bins)
        self._columns = slice(bins[0], bins[-1] + 1) if contiguous else bins
        self._fade = np.exp(-np.arange(frames + 1) * hop_s / _PEAK_MEMORY_S)[:, None]
        # A narrow band can afford several moments of each bin.
        most = max(_MOST_CELLS // len(bins), 1)
        self._slots = max(n for n in range(1, min(most, frames) + 1) if frames % n == 0)
        self._own = np.tile(np.arange(len(bins)), self._slots)
        self._first = np.repeat(np.arange(0, frames, frames // self._slots), len(bins))
        self._peak, self._floor = np.zeros((2, len(bins)))
        self._loudest = self._last = 0.0

    def select(self, history: BinHistory, echo: Reals | None = None) -> Cells:
        """`echo` is the power in each frame and bin that may be the robot's own voice."""
        columns, own, sensors = self._columns, self._own, history.weights.shape[1]
        power, signal, total = (values[:, columns] for values in history[2:5])
        level = total.sum(axis=0) / len(total)
        if not self._last:
            self._peak, self._floor = power[:2].max(axis=0), level
        floor = self._floor = np.maximum(
            np.minimum(
                self._floor * _FLOOR_RISE, self._floor + _FLOOR_FALL * (level - self._floor)
            ),
            _DEEPEST_FLOOR * level,
        )
        peaks = np.maximum.accumulate(np.vstack([self._peak, power]) / self._fade) * self._fade
        self._peak = peaks[-1]
        rise = power / (power + _PEAK_MARGIN * peaks[:-1] + TINY)
        coherence = np.maximum(sensors * signal / total - 1, 0) / (sensors - 1)
        above = total / (total + _FLOOR_MARGIN * floor)
        trusted = history.weights.sum(axis=1) / sensors
        onset = (coherence * rise * trusted[:, None]) ** 2 * (_STEADY + (1 - _STEADY) * above)
        foreign = np.ones(onset.shape)
        if echo is not None:
            foreign = np.maximum(1 - _ECHO_MARGIN * echo[:, columns] / total, 0) ** 2
            onset *= foreign

        frames = self._first + onset.reshape(self._slots, -1, len(level)).argmax(axis=1).ravel()
        chosen, bins = frames * len(level) + own, self._bins[own]
        onset, coherence, rise, above, total, signal = (
            values.take(chosen) for values in (onset, coherence, rise, above, total, signal)
        )
        bases = history.bases[frames, :, :, bins]
        # A subspace that lies in one sensor is that sensor's own noise.
        even = np.abs(bases[:, 0]).sum(axis=1) ** 2 / sensors
        near, beside, now = self._around(history.total, bins, frames)
        clear = even * total / (total + _NEAR_LEAK * near + _FAR_LEAK * now)
        foreign = foreign.take(chosen)
        coherent, tone = coherence * clear * foreign, total / (total + _TONE_MARGIN * beside)
        onset, above = onset * clear * even, above * coherent * coherence
        weights = [onset, above, coherent, above * rise**8, coherent * tone**2, signal * even]
        weights[POWER] *= self._telling[own]
        weights[POWER] *= _POWER_WEIGHT * foreign / (weights[POWER].sum() + 1e-300)
        table = np.array(weights)
        worth = table[ONSET] + table[TONE] + 0.1 * (table[COHERENT] + table[POWER])
        kept = np.sort(np.argsort(-worth, kind="stable")[:KEPT_CELLS])
        frames, bins = frames[kept], bins[kept]
        return Cells(
            own[kept],
            bases[kept],
            history.weights[frames],
            (len(power) / 2 - 1 - frames + history.age[frames, bins]) * self._hop_s,
            signal[kept] / (sensors * self._slots),
            table[:, kept],
            self._loudness(float(level.sum()), float(floor.sum())),
        )

    def _around(self, total: Reals, bins: Integers, frames: Integers) -> tuple[Reals, Reals, Reals]:
        """The power that may leak into each cell, that beside it, and that of its whole frame."""
        offsets = np.array([[-3], [3], [-_TONE_REACH], [_TONE_REACH]])
        # At the edge of the spectrum, the other side stands in.
        places = np.abs(len(total.T) - 1 - np.abs(len(total.T) - 1 - np.abs(bins + offsets)))
        values = total[frames, places % len(total.T)]
        return values[0] + values[1], values[2] + values[3], total.sum(axis=1)[frames]

    def _loudness(self, level: float, floor: float) -> tuple[float, float, float]:
        self._loudest, last = max(_LOUDEST_FADE * self._loudest, level), self._last or level
        self._last = level
        over_floor, over_loudest, over_last = np.log([floor, self._loudest, last]) - np.log(level)
        return -over_floor, -over_loudest, -over_last

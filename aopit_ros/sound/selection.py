"""Picks the moments at which each bin's subspace says most, and weighs them in several ways."""

from typing import NamedTuple

import numpy as np

from ..core.numeric import Complexes, Integers, Reals
from ..core.runtime import fastest
from ..subspace.bank import LOUDEST_MEMORY, TINY, BinHistory
from .levels import BandLevels

# Rows of `Cells.weights`, each a mask from 0 to 1 but the last: a rise over the bin's fading peak;
# power over the noise floor; the rank-one share of the power; a steep rise; a peak over the
# neighbouring bins; and the share of the band's power.
ONSET, ABOVE_FLOOR, COHERENT, SHARP_ONSET, TONE, POWER = range(6)
# The rest were set by hand, and are ratios of powers unless named otherwise. The detector's weights
# were fitted with them.
# Cells that are weighed, and that are kept of those.
MOST_CELLS = 256
KEPT_CELLS = 144
# Until a bin is this far above its fading peak, it may be the echo of that peak.
PEAK_MARGIN = 2.5
PEAK_MEMORY_S = 0.055
# A bin this far above its floor has half the weight.
FLOOR_MARGIN = 6.0
# A steady source is its own floor, and keeps this share of its weight.
STEADY = 0.2
# How many bins away the near bins are, and those that a tone stands this far above.
REACHES = (3, 4)
TONE_MARGIN = 8.0
# The window leaks these shares of the whole frame, and of the near bins, into a bin.
FAR_LEAK = 1e-8
NEAR_LEAK = 1e-3
# A cell must be this far above the echo that may be left of the robot's own voice.
ECHO_MARGIN = 4.0
# What the cells' weights by power add up to.
POWER_WEIGHT = 8.0
Picked = tuple[Integers, Complexes, Reals, Reals, Reals, Reals]


class Cells(NamedTuple):
    """Time-frequency cells of one band. All but the last two have one entry per cell."""

    bins: Integers  # counted within the band
    bases: Complexes  # (cells, rank, sensors)
    sensor_weights: Reals  # (cells, sensors)
    ages: Reals  # seconds before the middle of the frames
    powers: Reals
    weights: Reals  # (ways, cells)
    # From `BandLevels.update`.
    loudness: tuple[float, float, float]


class Selector:
    """Direct sound comes before its echoes, so each bin is taken where it rises most."""

    def __init__(self, bins: Integers, phase_spread: Reals, frames: int, hop_s: float) -> None:
        """`phase_spread` is that of the `ArrayResponse` in each of the `bins`."""
        # A bin that sounds alike from everywhere must not take the power's weight.
        self._directivity = (phase_spread**2 / (phase_spread**2 + 0.1)).astype(float)
        self._bins = bins
        self._hop_s = hop_s
        # A narrow band can afford several moments of each bin.
        most = max(MOST_CELLS // len(bins), 1)
        self._slots = max(n for n in range(1, min(most, frames) + 1) if frames % n == 0)
        self._levels: BandLevels | None = None
        self._peaks = np.zeros(len(bins))

    def select(self, history: BinHistory, echo: Reals | None = None) -> Cells:
        """`echo`, (frames, bins), is the power that may be left of the robot's own voice."""
        powers = history.total.sum(axis=0).take(self._bins) / len(history.total)
        if self._levels is None:
            self._levels = BandLevels(powers)
            self._peaks = history.power[:2, self._bins].max(axis=0)
        loudness = self._levels.update(powers)
        np.minimum(self._peaks, LOUDEST_MEMORY * powers, out=self._peaks)
        band = self._bins, self._directivity, self._levels.floor, self._peaks
        echo = np.zeros((0, 0)) if echo is None else echo
        picked = fastest(pick_cells)(history, echo, *band, self._slots, self._hop_s)
        return Cells(*picked, loudness)


def pick_cells(
    history: BinHistory,
    echo: Reals,
    band: Integers,
    directivity: Reals,
    floor: Reals,
    peak: Reals,
    slots: int,
    hop_s: float,
) -> Picked:
    """The array fields of `Cells`, with `slots` moments of each bin.

    `band` has the bins' numbers, and the three arrays after it a value for each. It updates `peak`.
    """
    count, sensors = history.weights.shape
    power, signal, total = (
        values[:, band] for values in (history.power, history.signal, history.total)
    )
    fade = np.exp(-np.arange(count + 1) * hop_s / PEAK_MEMORY_S)[:, None]
    peaks = np.maximum.accumulate(np.vstack([peak, power]) / fade) * fade
    peak[:] = peaks[-1]
    # Masks from 0 to 1, (frames, bins).
    rise = power / (power + PEAK_MARGIN * peaks[:-1] + TINY)
    coherence = np.maximum(sensors * signal / total - 1, 0) / (sensors - 1)
    above = total / (total + FLOOR_MARGIN * floor)
    alpha = history.weights.mean(axis=1, keepdims=True)
    onset = (coherence * rise * alpha) ** 2 * (STEADY + (1 - STEADY) * above)
    not_echo = np.ones(onset.shape)
    if echo.size:
        not_echo = np.maximum(1 - ECHO_MARGIN * echo[:, band] / total, 0) ** 2
        onset *= not_echo

    # From here on, (cells,): each bin at its best frame of each slot.
    best = onset.reshape(slots, -1, len(band)).argmax(axis=1)
    frames = (best + np.arange(0, count, count // slots)[:, None]).ravel()
    band_bins = np.tile(np.arange(len(band)), slots)
    bins = band[band_bins]
    onset, coherence, rise, above, total, signal, not_echo = (
        values[frames, band_bins]
        for values in (onset, coherence, rise, above, total, signal, not_echo)
    )
    bases = history.bases[frames, :, :, bins]
    # A subspace that lies in one sensor is that sensor's own noise.
    evenness = np.abs(bases[:, 0]).sum(axis=1) ** 2 / sensors
    near, beside = (_either_side(history.total, frames, bins, reach) for reach in REACHES)
    leakage = NEAR_LEAK * near + FAR_LEAK * history.total.sum(axis=1)[frames]
    leak_free = evenness * total / (total + leakage)
    directional_power = signal * evenness * directivity[band_bins]

    weights = np.empty((6, len(band_bins)))
    weights[ONSET] = onset * leak_free * evenness
    weights[COHERENT] = coherence * leak_free * not_echo
    weights[ABOVE_FLOOR] = above * weights[COHERENT] * coherence
    weights[SHARP_ONSET] = weights[ABOVE_FLOOR] * rise**8
    weights[TONE] = weights[COHERENT] * (total / (total + TONE_MARGIN * beside)) ** 2
    weights[POWER] = (
        POWER_WEIGHT * not_echo * directional_power / (directional_power.sum() + 1e-300)
    )
    priority = weights[ONSET] + weights[TONE] + 0.1 * (weights[COHERENT] + weights[POWER])
    kept = np.sort(np.argsort(-priority, kind="stable")[:KEPT_CELLS])
    ages = (count / 2 - 1 - frames + history.age[frames, bins]) * hop_s
    return (
        band_bins[kept],
        bases[kept],
        history.weights[frames[kept]],
        ages[kept],
        signal[kept] / (sensors * slots),
        weights[:, kept],
    )


def _either_side(total: Reals, frames: Integers, bins: Integers, reach: int) -> Reals:
    """At the edge of the spectrum, the other side stands in."""
    last = total.shape[1] - 1
    places = np.abs(last - np.abs(last - np.abs(bins + np.array([[-reach], [reach]]))))
    return total[frames, places % (last + 1)].sum(axis=0)

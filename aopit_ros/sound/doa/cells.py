"""Picks the moments at which each bin's subspace says most, and weighs them in several manners."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core import lanes
from ...core.compiled import helper, inlined, kernel
from ...core.elementary import kth_largest, power_of
from ...core.lanes import padded, spans
from ...core.numeric import Complexes, Integers, Reals
from ...subspace.bank import LOUDEST_MEMORY, TINY, BinHistory
from .levels import BandLevels, follow

# A cell's masks, from 0 to 1 but the last: a rise over the bin's fading peak;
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
# The first three masks are kept apart in three parts of the band, which is cut at these shares.
BAND_CUTS = (0.2, 0.5)
WEIGHTINGS = np.array([*np.repeat((ONSET, ABOVE_FLOOR, COHERENT), 3), SHARP_ONSET, TONE, POWER])
# In the refinement, a pure tone counts this many times more: it has only a few cells.
_TONE_BONUS = 8.0


class Cells(NamedTuple):
    """Time-frequency cells of one band, padded to whole spans with cells of no weight."""

    bins: Integers  # counted within the band
    bases: Complexes  # (cells, rank, sensors)
    alphas: Reals  # (cells, sensors)
    ages: Reals  # seconds before the middle of the frames
    powers: Reals
    weights: Reals  # (cells, WEIGHTINGS)
    # How far each is a direct sound that α has left whole.
    directness: Reals
    # The three of `levels.follow`, and the mean α weight.
    summary: tuple[float, float, float, float]


class _Band(NamedTuple):
    # All (bins,): each one's number in a `BinHistory`, part of the band, and fading peak.
    numbers: Integers
    parts: Integers
    peaks: Reals
    # A bin that sounds alike from everywhere must not take the power's weight.
    directivity: Reals
    # Moments that are taken of each bin. A narrow band can afford several.
    slots: int
    hop_s: float


class Selector:
    """Direct sound comes before its echoes, so each bin is taken where it rises most."""

    def __init__(self, bins: Integers, phase_spread: Reals, frames: int, hop_s: float) -> None:
        """`phase_spread` is that of the `ArrayResponse` in each of the `bins`."""
        count = len(bins)
        parts = np.searchsorted(BAND_CUTS, (np.arange(count) + 0.5) / count)
        directivity = (phase_spread**2 / (phase_spread**2 + 0.1)).astype(float)
        most = max(MOST_CELLS // count, 1)
        slots = max(n for n in range(1, min(most, frames) + 1) if frames % n == 0)
        self._band = _Band(bins, parts, np.zeros(padded(count)), directivity, slots, hop_s)
        self._levels = BandLevels.empty(count)

    def select(self, history: BinHistory, echo: Reals) -> Cells:
        """`echo`, (frames, bins), is the power that may be left of the robot's own voice."""
        return Cells(*_select(history, echo, self._band, self._levels))


@kernel
def _select(history: BinHistory, echo: Reals, band: _Band, levels: BandLevels) -> tuple[Any, ...]:
    count, rank, sensors, _ = history.bases.shape
    means = np.zeros(len(band.numbers))
    for b, number in enumerate(band.numbers):
        for frame in range(count):
            means[b] += history.total[frame, number] / count
        if not levels.state[0]:
            band.peaks[b] = max(history.power[0, number], history.power[min(1, count - 1), number])
        band.peaks[b] = min(band.peaks[b], LOUDEST_MEMORY * means[b])
    loudness = follow(levels, means)
    frames, masks = _masks(history, echo, band, levels.floor)

    priority = np.empty(len(frames))
    for n, mask in enumerate(masks):
        priority[n] = mask[ONSET] + mask[TONE] + 0.1 * (mask[COHERENT] + mask[POWER])
    size = min(len(frames), KEPT_CELLS)
    bar = kth_largest(priority.copy(), size)
    ties = size
    for value in priority:
        ties -= int(value > bar)
    bins = np.zeros(padded(size), np.int64)
    bases = np.zeros((len(bins), rank, sensors), np.complex64)
    alphas = np.zeros((len(bins), sensors))
    ages, powers, directness = np.zeros(len(bins)), np.zeros(len(bins)), np.zeros(len(bins))
    weights = np.zeros((len(bins), len(WEIGHTINGS)))
    mean_alpha = 0.0
    k = 0
    for n, frame in enumerate(frames):
        ties -= priority[n] == bar
        if not (priority[n] > bar or (priority[n] == bar and ties >= 0)) or k == size:
            continue
        bins[k] = n % len(means)
        number = band.numbers[bins[k]]
        alpha = 0.0
        for i in range(sensors):
            alphas[k, i] = history.weights[frame, i]
            alpha += alphas[k, i] / sensors
            for r in range(rank):
                bases[k, r, i] = history.bases[frame, r, i, number]
        for column, mask in enumerate(WEIGHTINGS):
            is_own = mask > COHERENT or column % 3 == band.parts[bins[k]]
            weights[k, column] = masks[n, mask] * is_own
        ages[k] = (count / 2 - 1 - frame + history.age[frame, number]) * band.hop_s
        powers[k] = history.signal[frame, number] / (sensors * band.slots)
        directness[k] = masks[n, ONSET] * (1 + _TONE_BONUS * masks[n, TONE]) * alpha**4
        mean_alpha += alpha / size
        k += 1
    summary = loudness[0], loudness[1], loudness[2], mean_alpha
    return bins, bases, alphas, ages, powers, weights, directness, summary


@helper
def _masks(history: BinHistory, echo: Reals, band: _Band, floor: Reals) -> tuple[Integers, Reals]:
    """Each bin's best frame in each slot, (cells,), and its masks there, (cells, 6)."""
    count, sensors = history.weights.shape
    bins = len(floor)
    frames = np.zeros(band.slots * bins, np.int64)
    masks = np.zeros((len(frames), 6))
    by_frame = _frame_masks(history, echo, band, floor)
    frame_powers = np.zeros(count)
    for frame in range(count):
        summed = 0.0
        for b in spans(history.total.shape[1]):
            summed += history.total[frame, b]
        frame_powers[frame] = lanes.total(summed)

    all_power = 1e-300
    for n in range(len(frames)):
        slot, b = divmod(np.uint32(n), np.uint32(bins))
        number = band.numbers[b]
        frame = first = slot * (count // band.slots)
        highest = by_frame[0, first, b]
        for later in range(first + 1, first + count // band.slots):
            frame = later if by_frame[0, later, b] > highest else frame
            highest = max(highest, by_frame[0, later, b])
        frames[n] = frame
        coherence, rise = by_frame[1, frame, b], by_frame[2, frame, b]
        above, not_echo = by_frame[3, frame, b], by_frame[4, frame, b]
        # A subspace that lies in one sensor is that sensor's own noise.
        moduli = 0.0
        for i in range(sensors):
            moduli += math.sqrt(power_of(history.bases[frame, 0, i, number]))
        evenness = moduli**2 / sensors
        total = history.total[frame, number]
        near = _either_side(history.total, frame, number, history.bins, REACHES[0])
        beside = _either_side(history.total, frame, number, history.bins, REACHES[1])
        leak_free = evenness * total / (total + NEAR_LEAK * near + FAR_LEAK * frame_powers[frame])
        coherent = coherence * not_echo * leak_free
        directional = history.signal[frame, number] * evenness * band.directivity[b]
        masks[n, ONSET] = highest * leak_free * evenness
        masks[n, COHERENT] = coherent
        masks[n, ABOVE_FLOOR] = above * coherence * coherent
        masks[n, SHARP_ONSET] = masks[n, ABOVE_FLOOR] * ((rise * rise) * (rise * rise)) ** 2
        masks[n, TONE] = coherent * (total / (total + TONE_MARGIN * beside)) ** 2
        masks[n, POWER] = POWER_WEIGHT * not_echo * directional
        all_power += directional
    for n in range(len(frames)):
        masks[n, POWER] /= all_power
    return frames, masks


@helper
def _frame_masks(history: BinHistory, echo: Reals, band: _Band, floor: Reals) -> Reals:
    """Onset, coherence, rise, power over the floor, and no echo: (5, frames, bins)."""
    count, sensors = history.weights.shape
    own = np.ones((5, len(band.peaks)))
    found = np.empty((5, count, len(band.peaks)))
    fade = math.exp(-band.hop_s / PEAK_MEMORY_S)
    for frame in range(count):
        alpha = 0.0
        for i in range(sensors):
            alpha += history.weights[frame, i] / sensors
        for b in range(len(floor)):
            number = np.uint64(band.numbers[b])
            own[0, b], own[1, b] = history.power[frame, number], history.signal[frame, number]
            own[2, b], own[3, b] = history.total[frame, number], echo[frame, number]
            own[4, b] = floor[b]
        for s in spans(len(band.peaks)):
            power, total, scale = own[0, s], own[2, s], 1 / own[2, s]
            rise = power / (power + PEAK_MARGIN * band.peaks[s] + TINY)
            band.peaks[s] = max(fade * band.peaks[s], power)
            coherence = max(sensors * own[1, s] * scale - 1, 0) / (sensors - 1)
            above = total / (total + FLOOR_MARGIN * own[4, s])
            heard = max(1 - ECHO_MARGIN * own[3, s] * scale, 0)
            onset = coherence * rise * alpha * heard
            found[0, frame, s] = onset * onset * (STEADY + (1 - STEADY) * above)
            found[1, frame, s], found[2, frame, s] = coherence, rise
            found[3, frame, s], found[4, frame, s] = above, heard * heard
    return found


@inlined
def _either_side(total: Reals, frame: int, number: int, bins: int, reach: int) -> float:
    """At the edge of the spectrum, the other side stands in."""
    found = 0.0
    for place in (number - reach, number + reach):
        if not 0 <= place < bins:
            place = abs(bins - 1 - abs(bins - 1 - abs(place))) % bins
        found += total[frame, place]
    return found

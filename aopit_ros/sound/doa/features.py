"""The detector's input, which has the same shape for any array.

A map is a steered response power over the sectors of azimuth. Scalars hold for all sectors. A
height is an elevation above the sectors' plane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays.response import ArrayResponse
from ...core.compiled import helper, inlined, kernel
from ...core.lanes import padded, spans, total
from ...core.numeric import Integers, Reals
from .cells import WEIGHTINGS, Cells
from .grid import SECTORS, SearchGrid
from .music import RANKS

# All of these were set by hand. The detector's weights were fitted with them.
# Two sums of the weightings, of onsets and of steady sound, are remembered by these shares a step.
REMEMBERED = np.array([[1.0] * 3 + [0] * 6 + [1, 0.5, 0.5], [0] * 6 + [1] * 3 + [0] * 3], "f4")
MEMORY = np.array([0.5, 0.8], np.float32)
# It is added to a sum's variance by chance, which is that of its squared weights.
LEAST_VARIANCE = 0.05
# In a source's height, steady sound counts this much beside onsets.
STEADY_WEIGHT = 0.02
# Radians between two heights in one sector that may be two sources.
LEAST_HEIGHT_GAP = 0.55

# The maps begin with each sum's best point in each sector, for both kinds of fit.
_FRESH = len(WEIGHTINGS)
_HORIZON = 2 * (_FRESH + len(REMEMBERED))
# Then come the remembered sums at the horizon, the height of one's best point, and MUSIC's spectra.
_HEIGHT = _HORIZON + 4
_MUSIC = _HEIGHT + 1
# Then, for 3-D arrays, two spectra's best and second heights. The last is how far a mirrored
# array's sector is from its front.
_STACKED = _MUSIC + len(RANKS)
MAPS = _STACKED + 5
# The scalars: four of each weighting, then the step's own, then the array's.
_STEP = 4 * _FRESH
_ARRAY = _STEP + 4 + len(RANKS)
SCALARS = _ARRAY + 11


class Features(NamedTuple):
    maps: Reals  # (SECTORS, MAPS)
    scalars: Reals  # (1, SCALARS)
    # (2, SECTORS): the height that has had the most support of late, and the next.
    heights: Reals


class _Layout(NamedTuple):
    # (layers,): the grid's heights, and those that the detector is told.
    heights: Reals
    told_heights: Reals
    horizon: int
    fold: Integers
    distinct: int
    is_solid: bool


class FeatureMaker:
    def __init__(
        self, response: ArrayResponse, grid: SearchGrid, frames: int, whitened: bool
    ) -> None:
        """A step has so many `frames`, and a noise profile has `whitened` them or not."""
        geometry = response.geometry
        is_solid = geometry.dimension == 3
        told = grid.heights if geometry.is_level else abs(grid.heights)
        horizon = int(np.abs(grid.heights).argmin())
        self._layout = _Layout(grid.heights, told, horizon, grid.fold, grid.distinct, is_solid)
        self._memory = np.zeros((len(REMEMBERED), 2, padded(len(grid.points) + 1)), np.float32)
        self._variances = np.zeros(len(REMEMBERED))
        maps, scalars = np.zeros((SECTORS, MAPS), np.float32), np.zeros((1, SCALARS), np.float32)
        self._out = Features(maps, scalars, np.zeros((2, SECTORS)))
        if grid.mirrored:
            maps[:, -1] = np.sin(np.arange(SECTORS) * math.tau / SECTORS) ** 2
        spread, bins = response.phase_spread, len(response.wavenumbers)
        aliasing = response.wavenumbers[-1] / (math.tau * geometry.alias_free_hz(1.0))
        sizes = geometry.count / 4, spread[0], spread[-1], aliasing, bins / 100, frames / 6
        thinness = math.sqrt(geometry.variances[-1] / geometry.variances[0])
        kinds = geometry.dimension == 1, is_solid, grid.mirrored, whitened
        scalars[0, _ARRAY:] = [*(np.log(sizes) / 2), thinness, *kinds]

    def make(self, cells: Cells, powers: Reals, music: Reals, shares: Reals) -> Features:
        """From `WaveModel.steered_powers` and a `SlowSubspace`. The next call overwrites it."""
        state = self._layout, self._memory, self._variances, self._out
        _summarise(cells.weights, cells.summary, powers, music, shares, *state)
        return self._out

    def forget(self, share: float) -> None:
        self._memory *= np.float32(1 - share)


@kernel
def _summarise(
    weights: Reals,
    summary: tuple[float, float, float, float],
    powers: Reals,
    music: Reals,
    shares: Reals,
    layout: _Layout,
    memory: Reals,
    past_variances: Reals,
    out: Features,
) -> None:
    points = music.shape[1]
    scalars = out.scalars[0]
    table = np.zeros((MAPS - 1, layout.distinct), np.float32)
    for m in range(len(memory)):
        past_variances[m] *= MEMORY[m] ** 2
        for p in spans(memory.shape[2]):
            memory[m, 0, p] *= MEMORY[m]
            memory[m, 1, p] *= MEMORY[m]
    for w in range(_FRESH):
        weight = variance = 0.0
        for n in range(len(weights)):
            weight += weights[n, w]
            variance += weights[n, w] ** 2
        scalars[2 * _FRESH + w] = math.log(weight + 0.02) / 3
        scalars[3 * _FRESH + w] = math.log(variance + 0.02) / 3
        # Over its standard deviation, chance has the same size in every map.
        scale = 1 / math.sqrt(variance + LEAST_VARIANCE)
        for m in range(len(memory)):
            past_variances[m] += REMEMBERED[m, w] * variance
        for kind in range(2):
            spectrum = powers[w, kind]
            summed = 0.0
            for p in spans(len(spectrum)):
                summed += spectrum[p]
            mean = total(summed) / (points + 1)
            for p in spans(len(spectrum)):
                spectrum[p] -= mean
                for m in range(len(memory)):
                    memory[m, kind, p] += REMEMBERED[m, w] * spectrum[p]
            _highest(spectrum, 0, points, scale, table[2 * w + kind])
            scalars[2 * w + kind] = _compressed(scale * spectrum[points])
    for index in range(2 * len(memory)):
        spectrum = memory[index // 2, index % 2]
        scale = 1 / math.sqrt(past_variances[index // 2] + LEAST_VARIANCE)
        _highest(spectrum, 0, points, scale, table[2 * _FRESH + index])
        level = layout.horizon * layout.distinct
        _highest(spectrum, level, level + 1, scale, table[_HORIZON + index])
    for k in range(len(music)):
        _highest(music[k], 0, points, 1.0, table[_MUSIC + k])
        scalars[_STEP + 4 + k] = shares[k]
    for index in range(3):
        scalars[_STEP + index] = min(max(summary[index], -12.0), 12.0) / 4
    scalars[_STEP + 3] = summary[3]

    scale = 1 / math.sqrt(past_variances[0] + LEAST_VARIANCE)
    heights = _heights(memory, music[0], scale, layout, table)
    for sector, own in enumerate(layout.fold):
        out.heights[0, sector], out.heights[1, sector] = heights[0, own], heights[1, own]
        for index in range(len(table)):
            out.maps[sector, index] = table[index, own]


@inlined
def _compressed(value: Any) -> Any:
    return 2 * value / math.sqrt(1 + 2 * abs(value))


@helper
def _highest(spectrum: Reals, first: int, end: int, scale: float, row: Reals) -> None:
    """Fills `row` from the layers that start at the points from `first` to before `end`."""
    for s in spans(len(row)):
        highest = spectrum[s + first]
        for layer in range(first + len(row), end, len(row)):
            highest = max(highest, spectrum[s + layer])
        row[s] = _compressed(scale * highest)


@helper
def _heights(memory: Reals, music: Reals, scale: float, layout: _Layout, table: Reals) -> Reals:
    """`Features.heights` for the distinct sectors. It fills the rows of `table` that need them."""
    found = np.zeros((2, layout.distinct))
    layers = len(layout.heights)
    both = np.full(layers + 2, -math.inf)
    for s in range(layout.distinct):
        best = voted = second = 0
        most = most_votes = -math.inf
        for layer in range(layers):
            p = layer * layout.distinct + s
            votes = memory[0, 1, p]
            support = memory[0, 0, p] + votes + STEADY_WEIGHT * (memory[1, 0, p] + memory[1, 1, p])
            best, most = (layer, support) if support > most else (best, most)
            voted = layer if votes > most_votes else voted
            most_votes = max(most_votes, votes)
            both[layer + 1] = scale * votes + music[p]
        table[_HEIGHT, s] = layout.told_heights[voted]
        most = -math.inf
        for layer in range(layers if layout.is_solid else 0):
            is_apart = abs(layout.heights[layer] - layout.heights[best]) > LEAST_HEIGHT_GAP
            if is_apart and both[layer] <= both[layer + 1] >= both[layer + 2]:
                second = layer if both[layer + 1] > most else second
                most = max(most, both[layer + 1])
        for index in range(layout.is_solid * (2 if most > -math.inf else 1)):
            p = (second if index else best) * layout.distinct + s
            table[_STACKED + 2 * index, s] = _compressed(scale * memory[0, 1, p])
            table[_STACKED + 2 * index + 1, s] = _compressed(1.0 * music[p])
        found[0, s], found[1, s] = layout.heights[best], layout.heights[second]
    return found

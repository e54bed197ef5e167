"""Compiled twin of `evidence`. Inner loops run along the grid."""

from typing import Any

import numpy as np

from ..core.numeric import Integers, Reals
from ..core.runtime import inlined, kernel
from ..core.scalar_kernel import f32
from .evidence import LEAST_VARIANCE, MEMORY, REMEMBERED, STEADY_WEIGHT, WAYS


@inlined
def _compressed(value: Any) -> Any:
    return f32(2) * value / np.sqrt(f32(1) + f32(2) * abs(value))


@kernel
def _add(target: Reals, kept: float, values: Reals, weight: float) -> None:
    for g in range(len(target)):
        target[g] = f32(kept) * target[g] + f32(weight) * values[g]


@kernel
def _highest(spectrum: Reals, layers: int, best: Reals, where: Integers) -> None:
    best[:] = -np.inf
    where[:] = 0
    for layer in range(layers):
        values = spectrum[layer * len(best) : (layer + 1) * len(best)]
        for sector in range(len(best)):
            higher = values[sector] > best[sector]
            where[sector] = layer if higher else where[sector]
            best[sector] = values[sector] if higher else best[sector]


@kernel
def summarise(
    bins: Integers,
    cell_weights: Reals,
    masks: Reals,
    fits: Reals,
    heights: Reals,
    horizon: int,
    fold: Integers,
    memory: Reals,
    past_variances: Reals,
    best_layers: Integers,
    maps: Reals,
    figures: Reals,
) -> None:
    ways = len(WAYS)
    points = fits.shape[2]
    distinct = len(best_layers)
    weights = np.empty((ways, len(bins)), f32)
    variances = np.zeros(ways + len(memory), f32)
    for way in range(ways):
        for n in range(len(bins)):
            weights[way, n] = cell_weights[WAYS[way], n] * masks[way, bins[n]]
            variances[way] += weights[way, n] ** 2
        figures[2 * ways + way] = np.log(weights[way].sum() + 0.02) / 3
        figures[3 * ways + way] = np.log(variances[way] + 0.02) / 3
    sums = (weights @ fits.reshape(len(bins), -1)).reshape(2 * ways, points)
    for row in sums:
        mean = f32(0)
        for g in range(points):
            mean += row[g]
        for g in range(points):
            row[g] -= mean * f32(1 / points)
    lately = np.zeros(points, f32)
    for m in range(len(memory)):
        past_variances[m] = (
            MEMORY[m] ** 2 * past_variances[m] + (REMEMBERED[m] * variances[:ways]).sum()
        )
        variances[ways + m] = past_variances[m]
        for kind in range(2):
            for way in range(ways):
                _add(
                    memory[m, kind],
                    1.0 if way else MEMORY[m],
                    sums[2 * way + kind],
                    REMEMBERED[m, way],
                )
            _add(lately, 1.0, memory[m, kind], STEADY_WEIGHT if m else 1.0)
    table = np.empty((maps.shape[1], distinct), f32)
    where = np.empty_like(best_layers)
    _highest(lately, len(heights), table[0], best_layers)
    for index in range(2 * len(variances)):
        scale = f32(1 / np.sqrt(variances[index // 2] + LEAST_VARIANCE))
        past = index - 2 * ways
        spectrum = sums[index] if past < 0 else memory[past // 2, past % 2]
        row = table[index]
        _highest(spectrum, len(heights), row, where)
        for sector in range(distinct):
            row[sector] = _compressed(scale * row[sector])
        if past < 0:
            figures[index] = _compressed(scale * spectrum[-1])
            continue
        for sector in range(distinct):
            table[index + 4, sector] = _compressed(scale * spectrum[horizon * distinct + sector])
            if past == 1:
                table[-1, sector] = heights[where[sector]]
    for sector in range(len(fold)):
        for index in range(len(table)):
            maps[sector, index] = table[index, fold[sector]]

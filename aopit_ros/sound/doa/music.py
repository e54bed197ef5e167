"""A slow subspace of higher rank in some of the bins, and its MUSIC spectrum.

Steady sources share every bin, so each fast rank-one subspace is a blend of their steering vectors.
The blends span those vectors. Block OPIT follows that span, weighing each frame by its α weights.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.compiled import inlined, kernel
from ...core.elementary import conj, power_of
from ...core.lanes import ALL, WIDTH, padded, spans, total, zeros
from ...core.numeric import Complexes, Integers, Reals
from ...subspace.bank import BinHistory
from .cells import ECHO_MARGIN
from .steering import MISMATCH, WaveModel, multiply, normalised, table_entry

# All of these were set by hand. The detector's weights were fitted with them.
RANKS = (2, 3)
# The bins lie evenly over the band, above this share of it: lower ones part no sources.
MOST_BINS = 32
LOWEST_SHARE = 0.12
# It learns once in this many of the detector's steps, from every second frame.
STEPS_PER_BLOCK = 2
# Its step size is the fast one's to this power: 0.03 a frame by default, a memory of 0.5 s.
SLOWNESS = 5
# A point's vote competes with this many times the grid's mean odds.
RIVALS = 3.0
POWER_STEPS = 2


class _Span(NamedTuple):
    # (bins,): their numbers in a `BinHistory`.
    numbers: Integers
    sphering: Complexes
    fits_moduli: bool
    ranks: Integers
    # The share of the power that so many dimensions have by chance.
    chance: Reals
    # (rank + frames, sensors, bins): the basis, and then the block's frames, the newest first.
    rows: Complexes
    # (rank + frames, bins): the power along each row of the basis, and each frame's α weight.
    weights: Reals
    # (bins,): the power in all.
    totals: Reals


class SlowSubspace:
    """`spectra`, (RANKS, points), is in standard deviations of chance.

    `shares`, (RANKS,), is the mean share of the power that lies in so many dimensions, over chance.
    """

    def __init__(self, model: WaveModel, band: Integers, frames: int) -> None:
        """`band` has the model's bins, as a `BinHistory` of so many `frames` numbers them."""
        chosen = np.linspace(LOWEST_SHARE * (len(band) - 1), len(band) - 1, MOST_BINS)
        own = np.unique(chosen.round().astype(int))
        sphering, maps, scales = model.sphering(own)
        sensors, points = len(model.usable), scales.shape[1]
        scales = np.pad(scales, ((0, 0), (0, padded(points) - points))).astype(np.float32)
        self._grid = model.table, own, maps.conj().swapaxes(1, 2).copy(), scales
        usable = int(model.usable.sum())
        ranks = np.minimum(RANKS, usable - 1)
        self._rank = rank = int(ranks[-1])
        count = rank + STEPS_PER_BLOCK * math.ceil(frames / 2)
        rows = np.zeros((count, sensors, padded(len(own))), np.complex64)
        # Seeded and dense, so that no source is orthogonal to it.
        rows[:rank] = np.random.default_rng(0).standard_normal((rank, sensors, 1))
        memory = np.zeros((count, rows.shape[2]), np.float32), np.zeros(rows.shape[2], np.float32)
        fixed = band[own], sphering, model.fits_moduli
        self._span = _Span(*fixed, ranks, ranks / usable, rows, *memory)
        self._steps = 0
        self.spectra = np.zeros((len(RANKS), points), np.float32)
        self.shares = np.zeros(len(RANKS))

    def update(self, history: BinHistory, step_size: float, echo: Reals) -> None:
        """Takes one step of the detector. `echo` is as for `Selector.select`."""
        self._steps += 1
        steps_left = -self._steps % STEPS_PER_BLOCK
        _take(history, echo, self._span, steps_left)
        if not steps_left:
            _learn(self._span, (1 - step_size**SLOWNESS) ** 2)
            _scan(self._span, *self._grid, self.spectra, self.shares)

    def forget(self, share: float) -> None:
        for memory in (self._span.weights[: self._rank], self._span.totals, self.spectra):
            memory *= np.float32(1 - share)


@kernel
def _take(history: BinHistory, echo: Reals, span: _Span, steps_left: int) -> None:
    """Puts every second frame's sphered vectors into the block."""
    frames, sensors = history.weights.shape
    vector = np.empty(sensors, np.complex64)
    sphered = np.empty(sensors, np.complex64)
    row = span.ranks[-1] + steps_left * ((frames + 1) // 2)
    for frame in range(frames - 1, -1, -2):
        for b, number in enumerate(span.numbers):
            alpha = 0.0
            for i in range(sensors):
                alpha += history.weights[frame, i] / sensors
                entry = history.bases[frame, 0, i, number]
                vector[i] = normalised(entry, history.gains[i], span.fits_moduli)
            multiply(span.sphering[b], vector, sphered)
            for i in range(sensors):
                span.rows[row, i, b] = sphered[i]
            is_heard = ECHO_MARGIN * echo[frame, number] < history.total[frame, number]
            span.weights[row, b] = alpha * is_heard
        row += 1


@kernel
def _learn(span: _Span, fade: float) -> None:
    """Power steps on the covariance, which fades with each frame and gains its direction."""
    rows, weights, rank = span.rows, span.weights, span.ranks[-1]
    count, sensors, bins = rows.shape
    data = np.empty((count, sensors, WIDTH), np.complex64)
    products = np.empty((count, WIDTH), np.complex64)
    kept = fade ** (count - rank)
    for b in spans(bins):
        span.totals[b] *= kept
        for n in range(count):
            power = kept * weights[n, b] + 1e-9
            if n >= rank:
                power = weights[n, b] * (1 - fade) * fade ** (n - rank)
                span.totals[b] += power
                power *= 1 / (_energy(rows, n, b) + 1e-20)
            for i in range(sensors):
                data[n, i, ALL] = math.sqrt(power) * rows[n, i, b]
        for step in range(POWER_STEPS + 1):
            for r in range(rank):
                weights[r, b] = 0
                for n in range(count):
                    products[n, ALL] = _overlap(rows, r, b, data, n, ALL)
                    weights[r, b] += power_of(products[n, ALL])
                if step == POWER_STEPS:
                    continue
                for i in range(sensors):
                    entry = 0j
                    for n in range(count):
                        entry += products[n, ALL] * data[n, i, ALL]
                    rows[r, i, b] = entry
                # Gram-Schmidt, twice for single precision.
                for earlier in range(2 * r):
                    along = _overlap(rows, r, b, rows, earlier % r, b)
                    for i in range(sensors):
                        rows[r, i, b] -= along * rows[earlier % r, i, b]
                scale = 1 / math.sqrt(_energy(rows, r, b) + 1e-30)
                for i in range(sensors):
                    rows[r, i, b] *= scale


@inlined
def _overlap(these: Complexes, row: int, b: Any, those: Complexes, other: int, c: Any) -> Any:
    found = 0j
    for i in range(these.shape[1]):
        found += these[row, i, b] * conj(those[other, i, c])
    return found


@inlined
def _energy(rows: Complexes, row: int, b: Any) -> Any:
    return _overlap(rows, row, b, rows, row, b).real


@kernel
def _scan(
    span: _Span,
    table: Integers,
    own: Integers,
    maps: Complexes,
    scales: Reals,
    spectra: Reals,
    mean_shares: Reals,
) -> None:
    """The bins' votes for each point, by its distance from each subspace.

    `own` has their numbers in the `table`. `maps` and `scales` take the basis to its vectors.
    """
    bins, size = scales.shape
    sensors = maps.shape[1]
    row = np.empty(sensors, np.complex64)
    rows = np.empty((span.ranks[-1], sensors), np.complex64)
    points = spectra.shape[1]
    shares = np.empty((len(spectra), bins))
    norms = np.full(len(spectra), 0.05)
    for k, rank in enumerate(span.ranks):
        mean_shares[k] = 0
        for b in range(bins):
            power = 0.0
            for r in range(rank):
                power += span.weights[r, b] / (span.totals[b] + 0.02)
            shares[k, b] = max(power - span.chance[k], 0.0) / (1 - span.chance[k])
            mean_shares[k] += shares[k, b] / bins
            norms[k] += shares[k, b] ** 4
    odds = zeros((len(rows), size))
    votes = zeros((len(spectra), size))
    for b in range(bins):
        for r in range(len(rows)):
            for i in range(sensors):
                row[i] = span.rows[r, i, b]
            multiply(maps[b], row, rows[r])
        for group, p in enumerate(spans(size)):
            misfit = 1 + MISMATCH
            for r in range(len(odds)):
                along = 0j
                for i in range(sensors):
                    along += conj(rows[r, i]) * table_entry(table, own[b], group, i)
                misfit -= power_of(along) * scales[b, p]
                odds[r, p] = 1 / (misfit * misfit)
        for k, rank in enumerate(span.ranks):
            all_odds = 0.0
            for p in spans(size):
                all_odds += odds[rank - 1, p]
            rivals = RIVALS * (total(all_odds) - (size - points) / (1 + MISMATCH) ** 2) / points
            weight = shares[k, b] ** 2 / math.sqrt(norms[k])
            for p in spans(size):
                votes[k, p] += weight * odds[rank - 1, p] / (odds[rank - 1, p] + rivals)
    for k in range(len(spectra)):
        mean = 0.0
        for p in range(points):
            mean += votes[k, p] / points
        for p in range(points):
            spectra[k, p] = votes[k, p] - mean

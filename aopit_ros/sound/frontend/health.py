"""Notices channels that die or turn to noise."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays.geometry import Geometry
from ...core.compiled import helper, kernel
from ...core.elementary import conj, kth_largest, power_of
from ...core.lanes import ALL, WIDTH, total
from ...core.numeric import Complexes, Flags, Integers, Reals

# All of these were set by hand. A verdict rests on so many frames × bins, keeps this share of the
# earlier ones' coherence sums, and reads at most so many bins.
_VALUES_PER_VERDICT = 144
_FADE = 0.6
_MOST_BINS = 12
# Power beside the median living channel's, as a ratio either way.
_LEVEL_LIMIT = 100.0
# A channel below this power, of two steps in 16 bits, hears nothing unless it is coherent.
FLOOR_POWER = 2.0**-28
# Squared coherence is judged only where the other channels have at least this much.
_COHERENT = 0.45
# A channel is out below the first share of the others' coherence, and back above the second.
_LOST = 0.35
_REGAINED = 0.6
# A sensor that α rejects all the time must still be judged.
_LEAST_WEIGHT = 0.1
_FAULTS = ("", "silent", "noisy")
_NONE, _SILENT, _NOISY = range(3)


class _Sums(NamedTuple):
    # Fading, for each pair of sensors: of their phases' products in each bin, and of the weights.
    phases: Complexes
    weights: Reals


class ChannelHealth:
    """`faults` maps each sensor that is left out to 'silent' or 'noisy'.

    `usable` keeps two sensors, even if fewer work. `is_deaf` then says so.
    """

    def __init__(self, geometry: Geometry, band: slice, all_bins: int = 256) -> None:
        """It looks at the `band` of the `all_bins` whose powers sum to a channel's."""
        self._floor = FLOOR_POWER / all_bins
        count = geometry.count
        self.faults: dict[int, str] = {}
        self.usable: Flags = np.ones(count, bool)
        # Mostly low bins, where even a reverberant field is coherent between neighbours.
        bins = band.stop - band.start
        spread = np.geomspace(4, bins + 3, _MOST_BINS).round().astype(int) - 4
        self._bins = band.start + np.unique(spread)
        self._frames_per_verdict = _VALUES_PER_VERDICT // min(bins, _MOST_BINS)
        self._waiting: list[tuple[Complexes, Reals]] = []
        self._sums = _Sums(np.zeros((count, count, WIDTH), np.complex64), np.zeros((count, count)))
        self._verdicts = 0
        self._states = np.zeros(count, np.int64)
        # A sensor far from the rest is less coherent by nature, so only equals are compared.
        nearest = np.sort(geometry.distances, axis=1)[:, 1]
        self._peers = (nearest >= 0.7 * nearest[:, None]) & ~np.eye(count, dtype=bool)

    @property
    def is_deaf(self) -> bool:
        return len(self.usable) - len(self.faults) < 2

    def update(self, spectra: Complexes, weights: Reals) -> bool:
        """Take (frames, sensors, bins) and their α weights. True if `usable` changed."""
        self._waiting.append((spectra.take(self._bins, axis=2), weights.copy()))
        if len(self._waiting) * len(spectra) < self._frames_per_verdict:
            return False
        frames, weights = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting = []
        powers = _part_powers(frames)
        if not len(powers):
            return False
        self._verdicts += 1
        coherence = _best_coherence(frames, weights, self._sums)
        peers = self._peers, self.usable, self._verdicts > 2
        _judge(powers, coherence, frames.shape[2], self._floor, *peers, self._states)
        before = set(self.faults)
        self.faults.clear()
        self.faults.update(
            (i, _FAULTS[each]) for i, each in enumerate(self._states.tolist()) if each
        )
        if before == set(self.faults):
            return False
        left_out = list(self.faults)[: len(self.usable) - 2]
        self.usable = np.array([sensor not in left_out for sensor in range(len(self.usable))])
        return True


@kernel
def _part_powers(frames: Complexes) -> Reals:
    """(parts, sensors): levels count only if all parts agree, since a tap fills few.

    There are none if any part is all silence.
    """
    count, sensors, bins = frames.shape
    length = -(-count // _MOST_BINS)
    powers = np.zeros((-(-count // length), sensors))
    for part in range(len(powers)):
        loudest = 0.0
        for i in range(sensors):
            for t in range(part * length, min((part + 1) * length, count)):
                for b in range(bins):
                    powers[part, i] += power_of(frames[t, i, b]) / (bins * count)
            loudest = max(loudest, powers[part, i])
        if not loudest:
            return powers[:0]
    return powers


@kernel
def _best_coherence(frames: Complexes, weights: Reals, sums: _Sums) -> Reals:
    """(sensors, padded bins): each sensor's squared phase coherence with its best partner."""
    count, sensors, bins = frames.shape
    phases = np.zeros((sensors, count, WIDTH), np.complex64)
    best = np.zeros((sensors, WIDTH), np.float32)
    for i in range(sensors):
        for t in range(count):
            weights[t, i] = max(weights[t, i], _LEAST_WEIGHT)
            for b in range(bins):
                phases[i, t, b] = frames[t, i, b]
            phases[i, t, ALL] *= weights[t, i] / (math.sqrt(power_of(phases[i, t, ALL])) + 1e-20)
        for j in range(i):
            product = _FADE * sums.phases[i, j, ALL]
            weight = _FADE * sums.weights[i, j]
            for t in range(count):
                product += phases[i, t, ALL] * conj(phases[j, t, ALL])
                weight += weights[t, i] * weights[t, j]
            sums.phases[i, j, ALL], sums.weights[i, j] = product, weight
            best[i, ALL] = max(best[i, ALL], power_of(product) / weight**2)
            best[j, ALL] = max(best[j, ALL], power_of(product) / weight**2)
    return best


@kernel
def _judge(
    powers: Reals,
    coherence: Reals,
    bins: int,
    floor: float,
    peers: Flags,
    usable: Flags,
    is_settled: bool,
    states: Integers,
) -> None:
    """Updates each sensor's fault in `states`."""
    sensors = len(states)
    lowest, highest = _level_range(powers, coherence, bins, floor)
    faulty = 0
    for state in states:
        faulty += state != _NONE
    for i in range(len(lowest)):
        expected = 0 * coherence[i, ALL]
        count = 0
        for j in range(sensors):
            if peers[i, j] and usable[j]:
                expected += coherence[j, ALL]
                count += 1
        expected *= 1 / max(count, 1)
        is_judged = (expected > _COHERENT) * (1.0 if is_settled else 0.0)
        required = total(is_judged * expected)
        state = states[i]
        faulty -= state != _NONE
        if highest[i] < 1 / _LEVEL_LIMIT:
            state = _SILENT
        elif required >= _COHERENT * min(2, bins):
            is_lost = (
                total(is_judged * coherence[i, ALL]) < (_REGAINED if state else _LOST) * required
            )
            state = _NOISY if is_lost else _NONE
        elif state != _NOISY:
            state = _NOISY if lowest[i] > _LEVEL_LIMIT else _NONE
        # Only a comparison shows noise, and that needs two sensors to stay.
        states[i] = state if state == _SILENT or faulty < sensors - 2 else _NONE
        faulty += states[i] != _NONE


@helper
def _level_range(powers: Reals, coherence: Reals, bins: int, floor: float) -> tuple[Reals, Reals]:
    """Each sensor's least and greatest power beside the median living one's, unless that is 0."""
    sensors = powers.shape[1]
    # 2 for a sensor that hears something, and 1 for one that is not all zeros.
    life = np.zeros(sensors)
    liveliest = 0.0
    for i in range(sensors):
        power = 0.0
        for part in powers:
            power += part[i]
        life[i] = 2 if power > floor or total(coherence[i, ALL]) > _COHERENT * bins else power > 0
        liveliest = max(liveliest, life[i])
    lowest = np.full(sensors, math.inf)
    highest = np.zeros(sensors)
    living = np.zeros(sensors)
    for part in powers:
        count = 0
        for i in range(sensors):
            living[count] = part[i]
            count += life[i] == liveliest
        middle = kth_largest(living[:count], count - count // 2)
        if not middle:
            return lowest[:0], highest
        for i in range(sensors):
            lowest[i] = min(lowest[i], part[i] / middle)
            highest[i] = max(highest[i], part[i] / middle)
    return lowest, highest

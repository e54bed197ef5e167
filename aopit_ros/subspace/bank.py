"""One subspace tracker per frequency bin, all updated together."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..core.compiled import helper, inlined, kernel
from ..core.elementary import conj, kth_largest, power_of
from ..core.lanes import WIDTH, double, padded, spans, total
from ..core.numeric import Complexes, Flags, Reals, squared
from .base import SubspaceTracker

# Single precision holds no smaller power, so below this is silence.
TINY = 1e-36
# The rest were set by hand.
# A sensor up to this many times louder than a quiet one is usual, as in any reverberant room.
USUAL_EXCESS = 2.0
# A sensor's gain follows the median of its level: by at most this much of a log power a frame,
# times a rate that falls from 1 to the least.
GAIN_CLIP = 0.4
LEAST_GAIN_RATE = 0.05
# Of amplitude, either way.
LARGEST_GAIN = 4.0
# What a bin remembers is at most this many times the power that a frame adds, so that
# one loud moment is soon over.
LOUDEST_MEMORY = 1e4
# With rank above 1, a principal direction this much weaker than the first is noise.
_LEAST_SHARE = 0.1


class BinHistory(NamedTuple):
    """Each bin after each frame of a step. Rows are padded to whole spans."""

    bins: int
    bases: Complexes  # (frames, rank, sensors, bins), with zeros for unused directions
    weights: Reals  # (frames, sensors): the α weights
    # These are (frames, bins).
    power: Reals  # of the frame itself
    signal: Reals  # remembered power inside the subspace
    total: Reals  # remembered power in all
    age: Reals  # of what the subspace remembers, in frames
    # (sensors,): what the spectra were multiplied by, to even out the sensors' lasting levels.
    gains: Reals

    @classmethod
    def empty(cls, frames: int, rank: int, sensors: int, bins: int) -> "BinHistory":
        bases = np.zeros((frames, rank, sensors, padded(bins)), np.complex64)
        power, signal, total, age = np.zeros((4, frames, padded(bins)))
        weights = np.ones((frames, sensors))
        return cls(bins, bases, weights, power, signal, total + TINY, age, np.ones(sensors))


class RankOneBank:
    """Adaptive αOPIT at rank 1, where its power steps converge to a closed form.

    A sensor has one α weight for all bins, from its residuals in all of them. No frame is rejected
    as a whole: in sound, a burst on every sensor is the start of a syllable.
    """

    def __init__(self, frames: int, sensors: int, bins: int) -> None:
        self.history = BinHistory.empty(frames, 1, sensors, bins)
        self.history.bases[:] = sensors**-0.5
        self._frames = 0

    def update(
        self, spectra: Complexes, usable: Flags, step: float, alpha: float, p: float
    ) -> None:
        """Fills the next rows of `history`, and overwrites `spectra`, (frames, sensors, bins).

        Those have zeros for sensors that are not `usable`, and for padding.
        """
        _update(spectra, usable, self.history, self._frames, step, (1 - alpha) / 2)
        self._frames += len(spectra)


@kernel
def _update(
    spectra: Complexes, usable: Flags, out: BinHistory, first: int, step: float, sharpness: float
) -> None:
    """`first` counts the frames before. Each span of bins is a group, whose powers are summed."""
    sensors, bins = spectra.shape[1:]
    count = 0
    for i in range(sensors):
        count += usable[i]
    levels = np.empty((bins // WIDTH, sensors))
    quiet = np.empty(bins // WIDTH)
    loudness = np.empty(sensors)
    spare = np.empty(sensors)
    for frame in range(first, first + len(spectra)):
        row = frame % len(out.bases)
        x = spectra[frame - first]
        for group, b in enumerate(spans(bins)):
            for i in range(sensors):
                x[i, b] *= out.gains[i]
                levels[group, i] = total(power_of(x[i, b])) + TINY
            quiet[group] = _ranked(levels[group], usable, min((count - 1) // 2, count // 3), spare)
        loudest = 0.0
        for i in range(sensors):
            out.weights[row, i] = 1
            loudness[i] = _mean_log_ratio(levels, i, quiet, 0.0)
            loudest = max(loudest, _mean_log_ratio(levels, i, quiet, 1.0))
        # A residual counts for no more than its sensor's level, so usual levels need none.
        if loudest > math.log(USUAL_EXCESS):
            _weigh(out.bases[row - 1, 0], levels, quiet, sharpness, x, out.weights[row])
        middle = _ranked(loudness, usable, (count - 1) // 2, spare) / 2
        middle += _ranked(loudness, usable, count // 2, spare) / 2
        rate = max(4 / (frame + 4), LEAST_GAIN_RATE) / 2
        for i in range(sensors):
            out.weights[row, i] *= usable[i]
            if usable[i]:
                change = math.exp(-rate * min(max(loudness[i] - middle, -GAIN_CLIP), GAIN_CLIP))
                out.gains[i] = min(max(out.gains[i] * change, 1 / LARGEST_GAIN), LARGEST_GAIN)
        _turn(x, out, row, step)


@inlined
def _ranked(values: Reals, usable: Flags, rank: int, spare: Reals) -> float:
    """The usable value that has `rank` others below it."""
    for i in range(len(values)):
        spare[i] = values[i] if usable[i] else math.inf
    return kth_largest(spare, len(values) - rank)


@inlined
def _mean_log_ratio(levels: Reals, sensor: int, quiet: Reals, least: float) -> float:
    """Of a sensor's `levels`, (groups, sensors), to `quiet`, with no ratio under `least`."""
    logs = 0.0
    product = 1.0
    for group in range(len(quiet)):
        product *= max(levels[group, sensor] / quiet[group], least)
        if not 1e-100 < product < 1e100:
            logs += math.log(product)
            product = 1.0
    return (logs + math.log(product)) / len(quiet)


@helper
def _weigh(
    u: Complexes, levels: Reals, quiet: Reals, sharpness: float, x: Complexes, g: Reals
) -> None:
    """Fills the α weights `g`, and takes the rejected share of each residual out of `x`."""
    error = np.empty_like(x)
    residuals = np.empty_like(levels)
    for group, b in enumerate(spans(x.shape[1])):
        # A weighted projection, in which loud sensors count for little.
        along = 0j
        length = 1e-6
        for i in range(len(x)):
            weight = min(USUAL_EXCESS * quiet[group] / levels[group, i], 1.0)
            along += weight * conj(u[i, b]) * x[i, b]
            length += weight * power_of(u[i, b])
        for i in range(len(x)):
            error[i, b] = x[i, b] - u[i, b] * along * (1 / length)
            residuals[group, i] = min(total(power_of(error[i, b])), levels[group, i])
    for i in range(len(x)):
        excess = math.exp(_mean_log_ratio(residuals, i, quiet, 1.0))
        g[i] = math.exp(-sharpness * max(excess - USUAL_EXCESS, 0.0) ** 2)
        for b in spans(x.shape[1]):
            x[i, b] -= (1 - g[i]) * error[i, b]


@helper
def _turn(x: Complexes, out: BinHistory, row: int, step: float) -> None:
    """To the leading eigenvector of the 2 × 2 covariance in the plane of basis and error."""
    last = (row - 1) % len(out.bases)
    u = out.bases[last, 0]
    new = out.bases[row, 0]
    for b in spans(x.shape[1]):
        along = 0j
        for i in range(len(x)):
            along += conj(u[i, b]) * x[i, b]
        left = 0.0
        for i in range(len(x)):
            x[i, b] -= u[i, b] * along
            left += power_of(x[i, b])
        inside = step * double(power_of(along))
        outside = step * double(left)
        fade = min(1 - step, LOUDEST_MEMORY * (inside + outside) / (out.total[last, b] + TINY))
        old = fade * out.signal[last, b]
        half = (old + inside - outside) / 2
        lead = half + math.sqrt(half * half + inside * outside) + TINY
        out.power[row, b] = (inside + outside) / step
        out.signal[row, b] = lead + outside
        out.total[row, b] = fade * out.total[last, b] + inside + outside + TINY
        out.age[row, b] = (out.age[last, b] + 1) * old / (lead + outside)
        scale = 1 / math.sqrt(lead * lead + inside * outside)
        pull = conj(along) * (step * scale)
        # Rounding must not build up in the length of the basis.
        length = 0.0
        for i in range(len(x)):
            new[i, b] = u[i, b] * (lead * scale) + pull * x[i, b]
            length += power_of(new[i, b])
        for i in range(len(x)):
            new[i, b] *= 1 / math.sqrt(length)


class TrackerBank:
    """Any tracker at any rank, one object per bin. Far slower than `RankOneBank`."""

    def __init__(self, frames: int, bins: int, make: Callable[[], SubspaceTracker]) -> None:
        self._trackers = [make() for _ in range(bins)]
        first = self._trackers[0]
        self.history = BinHistory.empty(frames, first.rank, first.sensors, bins)
        self._row = 0

    def update(
        self, spectra: Complexes, usable: Flags, step: float, alpha: float, p: float
    ) -> None:
        """As `RankOneBank.update`. Subspaces are read once: only the last frame has a signal."""
        out = self.history
        rows = slice(self._row, self._row + len(spectra))
        self._row = rows.stop % len(out.bases)
        last = rows.stop - 1
        out.power[rows] = squared(spectra.astype(complex)).sum(axis=1)
        for row in range(rows.start, rows.stop):
            out.total[row] = (1 - step) * out.total[row - 1] + step * out.power[row] + TINY
        for index, tracker in enumerate(self._trackers):
            tracker.tune(step_size=step, alpha=alpha, p=p or None)
            tracker.update(spectra[:, :, index])
            powers, basis = tracker.principal()
            out.bases[last, :, :, index] = (basis * (powers >= _LEAST_SHARE * powers[0])).T
        recent = step * (1 - step) ** np.arange(len(spectra))[::-1]
        inside = squared(np.einsum("rmb,tmb->trb", out.bases[last].conj(), spectra)).sum(axis=1)
        out.signal[last] = out.total[last] * (recent @ inside) / (recent @ out.power[rows] + TINY)
        out.age[last] = (1 - step) / step
        out.weights[rows] = usable * np.mean([x.sensor_weights for x in self._trackers], axis=0)

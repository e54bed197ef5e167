"""An FFT channelizer, and an energy detector for the bins and frames that hold a signal."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core.numeric import Complexes, Flags, Integers, Numbers, Reals

# All of these were set by hand, on simulated scenes. A tick is cut into at least so many frames.
_LEAST_FRAMES = 48
_FEWEST_BINS = 16
_MOST_BINS = 1024
# Power is summed over this many parts of a tick, and over pairs of them, to catch short pulses.
_PARTS = 8
# A bin is occupied this many deviations of chance above the floor, and by no less than a
# receiver's ripple. A channel reaches as far as its bins stay this share of that above it.
_DEVIATIONS = 7.0
_RIPPLE = 0.6
_SKIRT = 0.5
# A frame whose floor is raised by this share, in a run of at most this many, holds an impulse.
_IMPULSE_RISE = 0.6
_LONGEST_IMPULSE = 2
# The window leaks less than this share of the power into any bin, so nothing weaker is believed.
_DYNAMIC_RANGE = 1e-7
# Between two transmitters, the power falls to this share of the weaker one's peak.
_VALLEY = 0.03
_MOST_CHANNELS = 32


class Spectrum(NamedTuple):
    """The mean power at one sensor in each of evenly spaced bins."""

    first_hz: float
    spacing_hz: float
    powers: Reals


class Occupied(NamedTuple):
    bins: slice
    # Those in which it is on, and its mean power at one sensor in them.
    frames: Integers
    power: float


def bins_for(tick: int) -> int:
    """0 if a tick is too short to split."""
    bins = min(1 << max(tick // _LEAST_FRAMES, 1).bit_length() - 1, _MOST_BINS)
    return bins if bins >= _FEWEST_BINS else 0


class Channelizer:
    """`spectra` is (sensors, frames, bins), from the lowest frequency up. Noise keeps its power."""

    def __init__(self, bins: int, rate: float) -> None:
        self.spacing = rate / bins
        self.offsets = (np.arange(bins) - bins // 2) * rate / bins
        window = np.sin(np.pi * np.arange(bins) / bins) ** 2
        # Alternating signs put 0 Hz in the middle.
        window *= (-1.0) ** np.arange(bins) / np.sqrt(window @ window)
        self.powers: Reals = np.zeros(bins)
        self._window = window.astype(np.float32)

    def split(self, samples: Numbers, wanted: Flags) -> list[Occupied]:
        """The channels of `samples`, (count, sensors), among the `wanted` bins, strongest first.

        Sets `quiet` to the frames without an impulse.
        """
        bins = len(self._window)
        sensors = samples.shape[1]
        power = self._transform(samples)
        # Chance is wider where one signal fills the band than in the receivers' own noise.
        some = power[:, :: max(bins // 64, 1)].astype(float)
        lower, middle = np.quantile(some, [0.25, 0.5], axis=1)
        scatter = max(1.7 * float(np.median(1 - lower / (middle + 1e-300))), sensors**-0.5)
        self.quiet = _without_impulses(
            middle, 1 + max(_IMPULSE_RISE, _DEVIATIONS * scatter / np.sqrt(len(some.T)))
        )
        self.powers = np.zeros(bins)
        if len(self.quiet) < 2 * _PARTS:
            return []
        power = power[self.quiet]
        starts = np.linspace(0, len(power), _PARTS + 1).astype(int)
        sums = np.add.reduceat(power, starts[:-1], dtype=np.float32).astype(float)
        means = sums.sum(axis=0) / len(power)
        self.powers = means / (sensors * bins)
        floor = max(float(np.median(means)), _DYNAMIC_RANGE * means.max())
        # Each part has its own floor, or a signal that fills the band would be found in pieces.
        floors = np.maximum(np.median(sums, axis=1), floor * np.diff(starts))[:, None]
        margin = _DEVIATIONS * scatter / np.sqrt(len(power))
        pairs = (sums[1:] + sums[:-1]) / (floors[1:] + floors[:-1])
        # (bins,): 1 where a bin just counts as occupied, over the whole tick or a quarter of it.
        excess = np.maximum(
            (sums.sum(axis=0) / floors.sum() - 1) / max(margin, _RIPPLE),
            (pairs.max(axis=0) - 1) / max(margin * np.sqrt(_PARTS / 2) * 1.2, 2 * _RIPPLE),
        )
        runs = [run for run in _runs((excess > _SKIRT) & wanted) if excess[run].max() > 1]
        found = []
        for part in (part for run in runs for part in _at_valleys(means, run)):
            level = power[:, part].sum(axis=1) - floor * (part.stop - part.start)
            level = np.convolve(level, np.ones(3) / 3, "same")
            is_on = _frames_on(level)
            mean_power = float(level[is_on].mean()) / (sensors * bins)
            found.append(Occupied(part, self.quiet[is_on], mean_power))
        return sorted(found, key=lambda channel: -channel.power)[:_MOST_CHANNELS]

    def _transform(self, samples: Numbers) -> Reals:
        """Sets `spectra`, and returns their power over all sensors, (frames, bins)."""
        bins = len(self._window)
        frames = samples[: len(samples) // bins * bins].reshape(-1, bins, samples.shape[1])
        windowed = np.multiply(frames.transpose(2, 0, 1), self._window, order="C")
        self.spectra: Complexes = fft.fft(windowed, overwrite_x=True)
        parts = self.spectra.view(np.float32)
        power = np.einsum("mtb,mtb->tb", parts, parts)
        return power[:, ::2] + power[:, 1::2]


def _frames_on(level: Reals) -> Flags:
    """`level`, (frames,), is a channel's power over the floor."""
    if not level.max() > 0:
        return level < 0
    return level > 0.2 * np.mean(level[level > 0.5 * level.max()])


def _without_impulses(floors: Reals, raised: float) -> Integers:
    kept = floors > 0
    if kept.any():
        for run in _runs(floors > raised * np.median(floors[kept]), gap=0):
            if run.stop - run.start <= _LONGEST_IMPULSE:
                kept[run] = False
    return np.flatnonzero(kept)


def _runs(marked: Flags, gap: int = 1) -> list[slice]:
    places = np.flatnonzero(marked)
    groups = np.split(places, np.flatnonzero(np.diff(places) > gap + 1) + 1) if len(places) else []
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups]


def _at_valleys(means: Reals, run: slice) -> list[slice]:
    values = means[run]
    lower_peak = np.minimum(
        np.maximum.accumulate(values), np.maximum.accumulate(values[::-1])[::-1]
    )
    cut = run.start + int((values / lower_peak).argmin())
    if not (values < _VALLEY * lower_peak).any():
        return [run]
    return _at_valleys(means, slice(run.start, cut)) + _at_valleys(means, slice(cut, run.stop))

"""Finds the transmitters in the occupied channels, and joins what is one transmitter."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays.directions import DirectionSpace
from ..config import Config
from ..core.numeric import Complexes, Integers, Reals, squared
from ..tracks.detection import Detection
from .band import BandTracker
from .channels import Channelizer, Occupied
from .finder import NarrowbandFinder
from .subspace_fit import WaveFitter

# All of these were set by hand, on simulated scenes.
# A channel gives its tracker this many blocks of snapshots a tick, however many it has.
_BLOCKS = 4
_BLOCK = 128
# Windowed bins overlap, so only this share of a channel's cells is independent.
_INDEPENDENT = 0.5
# Detections this near, in about radians, are one transmitter if they share less than this of their
# frames, as a hopper's do, or lie this close in frequency, or if one is the other's splatter.
_SAME_PLACE = 0.08
_MOST_OVERLAP = 0.3
_ADJOINING_HZ = 8e3
# Splatter's share of the power: of keying clicks, and of sidelobes times their distance squared.
_CLICKS = 0.09
_CLICK_FRAMES = 4
_SIDELOBES = 0.1


@dataclass
class Channel:
    bins: slice
    centre_hz: float
    band: BandTracker
    finder: NarrowbandFinder


def _beam_spectrum(weights: Complexes, cells: Complexes, noise_power: float) -> Reals:
    """One transmitter's power in each bin of `cells`, (sensors, frames, bins), less the noise's."""
    power = squared(np.tensordot(weights, cells, 1)).mean(axis=0)
    return np.maximum((power - noise_power * squared(weights).sum()) / len(cells), 1e-300)


class Transmitters:
    """A channel keeps its subspace for as long as it stays occupied. Pauses never reach it."""

    def __init__(self, space: DirectionSpace, carrier_hz: float, tick_s: float) -> None:
        self._space = space
        self._carrier_hz = carrier_hz
        self._tick_s = tick_s
        self.channels: list[Channel] = []

    def find(
        self,
        channelizer: Channelizer,
        occupied: list[Occupied],
        config: Config,
        speed: float,
        fitter_at: Callable[[float], WaveFitter],
    ) -> list[Detection]:
        """Ages count back from the end of the tick."""
        before = self.channels
        self.channels = []
        found = []
        sensors, frames, bins = channelizer.spectra.shape
        for entry in occupied:
            cells = channelizer.spectra[:, entry.frames, entry.bins]
            hertz = self._carrier_hz + channelizer.offsets[entry.bins]
            levels = squared(cells).sum(axis=(0, 1))
            # The skirts of a signal would only thin it out.
            strong = cells[:, :, levels > 0.02 * levels.max()].reshape(sensors, -1).T
            chosen = np.linspace(0, len(strong) - 1, _BLOCKS * _BLOCK).round().astype(int)
            channel = self._channel(
                before, entry.bins, float(hertz @ levels / levels.sum()), config
            )
            stride = _INDEPENDENT * len(strong) / len(chosen)
            subspace = channel.band.update(strong[chosen], config.tracker, self._tick_s, stride)
            subspace = subspace._replace(
                snapshots=strong[:: max(len(strong) // 2048, 1)].astype(complex)
            )
            age_s = (1 - entry.frames.mean() / frames) * self._tick_s
            age_s += (subspace.age_s - self._tick_s / 2) * len(entry.frames) / frames
            fitter = fitter_at(channel.centre_hz)
            for detection, weights in channel.finder.find(subspace, fitter, config.doa, speed):
                spectrum = _beam_spectrum(weights, cells, subspace.noise_power)
                centre = float(spectrum @ hertz / spectrum.sum())
                # Half the width of an even spectrum with the same variance.
                half = math.sqrt(3 * spectrum @ (hertz - centre) ** 2 / spectrum.sum())
                half = half or channelizer.spacing / 2
                power = float(spectrum.sum()) / bins
                measured = detection._replace(
                    band_hz=(centre - half, centre + half), power=power, age_s=age_s
                )
                found.append((measured, entry.frames))
        return self._merged(found, channelizer.spacing, frames)

    def apart_from(self, narrow: list[Detection], wide: list[Detection]) -> list[Detection]:
        """Those of the `wide` detections that are not the skirts of a narrow one."""
        return [
            one
            for one in wide
            if all(
                self._space.apart(one.lobes[0], other.lobes[0]) > 2 * _SAME_PLACE
                for other in narrow
            )
        ]

    def _channel(
        self, before: list[Channel], bins: slice, centre_hz: float, config: Config
    ) -> Channel:
        same = [c for c in before if c.bins.start < bins.stop and bins.start < c.bins.stop]
        if same:
            channel = min(same, key=lambda channel: abs(channel.centre_hz - centre_hz))
            before.remove(channel)
            channel.bins = bins
            channel.centre_hz = centre_hz
        else:
            sensors = self._space.geometry.count
            rank = min(max(config.doa.sources_per_band, 2), sensors - 1)
            band = BandTracker(config.tracker, sensors, rank, _BLOCK)
            channel = Channel(bins, centre_hz, band, NarrowbandFinder())
        self.channels.append(channel)
        return channel

    def _merged(
        self, found: list[tuple[Detection, Integers]], spacing: float, frame_count: int
    ) -> list[Detection]:
        kept: list[tuple[Detection, Integers]] = []
        for detection, frames in sorted(found, key=lambda entry: -entry[0].power):
            for index, (other, theirs) in enumerate(kept):
                reach = _SAME_PLACE + 3 * math.sqrt(max(detection.variances))
                if (
                    frames is theirs
                    or self._space.apart(detection.lobes[0], other.lobes[0]) > reach
                ):
                    continue
                low, high = detection.band_hz
                start, end = other.band_hz
                gap = max(low - end, start - high)
                width = max(3 * spacing, end - start)
                near = gap < max(_ADJOINING_HZ, width)
                overlap = len(np.intersect1d(frames, theirs))
                take_turns = overlap < _MOST_OVERLAP * min(len(frames), len(theirs))
                clicks = len(theirs) < 0.8 * frame_count or len(frames) <= _CLICK_FRAMES
                splatter = _CLICKS if clicks else _SIDELOBES * (width / max(gap, 6 * width)) ** 2
                if near or take_turns or detection.power < splatter * other.power:
                    if near and detection.power > 0.1 * other.power:
                        wide = min(low, start), max(high, end)
                        kept[index] = (
                            other._replace(band_hz=wide, power=other.power + detection.power),
                            theirs,
                        )
                    break
            else:
                kept.append((detection, frames))
        return [detection for detection, _ in kept]

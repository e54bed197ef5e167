"""IQ samples to bearings: one subspace for the whole stream, or one for each band."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import fft

from ..arrays.calibration import load_calibration
from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_LIGHT, Geometry
from ..arrays.health import ChannelHealth
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Complexes, Flags, Integers, Reals
from ..core.tick import Tick
from ..subspace.estimate import SubspaceEstimate, subspace_of
from ..subspace.factory import make_tracker
from ..tracks.bearing import Bearing
from ..tracks.track_set import TrackSet
from .finder import NarrowbandFinder, Snapshot
from .impulses import clean_snapshots
from .subspace_fit import WaveFitter

_MEMORY_S = 0.05
_LARGEST_STEP_SIZE = 0.1
# Blocks are used once a tick has this many samples for each of its steps.
_LEAST_BLOCK, _STEPS_PER_TICK, _LARGEST_BLOCK = 24, 10, 32768
_NEWEST_SAMPLES, _HEALTH_SAMPLES = 4096, 256


def _block_size(config: Config, samples: int) -> int:
    block = min(samples // _STEPS_PER_TICK, _LARGEST_BLOCK)
    return config.tracker.block_size or (block if block >= _LEAST_BLOCK else 1)


class _Band:
    """The tracker and the finder of one band. `bins` picks it from a tick's spectrum."""

    def __init__(
        self,
        config: Config,
        space: DirectionSpace,
        ids: Iterator[int],
        band_hz: tuple[float, float],
        bins: Integers | None,
        samples: int,
        tick_s: float,
        beacon: str = "",
    ) -> None:
        self._bins, self._beacon, self._rate, self._space = bins, beacon, samples / tick_s, space
        self.centre_hz = sum(band_hz) / 2
        self._wavenumber = math.tau * self.centre_hz / (config.array.wave_speed or SPEED_OF_LIGHT)
        sensors, doa = space.geometry.count, config.doa
        rank = config.tracker.rank or min(max(doa.max_sources, doa.sources), sensors - 1)
        self._block = _block_size(config, samples)
        self.tracker = make_tracker(config.tracker, sensors, rank, 0.01, self._block, dense=True)
        fitter = WaveFitter(space, self._wavenumber, np.ones(sensors, bool))
        self.finder = NarrowbandFinder(fitter, TrackSet(space, ids, cautious=True), band_hz)
        self._seen = 0

    def use_sensors(self, usable: Flags) -> None:
        self.finder.fitter = WaveFitter(self._space, self._wavenumber, usable)

    def step(self, tick: Tick, spectrum: Complexes | None, config: Config) -> list[Bearing]:
        samples = (
            tick.samples
            if spectrum is None
            else fft.ifft(spectrum[self._bins], axis=0, norm="forward")
        )
        settings = config.tracker
        step_size = settings.step_size or min(1 / (_MEMORY_S * self._rate), _LARGEST_STEP_SIZE)
        self.tracker.tune(step_size=step_size, alpha=settings.alpha, p=settings.p or None)
        self.tracker.update(samples)
        self._seen += len(samples)
        age_s = min((1 - step_size) / step_size, self._seen / 2) / self._rate
        end = tick.time_s - age_s
        self.finder.advance(tick.elapsed_s, tick.rotation.turn(end - tick.elapsed_s, end))
        doa = replace(config.doa, sources=0, max_sources=1) if self._beacon else config.doa
        snapshot = Snapshot(
            *self.tracker.principal(),
            self.tracker.noise_power,
            min(2 / step_size - 1, self._seen),
            age_s,
            samples[:: max(len(samples) // _NEWEST_SAMPLES, 1)].astype(complex),
        )
        self.finder.update(snapshot, doa)
        return self.finder.tracks.bearings(
            doa, age_s, tick.rotation.turn(end, tick.time_s), self._beacon
        )


class RadioChain:
    dtype: type = np.complex64
    rejected_share = 0.0

    def __init__(self, config: Config, geometry: Geometry, rate: float, carrier_hz: float) -> None:
        if not carrier_hz > 0:
            raise AopitError(
                "The samples are IQ, and their centre frequency is unknown. Set array.carrier_hz."
            )
        if config.frontend.noise_profile:
            raise AopitError(
                "frontend.noise_profile is for sound. For IQ, use doa.band_hz or "
                "doa.masked_azimuth_deg."
            )
        self.tick = max(int(rate / config.output.rate_hz), 1)
        self._split = bool(config.beacons or config.doa.band_hz)
        if not self._split:
            block = _block_size(config, self.tick)
            self.tick = max(self.tick // block, 1) * block
        self._space = DirectionSpace(geometry, config.doa)
        self._health = ChannelHealth(geometry, 1)
        self.faults, self._correction = self._health.faults, None
        if config.array.calibration:
            self._correction = load_calibration(
                Path(config.array.calibration), geometry.count
            ).correction(np.zeros(1))[:, 0]

        ids, tick_s = itertools.count(1), self.tick / rate
        whole = carrier_hz - rate / 2, carrier_hz + rate / 2
        self._bands = (
            [] if self._split else [_Band(config, self._space, ids, whole, None, self.tick, tick_s)]
        )
        wanted = [(beacon.name, beacon.band_hz) for beacon in config.beacons]
        taken = np.empty(0, int)
        for name, edges in filter(lambda entry: entry[1], [*wanted, ("", config.doa.band_hz)]):
            # A band is either radio frequencies or offsets from the carrier.
            low, high = (
                edge - carrier_hz * (edges[1] > whole[0] and edges[0] > rate / 2) for edge in edges
            )
            bins = np.arange(
                math.ceil(max(low, -rate / 2) * tick_s),
                math.floor(min(high, rate / 2) * tick_s) + 1,
            )
            # What a beacon has is left out of the general band, which comes last.
            bins = bins if name else np.setdiff1d(bins, taken)
            taken = np.append(taken, bins)
            if not len(bins):
                raise AopitError(
                    f"The band {edges[0]:g} to {edges[1]:g} Hz is outside the input's "
                    f"{whole[0]:.0f} to {whole[1]:.0f} Hz, or too narrow."
                )
            band = carrier_hz + low, carrier_hz + high
            self._bands.append(
                _Band(config, self._space, ids, band, bins % self.tick, len(bins), tick_s, name)
            )

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        samples = tick.samples
        self.rejected_share = (
            clean_snapshots(samples, config.frontend.impulse_threshold) / samples.size
        )
        if self._correction is not None:
            np.multiply(samples, self._correction, out=samples)
        if config.frontend.channel_health:
            before = set(self.faults)
            self._health.update(
                samples[:: max(len(samples) // _HEALTH_SAMPLES, 1), :, None], judge=True
            )
            if before != set(self.faults):
                for band in self._bands:
                    band.use_sensors(self._health.usable)
            samples[:, list(self.faults)] = 0
        spectrum = fft.fft(samples, axis=0, norm="forward") if self._split else None
        return [bearing for band in self._bands for bearing in band.step(tick, spectrum, config)]

    def subspace(self) -> SubspaceEstimate:
        return subspace_of(
            [band.tracker for band in self._bands], [band.centre_hz for band in self._bands]
        )

    def direction_map(self) -> Reals:
        return np.vstack(
            [self._space.map_rows(*band.finder.direction_map()) for band in self._bands]
        )

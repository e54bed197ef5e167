"""Joins the stages of IQ: clean up, channels, a subspace in each, detections and tracks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from scipy import fft

from ..arrays.calibration import load_calibration
from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_LIGHT, Geometry
from ..arrays.models import response_of
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Integers, Numbers, Reals
from ..core.tick import Tick
from ..subspace.estimate import SubspaceEstimate, subspace_of
from ..tracks.bearing import Bearing
from ..tracks.detection import records_of
from ..tracks.model import RESOLUTION, Mode, SourceModel
from ..tracks.reporting import bearings_of
from ..tracks.tracker import Tracker
from .artefacts import blank_calibration, remove_offsets
from .band import BandTracker, block_size
from .bands import offsets_of, tick_bins
from .channels import Channelizer, Occupied, Spectrum, bins_for
from .finder import NarrowbandFinder
from .health import ReceiverHealth
from .impulses import clean_snapshots
from .subspace_fit import WaveFitter
from .transmitters import Transmitters

# Set by hand, on the scored scenes: transmitters mostly stay, or drift as the receiver drives.
TRANSMITTERS = SourceModel(
    modes=(Mode(0.001, 0.05, 0.5), Mode(0.1, math.inf, 0.4), Mode(3.0, 1.5, 0.1)),
    switch_rate=0.6,
    first_speed_variance=0.15,
    clutter=0.01,
    has_frequency=True,
)
# The rest were set by hand too.
# A wide band's subspace takes no more than about this many samples a tick.
_MOST_SAMPLES = 4096
# A band that the user set is split into channels if it has this many bins.
_FEWEST_BINS = 8
# Frequencies that differ by less than this share have the same steering vectors.
_FITTER_STEP = 2e-3
_MOST_FITTERS = 64


@dataclass
class _Band:
    """A beacon's band, or the general one less its channels. `bins` picks it from a tick's FFT."""

    beacon: str
    edges_hz: tuple[float, float]
    bins: Integers | None
    stride: int
    subspace_tracker: BandTracker
    tracker: Tracker
    finder: NarrowbandFinder = field(default_factory=NarrowbandFinder)


class RadioChain:
    dtype: type = np.complex64
    rejected_share = 0.0

    def __init__(
        self, config: Config, geometry: Geometry, rate: float, carrier_hz: float, ids: Iterator[int]
    ) -> None:
        _check(config, carrier_hz)
        if geometry.measurement:
            geometry.measurement.check_band(carrier_hz, carrier_hz)
        self._config = config
        self._carrier_hz = carrier_hz
        self._rate = rate
        self._ids = ids
        self.tick = max(int(rate / config.output.rate_hz), 1)
        beacons = [beacon for beacon in config.beacons if beacon.band_hz]
        if not (beacons or config.doa.band_hz):
            stride = max(self.tick // _MOST_SAMPLES, 1)
            whole = stride * block_size(config.tracker, self.tick // stride) if stride == 1 else 1
            self.tick = self.tick // whole * whole
        self._space = DirectionSpace(geometry, config.doa)
        self._health = ReceiverHealth(geometry.count)
        self.faults = self._health.faults
        self.notices = list[str]()
        self._correction = None
        if config.array.calibration:
            stored = load_calibration(Path(config.array.calibration), geometry.count)
            self._correction = stored.correction(np.zeros(1))[:, 0]
        self._fitters: dict[int, WaveFitter] = {}
        self._channelizer: Channelizer | None = None
        self._bands = list[_Band]()
        taken = np.empty(0, int)
        for beacon in beacons:
            bins = tick_bins(beacon.band_hz, carrier_hz, rate, self.tick, taken[:0])
            self._add_band(beacon.name, beacon.band_hz, bins)
            taken = np.append(taken, bins)
        if config.doa.band_hz or not beacons:
            self._add_general_band(config.doa.band_hz or (-rate / 2, rate / 2), taken)
        self._transmitters = Transmitters(self._space, carrier_hz, self.tick / rate)

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        samples = self._cleaned(tick.samples, config)
        occupied = []
        if self._channelizer:
            occupied = self._channelizer.split(samples, self._wanted)
        needs_fft = any(band.bins is not None for band in self._bands)
        spectrum = fft.fft(samples, axis=0, norm="forward") if needs_fft else samples
        bearings = []
        for band in self._bands:
            own = samples
            if band.bins is not None:
                own = fft.ifft(spectrum[band.bins], axis=0, norm="forward")
            own = own[:: band.stride][: len(own) // band.stride]
            bearings += self._follow(band, own, occupied, tick, config)
        return bearings

    def _follow(
        self, band: _Band, samples: Numbers, occupied: list[Occupied], tick: Tick, config: Config
    ) -> list[Bearing]:
        """One band's `samples`, (count, sensors), to its bearings."""
        doa = config.doa.for_beacon if band.beacon else config.doa
        channelizer = None if band.beacon else self._channelizer
        share = 1.0
        if channelizer:
            samples, share = self._outside_channels(channelizer, samples, occupied)
        tick_s = self.tick / self._rate
        subspace = band.subspace_tracker.update(samples, config.tracker, tick_s, band.stride)
        # The tracks live at the middle of the subspace's memory.
        tracker = band.tracker
        tracks_s = tick.time_s - subspace.age_s
        speed = tracker.fastest_speed()
        found = band.finder.find(subspace, self._fitter_at(sum(band.edges_hz) / 2), doa, speed)
        detections = [d._replace(band_hz=band.edges_hz, power=share * d.power) for d, _ in found]
        if channelizer:
            narrow = self._transmitters.find(channelizer, occupied, config, speed, self._fitter_at)
            narrow = [d._replace(age_s=d.age_s - subspace.age_s) for d in narrow]
            detections = narrow + self._transmitters.apart_from(narrow, detections)
        turn = tick.rotation.turn(tracks_s - tick.elapsed_s, tracks_s)
        tracker.step(records_of(detections), tick.elapsed_s, doa.hold_s, turn)
        if channelizer and not (doa.sources or doa.max_sources):
            # The limit then holds for each channel, and its finder has kept it.
            doa = replace(doa, max_sources=len(tracker.live))
        turn = tick.rotation.turn(tracks_s, tick.time_s)
        return bearings_of(self._space, tracker.live, doa, subspace.age_s, turn, band.beacon)

    def subspace(self) -> SubspaceEstimate:
        parts = self._parts()
        found = subspace_of([band.tracker for _, band, _ in parts], [hertz for hertz, *_ in parts])
        return replace(found, sensor_weights=found.sensor_weights * self._health.usable)

    def direction_map(self) -> Reals:
        fitters = [(self._fitter_at(hertz), finder) for hertz, _, finder in self._parts()]
        return np.vstack(
            [
                self._space.map_rows(fitter.grid, finder.direction_map(fitter))
                for fitter, finder in fitters
            ]
        )

    def spectrum(self) -> Spectrum | None:
        if not (channelizer := self._channelizer):
            return None
        return Spectrum(
            self._carrier_hz + float(channelizer.offsets[0]),
            channelizer.spacing,
            channelizer.powers,
        )

    def _parts(self) -> list[tuple[float, BandTracker, NarrowbandFinder]]:
        parts = [
            (sum(band.edges_hz) / 2, band.subspace_tracker, band.finder) for band in self._bands
        ]
        return parts + [(c.centre_hz, c.band, c.finder) for c in self._transmitters.channels]

    def _cleaned(self, samples: Numbers, config: Config) -> Numbers:
        self.rejected_share = (
            clean_snapshots(samples, config.frontend.impulse_threshold) / samples.size
        )
        if config.frontend.channel_health:
            if self._health.update(samples):
                self._fitters.clear()
            samples[:, slice(None) if self._health.is_deaf else list(self.faults)] = 0
        # The receiver's noise source comes in behind the antennas' cables.
        blank_calibration(samples, self._space)
        if self._correction is not None:
            np.multiply(samples, self._correction, out=samples)
        remove_offsets(samples, self._fitter_at(self._carrier_hz))
        return samples

    def _outside_channels(
        self, channelizer: Channelizer, samples: Numbers, occupied: list[Occupied]
    ) -> tuple[Numbers, float]:
        """Snapshots of all that is in no channel, and their bins' share of the spectrum."""
        free = self._wanted.copy()
        for channel in occupied:
            free[max(channel.bins.start - 2, 0) : channel.bins.stop + 2] = False
        if free.all() and len(channelizer.quiet) > 0.98 * channelizer.spectra.shape[1]:
            return samples, 1.0
        if not (bins := np.flatnonzero(free)).size or not len(channelizer.quiet):
            return 0 * samples, 0.0
        places = np.linspace(0, len(channelizer.quiet) * len(bins) - 1, len(samples)).astype(int)
        frames, own = np.divmod(places, len(bins))
        snapshots = channelizer.spectra[:, channelizer.quiet[frames], bins[own]].T
        return np.ascontiguousarray(snapshots), float(free.mean())

    def _add_general_band(self, edges: tuple[float, ...], taken: Integers) -> None:
        bins = tick_bins(edges, self._carrier_hz, self._rate, self.tick, taken)
        count = bins_for(self.tick)
        if count and len(bins) * count >= _FEWEST_BINS * self.tick:
            self._channelizer = Channelizer(count, self._rate)
            middles = (
                np.rint(self._channelizer.offsets * self.tick / self._rate).astype(int) % self.tick
            )
            self._wanted = np.isin(middles, bins)
        self._add_band("", edges, None if self._channelizer or len(bins) >= self.tick else bins)

    def _add_band(self, beacon: str, edges: tuple[float, ...], bins: Integers | None) -> None:
        config = self._config
        sensors = self._space.geometry.count
        samples = self.tick if bins is None else len(bins)
        if bins is None and self._channelizer and not beacon:
            samples = min(samples, round(self._wanted.mean() * samples))
        stride = max((self.tick if bins is None else len(bins)) // min(samples, _MOST_SAMPLES), 1)
        used = (self.tick if bins is None else len(bins)) // stride
        rank = min(config.doa.sources_per_band, sensors - 1)
        subspace = BandTracker(config.tracker, sensors, rank, block_size(config.tracker, used))
        low, high = offsets_of(edges, self._carrier_hz, self._rate)
        resolution = min(2.5 * self._fitter_at(self._carrier_hz).beamwidth, RESOLUTION)
        tracks = Tracker(self._space, self._ids, TRANSMITTERS._replace(resolution=resolution))
        self._bands.append(
            _Band(
                beacon,
                (self._carrier_hz + low, self._carrier_hz + high),
                bins,
                stride,
                subspace,
                tracks,
            )
        )

    def _fitter_at(self, hertz: float) -> WaveFitter:
        step = round(math.log(max(hertz / self._carrier_hz, 1e-3)) / _FITTER_STEP)
        if step not in self._fitters:
            if len(self._fitters) > _MOST_FITTERS:
                self._fitters.clear()
            wavelength = (self._config.array.wave_speed or SPEED_OF_LIGHT) / self._carrier_hz
            wavenumber = math.tau / wavelength * math.exp(step * _FITTER_STEP)
            esprit = self._config.doa.method == "esprit"
            response = response_of(self._space.geometry, "", np.array([wavenumber]))
            self._fitters[step] = WaveFitter(self._space, response, self._health.usable, esprit)
        return self._fitters[step]


def _check(config: Config, carrier_hz: float) -> None:
    if not carrier_hz > 0:
        raise AopitError(
            "The samples are IQ, and their centre frequency is unknown. Set array.carrier_hz."
        )
    if config.frontend.noise_profile:
        raise AopitError(
            "frontend.noise_profile is for sound. For IQ, use doa.band_hz or "
            "doa.masked_azimuth_deg."
        )
    if config.array.loopback_channels or config.array.baffle == "sphere":
        raise AopitError(
            "array.loopback_channels and array.baffle are for sound. Remove them for IQ."
        )

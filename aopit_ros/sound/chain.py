"""Joins the stages of sound: subspaces, then for each band cells, detections and tracks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_SOUND, Geometry
from ..config import Config
from ..config.sections import DoaConfig
from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Integers, Reals
from ..core.tick import Tick
from ..subspace.estimate import SubspaceEstimate
from ..tracks.association import associate, passing_points
from ..tracks.bearing import Bearing
from ..tracks.track_set import ACCELERATION, TrackSet
from . import bands, detector
from .finder import BandFinder
from .frontend import Frontend
from .noise_profile import NoiseProfile, load_noise_profile
from .selection import Selector
from .separation import Separator, Voices
from .stft import Stft

# Beacons are always on, and the robot under them may turn sharply.
_BEACON_ACCELERATION = 0.3


@dataclass
class Band:
    beacon: str
    bins: Integers
    finder: BandFinder
    tracks: TrackSet
    selector: Selector = field(init=False)


class SoundChain:
    dtype: type = np.float32

    def __init__(
        self,
        config: Config,
        geometry: Geometry,
        rate: float,
        ids: Iterator[int],
        make_detector: Callable[[], detector.Detector] = detector.Detector,
    ) -> None:
        if rate > limits.MAX_SOUND_RATE:
            raise AopitError(
                f"Real samples may come at most {limits.MAX_SOUND_RATE:g} a second, not {rate:g}."
            )
        speed, space = (
            config.array.wave_speed or SPEED_OF_SOUND,
            DirectionSpace(geometry, config.doa),
        )
        wanted = {"": config.doa.band_hz or bands.default_band(geometry, speed, rate)}
        wanted |= {beacon.name: beacon.band_hz for beacon in config.beacons}
        edges = {name: bands.checked_band(band, rate) for name, band in wanted.items()}
        lows, highs = zip(*edges.values(), strict=True)
        stft = self.stft = Stft(
            geometry.count, rate, (min(lows), max(highs)), config.output.rate_hz
        )
        if geometry.aperture / speed > stft.hop_s:
            raise AopitError(
                f"The array is {geometry.aperture:.3g} m across, which sound does not cross "
                "within a frame. Positions are in metres: divide millimetres by 1000."
            )
        # The detector keeps its own pace, however often bearings are asked for.
        self._frames = max(round(detector.STEP_S * rate / stft.tick), 1) * stft.tick // stft.hop
        self.tick, self.frontend = stft.tick, Frontend(config, geometry, stft, self._frames)
        self.faults, self.notices = self.frontend.health.faults, list[str]()
        self._watch = bands.OutsideWatch(geometry, stft.bins, stft.spacing, stft.hop_s)
        # The tracks live at the middle of what a step measures, this long before its end.
        self._lead_s, self._tracks_s = (
            (self._frames / 2 + 1) * stft.hop_s + self.frontend.delay / rate,
            -math.inf,
        )
        self.bands = [
            Band(
                name,
                bins,
                BandFinder(
                    space,
                    stft.frequencies[bins],
                    speed,
                    config.array.baffle,
                    self._frames,
                    make_detector,
                ),
                TrackSet(space, ids),
            )
            for name, bins in bands.bins_of(edges, stft.frequencies, stft.spacing).items()
        ]
        self.voices: Voices | None = None
        self._separator, self._planes, self._rate = None, list[Reals](), rate
        if config.separation.enabled and not self.bands[0].beacon:
            timing = rate, stft.hop, self._frames, max(highs)
            self._separator = Separator(geometry, config.array.baffle, speed, *timing)
            self._separator.correction = self.frontend.calibration(self._separator.frequencies)
        path = config.frontend.noise_profile
        self.use_noise_profile(load_noise_profile(Path(path), geometry.count) if path else None)

    @property
    def rejected_share(self) -> float:
        return self.frontend.rejected_share

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        frontend = self.frontend
        spectra = frontend.transform(tick, config)
        tracked = frontend.track(spectra, config)
        if config.doa.band_hz and (notice := self._watch.look(spectra)):
            self.notices[:] = [notice]
        if frontend.full:
            self._follow(tick, config)
        if config.frontend.channel_health and frontend.judge_channels(spectra, tracked):
            self._use_sensors()
        lead_s = min(tick.time_s - self._tracks_s, 1.0)
        ahead = tick.rotation.turn(tick.time_s - lead_s, tick.time_s)
        bearings = [
            bearing
            for band in self.bands
            for bearing in band.tracks.bearings(_settings(config, band), lead_s, ahead, band.beacon)
        ]
        if self._separator:
            self.voices = self._separate(self._separator, tick, bearings)
        return bearings

    def start_learning(self) -> None:
        """Take all that is heard from now on for the robot's own noise."""
        self.frontend.start_learning()

    def finish_learning(self) -> NoiseProfile:
        """Whitens what was heard since `start_learning` from now on, and returns its profile."""
        profile = self.frontend.finish_learning()
        self.use_noise_profile(profile)
        return profile

    def use_noise_profile(self, profile: NoiseProfile | None) -> None:
        """What the bins and the detector remember was whitened otherwise, and is dropped."""
        self.frontend.restart(profile)
        self._use_sensors()
        for band in self.bands:
            band.selector = Selector(band.bins, band.finder.spread, self._frames, self.stft.hop_s)
            band.finder.restart(profile is not None)
            band.tracks.end_all()

    def subspace(self) -> SubspaceEstimate:
        return self.frontend.subspace()

    def direction_map(self) -> Reals:
        return np.vstack([band.finder.direction_map() for band in self.bands])

    def _follow(self, tick: Tick, config: Config) -> None:
        middle, rotation = tick.time_s - self._lead_s, tick.rotation
        elapsed_s, self._tracks_s = min(middle - self._tracks_s, tick.time_s), middle
        turn = rotation.turn(middle - elapsed_s, middle)
        for band in self.bands:
            settings, cells = (
                _settings(config, band),
                band.selector.select(self.frontend.history, self.frontend.echo),
            )
            band.tracks.advance(
                elapsed_s, turn, _BEACON_ACCELERATION if band.beacon else ACCELERATION
            )
            gains, passing = self.frontend.bank.gains, passing_points(band.tracks)
            detections = band.finder.find(cells, gains, settings, turn, passing)
            rate = rotation.rate(middle - self._lead_s, tick.time_s)
            associate(band.tracks, detections, settings, detector.HOLD_S, rate)

    def _separate(self, separator: Separator, tick: Tick, bearings: list[Bearing]) -> Voices | None:
        frontend = self.frontend
        self._planes.append(frontend.cleaned)
        if not frontend.full:
            return None
        planes, self._planes = np.hstack(self._planes), []
        gains = frontend.bank.gains * frontend.health.usable
        sounds = separator.step(planes, frontend.history.weights, gains, self.bands[0].tracks)
        start_s = tick.time_s - (len(planes.T) + separator.delay + frontend.delay) / self._rate
        reported = {bearing.id: sounds[bearing.id] for bearing in bearings if not bearing.beacon}
        return Voices(start_s, self._rate, len(planes.T), reported)

    def _use_sensors(self) -> None:
        whitener = self.frontend.whitener
        for band in self.bands:
            own = None if whitener is None else whitener[band.bins]
            band.finder.use_sensors(self.frontend.health.usable, own)


def _settings(config: Config, band: Band) -> DoaConfig:
    return replace(config.doa, sources=0, max_sources=1) if band.beacon else config.doa

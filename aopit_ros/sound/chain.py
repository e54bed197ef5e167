"""Joins the stages of sound: subspaces, then for each band cells, detections and tracks."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_SOUND, Geometry
from ..arrays.models import response_of
from ..config import Config
from ..config.sections import DoaConfig
from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.tick import Tick
from ..separation.separator import Separator
from ..separation.stft import FinderPace
from ..separation.voices import Voices
from ..subspace.estimate import SubspaceEstimate
from ..tracks.bearing import Bearing
from ..tracks.model import Mode, SourceModel
from ..tracks.reporting import bearings_of
from ..tracks.tracker import Tracker
from .doa.beacon import BeaconFinder
from .doa.detector import STEP_S, Detector
from .doa.finder import BandFinder, SourceFinder
from .doa.machines import MachineFinder
from .frontend import bands
from .frontend.echo.canceller import EchoReport
from .frontend.noise_profile import NoiseProfile, load_noise_profile
from .frontend.stage import Frontend, Step
from .frontend.stft import Stft

# Set by hand, on the scored scenes: people stand, walk on, or turn back within half a second.
PEOPLE = SourceModel(
    modes=(Mode(0.01, 0.05, 0.4), Mode(0.1, math.inf, 0.4), Mode(2.0, 1.0, 0.2, 0.2)),
    switch_rate=1.0,
    first_speed_variance=0.1,
    climb_share=0.04,
    climb_s=0.2,
    elevation_variance=0.05**2,
    clutter=0.3,
    coast_s=0.6,
    gates=(0.4, 0.5, 0.75),
)
# Beacons never pause or stand still: the robot under them drives, and may turn sharply.
BEACONS = PEOPLE._replace(
    modes=(Mode(0.3, math.inf, 0.9), Mode(3.0, 1.5, 0.1), Mode(0.0, 1.0, 0.0))
)


@dataclass
class Band:
    beacon: str
    finder: BandFinder
    tracker: Tracker

    def settings(self, config: Config) -> DoaConfig:
        return config.doa.for_beacon if self.beacon else config.doa


class SoundChain:
    dtype: type = np.float32

    def __init__(
        self,
        config: Config,
        geometry: Geometry,
        rate: float,
        ids: Iterator[int],
        make_detector: Callable[[], Detector] = Detector,
    ) -> None:
        if rate > limits.MAX_SOUND_RATE:
            raise AopitError(
                f"Real samples may come at most {limits.MAX_SOUND_RATE:g} a second, not {rate:g}."
            )
        speed = config.array.wave_speed or SPEED_OF_SOUND
        wanted = {"": config.doa.band_hz or bands.default_band(geometry, speed, rate)}
        wanted |= {beacon.name: beacon.band_hz for beacon in config.beacons if beacon.band_hz}
        edges = {name: bands.checked_band(band, rate) for name, band in wanted.items()}
        lows, highs = zip(*edges.values(), strict=True)
        if geometry.measurement:
            geometry.measurement.check_band(min(lows), max(highs))
        stft = self.stft = Stft(
            geometry.count, rate, (min(lows), max(highs)), config.output.rate_hz
        )
        if geometry.aperture / speed > stft.hop_s:
            raise AopitError(
                f"The array is {geometry.aperture:.3g} m across, which sound does not cross "
                "within a frame. Positions are in metres: divide millimetres by 1000."
            )
        # The detector keeps its own pace, however often bearings are asked for.
        self.tick = stft.tick
        frames = max(round(STEP_S * rate / stft.tick), 1) * stft.tick // stft.hop
        self._frontend = frontend = Frontend(config, geometry, stft, frames)
        self.faults = frontend.faults
        self.notices: list[str] = []
        # The tracks live at the middle of what a step measures, this long before its end.
        self._middle_s = (frames / 2 + 1) * stft.hop_s + frontend.delay / rate
        self._rate, self._first_delay = rate, frontend.delay
        self._tracks_s = -math.inf
        self._space = space = DirectionSpace(geometry, config.doa)
        self.bands = []
        self._machines = None
        # Of steady sound by band, a few times a second, where machines are landmarks.
        self.band_bearings: list[Bearing] = []
        for name, bins in bands.bins_of(edges, stft.frequencies, stft.spacing).items():
            wavenumbers = (math.tau / speed * stft.frequencies[bins]).astype(np.float32)
            response = response_of(geometry, config.array.baffle, wavenumbers)
            finder = (BeaconFinder if name else SourceFinder)(space, response, stft, bins, frames)
            if isinstance(finder, SourceFinder):
                finder.make_detector = make_detector
                if config.hears_machines:
                    self._machines = MachineFinder(space, response, stft, bins)
            self.bands.append(Band(name, finder, Tracker(space, ids, BEACONS if name else PEOPLE)))
        self.voices: Voices | None = None
        # For the talkers, who must be known before their `voices` come: the same, without a wait.
        self.prompt_voices: Voices | None = None
        self._separator = None
        if config.separates and not self.bands[0].beacon:
            pace = FinderPace(
                rate, stft.hop, frames * stft.hop, frontend.delay, stft.frequencies[-1]
            )
            self._separator = Separator(config, space, pace)
            self.tick = math.gcd(self.tick, self._separator.length)
        path = config.frontend.noise_profile
        self.use_noise_profile(load_noise_profile(Path(path), geometry.count) if path else None)

    @property
    def _wait_s(self) -> float:
        """For a loopback that comes late."""
        return (self._frontend.delay - self._first_delay) / self._rate

    @property
    def rejected_share(self) -> float:
        return self._frontend.rejected_share

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        heard = self._frontend.hear(tick, config)
        if any(heard.notices):
            # A library user never empties the list, so it keeps only the newest few.
            self.notices[:] = [*self.notices[-3:], *filter(None, heard.notices)]
        self.band_bearings = []
        if heard.step:
            self._find_and_track(heard.step, tick, config)
        lead_s = min(tick.time_s - self._tracks_s, 1.0)
        turn = tick.rotation.turn(tick.time_s - lead_s, tick.time_s)
        bearings = []
        if heard.sensors and self._machines:
            self._machines.use_sensors(heard.sensors)
        for band in self.bands:
            if heard.sensors:
                band.finder.use_sensors(heard.sensors)
            if self._frontend.is_deaf:
                band.tracker.end_all()
            tracks = self._space, band.tracker.live, band.settings(config)
            bearings += bearings_of(*tracks, lead_s, turn, band.beacon)
        if self._separator:
            sound = heard.samples, heard.alphas, heard.gains, heard.not_echo
            reported = [bearing.id for bearing in bearings if not bearing.beacon]
            sound_tick = replace(tick, time_s=tick.time_s - self._wait_s) if self._wait_s else tick
            found = self._separator.step(sound_tick, sound, reported, config.separation.beams_deg)
            self.voices, self.prompt_voices = found
        return bearings

    def echo_report(self) -> EchoReport | None:
        return self._frontend.echo_report()

    def start_learning(self) -> None:
        """Take all that is heard from now on for the robot's own noise."""
        self._frontend.start_learning()

    def finish_learning(self) -> NoiseProfile:
        """Whitens what was heard since `start_learning` from now on, and returns its profile."""
        profile = self._frontend.finish_learning()
        self.use_noise_profile(profile)
        return profile

    def use_noise_profile(self, profile: NoiseProfile | None) -> None:
        """What the bins and the detector remember was whitened otherwise, and is dropped."""
        sensors = self._frontend.restart(profile)
        if self._machines:
            self._machines.use_sensors(sensors)
        for band in self.bands:
            band.finder.restart(sensors)
            band.tracker.end_all()
        if self._separator:
            self._separator.use_noise(profile.spatial_shape if profile else None)

    def subspace(self) -> SubspaceEstimate:
        return self._frontend.subspace()

    def direction_map(self) -> Reals:
        return np.vstack([band.finder.direction_map() for band in self.bands])

    def _find_and_track(self, step: Step, tick: Tick, config: Config) -> None:
        middle_s = tick.time_s - self._middle_s - self._wait_s
        elapsed_s = min(middle_s - self._tracks_s, tick.time_s)
        self._tracks_s = middle_s
        turn = tick.rotation.turn(middle_s - elapsed_s, middle_s)
        rate = tick.rotation.rate(middle_s - self._middle_s, tick.time_s)
        for band in self.bands:
            settings = band.settings(config)
            detections = band.finder.find(step, settings, turn)
            band.tracker.step(detections, elapsed_s, settings.hold_s, turn, rate)
        if self._machines:
            since = tick.rotation.turn(middle_s, tick.time_s)
            self.band_bearings = self._machines.find(step, turn, since)
        if self._separator:
            tracker = self.bands[0].tracker
            self._separator.follow(middle_s, tracker.points(), tracker.lost_ids)

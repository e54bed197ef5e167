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
from ..subspace.estimate import SubspaceEstimate
from ..tracks.bearing import Bearing
from ..tracks.likeness import Likeness
from ..tracks.motion import Mode, MotionModel
from ..tracks.reporting import bearings_of
from ..tracks.tracker import Tracker
from . import bands
from .courses import Courses
from .detector import STEP_S, Detector
from .echo import EchoReport
from .finder import BandFinder
from .framing import Framing
from .frontend import Frontend
from .noise_profile import NoiseProfile, load_noise_profile
from .separation import Separator
from .stft import Stft
from .voices import Voices

# Set by hand, on the scored scenes: people stand, walk on, or turn back within half a second.
PEOPLE = MotionModel(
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
BEACONS = PEOPLE._replace(modes=(Mode(0.3, math.inf, 0.9), Mode(3.0, 1.5, 0.1)))


@dataclass
class Band:
    beacon: str
    finder: BandFinder
    tracker: Tracker

    def settings(self, config: Config) -> DoaConfig:
        return replace(config.doa, sources=0, max_sources=1) if self.beacon else config.doa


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
        wanted |= {beacon.name: beacon.band_hz for beacon in config.beacons}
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
        self.frontend = Frontend(config, geometry, stft, frames)
        self.faults = self.frontend.health.faults
        self.notices: list[str] = []
        self._watch = bands.OutsideWatch(geometry, stft.bins, stft.spacing, stft.hop_s)
        # The tracks live at the middle of what a step measures, this long before its end.
        self._middle_lag_s = (frames / 2 + 1) * stft.hop_s + self.frontend.delay / rate
        self._tracks_s = -math.inf
        space = DirectionSpace(geometry, config.doa)
        self.bands = []
        for name, bins in bands.bins_of(edges, stft.frequencies, stft.spacing).items():
            wavenumbers = (math.tau / speed * stft.frequencies[bins]).astype(np.float32)
            response = response_of(geometry, config.array.baffle, wavenumbers)
            finder = BandFinder(space, response, bins, self.frontend, make_detector)
            tracker = Tracker(space, ids, BEACONS if name else PEOPLE, Likeness())
            self.bands.append(Band(name, finder, tracker))
        self.voices: Voices | None = None
        # For the talkers, who must be known before their `voices` come: the same, without a wait.
        self.prompt_voices: Voices | None = None
        self._courses = Courses(self.bands[0].tracker)
        self._separators = [] if self.bands[0].beacon else self._make_separators(config)
        for separator in self._separators:
            self.tick = math.gcd(self.tick, separator.framing.length)
        path = config.frontend.noise_profile
        self.use_noise_profile(load_noise_profile(Path(path), geometry.count) if path else None)

    @property
    def rejected_share(self) -> float:
        return self.frontend.rejected_share

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        frontend = self.frontend
        spectra = frontend.transform(tick, config)
        tracked = frontend.update_subspaces(spectra, config)
        if config.doa.band_hz and (notice := self._watch.look(spectra)):
            self._notify(notice)
        if frontend.step_is_complete:
            self._find_and_track(tick, config)
        if config.frontend.channel_health and frontend.judge_channels(spectra, tracked):
            for band in self.bands:
                band.finder.use_sensors(frontend.health.usable)
        if frontend.health.is_deaf:
            for band in self.bands:
                band.tracker.end_all()
        lead_s = min(tick.time_s - self._tracks_s, 1.0)
        turn = tick.rotation.turn(tick.time_s - lead_s, tick.time_s)
        bearings = [
            bearing
            for band in self.bands
            for bearing in bearings_of(
                band.tracker, band.settings(config), lead_s, turn, band.beacon
            )
        ]
        if self._separators:
            beams_deg = config.separation.beams_deg
            found = [
                each.step(tick, tracked.weights, bearings, beams_deg) for each in self._separators
            ]
            self.voices = found[0]
            self.prompt_voices = found[-1]
        if frontend.step_is_complete and (echo := frontend.echo_report()) and echo.warning:
            self._notify(echo.warning)
        return bearings

    def echo_report(self) -> EchoReport | None:
        return self.frontend.echo_report()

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
        for band in self.bands:
            band.finder.restart()
            band.tracker.end_all()
        self._courses.note(self._tracks_s)
        for separator in self._separators:
            separator.use_noise_profile(profile)

    def subspace(self) -> SubspaceEstimate:
        return self.frontend.subspace()

    def direction_map(self) -> Reals:
        return np.vstack([band.finder.direction_map() for band in self.bands])

    def _notify(self, text: str) -> None:
        """A library user never empties the list, so it keeps only the newest few."""
        self.notices[:] = [*self.notices[-3:], text]

    def _find_and_track(self, tick: Tick, config: Config) -> None:
        middle_s = tick.time_s - self._middle_lag_s
        elapsed_s = min(middle_s - self._tracks_s, tick.time_s)
        self._tracks_s = middle_s
        turn = tick.rotation.turn(middle_s - elapsed_s, middle_s)
        rate = tick.rotation.rate(middle_s - self._middle_lag_s, tick.time_s)
        for band in self.bands:
            settings = band.settings(config)
            band.tracker.predict(elapsed_s, turn)
            band.tracker.update(band.finder.find(config, settings, turn), settings.hold_s, rate)
        if self._separators:
            self._courses.note(middle_s)

    def _make_separators(self, config: Config) -> list[Separator]:
        if not config.separates:
            return []
        framings = [Framing(self.frontend, config.separation.delay_s)]
        if config.talkers.enabled:
            prompt = Framing(self.frontend, 0.0, look_back=False)
            framings += [prompt] if prompt.lag < framings[0].lag else []
        parts = self.frontend, self.bands[0].tracker, self._courses
        return [Separator(config, *parts, framing) for framing in framings]

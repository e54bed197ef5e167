"""Sound to bearings: clean up, STFT, a subspace per bin, and a finder per band."""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays.calibration import load_calibration
from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_SOUND, Geometry
from ..arrays.health import ChannelHealth
from ..config import Config
from ..config.sections import TrackerConfig
from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Complexes, Integers, Numbers, Reals
from ..core.tick import Tick
from ..subspace.bank import RankOneBank, TrackerBank
from ..subspace.estimate import SubspaceEstimate
from ..subspace.factory import make_tracker
from ..tracks.bearing import Bearing
from ..tracks.track_set import ACCELERATION, TrackSet
from .ballots import BallotBox
from .impulses import DELAY, SoundGate
from .manifold import Manifold, diffuse_covariance, highest_wavenumber, whitener_for
from .noise_profile import NoiseLearner, NoiseProfile, load_noise_profile
from .stft import Stft, sound_band
from .wideband import WidebandFinder

STEP_SIZE = 0.5
# Beacons are always on, and the robot under them may turn sharply.
_BEACON_ACCELERATION = 0.3
# Bins this near a beacon's band are left to it.
_GUARD_BINS = 3
# Repairing a chance peak of a motor's noise leaves a click on one channel, which no whitener
# removes. With a noise profile, the impulse threshold is this much higher.
_MOTOR_CAUTION = 1.5


@dataclass
class _Band:
    beacon: str
    bins: Integers
    finder: WidebandFinder


class SoundChain:
    dtype: type = np.float32
    rejected_share = 0.0

    def __init__(self, config: Config, geometry: Geometry, rate: float) -> None:
        if rate > limits.MAX_SOUND_RATE:
            raise AopitError(
                f"Real samples may come at most {limits.MAX_SOUND_RATE:g} a second, not {rate:g}."
            )
        self._geometry, self._space = geometry, DirectionSpace(geometry, config.doa)
        self._speed = config.array.wave_speed or SPEED_OF_SOUND
        self._edges = {"": self._general_band(config, rate)}
        self._edges |= {beacon.name: sound_band(beacon.band_hz, rate) for beacon in config.beacons}
        lows, highs = zip(*self._edges.values(), strict=True)
        stft = self._stft = Stft(
            geometry.count, rate, (min(lows), max(highs)), config.output.rate_hz
        )
        if geometry.aperture / self._speed > stft.hop_s:
            raise AopitError(
                f"The array is {geometry.aperture:.3g} m across, which sound does not cross "
                f"within a frame. "
                "Positions are in metres: divide millimetres by 1000."
            )
        self.tick, self._tick_s, frames = stft.tick, stft.tick / rate, stft.tick // stft.hop
        self._wavenumbers = 2 * np.pi * stft.frequencies / self._speed
        self._gate = SoundGate(geometry.count, stft.block)
        self._health = ChannelHealth(geometry, len(stft.frequencies))
        self._calibration = np.ones((geometry.count, len(stft.frequencies)), np.complex64)
        if config.array.calibration:
            self._calibration = load_calibration(
                Path(config.array.calibration), geometry.count
            ).correction(stft.frequencies)
        self._correction = self._calibration
        # A bound method would make a cycle, and keep the tables long after a restart.
        self._new_bank = partial(_make_bank, config.tracker, frames, *self._calibration.shape)
        # The tracks live at the middle of what a tick measures, this long before its end.
        self._lead_s = (frames / 2 + 1) * stft.hop_s + DELAY / rate
        ages = (frames / 2 - 1 - np.arange(frames)) * stft.hop_s
        self._box = BallotBox(geometry.count, len(stft.frequencies), ages, stft.hop_s)
        self.learner: NoiseLearner | None = None
        self._bands: list[_Band] = []
        self.faults = self._health.faults
        path = Path(config.frontend.noise_profile)
        self.use_noise_profile(
            load_noise_profile(path, geometry.count) if config.frontend.noise_profile else None
        )

    def start_learning(self) -> NoiseLearner:
        self.learner = NoiseLearner(self._stft.frequencies, self._geometry.count)
        return self.learner

    def use_noise_profile(self, profile: NoiseProfile | None) -> None:
        self._profile, self.learner, self._correction = profile, None, self._calibration
        self._build_bands()
        # What the bins remember was whitened otherwise.
        self._bank = self._new_bank()
        self._box.restart()
        for band in self._bands:
            band.finder.restart()

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        spectra, settings, frames = self._spectra(tick, config), config.tracker, slice(None)
        corrected, history = spectra * self._correction, self._bank.history
        step_size = settings.step_size or STEP_SIZE
        self._bank.update(corrected, frames, self._planes, step_size, settings.alpha, settings.p)
        self._box.weigh(history, frames)
        self._box.close(history, corrected)
        if self.learner:
            self.learner.add(spectra * self._calibration)
        rotation, middle = tick.rotation, tick.time_s - self._lead_s
        turn = rotation.turn(middle - tick.elapsed_s, middle)
        rate = ahead = None
        if turn is not None:
            rate, ahead = (
                rotation.rate(middle - self._lead_s, tick.time_s),
                rotation.turn(middle, tick.time_s),
            )
        bearings = []
        for band in self._bands:
            doa = replace(config.doa, sources=0, max_sources=1) if band.beacon else config.doa
            ballots = self._box.pick(history, band.bins, band.finder.manifold)
            band.finder.update(ballots, doa, tick.elapsed_s, turn, rate)
            bearings += band.finder.tracks.bearings(doa, self._lead_s, ahead, band.beacon)
        self._judge_channels(spectra, config)
        return bearings

    def _judge_channels(self, spectra: Complexes, config: Config) -> None:
        before = set(self.faults)
        if self._health.update(spectra, config.frontend.channel_health):
            # A calibration has its own gains, and a noise profile needs those it was learnt with.
            if not self._profile and not config.array.calibration:
                self._correction = self._calibration * self._health.gains[:, None].astype(
                    np.float32
                )
            if before != set(self.faults):
                self._build_bands()

    def subspace(self) -> SubspaceEstimate:
        history, sensors = self._bank.history, self._geometry.count
        bases = self._unwhitener @ history.bases[-1].transpose(2, 1, 0)
        scale = np.linalg.norm(bases, axis=1) ** 2
        rank = np.maximum(np.count_nonzero(scale, axis=1), 1)
        # NumPy 1.21 has no QR of a stack.
        if scale.shape[1] == 1 and scale.all():
            orthonormal = bases / np.sqrt(scale)[:, None]
        else:
            orthonormal = np.array([np.linalg.qr(basis)[0] for basis in bases])
        return SubspaceEstimate(
            self._stft.frequencies,
            orthonormal,
            (history.signal[-1] / rank)[:, None] * scale,
            np.maximum(history.total[-1] - history.signal[-1], 0) / np.maximum(sensors - rank, 1),
            self._bank.sensor_weights * self._health.usable,
            1 - self.rejected_share,
        )

    def direction_map(self) -> Reals:
        return np.vstack(
            [self._space.map_rows(*band.finder.direction_map()) for band in self._bands]
        )

    def _spectra(self, tick: Tick, config: Config) -> Complexes:
        caution, hop = _MOTOR_CAUTION if self._profile or self.learner else 1.0, self._stft.hop
        planes, repaired = self._gate.clean(
            tick.samples, caution * config.frontend.impulse_threshold
        )
        spectra, self.rejected_share = self._stft.transform(planes), repaired / planes.size
        for splice in tick.splices:
            # A frame across a splice holds a click from nowhere.
            spectra[splice // hop : splice // hop + 1 + bool(splice % hop)] = 0
        return spectra

    def _general_band(self, config: Config, rate: float) -> tuple[float, float]:
        low, high = sound_band(config.doa.band_hz, rate)
        if config.doa.band_hz:
            return low, high
        return low, min(
            high, max(highest_wavenumber(self._space) * self._speed / (2 * np.pi), 5 * low)
        )

    def _build_bands(self) -> None:
        """The noise model and the tables, for the sensors in use. Tracks are kept."""
        frequencies = self._stft.frequencies
        noise: Numbers
        noise = ambient = diffuse_covariance(self._geometry, self._wavenumbers)
        if self._profile:
            noise = self._profile.noise_model(frequencies, ambient)
        whitener = whitener_for(noise, self._health.usable)
        self._box.learnt = (
            self._profile.residue(frequencies, ambient, whitener) if self._profile else None
        )
        self._unwhitener = (noise @ whitener * self._health.usable[:, None]).astype(np.complex64)
        self._planes = np.ascontiguousarray(
            np.stack([whitener.real, whitener.imag]).transpose(0, 2, 3, 1), np.float32
        )
        for band in self._bands:
            band.finder.manifold = Manifold(
                self._space, self._wavenumbers[band.bins], whitener[band.bins]
            )
        if self._bands:
            return
        ids, spacing = itertools.count(1), 1 / (2 * self._stft.hop_s)
        for name, (low, high) in self._edges.items():
            inside = np.abs(frequencies - (low + high) / 2) <= max(high - low, spacing) / 2
            for other, (start, end) in self._edges.items():
                if other and not name:
                    inside &= (
                        np.abs(frequencies - (start + end) / 2)
                        > (end - start) / 2 + _GUARD_BINS * spacing
                    )
            if (bins := np.flatnonzero(inside)).size:
                manifold = Manifold(self._space, self._wavenumbers[bins], whitener[bins])
                acceleration = _BEACON_ACCELERATION if name else ACCELERATION
                finder = WidebandFinder(
                    manifold, TrackSet(self._space, ids), self._tick_s, self._speed, acceleration
                )
                self._bands.append(_Band(name, bins, finder))
        if not self._bands:
            raise AopitError(
                "doa.band_hz holds no frequency that this sample rate resolves. Widen it."
            )


def _make_bank(
    settings: TrackerConfig, frames: int, sensors: int, bins: int
) -> RankOneBank | TrackerBank:
    if (settings.method, settings.weighting) == ("aopit", "adaptive") and settings.rank <= 1:
        return RankOneBank(frames, sensors, bins)
    if settings.rank >= sensors:
        raise AopitError(f"tracker.rank must be below the number of sensors, {sensors}.")
    return TrackerBank(
        frames,
        bins,
        lambda: make_tracker(settings, sensors, settings.rank or 1, STEP_SIZE, dense=True),
    )

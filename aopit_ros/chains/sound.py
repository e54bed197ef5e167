"""Sound to bearings: clean up, STFT, a subspace per bin, and a finder per band."""

import itertools
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from .. import limits
from ..aliases import Array
from ..arrays.calibration import load_calibration
from ..arrays.geometry import SPEED_OF_SOUND, Geometry
from ..config import Config
from ..config.sections import TrackerConfig
from ..doa.ballots import BallotBox
from ..doa.bearing import Bearing
from ..doa.manifold import Manifold, diffuse_covariance, highest_wavenumber, whitener_for
from ..doa.space import DirectionSpace
from ..doa.tracks import ACCELERATION, TrackSet
from ..doa.wideband import WidebandFinder
from ..errors import AopitError
from ..frontend.health import ChannelHealth
from ..frontend.impulses import DELAY, SoundGate
from ..frontend.noise_profile import NoiseLearner, NoiseProfile, load_noise_profile
from ..frontend.stft import Stft, sound_band
from ..subspace.bank import RankOneBank, TrackerBank
from ..subspace.factory import make_tracker
from .base import Chain, SubspaceEstimate, Tick

STEP_SIZE = 0.5
# Beacons are always on, and the robot under them may turn sharply.
_BEACON_ACCELERATION = 0.3
# Bins this near a beacon's band are left to it.
_GUARD_BINS = 3
# Repairing a chance peak of a motor's noise leaves a click on one channel, which no whitener
# removes. With a noise profile, the impulse threshold is this much higher.
_MOTOR_CAUTION = 1.5
# The fits of a longer tick would take much memory, to save a delay that no longer matters.
_MOST_FRAMES_AHEAD = 32


@dataclass
class _Band:
    beacon: str
    bins: Array
    finder: WidebandFinder


class SoundChain(Chain):
    dtype = np.float32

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
        self._spectra, self._corrected = np.zeros(
            (2, frames, *self._calibration.shape), np.complex64
        )
        self._frames_taken = self._repaired = 0
        # The parameters of a tick whose channels' health is still to be judged.
        self._unjudged: Config | None = None
        path = Path(config.frontend.noise_profile)
        self.use_noise_profile(
            load_noise_profile(path, geometry.count) if config.frontend.noise_profile else None
        )

    @property
    def faults(self) -> dict[int, str]:
        return self._health.faults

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

    def prepare(self, samples: Array, splices: list[int], config: Config) -> None:
        if not isinstance(self._bank, RankOneBank):
            return
        before = self._frames_taken
        self._take_frames(samples, splices, config)
        if before < self._frames_taken <= _MOST_FRAMES_AHEAD:
            history, taken = self._bank.history, self._frames_taken
            for band in self._bands:
                finder = band.finder
                finder.prepare(self._box.likely(history, taken, band.bins, finder.manifold))

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        self._take_frames(tick.samples, tick.splices, config)
        self.rejected_share, history = self._repaired / tick.samples.size, self._bank.history
        self._frames_taken = self._repaired = 0
        self._box.close(history, self._corrected)
        if self.learner:
            self.learner.add(self._spectra * self._calibration)
        self._unjudged = config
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
        return bearings

    def catch_up(self) -> None:
        if self._unjudged is None:
            return
        config, self._unjudged, before = self._unjudged, None, set(self.faults)
        if self._health.update(self._spectra, config.frontend.channel_health):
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

    def direction_map(self) -> Array:
        return np.vstack(
            [self._space.map_rows(*band.finder.direction_map()) for band in self._bands]
        )

    def _take_frames(self, samples: Array, splices: list[int], config: Config) -> None:
        """Clean, transform and track those whole frames of this tick that are new."""
        hop, settings = self._stft.hop, config.tracker
        start, end = self._frames_taken, len(samples) // hop
        if start == end:
            return
        caution = _MOTOR_CAUTION if self._profile or self.learner else 1.0
        planes, repaired = self._gate.clean(
            samples[start * hop : end * hop], caution * config.frontend.impulse_threshold
        )
        frames, self._frames_taken, self._repaired = (
            slice(start, end),
            end,
            self._repaired + repaired,
        )
        self._spectra[frames] = self._stft.transform(planes)
        for splice in splices:
            # A frame across a splice holds a click from nowhere.
            self._spectra[splice // hop : splice // hop + 1 + bool(splice % hop)] = 0
        np.multiply(self._spectra[frames], self._correction, out=self._corrected[frames])
        step_size = settings.step_size or STEP_SIZE
        self._bank.update(
            self._corrected, frames, self._planes, step_size, settings.alpha, settings.p
        )
        self._box.weigh(self._bank.history, frames)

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

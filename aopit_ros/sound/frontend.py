"""Samples to a subspace per bin: impulses out, spectra, calibration, whitening and αOPIT."""

from pathlib import Path

import numpy as np

from ..arrays.calibration import load_calibration
from ..arrays.geometry import SPEED_OF_SOUND, Geometry
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Complexes, Reals, squared
from ..core.tick import Tick
from ..subspace.bank import BinHistory, RankOneBank, TrackerBank
from ..subspace.estimate import SubspaceEstimate
from ..subspace.factory import make_tracker
from .echo import EchoCanceller, EchoReport
from .health import ChannelHealth
from .impulses import DELAY, SoundGate
from .noise_profile import NoiseLearner, NoiseProfile
from .spectrum import matrix_power
from .stft import Stft

# Set by hand: αOPIT's default λ for each frame, a memory of about two frames.
STEP_SIZE = 0.5
# Repairing a chance peak of a motor's noise leaves a click on one channel, which no whitener
# removes. With a noise profile, the impulse threshold is this many times higher. Set by hand.
_MOTOR_CAUTION = 1.5


class Frontend:
    """`history` holds the last `frames` frames, which fill it a tick at a time."""

    def __init__(self, config: Config, geometry: Geometry, stft: Stft, frames: int) -> None:
        self._settings = config.tracker
        self.stft = stft
        self.frames = frames
        crossing_s = geometry.aperture / (config.array.wave_speed or SPEED_OF_SOUND)
        self._shape = geometry.count, len(stft.frequencies)
        if self._settings.rank >= geometry.count:
            raise AopitError(f"tracker.rank must be below the number of sensors, {geometry.count}.")
        self._gate = SoundGate(geometry.count, stft.block, crossing_s * stft.hop / stft.hop_s)
        self.health = ChannelHealth(geometry, self._shape[1], stft.hop)
        path = config.array.calibration
        self._stored = load_calibration(Path(path), geometry.count) if path else None
        self._calibration = self.calibration(stft.frequencies)
        self._canceller = None
        loopbacks = len(config.array.loopback_channels)
        if loopbacks:
            self._canceller = EchoCanceller(
                geometry.count, loopbacks, stft.hop, stft.hop / stft.hop_s
            )
        # Samples by which `cleaned`, the last tick as (sensors, samples), is late.
        self.delay = DELAY + (self._canceller.delay if self._canceller else 0)
        # For each cell of `history`, the power of the loudspeaker's echo that may be left in it.
        self.residual_echo = np.zeros((frames, self._shape[1])) if loopbacks else None
        # For each frame of the last tick and each bin, the share of the power that is not that.
        self.not_echo: Reals | None = None
        self._learner: NoiseLearner | None = None
        self.rejected_share = 0.0
        # (bins,): the last tick's power before a noise profile's whitener, if there is one.
        self.unwhitened_powers = np.zeros(self._shape[1])
        self._newest = -1

    def calibration(self, frequencies: Reals) -> Complexes:
        """What each sensor's spectrum is multiplied by, (sensors, frequencies)."""
        if self._stored:
            return self._stored.correction(frequencies)
        return np.ones((self._shape[0], len(frequencies)), np.complex64)

    def restart(self, profile: NoiseProfile | None) -> None:
        settings = self._settings
        sensors, bins = self._shape
        self._noise = profile.noise_model(self.stft.frequencies) if profile else None
        self._learner = None
        self.bank: RankOneBank | TrackerBank = RankOneBank(sensors, bins)
        if (settings.method, settings.weighting) != ("aopit", "adaptive") or settings.rank > 1:
            rank = settings.rank or 1
            self.bank = TrackerBank(
                bins, lambda: make_tracker(settings, sensors, rank, STEP_SIZE, dense=True)
            )
        self.history = BinHistory.empty(self.frames, self.bank.rank, sensors, bins)
        self._use_sensors()

    def echo_report(self) -> EchoReport | None:
        return self._canceller.report() if self._canceller else None

    def start_learning(self) -> None:
        self._learner = NoiseLearner(self.stft.frequencies, self._shape[0])

    def finish_learning(self) -> NoiseProfile:
        learner = self._learner
        self._learner = None
        assert learner
        return learner.profile()

    def transform(self, tick: Tick, config: Config) -> Complexes:
        """(frames, sensors, all bins). The samples without impulses stay in `cleaned`."""
        caution = _MOTOR_CAUTION if self._noise is not None or self._learner else 1.0
        threshold = caution * config.frontend.impulse_threshold
        hop = self.stft.hop
        samples = self._canceller.cancel(tick.samples) if self._canceller else tick.samples
        self.cleaned, repaired = self._gate.clean(samples, threshold)
        self.rejected_share = repaired / self.cleaned.size
        spectra = self.stft.transform(self.cleaned)
        if self._canceller:
            power = squared(spectra.astype(complex)).sum(axis=1) + 1e-300
            self.not_echo = np.maximum(1 - self._canceller.residual / power, 0).astype(np.float32)
        for splice in tick.splices:
            # A frame across a splice holds a click from nowhere.
            first = splice // hop
            crossed = 2 if splice % hop else 1
            spectra[first : first + crossed] = 0
        return spectra

    def update_subspaces(self, spectra: Complexes, config: Config) -> BinHistory:
        """Takes `transform`'s spectra, and returns the part of `history` that they fill."""
        start = (self._newest + 1) % self.frames
        settings = config.tracker
        self._newest = start + len(spectra) - 1
        out = self.history.part(slice(start, start + len(spectra)))
        spectra = spectra[:, :, self.stft.bins]
        if self._canceller and self.residual_echo is not None:
            self.residual_echo[start : start + len(spectra)] = self._canceller.residual[
                :, self.stft.bins
            ]
        if self._learner:
            self._learner.add(spectra * self._calibration)
        corrected = spectra * self._correction
        if self.whitener is not None:
            self.unwhitened_powers = squared(corrected).mean(axis=(0, 1))
            corrected = np.ascontiguousarray(np.einsum("bij,tjb->tib", self.whitener, corrected))
        step = settings.step_size or STEP_SIZE
        self.bank.update(corrected, self.health.usable, out, step, settings.alpha, settings.p)
        return out

    @property
    def step_is_complete(self) -> bool:
        return self._newest == self.frames - 1

    @property
    def sensor_gains(self) -> Reals:
        """(sensors,): what evens out their lasting levels, and 0 for those left out."""
        return self.bank.gains * self.health.usable

    def judge_channels(self, spectra: Complexes, tracked: BinHistory) -> bool:
        """True if other sensors are to be used from now on."""
        changed = self.health.update(spectra[:, :, self.stft.bins], tracked.weights)
        if changed:
            self._use_sensors()
        return changed

    def subspace(self) -> SubspaceEstimate:
        history = self.history
        newest = self._newest
        sensors = self._shape[0]
        bases = history.bases[newest].transpose(2, 1, 0) / self.bank.gains[:, None]
        if self._noise is not None and self.whitener is not None:
            bases = self._noise @ self.whitener @ bases
        scale = np.linalg.norm(bases, axis=1) ** 2
        rank = np.maximum(np.count_nonzero(scale, axis=1), 1)
        # NumPy 1.21 has no QR of a stack.
        if scale.shape[1] == 1 and scale.all():
            orthonormal = bases / np.sqrt(scale)[:, None]
        else:
            orthonormal = np.array([np.linalg.qr(basis)[0] for basis in bases])
        signal = history.signal[newest]
        total = history.total[newest]
        return SubspaceEstimate(
            self.stft.frequencies,
            orthonormal,
            (signal / rank)[:, None] * scale,
            np.maximum(total - signal, 0) / np.maximum(sensors - rank, 1),
            # The least of a step, since a tap is over within one.
            history.weights.min(axis=0),
            1 - self.rejected_share,
        )

    def _use_sensors(self) -> None:
        usable = self.health.usable
        self._correction = self._calibration * usable[:, None]
        self.whitener = None if self._noise is None else matrix_power(self._noise, usable, -0.5)

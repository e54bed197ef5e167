"""Samples to a subspace per bin: impulses out, spectra, calibration, whitening and αOPIT."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays.calibration import correction_of
from ...arrays.geometry import SPEED_OF_SOUND, Geometry
from ...config import Config
from ...core.compiled import kernel
from ...core.errors import AopitError
from ...core.lanes import padded, spans
from ...core.numeric import Complexes, Flags, Reals, matrix_power, squared
from ...core.tick import Tick
from ...subspace.bank import BinHistory, RankOneBank, TrackerBank
from ...subspace.estimate import SubspaceEstimate
from ...subspace.factory import make_tracker
from .bands import OutsideWatch
from .echo.canceller import EchoCanceller, EchoReport
from .health import ChannelHealth
from .impulses import DELAY, SoundGate
from .noise_profile import NoiseLearner, NoiseProfile
from .stft import Stft

# Set by hand: αOPIT's default λ for each frame, a memory of about two frames.
STEP_SIZE = 0.5
# Repairing a chance peak of a motor's noise leaves a click on one channel, which no whitener
# removes. With a noise profile, the impulse threshold is this many times higher. Set by hand.
MOTOR_CAUTION = 1.5
# Set by hand: a whitener learnt at one level lets this share of a louder motor's power through.
_WHITENER_LEAK = 5e-4


class Sensors(NamedTuple):
    usable: Flags
    # (bins, sensors, sensors): what takes the robot's own noise out of the spectra, if anything.
    whitener: Complexes | None


class Step(NamedTuple):
    """The frames from which a finder measures once. The next tick overwrites them."""

    subspaces: BinHistory
    step_size: float
    # (frames, bins): the power that may be left of the loudspeaker's echo.
    echo: Reals
    # (bins,): the power that may be left of the robot's own noise, if that is whitened.
    leak: Reals | None


class Heard(NamedTuple):
    """One tick."""

    # (sensors, samples), without echo and impulses.
    samples: Reals
    # (frames, sensors): the α weights.
    alphas: Reals
    # (sensors,): what evens out their lasting levels, and 0 for those left out.
    gains: Reals
    # (frames, all bins): the share of the power that is not the loudspeaker's, if there is one.
    not_echo: Reals | None
    # If this tick completes one.
    step: Step | None
    # If others are to be used from now on.
    sensors: Sensors | None
    # What the user should be told.
    notices: list[str]


class Frontend:
    """Its samples are `delay` late. `faults`, and `is_deaf`, are those of `ChannelHealth`."""

    def __init__(self, config: Config, geometry: Geometry, stft: Stft, frames: int) -> None:
        """A step has so many `frames`. Call `restart` before `hear`."""
        self._settings = config.tracker
        self._stft = stft
        self._frames = frames
        self._shape = sensors, bins = geometry.count, len(stft.frequencies)
        if self._settings.rank >= sensors:
            raise AopitError(f"tracker.rank must be below the number of sensors, {sensors}.")
        rate = stft.hop / stft.hop_s
        crossing_s = geometry.aperture / (config.array.wave_speed or SPEED_OF_SOUND)
        self._gate = SoundGate(sensors, stft.block, crossing_s * rate)
        self._health = ChannelHealth(geometry, stft.bins, stft.hop)
        self.faults = self._health.faults
        self._watch = OutsideWatch(geometry, stft.bins, stft.spacing, stft.hop_s)
        self._calibration = correction_of(config.array, sensors, stft.frequencies)
        loopbacks = len(config.array.loopback_channels)
        self._canceller = EchoCanceller(sensors, loopbacks, stft.hop, rate) if loopbacks else None
        self._echo = np.zeros((frames, bins))
        self._corrected = np.zeros((frames, sensors, padded(bins)), np.complex64)
        self.rejected_share = 0.0

    @property
    def delay(self) -> int:
        """In samples."""
        return DELAY + (self._canceller.delay if self._canceller else 0)

    @property
    def is_deaf(self) -> bool:
        return self._health.is_deaf

    def restart(self, profile: NoiseProfile | None) -> Sensors:
        """Forgets the subspaces, and whitens this noise from now on."""
        settings = self._settings
        sensors, bins = self._shape
        self._noise = profile.noise_model(self._stft.frequencies) if profile else None
        self._learner: NoiseLearner | None = None
        self._bank: RankOneBank | TrackerBank = RankOneBank(self._frames, sensors, bins)
        if settings.is_general:
            make = partial(
                make_tracker, settings, sensors, settings.rank or 1, STEP_SIZE, dense=True
            )
            self._bank = TrackerBank(self._frames, bins, make)
        self._filled = 0
        return self._use_sensors()

    def echo_report(self) -> EchoReport | None:
        return self._canceller.report() if self._canceller else None

    def start_learning(self) -> None:
        self._learner = NoiseLearner(self._stft.frequencies, self._shape[0])

    def finish_learning(self) -> NoiseProfile:
        learner, self._learner = self._learner, None
        assert learner
        return learner.profile()

    def hear(self, tick: Tick, config: Config) -> Heard:
        stft = self._stft
        caution = MOTOR_CAUTION if self._noise is not None or self._learner else 1.0
        samples = self._canceller.cancel(tick.samples) if self._canceller else tick.samples
        samples, repaired = self._gate.clean(samples, caution * config.frontend.impulse_threshold)
        self.rejected_share = repaired / samples.size
        spectra = stft.transform(samples)
        rows = slice(self._filled, self._filled + len(spectra))
        self._filled = rows.stop % self._frames
        notices = []
        not_echo = None
        if self._canceller:
            power = squared(spectra.astype(complex)).sum(axis=1) + 1e-300
            not_echo = np.maximum(1 - self._canceller.residual / power, 0).astype(np.float32)
            self._echo[rows] = self._canceller.residual[:, stft.bins]
            notices.append(self._canceller.warning())
        for splice in tick.splices:
            # A frame across a splice holds a click from nowhere.
            spectra[splice // stft.hop : -(-splice // stft.hop) + 1] = 0
        if config.doa.band_hz:
            notices.append(self._watch.look(spectra))

        step = self._track(spectra, config)
        alphas = step.subspaces.weights[rows]
        has_changed = config.frontend.channel_health and self._health.update(spectra, alphas)
        sensors = self._use_sensors() if has_changed else None
        gains = step.subspaces.gains * self._health.usable
        return Heard(
            samples, alphas, gains, not_echo, None if self._filled else step, sensors, notices
        )

    def subspace(self) -> SubspaceEstimate:
        history = self._bank.history
        newest = self._filled - 1
        sensors, bins = self._shape
        bases = history.bases[newest, :, :, :bins].T / history.gains[:, None]
        if self._noise is not None:
            bases = self._noise @ self._whitener @ bases
        scale = np.linalg.norm(bases, axis=1) ** 2
        rank = np.maximum(np.count_nonzero(scale, axis=1), 1)
        # NumPy 1.21 has no QR of a stack.
        if scale.shape[1] == 1 and scale.all():
            orthonormal = bases / np.sqrt(scale)[:, None]
        else:
            orthonormal = np.array([np.linalg.qr(basis)[0] for basis in bases])
        signal = history.signal[newest, :bins]
        return SubspaceEstimate(
            self._stft.frequencies,
            orthonormal,
            (signal / rank)[:, None] * scale,
            np.maximum(history.total[newest, :bins] - signal, 0) / np.maximum(sensors - rank, 1),
            # The least of a step, since a tap is over within one.
            history.weights.min(axis=0),
            1 - self.rejected_share,
        )

    def _track(self, spectra: Complexes, config: Config) -> Step:
        """Takes (frames, sensors, all bins) into the subspaces."""
        settings = config.tracker
        if self._learner:
            self._learner.add(spectra[:, :, self._stft.bins] * self._calibration)
        corrected = self._corrected[: len(spectra)]
        _correct(spectra, self._stft.bins.start, self._correction, corrected)
        leak = None
        if self._noise is not None:
            leak = _WHITENER_LEAK * squared(corrected).mean(axis=(0, 1))
            corrected = _mixed(self._padded_whitener, corrected)
        step_size = settings.step_size or STEP_SIZE
        self._bank.update(corrected, self._health.usable, step_size, settings.alpha, settings.p)
        return Step(self._bank.history, step_size, self._echo, leak)

    def _use_sensors(self) -> Sensors:
        usable = self._health.usable
        self._correction = self._calibration * usable[:, None]
        if self._noise is None:
            return Sensors(usable, None)
        self._whitener = matrix_power(self._noise, usable, -0.5)
        self._padded_whitener = np.zeros((len(usable), *self._corrected.shape[1:]), np.complex64)
        self._padded_whitener[:, :, : self._shape[1]] = self._whitener.transpose(1, 2, 0)
        return Sensors(usable, self._whitener)


@kernel
def _correct(spectra: Complexes, first: int, correction: Complexes, out: Complexes) -> None:
    """The bins from `first` on, times the `correction`, (sensors, bins)."""
    for t in range(len(spectra)):
        for i in range(len(correction)):
            band = spectra[t, i, first:]
            for b in range(correction.shape[1]):
                out[t, i, b] = band[b] * correction[i, b]


@kernel
def _mixed(matrices: Complexes, spectra: Complexes) -> Complexes:
    """(sensors, sensors, bins) times (frames, sensors, bins)."""
    found = np.zeros_like(spectra)
    for i in range(len(matrices)):
        for j in range(len(matrices)):
            for t in range(len(spectra)):
                for b in spans(spectra.shape[2]):
                    found[t, i, b] += matrices[i, j, b] * spectra[t, j, b]
    return found

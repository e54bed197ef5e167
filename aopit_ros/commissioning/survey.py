"""What a recording says about its channels: their levels, and the phases between them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays.calibration import load_calibration
from ..arrays.geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, Geometry, channels_of
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Complexes, Numbers, Reals, squared
from ..pipeline import sample_rate_of
from ..radio.impulses import clean_snapshots
from ..sound.impulses import SoundGate
from ..sound.stft import Stft, sound_band
from ..stream.frames import Frame

_MOST_VALUES = 2**23
_LEAST_SNAPSHOTS = 32


@dataclass(frozen=True)
class Survey:
    channels: list[int]
    samples: Numbers
    rate: float
    wave_speed: float
    frequencies: Reals
    powers: Reals  # (frequencies, sensors)
    # Mean product of unit phasors, (frequencies, sensors, sensors): 1 where two channels agree.
    agreement: Complexes

    @property
    def is_iq(self) -> bool:
        return self.samples.dtype.kind == "c"

    @property
    def wavenumbers(self) -> Reals:
        return 2 * np.pi * self.frequencies / self.wave_speed

    def calibrated(self, path: str) -> "Survey":
        """With the phases that the tracker would see, given this calibration file or none."""
        if not path:
            return self
        correction = (
            load_calibration(Path(path), len(self.channels))
            .correction(self.frequencies * (not self.is_iq))
            .T
        )
        turns = correction / np.abs(correction)
        return replace(self, agreement=turns[:, :, None] * self.agreement * turns.conj()[:, None])

    def fits(self, positions: Reals, directions: Reals) -> Reals:
        """How well each pair of channels agrees with a wave from each direction, up to 1."""
        waves = self._waves(positions, directions)
        return np.einsum("bdi,bij,bdj->dij", waves.conj(), self.agreement, waves).real / len(waves)

    def mean_fits(self, positions: Reals, directions: Reals) -> Reals:
        """The mean of `fits` over the pairs of different channels, for each direction."""
        waves, count = self._waves(positions, directions), len(positions)
        pairs = self.agreement * (1 - np.eye(count, dtype=np.float32))
        return (waves.conj() @ pairs * waves).real.sum(axis=2).mean(axis=0) / (count * (count - 1))

    def _waves(self, positions: Reals, directions: Reals) -> Complexes:
        phases = np.multiply.outer(self.wavenumbers, directions @ positions.T).astype(np.float32)
        return np.cos(phases) + 1j * np.sin(phases)


def survey(frames: Iterable[Frame], config: Config, geometry: Geometry) -> Survey:
    """Of the start of a recording: a minute or two of sound."""
    kept: list[Frame] = []
    values = 0
    for frame in frames:
        if len(frame.samples) and (not kept or frame.samples.shape[1] == kept[0].samples.shape[1]):
            kept.append(frame)
            values += frame.samples.size
        if values > _MOST_VALUES:
            break
    if sum(len(frame.samples) for frame in kept) < _LEAST_SNAPSHOTS:
        raise AopitError("The recording is too short. Record a few seconds.")
    channels = channels_of(config.array, geometry, kept[0].samples.shape[1])
    samples = np.concatenate([frame.samples[:, channels] for frame in kept])
    samples = np.where(np.isfinite(samples), samples, 0)
    rate, threshold = (
        kept[0].sample_rate or sample_rate_of(config),
        config.frontend.impulse_threshold,
    )
    if samples.dtype.kind == "c":
        frequencies, speed = (
            np.array([kept[0].carrier_hz or config.array.carrier_hz]),
            SPEED_OF_LIGHT,
        )
        if not frequencies[0] > 0:
            raise AopitError(
                "The samples are IQ, and their centre frequency is unknown. Set array.carrier_hz."
            )
        spectra = samples.astype(np.complex64)[:, :, None]
        clean_snapshots(spectra[:, :, 0], threshold)
    else:
        (frequencies, spectra), speed = _spectra(samples, rate, config), SPEED_OF_SOUND
    power = squared(spectra.astype(complex))
    phasors = (spectra / (np.abs(spectra) + np.float32(1e-30))).transpose(2, 1, 0)
    # Sound that has just got louder has come straight from its source.
    loudness = np.median(power, axis=1)
    before = np.vstack([loudness[:1], loudness[:-1]]) if len(frequencies) > 1 else 0
    weights = (loudness / (loudness + before + np.quantile(loudness, 0.7, axis=0) + 1e-300)).T ** 2
    agreement = (
        phasors
        * weights[:, None]
        @ phasors.conj().swapaxes(1, 2)
        / (weights.sum(axis=1)[:, None, None] + 1e-300)
    )
    return Survey(
        channels,
        samples,
        rate,
        config.array.wave_speed or speed,
        frequencies,
        power.mean(axis=0).T,
        agreement.astype(np.complex64),
    )


def _spectra(samples: Numbers, rate: float, config: Config) -> tuple[Reals, Complexes]:
    if not rate:
        raise AopitError("The input does not state its sample rate. Set input.sample_rate.")
    stft = Stft(samples.shape[1], rate, sound_band(config.doa.band_hz, rate), 10.0)
    gate, starts = (
        SoundGate(samples.shape[1], stft.block),
        range(0, len(samples) - stft.tick + 1, stft.tick),
    )
    if len(starts) < 5:
        raise AopitError("The recording is too short. Record a few seconds.")
    ticks = (
        gate.clean(samples[start : start + stft.tick], config.frontend.impulse_threshold)[0]
        for start in starts
    )
    return stft.frequencies, np.concatenate([stft.transform(planes) for planes in ticks])[1:]

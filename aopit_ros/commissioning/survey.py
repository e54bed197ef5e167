"""What a recording says about its channels: their levels, and the phases between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays.calibration import load_calibration
from ..arrays.configured import channels_of, sample_rate_of, spare_channels
from ..arrays.geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, Geometry
from ..arrays.models import response_of
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Complexes, Numbers, Reals, squared
from ..radio.impulses import clean_snapshots
from ..sound.frontend.bands import checked_band, default_band
from ..sound.frontend.echo.canceller import EchoCanceller
from ..sound.frontend.impulses import SoundGate
from ..sound.frontend.stft import Stft
from ..stream.frames import Frame
from ..stream.layout import VALUES_PER_VERDICT, layout_fault, shift_fault, shifted_channels

# Of a stretch: 16 s of 8 channels at 16 kHz.
_MOST_VALUES = 2**21
# A channel with this share of the others' power is silent. That is looked for over so many seconds.
SILENT, _LAPSE_S = 1e-3, 2.0
_LEAST_SNAPSHOTS = 32
_SPEECH_HZ = (100.0, 4000.0)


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
    # The squared agreement that noise alone would show at each frequency.
    chance: Reals
    baffle: str
    # What is wrong with how the samples were read, if anything.
    misreading: str = ""
    # By channel: the seconds from which it is silent for a while, anywhere in the recording.
    lapses: dict[int, float] = field(default_factory=dict)

    @property
    def is_iq(self) -> bool:
        return self.samples.dtype.kind == "c"

    @property
    def wavenumbers(self) -> Reals:
        return 2 * np.pi * self.frequencies / self.wave_speed

    def steering(self, geometry: Geometry, direction: Reals) -> Complexes:
        """(frequencies, sensors), for a unit vector."""
        response = response_of(geometry, self.baffle, self.wavenumbers)
        return response.vectors(direction[None] @ geometry.axes)[:, :, 0]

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

    @property
    def weights(self) -> Reals:
        """How much each frequency says about a source. Those with noise alone say nothing."""
        count = len(self.channels)
        strength = (squared(self.agreement).sum(axis=(1, 2)) - count) / (count * (count - 1))
        strength = np.maximum(strength - self.chance, 0).astype(float) + 1e-9
        return np.where(strength > 0.1 * strength.max(), strength, 0) ** 0.5

    def of(self, sensors: list[int]) -> "Survey":
        return replace(
            self,
            channels=[self.channels[sensor] for sensor in sensors],
            # A few of a sphere's sensors need not look like one.
            baffle="",
            samples=self.samples[:, sensors],
            powers=self.powers[:, sensors],
            agreement=self.agreement[:, sensors][:, :, sensors],
        )


def survey(frames: Iterable[Frame], config: Config, geometry: Geometry) -> Survey:
    """Of the stretch of a recording in which the channels agree most. All of it is read."""
    best, lapses, start_s = None, dict[int, float](), 0.0
    for kept in _stretches(frames):
        found = _survey_of(kept, config, geometry)
        lapses = {sensor: start_s + at for sensor, at in _lapses(found).items()} | lapses
        start_s += len(found.samples) / (found.rate or 1.0)
        best = max(filter(None, (best, found)), key=lambda each: float(each.weights.sum()))
    if not best:
        raise AopitError("The recording is too short. Record a few seconds.")
    return replace(best, lapses={best.channels[sensor]: at for sensor, at in lapses.items()})


def _stretches(frames: Iterable[Frame]) -> Iterator[list[Frame]]:
    """The last one takes the rest, unless that is long enough by itself."""
    kept: list[Frame] = []
    width = values = 0
    for frame in frames:
        width = width or frame.samples.shape[1] * bool(len(frame.samples))
        if len(frame.samples) and frame.samples.shape[1] == width:
            kept.append(frame)
            values += frame.samples.size
        if values > 1.25 * _MOST_VALUES and len(kept) > 4:
            count = 4 * len(kept) // 5
            yield kept[:count]
            kept = kept[count:]
            values = sum(each.samples.size for each in kept)
    if values >= _LEAST_SNAPSHOTS * max(width, 1):
        yield kept


def _lapses(found: Survey) -> dict[int, float]:
    """By sensor: from when it is silent for a while, as most others are not."""
    length = max(round(_LAPSE_S * found.rate), _LEAST_SNAPSHOTS)
    starts = range(0, len(found.samples) - length + 1, length // 2)
    lapses: dict[int, float] = {}
    for start in starts:
        parts = np.array_split(found.samples[start : start + length], 8)
        levels = np.median([part.var(axis=0) for part in parts], axis=0)
        usual = np.sort(levels)[len(levels) // 2]
        for sensor in np.flatnonzero(levels < SILENT * usual).tolist():
            lapses.setdefault(sensor, start / (found.rate or 1.0))
    return lapses


def _survey_of(kept: list[Frame], config: Config, geometry: Geometry) -> Survey:
    channels = channels_of(config.array, geometry, kept[0].samples.shape[1])
    inputs = [*channels, *config.array.loopback_channels]
    samples = np.concatenate([frame.samples[:, inputs] for frame in kept])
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
        (frequencies, spectra), speed = _spectra(samples, rate, config, geometry), SPEED_OF_SOUND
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
        samples[:, : len(channels)],
        rate,
        config.array.wave_speed or speed,
        frequencies,
        power.mean(axis=0).T,
        agreement.astype(np.complex64),
        2 * (weights**2).sum(axis=1) / (weights.sum(axis=1) ** 2 + 1e-300),
        config.array.baffle,
        _misreading(kept, channels, config, geometry),
    )


def _misreading(
    frames: list[Frame], channels: list[int], config: Config, geometry: Geometry
) -> str:
    samples = np.concatenate([frame.samples for frame in frames])
    spare = spare_channels(config.array, channels, samples.shape[1])
    if shifted := shifted_channels(np.nan_to_num(samples).var(axis=0), channels, spare):
        return shift_fault(shifted)
    stretches = np.array_split(samples, max(min(samples.size // (2 * VALUES_PER_VERDICT), 7), 1))
    verdicts = [layout_fault(stretch, geometry.dimension == 1) for stretch in stretches]
    return max(verdicts, key=verdicts.count)


def _spectra(
    samples: Numbers, rate: float, config: Config, geometry: Geometry
) -> tuple[Reals, Complexes]:
    if not rate:
        raise AopitError("The input does not state its sample rate. Set input.sample_rate.")
    low, high = default_band(geometry, config.array.wave_speed or SPEED_OF_SOUND, rate)
    # Positions in the wrong unit would give a band too low to show it.
    band = config.doa.band_hz or (max(low, min(_SPEECH_HZ[0], rate / 40)), max(high, _SPEECH_HZ[1]))
    stft = Stft(geometry.count, rate, checked_band(band, rate), 10.0)
    gate, starts = (
        SoundGate(geometry.count, stft.block, 0),
        range(0, len(samples) - stft.tick + 1, stft.tick),
    )
    if len(starts) < 5:
        raise AopitError("The recording is too short. Record a few seconds.")
    parts: Iterable[Numbers] = (samples[start : start + stft.tick] for start in starts)
    if loopbacks := len(config.array.loopback_channels):
        parts = map(EchoCanceller(geometry.count, loopbacks, stft.hop, rate).cancel, parts)
    ticks = (gate.clean(part, config.frontend.impulse_threshold)[0] for part in parts)
    return stft.frequencies, np.concatenate(
        [stft.transform(planes)[:, :, stft.bins] for planes in ticks]
    )[1:]

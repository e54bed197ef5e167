"""Estimates as the page takes them: plain values for JSON."""

import base64
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays.configured import geometry_of
from ..config import Config
from ..core.numeric import Reals
from ..pipeline import Estimate
from ..radio.channels import Spectrum
from ..separation.resampler import RATE, Resampler
from ..stream.problems import Problems
from ..talkers.results import Talkers
from ..tracks.bearing import Bearing
from .ambiguity import look_alikes, unsearched_arcs
from .sensors import SensorWatch

_MOST_BINS = 256
State = dict[str, Any]


def _rounded(value: float, digits: int = 1) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _decibels(powers: Reals) -> list[float | None]:
    return [_rounded(10 * math.log10(max(power, 1e-30))) for power in powers.tolist()]


class States:
    """Of one run of a tracker with this `config`. Give `sensors` each status."""

    def __init__(self, config: Config) -> None:
        self.sensors = SensorWatch()
        self._config = config
        self._geometry = geometry_of(config.array)

    def setup(self, title: str, voices: bool, simulated: bool, is_recording: bool = False) -> State:
        geometry = self._geometry
        places = geometry.positions - geometry.positions.mean(axis=0) if geometry else np.zeros(0)
        return {
            "title": title,
            "sensors": places.round(4).tolist(),
            "unsearched": unsearched_arcs(self._config, geometry) if geometry else [],
            "voices": voices,
            "talkers": self._config.talkers.enabled,
            "simulated": simulated,
            "recording": is_recording,
        }

    def estimate(self, estimate: Estimate, spectrum: Spectrum | None = None) -> State:
        talkers, subspace = estimate.talkers, estimate.subspace
        return {
            "time": round(estimate.time_s, 3),
            "sources": [self._source(bearing, talkers) for bearing in estimate.bearings],
            "talkers": self._talkers(talkers) if talkers else [],
            "sensors": self.sensors.states(subspace.sensor_weights if subspace else None),
            "spectrum": _spectrum(spectrum) if spectrum else None,
        }

    def _talkers(self, talkers: Talkers) -> list[State]:
        # A talker's message does not say.
        is_mirrored = bool(self._geometry and self._geometry.is_mirror_ambiguous)
        return [
            self._source(replace(talker.bearing, mirror_ambiguous=is_mirrored), None)
            | {
                "number": talker.number,
                "track": talker.track_id,
                "speaking": talker.speaking,
                "silent": _rounded(talker.silent_s, 0),
            }
            for talker in talkers.known
        ]

    def _source(self, bearing: Bearing, talkers: Talkers | None) -> State:
        variances = bearing.covariance[0], bearing.covariance[3]
        angles = bearing.azimuth, bearing.elevation, *(math.sqrt(abs(each)) for each in variances)
        names = "azimuth", "elevation", "azimuthStd", "elevationStd"
        geometry = self._geometry
        return {
            name: _rounded(math.degrees(angle)) for name, angle in zip(names, angles, strict=True)
        } | {
            "id": bearing.id,
            "name": bearing.beacon,
            "confidence": _rounded(bearing.confidence, 2),
            "mirror": bearing.mirror_ambiguous,
            "grating": bearing.grating_ambiguous,
            "alike": look_alikes(bearing, self._config, geometry) if geometry else [],
            "hertz": _rounded(sum(bearing.band_hz) / 2, 0),
            "width": _rounded(bearing.band_hz[1] - bearing.band_hz[0], 0),
            "db": _decibels(np.array([bearing.power]))[0],
            "speech": _rounded(talkers.speech.get(bearing.id, 0.0), 2) if talkers else None,
            "talker": talkers.number_of(bearing.id) if talkers else 0,
        }


def warnings_state(problems: Problems, lasting: Sequence[str] = ()) -> State:
    """All that was said, in an order that stays the same."""
    current = [*lasting, *problems.current()]
    texts = sorted({*lasting, *problems.past()})
    return {"warnings": [{"text": text, "current": text in current} for text in texts]}


def _spectrum(spectrum: Spectrum) -> State:
    pooled = max(len(spectrum.powers) // _MOST_BINS, 1)
    peaks = spectrum.powers[: len(spectrum.powers) // pooled * pooled].reshape(-1, pooled).max(1)
    width = spectrum.spacing_hz * len(peaks) * pooled
    return {"low": spectrum.first_hz, "high": spectrum.first_hz + width, "db": _decibels(peaks)}


class VoiceEncoder:
    """Each track's sound as 16 kHz and 16 bits, scaled to its own recent peak."""

    def __init__(self) -> None:
        self._tracks: dict[tuple[int, float], tuple[Resampler, float]] = {}

    def state(self, number: int, rate: float, samples: Reals) -> State:
        known = self._tracks.pop((number, rate), None)
        resampler, peak = known or (Resampler(rate), 1e-30)
        sound = resampler.process(samples)
        peak = max(0.995 * peak, float(np.abs(sound).max(initial=0)))
        self._tracks[number, rate] = resampler, peak
        if len(self._tracks) > 32:
            del self._tracks[next(iter(self._tracks))]
        data = (np.nan_to_num(sound / peak) * 24000).astype("<i2").tobytes()
        return {"id": number, "rate": RATE, "samples": base64.b64encode(data).decode()}

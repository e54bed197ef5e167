"""Estimates as the page takes them: plain values for JSON."""

import base64
import math
from typing import Any

import numpy as np

from ..arrays.geometry import geometry_of
from ..config import Config
from ..core.numeric import Reals, squared
from ..radio.channels import Spectrum
from ..sound.resampler import RATE, Resampler
from ..subspace.estimate import SubspaceEstimate
from ..tracks.bearing import Bearing

_MOST_BINS, _MOST_SENSORS = 256, 64
State = dict[str, Any]


def _rounded(value: float, digits: int = 1) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None


def _decibels(powers: Reals) -> list[float | None]:
    return [_rounded(10 * math.log10(max(power, 1e-30))) for power in powers.tolist()]


def setup_state(title: str, config: Config, voices: bool, simulated: bool) -> State:
    geometry = geometry_of(config.array)
    places = geometry.positions - geometry.positions.mean(axis=0) if geometry else np.zeros((0, 3))
    return {
        "title": title,
        "sensors": places.round(4).tolist(),
        "voices": voices,
        "simulated": simulated,
    }


def estimate_state(
    time_s: float,
    bearings: list[Bearing],
    subspace: SubspaceEstimate | None,
    spectrum: Spectrum | None,
) -> State:
    state: State = {"time": round(time_s, 3), "sources": [_source(bearing) for bearing in bearings]}
    if subspace and len(subspace.noise_powers):
        inside = squared(subspace.bases) * subspace.signal_powers.reshape(
            len(subspace.bases), 1, -1
        )
        levels = inside.sum(axis=2) + subspace.noise_powers[:, None]
        # The bins of sound add up. Of IQ, the first subspace is the whole band's noise.
        state["levels"] = _decibels(
            (levels[:1] if spectrum else levels).sum(axis=0)[:_MOST_SENSORS]
        )
        state["weights"] = [
            _rounded(weight, 2) for weight in subspace.sensor_weights[:_MOST_SENSORS]
        ]
    if spectrum:
        pooled = max(len(spectrum.powers) // _MOST_BINS, 1)
        peaks = (
            spectrum.powers[: len(spectrum.powers) // pooled * pooled]
            .reshape(-1, pooled)
            .max(axis=1)
        )
        width = spectrum.spacing_hz * len(peaks) * pooled
        state["spectrum"] = {
            "low": spectrum.first_hz,
            "high": spectrum.first_hz + width,
            "db": _decibels(peaks),
        }
    return state


def _source(bearing: Bearing) -> State:
    variances = bearing.covariance[0], bearing.covariance[3]
    angles = bearing.azimuth, bearing.elevation, *(math.sqrt(abs(value)) for value in variances)
    names = "azimuth", "elevation", "azimuthStd", "elevationStd"
    return {
        name: _rounded(math.degrees(angle)) for name, angle in zip(names, angles, strict=True)
    } | {
        "id": bearing.id,
        "name": bearing.beacon,
        "hertz": _rounded(sum(bearing.band_hz) / 2, 0),
        "width": _rounded(bearing.band_hz[1] - bearing.band_hz[0], 0),
        "db": _decibels(np.array([bearing.power]))[0],
    }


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

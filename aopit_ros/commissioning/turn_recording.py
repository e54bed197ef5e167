"""Feeds the recordings of a turn, or of several directions, to the measurement of a response."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import fft

from ..arrays.calibration import load_calibration
from ..arrays.configured import channels_of
from ..arrays.geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, Geometry
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import LARGEST_SAMPLE, Complexes, Numbers, Reals, squared
from ..io.inputs import Arrival
from ..radio.bands import tick_bins
from ..stream.problems import Problems
from ..stream.session import Session
from .measuring import Covariances
from .turn import Course

# Set by hand. Frames of sound last this long, and a frame of IQ.
_FRAME_S = 0.024
_IQ_FRAME_S = 0.01
# A bin's weight halves at this ratio of its fading peak to its power: that may be the peak's echo.
_ECHO_RATIO = 0.5
_PEAK_FADE = 0.8


class TurnRecording:
    def __init__(self, config: Config, geometry: Geometry, elevation: float) -> None:
        self._config = config
        self._geometry = geometry
        self._elevation = elevation
        self._covariances: Covariances | None = None
        self._format: tuple[float, float] | None = None
        # For each estimate with any bearing, by the stated positions alone: how many it has.
        self._counts: list[int] = []

    def covariances(self) -> Covariances:
        if not self._covariances:
            raise AopitError("The recording holds no samples.")
        if not self._counts:
            raise AopitError("No source is heard in the recording. Play noise from one place.")
        if np.mean(np.array(self._counts) > 1) > 0.5:
            raise AopitError(
                "Two sources sound in most of the recording, and a response needs one. Switch the "
                "other off, or move away from a wall whose echo is as strong."
            )
        return self._covariances

    def add(self, arrivals: Iterable[Arrival], course: Course, problems: Problems) -> None:
        session, waiting = Session(self._config, problems), None
        peak: Reals = np.zeros(1)
        for frame, arrival_ns in arrivals:
            if not len(frame.samples):
                continue
            estimates = session.feed(frame, arrival_ns)
            self._counts += [
                len(each.estimate.bearings) for each in estimates if each.estimate.bearings
            ]
            rate = len(frame.samples) / session.duration_s(frame)
            is_iq = frame.samples.dtype.kind == "c"
            self._start(rate, (frame.carrier_hz or self._config.array.carrier_hz) if is_iq else 0.0)
            channels = channels_of(self._config.array, self._geometry, frame.samples.shape[1])
            samples = frame.samples[:, channels]
            samples = np.where(np.abs(samples) < LARGEST_SAMPLE, samples, 0)
            waiting = samples if waiting is None else np.concatenate([waiting, samples])
            end_s = session.end_ns / 1e9 if course.on_stamps else session.elapsed_s
            starts = np.arange(0, len(waiting) - self._size + 1, self._size // 2)
            azimuths = course.at(end_s - (len(waiting) - starts - self._size / 2) / rate)
            for start, azimuth in zip(starts, azimuths, strict=True):
                if np.isfinite(azimuth):
                    peak = self._add_frame(waiting[start : start + self._size], azimuth, peak)
            waiting = waiting[len(starts) * (self._size // 2) :]

    def _start(self, rate: float, carrier_hz: float) -> None:
        if self._format:
            if not np.allclose(self._format, (rate, carrier_hz)):
                raise AopitError("The sample rate or the carrier changes within the recordings.")
            return
        self._format = rate, carrier_hz
        array = self._config.array
        self._size = 2 * max(round((_IQ_FRAME_S if carrier_hz else _FRAME_S) * rate / 4), 8) * 2
        hertz = np.array([carrier_hz]) if carrier_hz else fft.rfftfreq(self._size, 1 / rate)
        speed = array.wave_speed or (SPEED_OF_LIGHT if carrier_hz else SPEED_OF_SOUND)
        self._covariances = Covariances(self._geometry, hertz, speed, self._elevation)
        self._correction: Complexes | float = 1.0
        if array.calibration:
            stored = load_calibration(Path(array.calibration), self._geometry.count)
            self._correction = stored.correction(hertz - carrier_hz)
        if carrier_hz:
            edges = self._config.doa.band_hz or (-rate / 2, rate / 2)
            self._bins = tick_bins(edges, carrier_hz, rate, self._size, np.empty(0, int))

    def _add_frame(self, samples: Numbers, azimuth: float, peak: Reals) -> Reals:
        """Returns each bin's fading peak."""
        assert self._covariances
        windowed = samples.T.astype(np.result_type(samples, float)) * np.hanning(len(samples))
        if samples.dtype.kind == "c":
            band = fft.fft(windowed)[:, self._bins]
            powers, vectors = np.linalg.eigh(band @ band.conj().T)
            # The strongest transmitter, as far as it stands out: it may be keyed.
            weight = np.array([(1 - powers[-2] / powers[-1]) ** 4 if powers[-1] > 0 else 0.0])
            spectrum = vectors[:, -1:]
        else:
            spectrum = fft.rfft(windowed)
            power = squared(spectrum).sum(axis=0)
            weight = (power / (power + _ECHO_RATIO * peak + 1e-300)) ** 2
            peak = np.maximum(_PEAK_FADE * peak, power)
        self._covariances.add(
            (spectrum * self._correction)[None], weight[None], np.array([azimuth])
        )
        return peak

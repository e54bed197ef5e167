"""Separation's own short-time spectra: longer frames than the finder's, taken a little late."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core.errors import AopitError
from ..core.numeric import Complexes, Reals
from .frontend import Frontend

# All of these were set by hand. Frames of about 64 ms, which overlap four times.
_LEAST_HOP_S = 0.012
_OVERLAP = 4
# Unless a delay is set, a track is heard from this long before it started.
_LOOK_BACK_S = 0.29
# Higher bins are not modelled, unless the finder listens to them.
_MODELLED_HZ = 8000.0
# The spectra are in units of the largest sample of this long, so that no level is remembered.
_LEVEL_MEMORY_S = 1.0
# Sound too faint for the finder must not be scaled up, and learnt as the background.
_LEAST_UNIT = 1e-8


class Block(NamedTuple):
    # (frames, sensors, modelled bins), and one sensor's higher bins, (frames, bins).
    spectra: Complexes
    upper: Complexes
    # (frames, sensors): each sensor's least α weight within each frame.
    alphas: Reals
    # (frames, modelled bins): the share of the power that is not the robot's own voice.
    not_echo: Reals | None
    # The unit of the spectra over that of the last block's.
    rise: float


class Framing:
    """Blocks have `length` samples, and end `lag` samples before the frontend's newest."""

    def __init__(self, frontend: Frontend, delay_s: float, look_back: bool = True) -> None:
        """No block's first sample is older than `delay_s`. With 0, there is no such limit."""
        stft = frontend.stft
        self._frontend = frontend
        self.rate = stft.hop / stft.hop_s
        allowed = delay_s * self.rate + 1e-6 - frontend.delay if delay_s else math.inf
        lengths = [n * stft.hop for n in range(1, frontend.frames + 1) if frontend.frames % n == 0]
        hops = [length for length in lengths if _OVERLAP * length <= allowed]
        if not hops:
            least_s = (_OVERLAP * stft.hop + frontend.delay) / self.rate
            raise AopitError(f"separation.delay_s must be at least {least_s:.3f} for this input.")
        self._hop = next((hop for hop in hops if hop >= _LEAST_HOP_S * self.rate), hops[-1])
        size = _OVERLAP * self._hop
        spare = allowed - (size - self._hop)
        self.length = max(n for n in lengths if n % self._hop == 0 and n <= spare)
        waiting = (
            max(int(_LOOK_BACK_S * self.rate / lengths[-1]), 1) * lengths[-1] if look_back else 0
        )
        waiting = int(min(waiting, spare - self.length)) // self._hop * self._hop
        self.lag = waiting + size - self._hop
        # From a block's first sample to the mean middle of its frames.
        self.middle_s = (self.length + size - self._hop) / 2 / self.rate
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
        hertz = fft.rfftfreq(size, 1 / self.rate)
        self.frequencies = hertz[hertz <= max(_MODELLED_HZ, stft.frequencies[-1])]
        self._correction = frontend.calibration(self.frequencies)
        self._finder_bins = np.rint(self.frequencies / stft.spacing).astype(int)

        sensors = len(self._correction)
        kept = self.lag + self.length
        self._samples = np.zeros((sensors, kept), np.float32)
        self._alphas = np.ones((kept // stft.hop, sensors))
        self._not_echo = np.ones((kept // stft.hop, stft.hop + 1), np.float32)
        # Where each of the oldest frames lies among the finder's.
        firsts = np.arange(0, self.length // stft.hop, self._hop // stft.hop)
        spans = firsts[:, None] + np.arange(size // stft.hop + 1)
        self._spans = np.minimum(spans, len(self._alphas) - 1)
        self._fresh = 0
        self._peaks: deque[float] = deque(
            maxlen=math.ceil(_LEVEL_MEMORY_S * self.rate / self.length)
        )
        self._unit = 1.0
        self._tails: dict[object, Reals] = {}

    def take(self, alphas: Reals) -> Block | None:
        """Takes the frontend's last tick, with its α weights, (frames, sensors)."""
        frontend = self._frontend
        self._samples = np.hstack([self._samples[:, len(frontend.cleaned.T) :], frontend.cleaned])
        self._alphas = np.vstack([self._alphas[len(alphas) :], alphas])
        if frontend.not_echo is not None:
            self._not_echo = np.vstack([self._not_echo[len(alphas) :], frontend.not_echo])
        self._fresh = (self._fresh + len(frontend.cleaned.T)) % self.length
        return None if self._fresh else self._oldest()

    def overlap_add(self, spectra: Complexes, keys: list[object]) -> list[Reals]:
        """Each voice's `spectra`, (voices, frames, bins), to its block of samples."""
        size = len(self._window)
        hop = self._hop
        frames = fft.irfft(spectra, size) * (self._window * np.float32(2 / _OVERLAP))
        frames *= np.float32(self._unit)
        sounds = np.zeros((len(keys), self.length + size - hop), np.float32)
        for sound, key in zip(sounds, keys, strict=True):
            sound[: size - hop] = self._tails.get(key, 0)
        for index in range(frames.shape[1]):
            sounds[:, index * hop : index * hop + size] += frames[:, index]
        self._tails = dict(zip(keys, sounds[:, self.length :], strict=True))
        return list(sounds[:, : self.length])

    def _oldest(self) -> Block:
        size = len(self._window)
        modelled = len(self.frequencies)
        samples = self._samples[:, : self.length + size - self._hop]
        self._peaks.append(float(np.abs(samples).max()))
        before = self._unit
        self._unit = max(*self._peaks, _LEAST_UNIT)
        gains = self._frontend.sensor_gains
        samples = samples * (gains / self._unit).astype(np.float32)[:, None]
        frames = np.array([samples[:, n : n + size] for n in range(0, self.length, self._hop)])
        frames *= self._window
        spectra = fft.rfft(frames)
        alphas = self._alphas[self._spans].min(axis=1)
        upper = spectra[np.arange(len(spectra)), alphas.argmax(axis=1), modelled:]
        not_echo = None
        if self._frontend.not_echo is not None:
            not_echo = self._not_echo[self._spans[:, 1:-1]].mean(axis=1)[:, self._finder_bins]
        spectra = np.ascontiguousarray(spectra[:, :, :modelled] * self._correction)
        return Block(spectra, upper, alphas, not_echo, self._unit / before)

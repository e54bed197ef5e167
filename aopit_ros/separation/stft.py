"""Separation's short-time spectra, with longer frames than the finder's, and their inverse."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..arrays.calibration import correction_of
from ..config import Config
from ..core.compiled import kernel
from ..core.errors import AopitError
from ..core.framing import windowed
from ..core.lanes import padded, spans
from ..core.numeric import Complexes, Integers, Reals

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


class FinderPace(NamedTuple):
    rate: float
    # In samples: the hop of its frames, the length of its steps, and how late its samples are.
    hop: int
    step: int
    delay: int
    highest_hz: float


class Block(NamedTuple):
    # Of its first sample, from the start of the input.
    start_s: float
    # (frames, sensors, all bins), and the largest sample of late.
    raw: Complexes
    unit: float
    # (frames, sensors): each sensor's least α weight within each frame.
    alphas: Reals
    # (frames, modelled bins): the share of the power that is not the robot's own voice.
    not_echo: Reals | None


class LongStft:
    """Blocks have `length` samples, and may wait for `look_back` more within `separation.delay_s`.

    `frequencies` has those of the modelled bins, with the last repeated to fill a span.
    """

    def __init__(self, config: Config, sensors: int, pace: FinderPace) -> None:
        self._pace = pace
        delay_s = config.separation.delay_s
        allowed = delay_s * pace.rate + 1e-6 - pace.delay if delay_s else math.inf
        lengths = [n for n in range(pace.hop, pace.step + 1, pace.hop) if pace.step % n == 0]
        hops = [length for length in lengths if _OVERLAP * length <= allowed]
        if not hops:
            least_s = (_OVERLAP * pace.hop + pace.delay) / pace.rate
            raise AopitError(f"separation.delay_s must be at least {least_s:.3f} for this input.")
        self._hop = hop = next((hop for hop in hops if hop >= _LEAST_HOP_S * pace.rate), hops[-1])
        size = _OVERLAP * hop
        spare = allowed - (size - hop)
        self.length = max(n for n in lengths if n % hop == 0 and n <= spare)
        wanted = max(int(_LOOK_BACK_S * pace.rate / pace.step), 1) * pace.step
        self.look_back = int(min(wanted, spare - self.length)) // self.length
        # From a block's first sample to the mean middle of its frames.
        self.middle_s = (self.length + size - hop) / 2 / pace.rate
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
        hertz = fft.rfftfreq(size, 1 / pace.rate)
        self._modelled = int((hertz <= max(_MODELLED_HZ, pace.highest_hz)).sum())
        self.frequencies = hertz[np.arange(padded(self._modelled)).clip(max=self._modelled - 1)]
        self._correction = correction_of(config.array, sensors, self.frequencies)
        self._finder_bins = np.rint(self.frequencies * 2 * pace.hop / pace.rate).astype(int)

        self._past = np.zeros((sensors, size - hop), np.float32)
        self._waiting: list[Reals] = []
        # For each of the finder's frames in the block, and before it.
        before = (size - hop) // pace.hop
        self._alphas = np.ones((before + self.length // pace.hop, sensors))
        self._not_echo = np.ones((len(self._alphas), pace.hop + 1), np.float32)
        # Those within each of the block's frames.
        firsts = np.arange(0, self.length, hop) // pace.hop
        self._within = (firsts[:, None] + np.arange(size // pace.hop + 1)).clip(
            max=len(self._alphas) - 1
        )
        self._peaks: deque[float] = deque(
            maxlen=math.ceil(_LEVEL_MEMORY_S * pace.rate / self.length) + 1
        )

    def take(
        self, time_s: float, samples: Reals, alphas: Reals, not_echo: Reals | None
    ) -> Block | None:
        """A tick that ends at `time_s`, with its arrays as in the frontend's `Heard`."""
        self._alphas = np.concatenate([self._alphas[len(alphas) :], alphas])
        if not_echo is not None:
            self._not_echo = np.concatenate([self._not_echo[len(alphas) :], not_echo])
        self._waiting.append(samples)
        if len(self._waiting) * samples.shape[1] < self.length:
            return None
        fresh = np.hstack(self._waiting) if len(self._waiting) > 1 else samples
        self._waiting = []
        self._peaks.append(_peak(fresh))
        unit = max(*self._peaks, _LEAST_UNIT)
        raw = fft.rfft(windowed(self._past, fresh, self._window, self._hop))
        alphas = _least(self._alphas, self._within)
        if not_echo is not None:
            not_echo = self._not_echo[self._within[:, 1:-1]].mean(axis=1)[:, self._finder_bins]
        start_s = time_s - (self.length + self._past.shape[1] + self._pace.delay) / self._pace.rate
        return Block(start_s, raw, unit, alphas, not_echo)

    def spectra(self, block: Block, gains: Reals) -> Complexes:
        """(frames, sensors, modelled bins): calibrated, and in the block's unit."""
        return _corrected(block.raw, self._modelled, self._correction, gains, block.unit)

    def inverse(
        self,
        spectra: Complexes,
        block: Block,
        masks: Reals,
        gains: Reals,
        tails: Sequence[Reals | None],
    ) -> tuple[Reals, Reals]:
        """Each voice's `spectra`, (voices, frames, bins), to its samples and its next tail."""
        if self._modelled < block.raw.shape[2]:
            # Above the model, a source has the share of one microphone that it has just below.
            below = masks[:, :, self._modelled // 2 : self._modelled].mean(axis=2, keepdims=True)
            best = (block.alphas * (gains > 0)).argmax(axis=1)
            upper = block.raw[np.arange(len(best)), best, self._modelled :]
            upper *= (gains[best, None] / block.unit).astype(np.float32)
            spectra = np.concatenate([spectra[:, :, : self._modelled], upper * below], axis=2)
        sounds = np.zeros((len(spectra), self.length + self._past.shape[1]), np.float32)
        for sound, tail in zip(sounds, tails, strict=True):
            if tail is not None:
                sound[: len(tail)] = tail
        frames = fft.irfft(spectra, len(self._window))
        _overlap_add(frames, self._window, block.unit * 2 / _OVERLAP, sounds)
        return sounds[:, : self.length], sounds[:, self.length :]


@kernel
def _peak(samples: Reals) -> float:
    peak = np.int32(0)
    # As integers, magnitudes keep their order, and their maximum vectorises.
    for bits in samples.ravel().view(np.int32):
        peak = max(peak, np.int32(bits & 0x7FFFFFFF))
    return float(np.int32(peak).view(np.float32))


@kernel
def _least(alphas: Reals, within: Integers) -> Reals:
    least = np.ones((len(within), alphas.shape[1]))
    for t in range(len(within)):
        for row in within[t]:
            for i in range(alphas.shape[1]):
                least[t, i] = min(least[t, i], alphas[row, i])
    return least


@kernel
def _corrected(
    raw: Complexes, modelled: int, correction: Complexes, gains: Reals, unit: float
) -> Complexes:
    spectra = np.zeros((len(raw), *correction.shape), np.complex64)
    for t in range(len(raw)):
        for i in range(len(gains)):
            for b in spans(modelled):
                spectra[t, i, b] = raw[t, i, b] * (gains[i] / unit) * correction[i, b]
    return spectra


@kernel
def _overlap_add(frames: Reals, window: Reals, scale: float, sounds: Reals) -> None:
    for k in range(len(frames)):
        for t in range(frames.shape[1]):
            part = sounds[k, t * len(window) // _OVERLAP :]
            for n in range(len(window)):
                part[n] += np.float32(scale) * window[n] * frames[k, t, n]

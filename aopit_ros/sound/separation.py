"""Each track's own sound, a little behind the input, so that a new track has its first syllable."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays.geometry import Geometry
from ..arrays.models import response_of
from ..core.numeric import Complexes, Reals
from ..tracks.track_set import Track, TrackSet
from . import beams
from .spectrum import diffuse_covariance

_LEAST_HOP_S, _OVERLAP = 0.012, 4
# A track is heard from this long before it started.
_LOOK_BACK_S = 0.29
MEMORY_S = 6.0
# Higher bins are not modelled, unless the finder listens to them.
_MODELLED_HZ = 8000.0


@dataclass(frozen=True)
class Voices:
    """The same stretch of time as each reported track sounds in it, by id. None may."""

    start_s: float
    sample_rate: float
    length: int
    samples: dict[int, Reals]


class Separator:
    """Takes one step of the finder at a time: `frames` hops of `hop` samples."""

    def __init__(
        self,
        geometry: Geometry,
        baffle: str,
        speed: float,
        rate: float,
        hop: int,
        frames: int,
        top_hz: float,
    ) -> None:
        fitting = [n for n in range(1, frames + 1) if frames % n == 0]
        self._merged = next((n for n in fitting if n * hop >= _LEAST_HOP_S * rate), frames)
        self._hop, self._length, self._rate = self._merged * hop, frames * hop, rate
        size = _OVERLAP * self._hop
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
        hertz = fft.rfftfreq(size, 1 / rate)
        self.frequencies = hertz[hertz <= max(_MODELLED_HZ, top_hz)]
        wavenumbers = math.tau * self.frequencies / speed
        self._steering = response_of(geometry, baffle, wavenumbers.astype(np.float32))
        self._diffuse = np.ascontiguousarray(diffuse_covariance(self._steering).T, np.float32)
        self._spread = wavenumbers * math.sqrt(geometry.variances[0])
        say = np.minimum(self._spread, 1) ** 2 / (1 + self.frequencies / self.frequencies[-1] * 4)
        self._activity = (say / say.sum()).astype(np.float32)
        self._waiting = max(int(_LOOK_BACK_S * rate / self._length), 1) * self._length
        # Samples from the end of a step's output to the end of its input.
        self.delay = self._waiting + size - self._hop
        self._samples = np.zeros((geometry.count, self.delay + self._length), np.float32)
        self._weights = np.ones(((self.delay + self._length) // hop, geometry.count))
        # Where each of the oldest frames lies among the α weights.
        firsts = np.arange(0, frames, self._merged)
        self._spans = firsts[:, None] + np.arange(_OVERLAP * self._merged + 1)
        self._background = np.zeros((2, *self._diffuse.shape), np.float32)
        # By id: what has been learnt of a source, and where it was meanwhile.
        self._classes: dict[int, tuple[Reals, list[float]]] = {}
        self._tails: dict[int, Reals] = {}
        self._unit = 0.0
        self.correction: Complexes = np.ones((geometry.count, len(wavenumbers)), np.complex64)

    def step(
        self, planes: Reals, weights: Reals, gains: Reals, tracks: TrackSet
    ) -> dict[int, Reals]:
        """`planes` is (sensors, samples), `weights` its frames' α weights, `gains` the sensors'."""
        self._samples = np.hstack([self._samples[:, self._length :], planes])
        self._weights = np.vstack([self._weights[len(weights) :], weights])
        # A power of two that keeps single precision in range, whatever the input's unit.
        self._unit = self._unit or 2.0 ** math.frexp(float(np.abs(planes).max()))[1] * bool(
            planes.any()
        )
        live, frame_weights = (
            sorted(tracks.live, key=lambda track: track.id),
            self._weights[self._spans].min(axis=1),
        )
        learnt, (spectra, upper) = (
            self._learnt(live, tracks.lost),
            self._spectra(gains, frame_weights),
        )
        beams.repair(spectra, learnt[1], self._diffuse, frame_weights)
        points = np.reshape([track.point for track in live], (-1, tracks.space.dimension))
        waves = np.ascontiguousarray(self._steering.vectors(points).T)
        shares = beams.share_out(spectra, learnt, waves, self._diffuse, self._activity)
        if not live:
            self._tails = {}
            return {}
        parted = beams.separate(spectra, learnt[1], waves, shares)
        if upper.size:
            # Above the model, a source has the share of one microphone that it has just below.
            below = shares[:-1, :, len(self.frequencies) // 2 :].mean(axis=2, keepdims=True)
            parted = np.concatenate([parted, upper * below], axis=2)
        return self._joined(parted, [track.id for track in live])

    def _spectra(self, gains: Reals, weights: Reals) -> tuple[Complexes, Complexes]:
        """The oldest frames: (frames, sensors, modelled bins), and one sensor's higher bins."""
        size, modelled = len(self._window), len(self.frequencies)
        scale = (gains / (self._unit or 1.0)).astype(np.float32)[:, None]
        frames = np.array(
            [self._samples[:, n : n + size] for n in range(0, self._length, self._hop)]
        )
        frames *= self._window * scale
        spectra = fft.rfft(frames)
        upper = spectra[np.arange(len(spectra)), weights.argmax(axis=1), modelled:]
        return np.ascontiguousarray(spectra[:, :, :modelled] * self.correction), upper

    def _learnt(self, live: list[Track], lost: list[Track]) -> Reals:
        """The classes of the `live` tracks and the background, faded by one step."""
        learnt = np.empty((2, len(live) + 1, *self._diffuse.shape), np.float32)
        kept = math.exp(-self._length / self._rate / MEMORY_S)
        classes = {track.id: self._classes[track.id] for track in lost if track.id in self._classes}
        for index, track in enumerate(live):
            sums, before = self._classes.get(track.id, (0.0, track.point))
            # What was learnt of a source holds only while it stays within a fraction of a beam.
            moved = max(math.dist(track.point, before) - 0.03, 0)
            fade = (kept * np.exp(-((self._spread * moved) ** 2))).astype(np.float32)
            place = [b + 0.2 * (p - b) for p, b in zip(track.point, before, strict=True)]
            classes[track.id] = np.multiply(sums, fade, out=learnt[:, index]), place
        self._classes, self._background = (
            classes,
            np.multiply(self._background, kept, out=learnt[:, -1]),
        )
        return learnt

    def _joined(self, spectra: Complexes, ids: list[int]) -> dict[int, Reals]:
        size = len(self._window)
        frames = fft.irfft(spectra, size) * (self._window * (2 / _OVERLAP))
        sounds = np.zeros((len(ids), self._length + size - self._hop), np.float32)
        for sound, number in zip(sounds, ids, strict=True):
            sound[: size - self._hop] = self._tails.get(number, 0)
        for index in range(frames.shape[1]):
            sounds[:, index * self._hop : index * self._hop + size] += frames[:, index]
        self._tails = dict(zip(ids, sounds[:, self._length :], strict=True))
        return dict(zip(ids, sounds[:, : self._length] * np.float32(self._unit), strict=True))

"""Each track's own sound, a little behind the input, so that a new track has its first syllable."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays.geometry import Geometry
from ..arrays.steering import Steering
from ..core.numeric import Complexes, Reals
from ..tracks.track_set import TrackSet
from . import beams
from .beams import SpatialClass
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
        self._steering = Steering(geometry, wavenumbers, baffle)
        self._diffuse = np.ascontiguousarray(
            diffuse_covariance(geometry, wavenumbers).T, np.complex64
        )
        self._spread = wavenumbers * math.sqrt(geometry.variances[0])
        say = np.minimum(self._spread, 1) ** 2 / (1 + self.frequencies / self.frequencies[-1] * 4)
        self._activity = (say / say.sum()).astype(np.float32)
        self._waiting = max(int(_LOOK_BACK_S * rate / self._length), 1) * self._length
        # Samples from the end of a step's output to the end of its input.
        self.delay = self._waiting + size - self._hop
        self._samples = np.zeros((geometry.count, self.delay + self._length), np.float32)
        self._weights = np.ones(((self.delay + self._length) // hop, geometry.count))
        self._background = SpatialClass.empty(geometry.count, len(wavenumbers))
        self._classes: dict[int, tuple[SpatialClass, list[float]]] = {}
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
        known = {track.id for track in tracks.live + tracks.lost}
        self._classes = {
            number: entry for number, entry in self._classes.items() if number in known
        }
        spectra, upper = self._spectra(gains)
        live, kept = (
            sorted(tracks.live, key=lambda track: track.id),
            math.exp(-self._length / self._rate / MEMORY_S),
        )
        classes = [self._class_of(track.id, track.point, kept) for track in live] + [
            self._background
        ]
        self._background.fade(kept)
        self._repair(spectra, classes)
        points = np.reshape([track.point for track in live], (-1, tracks.space.dimension))
        waves = np.ascontiguousarray(self._steering.vectors(points).T)
        priors = waves[:, :, None] * waves.conj()[:, None] + beams.PRIOR_SPREAD * self._diffuse
        shares = beams.share_out(
            spectra, classes, np.concatenate([priors, [self._diffuse]]), self._activity
        )
        parted = beams.separate(spectra, classes, waves, shares) if live else spectra[:0]
        sounds, tails = {}, {}
        for track, spectrum, share in zip(live, parted, shares, strict=False):
            # Above the model, a source has the share of one microphone that it has just below.
            rest = upper * share[:, len(share.T) // 2 :].mean(axis=1, keepdims=True)
            sound = self._joined(np.hstack([spectrum, rest]), self._tails.get(track.id))
            sounds[track.id], tails[track.id] = (
                sound[: self._length] * np.float32(self._unit),
                sound[self._length :],
            )
        self._tails = tails
        return sounds

    def _spectra(self, gains: Reals) -> tuple[Complexes, Complexes]:
        """The oldest frames: (frames, sensors, modelled bins), and one sensor's higher bins."""
        size, modelled = len(self._window), len(self.frequencies)
        oldest = self._samples[:, : self._length + size - self._hop]
        frames = np.lib.stride_tricks.sliding_window_view(oldest, size, axis=1)[:, :: self._hop]
        scale = (gains / (self._unit or 1.0)).astype(np.float32)[:, None]
        spectra = fft.rfft(frames.swapaxes(0, 1) * (self._window * scale))
        cleanest = self._frame_weights().argmax(axis=1)
        upper = spectra[np.arange(len(spectra)), cleanest, modelled:]
        return np.ascontiguousarray(spectra[:, :, :modelled] * self.correction), upper

    def _frame_weights(self) -> Reals:
        """Each sensor's least α weight within each of the oldest frames."""
        within = np.lib.stride_tricks.sliding_window_view(
            self._weights, _OVERLAP * self._merged + 1, axis=0
        )
        return within[:: self._merged][: self._length // self._hop].min(axis=2)

    def _repair(self, spectra: Complexes, classes: list[SpatialClass]) -> None:
        weights = self._frame_weights()
        if (hit := np.flatnonzero(weights.min(axis=1) < 0.7)).size:
            total = np.sum([each.covariance for each in classes], axis=0)
            total = (
                total / (beams.trace(total) + np.float32(1e-30)) + np.float32(1e-3) * self._diffuse
            )
            for frame in hit:
                spectra[frame] = beams.repaired(spectra[frame], total, weights[frame])

    def _class_of(self, number: int, point: list[float], kept: float) -> SpatialClass:
        found, before = self._classes.get(number) or (
            SpatialClass.empty(*self.correction.shape),
            point,
        )
        # What was learnt of a source holds only while it stays within a fraction of a beam.
        moved = math.dist(point, before)
        found.fade(kept * np.exp(-((self._spread * max(moved - 0.03, 0)) ** 2)))
        self._classes[number] = (
            found,
            [b + 0.2 * (p - b) for p, b in zip(point, before, strict=True)],
        )
        return found

    def _joined(self, spectra: Complexes, tail: Reals | None) -> Reals:
        frames = fft.irfft(spectra, len(self._window)) * (self._window * (2 / _OVERLAP))
        sound = np.zeros(self._length + len(self._window) - self._hop, np.float32)
        if tail is not None:
            sound[: len(tail)] = tail
        for index, frame in enumerate(frames):
            sound[index * self._hop :][: len(frame)] += frame
        return sound

"""Seeded, simulated rooms with talkers. Needs pyroomacoustics and the espeak-ng program."""

import io
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyroomacoustics
import soundfile
from scipy.signal import fftconvolve, resample_poly

from aopit_ros.core.numeric import Reals

DURATION_S = 8.0
TALKER_COUNTS = (0, 1, 1, 1, 2, 2, 2, 3)
_VOICES = ("en-us", "en-gb+m3", "en-us+f2", "en-gb+f4", "en-us+m7", "en-gb+f1")
_WORDS = [
    "robot",
    "please",
    "bring",
    "the",
    "yellow",
    "basket",
    "from",
    "kitchen",
    "shelf",
    "then",
    "stop",
    "beside",
    "our",
    "window",
    "and",
    "wait",
    "until",
    "someone",
    "asks",
    "for",
    "fresh",
    "coffee",
    "six",
    "boxes",
    "should",
    "move",
    "through",
    "this",
    "narrow",
    "passage",
    "today",
]


def _circle(count: int, neighbour: float) -> Reals:
    angles = 2 * np.pi * np.arange(count) / count
    radius = neighbour / (2 * np.sin(np.pi / count))
    return radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def _grid(columns: int, rows: int, layers: int, spacing: float) -> Reals:
    points = np.array(list(np.ndindex(columns, rows, layers))) * spacing
    return points - points.mean(axis=0)


# Positions and sample rate. The first seven are the hard ones: few microphones, far apart.
ARRAYS: dict[str, tuple[Reals, int]] = {
    "triangle, 30 cm": (_circle(3, 0.3), 16000),
    "triangle, 15 cm": (_circle(3, 0.15), 48000),
    "line of 3, 20 cm": (_grid(3, 1, 1, 0.2), 16000),
    "line of 4, 12 cm": (_grid(4, 1, 1, 0.12), 44100),
    "square, 20 cm": (_circle(4, 0.2), 16000),
    "irregular 4, 16 to 30 cm": (
        np.array([[0.14, 0.06, 0], [-0.1, 0.12, 0], [-0.12, -0.08, 0], [0.06, -0.09, 0]]),
        32000,
    ),
    "tetrahedron, 18 cm": (
        0.0636 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1.0]]),
        16000,
    ),
    "square, 4.5 cm": (_circle(4, 0.045), 16000),
    "circle of 6, 4.6 cm": (_circle(6, 0.046), 16000),
    "line of 8, 4 cm": (_grid(8, 1, 1, 0.04), 16000),
    "cube of 8, 10 cm": (_grid(2, 2, 2, 0.1), 24000),
    "grid of 16, 4.2 cm": (_grid(4, 4, 1, 0.042), 48000),
}


@dataclass(frozen=True)
class Scene:
    positions: Reals
    rate: int
    samples: Reals
    # One row per utterance: azimuth in degrees, start and end in seconds, elevation in degrees.
    utterances: Reals

    @property
    def is_line(self) -> bool:
        return not self.positions[:, 1:].any()

    @property
    def is_flat(self) -> bool:
        return not (self.is_line or self.positions[:, 2].any())


def load_scene(array: str, seed: int, cache: Path) -> Scene:
    positions, rate = ARRAYS[array]
    index = list(ARRAYS).index(array)
    path = cache / f"room{index}_seed{seed}.npz"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        talkers = TALKER_COUNTS[seed % len(TALKER_COUNTS)]
        samples, utterances = _render(
            np.random.default_rng([index, seed]), positions, rate, talkers
        )
        np.savez(path.with_suffix(".part.npz"), samples=samples, utterances=utterances)
        path.with_suffix(".part.npz").rename(path)
    with np.load(path) as stored:
        return Scene(positions, rate, stored["samples"], stored["utterances"])


def _render(
    rng: np.random.Generator, positions: Reals, rate: int, talkers: int
) -> tuple[Reals, Reals]:
    size = rng.uniform([5, 5, 2.6], [9, 7, 3.4])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.2, 0.6), size)
    room = pyroomacoustics.ShoeBox(
        size, fs=rate, materials=pyroomacoustics.Material(absorption), max_order=order
    )
    centre = np.append(size[:2] / 2 + rng.uniform(-1, 1, 2), rng.uniform(0.7, 1.3))
    # Real arrays are never quite where, or as sensitive as, their drawings say.
    room.add_microphone_array((centre + positions + rng.normal(0, 0.001, positions.shape)).T)
    gains = 10 ** (rng.normal(0, 1, len(positions)) / 20)
    places, azimuths = _place_talkers(rng, size, centre, talkers, not positions[:, 1:].any())
    for place in places:
        room.add_source(place)
    if talkers:
        room.compute_rir()

    length = round(DURATION_S * rate)
    samples, utterances = np.zeros((length, len(positions))), []
    short = rng.random() < 0.4
    for talker, azimuth in enumerate(azimuths):
        speech, spans = _speak(rng, rate, length, short)
        heard = np.stack([fftconvolve(speech, mic[talker])[:length] for mic in room.rir], axis=1)
        power = np.sum(heard**2) / len(positions) / rate / sum(end - start for start, end in spans)
        samples += heard / np.sqrt(power) * 10 ** (rng.uniform(-3, 3) / 20)
        x, y, z = places[talker] - centre
        utterances += [
            (azimuth, *span, np.degrees(np.arctan2(z, np.hypot(x, y)))) for span in spans
        ]
    snr_db = rng.uniform(5, 15) if len(positions) <= 4 else rng.uniform(5, 25)
    samples += _diffuse_noise(rng, positions, rate, length) * 10 ** (-snr_db / 20)
    return (0.03 * samples * gains).astype(np.float32), np.reshape(utterances, (-1, 4))


def _place_talkers(
    rng: np.random.Generator, size: Reals, centre: Reals, count: int, line: bool
) -> tuple[Reals, Reals]:
    """At least 30° apart, 1 to 2.5 m away. A line array's truth is the angle from its axis."""
    while True:
        turn = np.radians(rng.uniform(25, 155, count) if line else rng.uniform(-180, 180, count))
        reach = rng.uniform(1, 2.5, count)
        rise = rng.uniform(1.1, 1.8, count) - centre[2]
        offsets = np.stack([reach * np.cos(turn), reach * np.sin(turn), rise], axis=1)
        azimuths = np.degrees(np.arccos(offsets[:, 0] / np.hypot(reach, rise)) if line else turn)
        gaps = np.abs((azimuths[:, None] - azimuths + 180) % 360 - 180) + 360 * np.eye(count)
        places = centre + offsets
        if (gaps >= 30).all() and (places > 0.5).all() and (places < size - 0.5).all():
            return places, azimuths


def _speak(
    rng: np.random.Generator, rate: int, length: int, short: bool
) -> tuple[Reals, list[tuple[float, float]]]:
    voice, speech, spans = rng.choice(_VOICES), np.zeros(length), []
    start = round(rng.uniform(0, 1.5) * rate)
    while start < length - rate // 2:
        words = " ".join(rng.choice(_WORDS, rng.integers(2, 4) if short else rng.integers(10, 20)))
        command = ["espeak-ng", "--stdout", "-v", voice, "-s", str(rng.integers(140, 180)), words]
        sound, own_rate = soundfile.read(io.BytesIO(subprocess.check_output(command)))
        loud = np.flatnonzero(np.abs(sound) > 0.02 * np.abs(sound).max())
        sound = resample_poly(sound[loud[0] : loud[-1]], rate, own_rate)[: length - start]
        speech[start : start + len(sound)] = sound
        spans.append((start / rate, (start + len(sound)) / rate))
        start += len(sound) + round(rng.uniform(1, 2.5) * rate)
    return speech, spans


def _diffuse_noise(rng: np.random.Generator, positions: Reals, rate: int, length: int) -> Reals:
    """Pink noise of unit power from all around, with each microphone's own 20 dB below it."""
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    spectrum = rng.standard_normal((len(frequencies), len(positions), 2)) @ np.array([1, 1j])
    for band in np.array_split(np.arange(len(frequencies)), rate // 10):
        coherence = np.sinc(2 * frequencies[band].mean() * distances / 343)
        spectrum[band] = (
            spectrum[band] @ np.linalg.cholesky(coherence + 0.01 * np.eye(len(positions))).T
        )
    noise = np.fft.irfft(spectrum / np.sqrt(np.maximum(frequencies, 100))[:, None], length, axis=0)
    return noise / noise.std()

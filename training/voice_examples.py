"""Sounds as a separated voice carries them: with a room's echoes and what is left of the others."""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve, istft, stft

from aopit_ros.core.numeric import Reals
from aopit_ros.separation.resampler import RATE
from aopit_ros.simulation.sound import PERIOD_S, babble
from aopit_ros.talkers.network import FRAME, HOP, features_of

from . import recordings, sounds
from .draws import Rng, hiss, one_of, spread

FRAMES = 150
# A reader played faster or slower counts as another.
PACES = (1.0, 0.9, 1.1, 0.8, 1.2)
NO_READER = -1
_LEAD = RATE // 4
_LENGTH = _LEAD + FRAME + FRAMES * HOP
# People vary their pitch more in talk than in one read sentence: the deviation of its logarithm.
_INTONATION = 0.13
# Cepstral coefficients that hold a spectrum's envelope, and no voice's pitch.
_ENVELOPE = 26
# Speech lasts through a gap of this many frames.
_HANGOVER = 10
_SYNTHETIC: dict[sounds.Maker, float] = sounds.ANYWHERE | {
    sounds.music: 15,
    sounds.instrument: 55,
    sounds.flat_noise: 2,
}


def make_example(seed: tuple[int, int]) -> tuple[Reals, Reals, Reals, Reals]:
    """Features; each frame's amplitude; whether it is speech (0.5: unsure); the reader's class."""
    rng = np.random.default_rng(seed)
    readers = recordings.CLIPS["speech"]
    kind = one_of(rng, {"reader": 65, "synthetic speech": 3, "noise": 32})
    if kind == "reader":
        reader = int(rng.integers(len(readers)))
        pace = int(rng.integers(len(PACES)))
        pitch = one_of(rng, {1.0: 1, float(np.exp(rng.normal(0, _INTONATION))): 1})
        wanted = sounds.excerpt(rng, readers[reader], _LENGTH, RATE, PACES[pace] * pitch)
        wanted = wanted if pitch == 1 else _formants_lowered(wanted, pitch)
        wanted = _in_words(rng, wanted) if rng.random() < 0.2 else wanted
        label = reader * len(PACES) + pace
        speech = _activity(wanted, readers[reader])
        leak_db = rng.uniform(-28, -6)
    elif kind == "synthetic speech":
        wanted = _synthetic_speech(rng)
        label = NO_READER
        speech = _activity(wanted, wanted)
        leak_db = rng.uniform(-28, -6)
    else:
        wanted = _noise(rng)
        label = NO_READER
        speech = np.zeros(FRAMES)
        leak_db = rng.uniform(-35, -12)
    wanted = _relayed(rng, wanted) if rng.random() < 0.15 else wanted
    sound = _in_a_room(rng, wanted, one_of(rng, {0.0: 1, spread(rng, 0.15, 1.2): 6}))
    if rng.random() < 0.6:
        other = sounds.read_speech(rng, _LENGTH, RATE, 0, 0) if rng.random() < 0.55 else _noise(rng)
        sound += 10 ** (leak_db / 20) * _in_a_room(rng, other, spread(rng, 0.7, 3))
    floor = sounds.noise(rng, _LENGTH, RATE, 100, 7500)
    sound += 10 ** (rng.uniform(-45, -12) / 20) * floor / floor.std()
    sound = _masked(rng, sound) if rng.random() < 0.25 else sound
    features, powers = features_of(_coloured(rng, sound)[_LEAD:])
    return (
        features.astype("f2"),
        np.sqrt(powers / powers.max()).astype("f2"),
        speech.astype("f2"),
        np.array(label),
    )


def _formants_lowered(speech: Reals, ratio: float) -> Reals:
    """By this `ratio`, at the same pitch: each frame's cepstral envelope is warped."""
    spectra = stft(speech, nperseg=FRAME)[2].T
    magnitudes = uniform_filter1d(np.abs(spectra), 5, axis=1)
    cepstra = fft.dct(np.log(np.maximum(magnitudes, 1e-5 * magnitudes.max())), norm="forward")
    places = (np.arange(spectra.shape[1]) + 0.5) / spectra.shape[1]
    orders = np.pi * np.arange(_ENVELOPE)[:, None]
    warp = np.cos(orders * np.minimum(ratio * places, 1)) - np.cos(orders * places)
    gains = np.exp(2 * cepstra[:, :_ENVELOPE] @ warp)
    return istft((spectra * gains).T, nperseg=FRAME)[1][: len(speech)]


def _relayed(rng: Rng, sound: Reals) -> Reals:
    """By a telephone or a small loudspeaker, so that only the room's noise is outside its band."""
    low, high = spread(rng, 120, 400), one_of(rng, {rng.uniform(3200, 3900): 3, 7000: 1})
    return sounds.filtered(
        sound, RATE, lambda hertz: (1 + (low / hertz) ** 6 + (hertz / high) ** 40) ** -0.5
    )


def _in_words(rng: Rng, speech: Reals) -> Reals:
    """Turns of a word or two, with silence between them."""
    gate, start = np.zeros(len(speech)), int(rng.uniform(0, 0.5) * RATE)
    while start < len(gate):
        end = start + int(spread(rng, 0.25, 1.0) * RATE)
        gate[start:end] = 1
        start = end + int(spread(rng, 0.15, 0.7) * RATE)
    return speech * uniform_filter1d(gate, RATE // 40)


def _masked(rng: Rng, sound: Reals) -> Reals:
    """A separator's gains flutter over time and frequency."""
    spectra = stft(sound, nperseg=1024)[2]
    flutter = uniform_filter1d(hiss(rng, *spectra.shape), int(rng.integers(2, 12)), axis=0)
    gains = np.minimum(np.exp(rng.uniform(0.2, 0.7) * flutter / flutter.std()), 1.5)
    return istft(spectra * gains, nperseg=1024)[1][: len(sound)]


def _synthetic_speech(rng: Rng) -> Reals:
    """A machine's voice is speech too, and so is the simulator's."""
    if rng.random() < 0.6:
        return sounds.speech(rng, _LENGTH, RATE, 200, 7500)
    table = babble(rng).table
    return np.interp(
        np.arange(_LENGTH) * (len(table) / PERIOD_S / RATE), np.arange(len(table)), table
    )


def _noise(rng: Rng) -> Reals:
    if rng.random() < 0.42:
        return one_of(rng, _SYNTHETIC)(rng, _LENGTH, RATE, 200, 7500)
    clip = recordings.CLIPS["noises"][rng.integers(len(recordings.CLIPS["noises"]))]
    clip = np.pad(clip, (0, max(_LENGTH - len(clip), 0)))
    # The clips are few, so each also stands for larger and smaller things of its kind.
    return sounds.excerpt(
        rng, clip, _LENGTH, RATE, one_of(rng, {1.0: 1, spread(rng, 0.65, 1.35): 3})
    )


def _activity(dry: Reals, clip: Reals) -> Reals:
    powers = features_of(dry[_LEAD:])[1]
    loud = powers > 3e-3 * np.quantile(features_of(clip[: 5 * RATE])[1], 0.9)
    recent = np.convolve(loud, np.ones(_HANGOVER))[:FRAMES]
    is_unsure = np.convolve(loud, np.ones(3 * _HANGOVER))[:FRAMES] > 0
    return np.where(recent >= 3, 1.0, np.where(is_unsure, 0.5, 0.0))


def _in_a_room(rng: Rng, dry: Reals, reverberation: float) -> Reals:
    """Of unit power. `reverberation` is the echoes' amplitude beside the direct sound's."""
    seconds = np.arange(RATE // 3) / RATE
    sparse = rng.random(len(seconds)) < 0.004 + 2 * seconds
    tail = hiss(rng, len(seconds)) * sparse * np.exp(-6.9 * seconds / spread(rng, 0.12, 0.7))
    tail /= np.sqrt(0.004 + 2 * seconds)
    response = reverberation * tail / np.linalg.norm(tail)
    response[0] = 1
    sound = fftconvolve(dry.astype("f4"), response.astype("f4"))[: len(dry)]
    return sound / (sound.std() + 1e-9)


def _coloured(rng: Rng, sound: Reals) -> Reals:
    """Through another microphone, a beam and sometimes a narrow band."""
    knots = np.geomspace(60, 8000, 14)
    gains = np.exp(rng.normal(0, rng.uniform(0.1, 0.5), 14)) * knots ** rng.normal(0, 0.15)
    gains /= 1 + (spread(rng, 30, 250) / knots) ** 2
    top = one_of(rng, {8000: 12, 4000: 1})
    return sounds.filtered(
        sound, RATE, lambda hertz: np.interp(hertz, knots, gains) * (hertz < top)
    )

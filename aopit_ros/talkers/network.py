"""A small time-delay network that says what is speech, and makes voice prints.

It is an x-vector network (Snyder et al., 2018), made causal, with a second output for speech.
`make train` fits its weights. It hears only the shape of each spectrum, so no level matters.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..core.compiled import kernel
from ..core.elementary import power_of
from ..core.framing import windowed
from ..core.lanes import spans, total
from ..core.layers import added, delayed, dense, deviation, joined, normalised, rectified, widened
from ..core.numeric import Complexes, Reals
from ..core.weights import fingerprint_of, load_weights
from ..separation.resampler import RATE

WEIGHTS_PATH = Path(__file__).with_name("voice.npz")
FRAME = 512
HOP = 256
BANDS = 64
_BAND_HZ = (70.0, 7600.0)
# A band's share of its frame's power counts down to this.
_LEAST_SHARE = 1e-6
# Each layer sees this frame and two earlier ones, so many frames apart: 0.5 s in all.
DILATIONS = (1, 1, 2, 4, 8)
FEATURES = BANDS + 1
WIDTH = 128
_WINDOW = np.hanning(FRAME).astype(np.float32)
FINGERPRINT = fingerprint_of((RATE, FRAME, HOP, BANDS, *_BAND_HZ, _LEAST_SHARE, *DILATIONS))


class Weights(NamedTuple):
    layers: tuple[Reals, ...]
    biases: tuple[Reals, ...]
    speech: Reals
    speech_bias: Reals
    traits: Reals
    traits_bias: Reals
    print: Reals
    print_bias: Reals


def arranged(stored: Mapping[str, Any], shaped: Callable[[Any], Any]) -> Weights:
    """Each matrix or bias of a weights file, as `shaped` makes it."""
    named = {name: shaped(x[:, None] if name == "speech" else x) for name, x in stored.items()}
    count = range(len(DILATIONS))
    layers, biases = (tuple(named[f"{kind}{n}"] for n in count) for kind in ("layer", "bias"))
    return Weights(layers, biases, *(named[name] for name in Weights._fields[2:]))


@cache
def shipped_weights() -> Weights:
    return arranged(load_weights(WEIGHTS_PATH, FINGERPRINT), widened)


@cache
def _mel_filters() -> Reals:
    """Triangles, (bins, BANDS)."""
    mels = np.log1p(fft.rfftfreq(FRAME, 1 / RATE) / 700)
    lowest, highest = np.log1p(np.array(_BAND_HZ) / 700)
    edges = np.linspace(lowest, highest, BANDS + 2)
    return widened(np.maximum(1 - np.abs(mels[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0))


def features_of(samples: Reals) -> tuple[Reals, Reals]:
    """Log-mel shapes with the level's rise, (frames, FEATURES), and the frames' powers.

    The first frame of the `samples` only gives the level that the second rises from.
    """
    row = np.array(samples[None, : len(samples) // HOP * HOP], np.float32)
    frames = windowed(row[:, : FRAME - HOP], row[:, FRAME - HOP :], _WINDOW, HOP)
    return _log_mel(fft.rfft(frames), _mel_filters())


@kernel
def _log_mel(spectra: Complexes, filters: Reals) -> tuple[Reals, Reals]:
    count, _, bins = spectra.shape
    # Each frame in units of its largest value, so that no level is too low for single precision.
    units = np.empty(count)
    shapes = np.empty((count, bins), np.float32)
    for t in range(count):
        largest = 1e-30
        for b in spans(bins):
            largest = max(largest, abs(spectra[t, 0, b].real) + abs(spectra[t, 0, b].imag))
        units[t] = total(largest)
        for b in spans(bins):
            shapes[t, b] = power_of(spectra[t, 0, b] * (1 / units[t]))
    bands = dense(shapes, filters, np.zeros((1, BANDS), np.float32))
    features = np.empty((count, FEATURES), np.float32)
    powers = np.empty(count)
    for t in range(count):
        power = 1e-30
        for band in range(BANDS):
            power += bands[t, band]
        powers[t] = power * units[t] ** 2 + 1e-100
        for band in range(BANDS):
            features[t, band] = (
                math.log(np.float32(bands[t, band] / power + _LEAST_SHARE)) / 3 + 2.4
            )
        features[t, BANDS] = min(max(math.log(powers[t] / powers[max(t - 1, 0)]), -3), 3)
    return features[1:], powers[1:]


def empty_pasts() -> tuple[Reals, ...]:
    """What each layer remembers of earlier frames."""
    widths = (FEATURES, *[WIDTH] * (len(DILATIONS) - 1))
    return tuple(np.zeros((2 * d, n), np.float32) for d, n in zip(DILATIONS, widths, strict=True))


@kernel
def frame_outputs(w: Weights, features: Reals, pasts: tuple[Reals, ...]) -> tuple[Reals, Reals]:
    """Each frame's log odds of speech, in a first column, and its traits. It updates `pasts`."""
    hidden = rectified(dense(delayed(features, pasts[0]), w.layers[0], w.biases[0]))
    for n in range(1, len(pasts)):
        layer = dense(delayed(normalised(hidden), pasts[n]), w.layers[n], w.biases[n])
        hidden = added(hidden, rectified(layer))
    hidden = normalised(hidden)
    return dense(hidden, w.speech, w.speech_bias), rectified(dense(hidden, w.traits, w.traits_bias))


@kernel
def voice_print(matrix: Reals, bias: Reals, mean: Reals, mean_square: Reals) -> Reals:
    """A row whose direction is the print, from rows of the traits' moments over some speech."""
    return dense(joined(mean, deviation(mean, mean_square)), matrix, bias)


class Frames(NamedTuple):
    speech_log_odds: Reals  # (frames, 1 or more)
    traits: Reals  # (frames, traits)
    powers: Reals  # (frames,)


class Listener:
    """Runs the network over one voice at `RATE`, a block at a time."""

    def __init__(self) -> None:
        self._waiting: Reals = np.zeros(0, np.float32)
        self._pasts = empty_pasts()

    def hear(self, samples: Reals) -> Frames | None:
        """The frames that these samples complete, if any."""
        self._waiting = np.concatenate([self._waiting, samples])
        if len(self._waiting) < FRAME + HOP:
            return None
        features, powers = features_of(self._waiting)
        self._waiting = self._waiting[len(powers) * HOP :]
        return Frames(*frame_outputs(shipped_weights(), features, self._pasts), powers)

"""A small time-delay network that says what is speech, and makes voice prints.

It is an x-vector network (Snyder et al., 2018), made causal, with a second output for speech.
`make train` fits its weights. It hears only the shape of each spectrum, so no level matters.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..core.numeric import Reals, squared
from ..core.weights import fingerprint_of, load_weights
from ..sound.resampler import RATE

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
FINGERPRINT = fingerprint_of((RATE, FRAME, HOP, BANDS, *_BAND_HZ, _LEAST_SHARE, *DILATIONS))


@cache
def _mel_filters() -> Reals:
    """Triangles, (bins, BANDS)."""
    mels = np.log1p(fft.rfftfreq(FRAME, 1 / RATE) / 700)
    lowest, highest = np.log1p(np.array(_BAND_HZ) / 700)
    edges = np.linspace(lowest, highest, BANDS + 2)
    return np.maximum(1 - np.abs(mels[:, None] - edges[1:-1]) / (edges[1] - edges[0]), 0)


def features_of(samples: Reals) -> tuple[Reals, Reals]:
    """Log-mel shapes with the level's rise, (frames, FEATURES), and the frames' powers.

    The first frame of the `samples` only gives the level that the second rises from.
    """
    frames = np.lib.stride_tricks.sliding_window_view(samples.astype(float), FRAME)[::HOP]
    bands = squared(fft.rfft(frames * np.hanning(FRAME))) @ _mel_filters()
    powers = bands.sum(axis=1) + 1e-100
    shapes = np.log(bands[1:] / powers[1:, None] + _LEAST_SHARE) / 3 + 2.4
    rises = np.clip(np.log(powers[1:] / powers[:-1]), -3, 3)
    return np.column_stack([shapes, rises]).astype(np.float32), powers[1:]


def empty_pasts() -> list[Reals]:
    """What each layer remembers of earlier frames."""
    widths = (FEATURES, *[WIDTH] * (len(DILATIONS) - 1))
    return [
        np.zeros((2 * d, width), np.float32) for d, width in zip(DILATIONS, widths, strict=True)
    ]


def frame_outputs(
    weights: Mapping[str, Any], features: Any, pasts: list[Any], xp: Any = np
) -> tuple[Any, Any]:
    """Each frame's log odds of speech, (..., frames), and its traits, (..., frames, traits).

    It updates `pasts`. `xp` is NumPy, or PyTorch for a batch in training.
    """
    hidden = features
    count = features.shape[-2]
    for index, dilation in enumerate(DILATIONS):
        scale = ((hidden * hidden).mean(-1)[..., None] + 1e-3) ** -0.5 if index else 1
        joined = xp.concatenate([pasts[index], hidden * scale], -2)
        pasts[index] = joined[..., count:, :]
        taps = [joined[..., n * dilation : n * dilation + count, :] for n in range(3)]
        layer = xp.concatenate(taps, -1) @ weights[f"layer{index}"] + weights[f"bias{index}"]
        hidden = layer.clip(0) + hidden if index else layer.clip(0)
    hidden = hidden * ((hidden * hidden).mean(-1)[..., None] + 1e-3) ** -0.5
    speech = hidden @ weights["speech"] + weights["speech_bias"]
    return speech, (hidden @ weights["traits"] + weights["traits_bias"]).clip(0)


def voice_print(weights: Mapping[str, Any], mean: Any, mean_square: Any, xp: Any = np) -> Any:
    """A unit vector, from the traits' moments over some speech."""
    deviation = ((mean_square - mean * mean).clip(0) + 1e-3) ** 0.5
    vector = xp.concatenate([mean, deviation], -1) @ weights["print"] + weights["print_bias"]
    return vector / ((vector * vector).sum(-1)[..., None] + 1e-12) ** 0.5


@cache
def shipped_weights() -> dict[str, Reals]:
    return load_weights(WEIGHTS_PATH, FINGERPRINT)


class Frames(NamedTuple):
    speech_log_odds: Reals  # (frames,)
    traits: Reals  # (frames, traits)
    powers: Reals  # (frames,)


class Listener:
    """Runs the network over one voice at `RATE`, a block at a time."""

    def __init__(self) -> None:
        self._waiting: Reals = np.zeros(0)
        self._pasts = empty_pasts()

    def hear(self, samples: Reals) -> Frames | None:
        """The frames that these samples complete, if any."""
        self._waiting = np.concatenate([self._waiting, samples])
        if len(self._waiting) < FRAME + HOP:
            return None
        features, powers = features_of(self._waiting)
        self._waiting = self._waiting[len(powers) * HOP :]
        return Frames(*frame_outputs(shipped_weights(), features, self._pasts), powers)

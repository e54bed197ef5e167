"""Cuts a stream of samples into overlapping frames."""

import numpy as np

from .compiled import helper, kernel
from .numeric import Reals


@kernel
def windowed(past: Reals, fresh: Reals, window: Reals, hop: int) -> Reals:
    """(frames, channels, window): a frame for each `hop` of the `fresh` samples.

    Those and the `past` ones, which it updates, are (channels, samples). Together they hold whole
    frames.
    """
    channels, kept = past.shape
    frames = np.empty((fresh.shape[1] // hop, channels, len(window)), np.float32)
    joined = np.empty(kept + fresh.shape[1], np.float32)
    for i in range(channels):
        _copy(past[i], joined[:kept])
        _copy(fresh[i], joined[kept:])
        _copy(joined[fresh.shape[1] :], past[i])
        for t in range(len(frames)):
            part = joined[t * hop :]
            for n in range(len(window)):
                frames[t, i, n] = window[n] * part[n]
    return frames


@helper
def _copy(source: Reals, target: Reals) -> None:
    for n in range(len(source)):
        target[n] = source[n]

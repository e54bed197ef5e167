"""A small recurrent network that says in which sectors there is a source.

`make train` fits its weights to simulated scenes. Its layers are convolutions around the circle,
and its memory is a minimal gated recurrent unit.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays.response import LOADING
from ...core.compiled import kernel
from ...core.lanes import WIDTH
from ...core.layers import around, dense, gated, joined, rectified, strongest, widened
from ...core.numeric import Reals
from ...core.weights import fingerprint_of, load_weights
from ...subspace import bank
from ..frontend import stft
from ..frontend.stage import STEP_SIZE
from . import cells, features, levels, music, steering
from .grid import SECTORS

WEIGHTS_PATH = Path(__file__).with_name("detector.npz")
# The sizes and times were set by hand. Each sector remembers this many values.
STATE = 32
# Its outputs: a source is there; it sounds in this step; a second one is above or below it.
PRESENT, SOUNDING, STACKED = range(3)
OUTPUTS = 3
STEP_S = 0.096
# For how long it has learnt to hold a source through a pause.
HOLD_S = 0.7
# Which neighbouring sectors each convolution sees.
NEAR = np.array([-2, -1, 0, 1, 2])
BESIDE = np.array([-1, 0, 1])
FAR = np.array([-7, -4, -2, -1, 0, 1, 2, 4, 7, 36])
FINGERPRINT = fingerprint_of(
    (STEP_S, *NEAR, *BESIDE, *FAR),
    (WIDTH, bank.USUAL_EXCESS, bank.LOUDEST_MEMORY),
    (levels.FLOOR_RISE, levels.FLOOR_FALL, levels.MINIMUM_STEPS, levels.MINIMUM_SHARE),
    (levels.DEEPEST_FLOOR, levels.HIGHEST_FLOOR),
    (levels.SUSTAINED_STEPS, levels.SUSTAINED_FADE, levels.MOST_SUSTAINED),
    (cells.MOST_CELLS, cells.KEPT_CELLS, cells.PEAK_MARGIN, cells.PEAK_MEMORY_S),
    (cells.FLOOR_MARGIN, cells.STEADY, *cells.REACHES, cells.TONE_MARGIN),
    (cells.FAR_LEAK, cells.NEAR_LEAK, cells.POWER_WEIGHT),
    (SECTORS, LOADING, steering.MISMATCH, steering.RIVALS, steering.NO_DIRECTION),
    (*music.RANKS, music.MOST_BINS, music.LOWEST_SHARE),
    (music.STEPS_PER_BLOCK, music.SLOWNESS, music.RIVALS),
    (features.MAPS, features.SCALARS, *cells.BAND_CUTS, *cells.WEIGHTINGS, *features.MEMORY),
    (features.LEAST_VARIANCE, features.STEADY_WEIGHT, features.LEAST_HEIGHT_GAP),
    features.REMEMBERED,
    (STEP_SIZE, stft.FRAME_S, stft.MOST_BINS, bank.GAIN_CLIP, bank.LEAST_GAIN_RATE),
    (bank.LARGEST_GAIN, music.POWER_STEPS, steering.DEEPEST_NULL),
)
# Version 1 of the file left the last two rows out of its fingerprint. They had these values.
_UNSTATED_IN_VERSION_1 = (0.5, 0.032, 256, 0.4, 0.05, 4.0, 2, 0.15)


class Weights(NamedTuple):
    """Each layer's matrix for a sector's own inputs, that for all sectors', and its bias."""

    read: Reals
    read_overall: Reals
    read_bias: Reals
    shape: Reals
    shape_bias: Reals
    remember: Reals
    remember_overall: Reals
    remember_bias: Reals
    merge: Reals
    merge_bias: Reals
    compare: Reals
    compare_overall: Reals
    compare_bias: Reals
    decide: Reals
    decide_bias: Reals


def arranged(stored: Mapping[str, Any]) -> Weights:
    return Weights(**stored, merge_bias=0 * stored["merge"][:1])


@kernel
def step(w: Weights, maps: Reals, scalars: Reals, state: Reals) -> tuple[Reals, Reals]:
    """Log odds, (sectors, OUTPUTS or more), and the next `state`, (sectors, STATE)."""
    context = dense(joined(scalars, strongest(maps)), w.read_overall, w.read_bias)
    seen = rectified(dense(maps, w.read, context))
    seen = rectified(dense(around(seen, NEAR), w.shape, w.shape_bias))
    context = joined(strongest(joined(seen, state)), scalars)
    context = dense(context, w.remember_overall, w.remember_bias)
    state = gated(state, dense(joined(seen, around(state, BESIDE)), w.remember, context))
    known = rectified(dense(joined(seen, state), w.merge, w.merge_bias))
    context = dense(joined(strongest(known), scalars), w.compare_overall, w.compare_bias)
    known = rectified(dense(around(known, FAR), w.compare, context))
    return dense(known, w.decide, w.decide_bias), state


@cache
def _shipped_weights() -> Weights:
    stored = load_weights(WEIGHTS_PATH, FINGERPRINT, _UNSTATED_IN_VERSION_1)
    return Weights(*map(widened, arranged(stored)))


class Detector:
    def __init__(self) -> None:
        self._state: Reals = np.zeros((SECTORS, STATE), np.float32)

    def detect(self, maps: Reals, scalars: Reals) -> Reals:
        """From `Features`, the log odds of `step`."""
        log_odds, self._state = step(_shipped_weights(), maps, scalars, self._state)
        return log_odds

    def turn(self, sectors_before: Reals) -> None:
        """Carry what is remembered through the array's own rotation."""
        lower, share = np.divmod(sectors_before, 1)
        one, other = (self._state[(lower.astype(int) + shift) % SECTORS] for shift in (0, 1))
        self._state = one + share[:, None].astype(np.float32) * (other - one)

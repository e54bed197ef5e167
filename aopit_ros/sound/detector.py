"""A small recurrent network that says in which sectors there is a source.

`make train` fits its weights to simulated scenes. Its layers are convolutions around the circle,
and its memory is a minimal gated recurrent unit.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.numeric import Integers, Reals
from ..core.weights import fingerprint_of, load_weights
from ..subspace import bank
from . import evidence, grid, levels, selection, slow_subspace, spectrum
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
NEAR = (-2, -1, 0, 1, 2)
BESIDE = (-1, 0, 1)
FAR = (-7, -4, -2, -1, 0, 1, 2, 4, 7, 36)
FINGERPRINT = fingerprint_of(
    (STEP_S, *NEAR, *BESIDE, *FAR),
    (bank.GROUP, bank.USUAL_EXCESS, bank.LOUDEST_MEMORY),
    (levels.FLOOR_RISE, levels.FLOOR_FALL, levels.MINIMUM_STEPS, levels.MINIMUM_SHARE),
    (levels.DEEPEST_FLOOR, levels.HIGHEST_FLOOR),
    (levels.SUSTAINED_STEPS, levels.SUSTAINED_FADE, levels.MOST_SUSTAINED),
    (selection.MOST_CELLS, selection.KEPT_CELLS, selection.PEAK_MARGIN, selection.PEAK_MEMORY_S),
    (selection.FLOOR_MARGIN, selection.STEADY, *selection.REACHES, selection.TONE_MARGIN),
    (selection.FAR_LEAK, selection.NEAR_LEAK, selection.POWER_WEIGHT),
    (grid.SECTORS, spectrum.LOADING, spectrum.MISMATCH, spectrum.RIVALS, spectrum.NO_DIRECTION),
    (*slow_subspace.RANKS, slow_subspace.MOST_BINS, slow_subspace.LOWEST_SHARE),
    (slow_subspace.STEPS_PER_BLOCK, slow_subspace.SLOWNESS, slow_subspace.RIVALS),
    (evidence.MAPS, evidence.FIGURES, *evidence.BAND_CUTS, *evidence.WAYS, *evidence.MEMORY),
    (evidence.LEAST_VARIANCE, evidence.STEADY_WEIGHT, evidence.LEAST_HEIGHT_GAP),
    evidence.REMEMBERED,
)


def _around(values: Any, offsets: tuple[int, ...], xp: Any) -> Any:
    """(..., sectors, n) to (..., sectors, offsets × n): each sector with its neighbours."""
    if xp is np:
        return values.take(_neighbours(offsets), axis=0).reshape(SECTORS, -1)
    rows = xp.from_numpy(_neighbours(offsets).ravel())
    return values.index_select(-2, rows).reshape(*values.shape[:-1], -1)


def _rectified(values: Any, xp: Any) -> Any:
    return np.maximum(values, 0, out=values) if xp is np else xp.relu(values)


def _layer(weights: Mapping[str, Any], name: str, local: Any, overall: list[Any], xp: Any) -> Any:
    """`local` has a row for each sector, and `overall` holds for all of them."""
    context = xp.concatenate(overall, -1) @ weights[f"{name}_overall"] + weights[f"{name}_bias"]
    return local @ weights[name] + context[..., None, :]


def step(weights: Mapping[str, Any], maps: Any, figures: Any, state: Any, xp: Any = np) -> Any:
    """Log odds, (..., sectors, OUTPUTS), and the next `state`, (..., sectors, STATE).

    `maps` and `figures` are from `Evidence`. `xp` is NumPy, or PyTorch for a batch in training.
    """
    seen = _rectified(_layer(weights, "read", maps, [figures, xp.amax(maps, -2)], xp), xp)
    seen = _rectified(_around(seen, NEAR, xp) @ weights["shape"] + weights["shape_bias"], xp)
    both = xp.concatenate([seen, _around(state, BESIDE, xp)], -1)
    strongest = xp.amax(both[..., : seen.shape[-1] + STATE], -2)
    change = xp.tanh(_layer(weights, "remember", both, [strongest, figures], xp))
    state = state + (0.5 + 0.5 * change[..., :STATE]) * (change[..., STATE:] - state)
    known = _rectified(xp.concatenate([seen, state], -1) @ weights["merge"], xp)
    known = _layer(weights, "compare", _around(known, FAR, xp), [xp.amax(known, -2), figures], xp)
    return _rectified(known, xp) @ weights["decide"] + weights["decide_bias"], state


@cache
def _neighbours(offsets: tuple[int, ...]) -> Integers:
    return (np.arange(SECTORS)[:, None] + offsets) % SECTORS


@cache
def _weights() -> dict[str, Reals]:
    return load_weights(WEIGHTS_PATH, FINGERPRINT)


class Detector:
    def __init__(self) -> None:
        self._state: Reals = np.zeros((SECTORS, STATE), np.float32)

    def detect(self, maps: Reals, figures: Reals) -> Reals:
        """Log odds, (OUTPUTS, sectors)."""
        log_odds, self._state = step(_weights(), maps, figures, self._state)
        return log_odds.T

    def turn(self, sectors_before: Reals) -> None:
        """Carry what is remembered through the array's own rotation."""
        lower, share = np.divmod(sectors_before, 1)
        one, other = (self._state[(lower.astype(int) + shift) % SECTORS] for shift in (0, 1))
        self._state = one + share[:, None].astype(np.float32) * (other - one)

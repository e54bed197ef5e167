"""A small recurrent network that says in which sectors there is a source.

`make train` fits its weights to simulated scenes. Its layers are convolutions around the circle.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..core.numeric import Integers, Reals
from .grid import SECTORS

WEIGHTS_PATH = Path(__file__).with_name("detector.npz")
STATE = 32
OUTPUTS = 2
# Its step, and for how long it has learnt to hold a source through a pause.
STEP_S, HOLD_S = 0.096, 0.7
# In the first step every bin seems to rise, so its log odds count this much less.
_FIRST_DOUBT = 0.5
# Which neighbouring sectors each convolution sees.
NEAR, BESIDE, FAR = (-2, -1, 0, 1, 2), (-1, 0, 1), (-7, -4, -2, -1, 0, 1, 2, 4, 7, 36)


def _around(values: Any, offsets: tuple[int, ...], xp: Any) -> Any:
    if xp is np:
        return values.take(_neighbours(offsets), axis=0).reshape(SECTORS, -1)
    return xp.concatenate([xp.roll(values, -offset, -2) for offset in offsets], -1)


def _rectified(values: Any, xp: Any) -> Any:
    return np.maximum(values, 0, out=values) if xp is np else xp.relu(values)


def _layer(weights: Mapping[str, Any], name: str, local: Any, overall: list[Any], xp: Any) -> Any:
    """`local` has a row for each sector, and `overall` holds for all of them."""
    context = xp.concatenate(overall, -1) @ weights[f"{name}_overall"] + weights[f"{name}_bias"]
    return local @ weights[name] + context[..., None, :]


def step(weights: Mapping[str, Any], maps: Any, figures: Any, state: Any, xp: Any = np) -> Any:
    """Logits of (present, sounding now), (..., sectors, 2), and the next state.

    `xp` is NumPy, or PyTorch for a batch in training.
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
    with np.load(WEIGHTS_PATH, allow_pickle=False) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}


class Detector:
    def __init__(self) -> None:
        self._state: Reals = np.zeros((SECTORS, STATE), np.float32)
        self._doubt = _FIRST_DOUBT

    def detect(self, maps: Reals, figures: Reals) -> Reals:
        """Log odds that each sector holds a source, and that it sounds now: (2, sectors)."""
        logits, self._state = step(_weights(), maps, figures, self._state)
        doubt, self._doubt = self._doubt, 0.0
        return logits.T - doubt

    def turn(self, sectors_before: Reals) -> None:
        """Carry what is remembered through the array's own rotation."""
        lower, share = np.divmod(sectors_before, 1)
        one, other = (self._state[(lower.astype(int) + shift) % SECTORS] for shift in (0, 1))
        self._state = one + share[:, None].astype(np.float32) * (other - one)

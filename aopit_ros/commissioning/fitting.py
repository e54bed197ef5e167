"""How well one plane wave explains a recording, as the array is described or after a fix."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import Geometry
from ..config.sections import DoaConfig
from ..core.numeric import Reals
from .survey import Survey

_MOST_DIRECTIONS = 3000
# In radians of phase, from one direction of the grid to the next and along the table of paths.
_COARSEST_STEP, _PATH_STEP = 0.9, 0.1
# A room bends the phases of about this many neighbouring bins alike.
_BINS_ALIKE = 10
# However much evidence there is, a fix must divide the misfit by this, and explain this share.
_LEAST_RATIO, _LEAST_SHARE = 1.3, 0.3
# At one frequency, echoes bend a phase a little, and a miswired channel loses at least this share.
_LEAST_LOSS = 0.3
# The odds that a fix must have against luck: sound is recorded among more echoes than radio.
_SOUND_ODDS, _RADIO_ODDS = 4.0, 1.0
# The misfit that any real array has.
_MISMATCH = 0.02


class Fit(NamedTuple):
    """Each channel's position and sign, and the wave that they fit best."""

    positions: Reals
    signs: Reals
    direction: Reals
    pairs: Reals  # (sensors, sensors): up to `Fitter.ceiling`

    @property
    def total(self) -> float:
        return float(self.pairs.sum())


class Fitter:
    """`ceiling` is the most that any model could explain of each pair of channels, up to 1."""

    def __init__(self, found: Survey, geometry: Geometry) -> None:
        self.geometry, count = geometry, geometry.count
        self._odds = _RADIO_ODDS if found.is_iq else _SOUND_ODDS
        space = DirectionSpace(geometry, DoaConfig())
        spreads = found.wavenumbers * math.sqrt(geometry.variances[0])
        step = max(min(0.3 / spreads[-1], 0.1), space.step_for(_MOST_DIRECTIONS))
        self.everywhere = np.array([space.vector(point) for point in space.grid(step).tolist()])
        weights = found.weights * (spreads * step < _COARSEST_STEP)
        # The number of frequencies that are evidence of their own.
        self.looks = max(weights.sum() ** 2 / ((weights**2).sum() + 1e-300) / _BINS_ALIKE, 1.0)
        used = np.flatnonzero(weights)
        shares = weights[used, None, None] / weights.sum() * (1 - np.eye(count))
        agreement, wavenumbers = found.agreement[used] * shares, found.wavenumbers[used]
        self.ceiling = np.abs(agreement).sum(axis=0)
        # Each pair's fit is tabulated against the difference of its two paths.
        self._step = _PATH_STEP / wavenumbers.max(initial=1e-3)
        self._reach = math.ceil(geometry.aperture / self._step) + 1
        paths = np.arange(-self._reach, self._reach + 1) * self._step
        table = agreement.transpose(1, 2, 0) @ np.exp(-1j * np.outer(wavenumbers, paths))
        self._table = table.real.astype(np.float32)

    def fit(
        self,
        directions: Reals | None = None,
        positions: Reals | None = None,
        inverted: Sequence[int] = (),
    ) -> Fit:
        """The best of `directions`, by default of all, with these channels turned over."""
        directions = self.everywhere if directions is None else directions
        positions = self.geometry.positions if positions is None else positions
        signs, pairs = np.ones(len(positions)), np.zeros((len(positions),) * 2)
        signs[list(inverted)] = -1
        first, second = np.triu_indices(len(positions), 1)
        paths = (positions @ directions.T / self._step).astype(np.float32)
        places = (paths[first] - paths[second] + np.float32(self._reach + 0.5)).astype(np.int32)
        values = self._table[first[:, None], second[:, None], places]
        best = (signs[first] * signs[second] @ values).argmax()
        pairs[first, second] = values[:, best]
        return Fit(positions, signs, directions[best], (pairs + pairs.T) * np.outer(signs, signs))

    def share(self, fit: Fit) -> float:
        """Of what could be explained."""
        return fit.total / (float(self.ceiling.sum()) + 1e-300)

    def clearness(self, fixed: Fit, given: Fit, tried: int, free: bool = True) -> float:
        """Above 1 if the best of `tried` fixes is better than luck would make it.

        One frequency gives few phases, and an echo may bend them into the shape of any fault.
        `free` says that the fit chose its direction too.
        """
        changed = (fixed.positions != given.positions).any(axis=1) | (fixed.signs != given.signs)
        touched = changed[:, None] | changed
        ceiling, explained = self.ceiling[touched].sum(), fixed.pairs[touched].sum()
        gain = fixed.total - given.total
        if explained <= _LEAST_SHARE * ceiling or (self.looks < 2 and gain < _LEAST_LOSS * ceiling):
            return 0.0
        ratio = 1 + gain / ((1 + _MISMATCH) * ceiling - explained)
        geometry = self.geometry
        freedom = self.looks * (geometry.count - 1) - free * min(geometry.dimension, 2)
        needed = (
            max((self._odds * tried) ** (2 / freedom), _LEAST_RATIO) if freedom >= 1 else math.inf
        )
        return math.log(max(ratio, 1.0)) / math.log(needed)

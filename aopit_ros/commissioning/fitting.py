"""How well one plane wave explains a recording, as the array is described or after a fix."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import Geometry
from ..arrays.models import response_of
from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Integers, Reals
from .survey import Survey

_MOST_DIRECTIONS = 3000
# An array with more sensors than this gets fewer directions, which bounds the work.
_MANY_SENSORS = 12
# In radians of phase, from one direction of the grid to the next.
_COARSEST_STEP = 0.9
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
    """Each channel's sensor, position and sign, and the wave that they fit best."""

    order: Integers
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
        most = max(_MOST_DIRECTIONS * min(_MANY_SENSORS / count, 1) ** 2, 100)
        step = max(min(0.3 / spreads[-1], 0.1), space.step_for(most))
        self.everywhere = np.array([space.vector(point) for point in space.grid(step).tolist()])
        weights = found.weights * (spreads * step < _COARSEST_STEP)
        # The number of frequencies that are evidence of their own.
        self.looks = max(weights.sum() ** 2 / ((weights**2).sum() + 1e-300) / _BINS_ALIKE, 1.0)
        used = np.flatnonzero(weights)
        shares = weights[used, None, None] / weights.sum() * (1 - np.eye(count))
        self._agreement = (found.agreement[used] * shares).astype(np.complex64)
        self.ceiling = np.abs(self._agreement).sum(axis=0)
        self.response = response_of(geometry, found.baffle, found.wavenumbers[used].astype("f4"))
        self._everywhere_vectors = self._phases(self.everywhere)

    def fit(
        self,
        directions: Reals | None = None,
        order: Integers | None = None,
        change: Reals | None = None,
        inverted: Sequence[int] = (),
    ) -> Fit:
        """The best of `directions`, (count, 3), by default of all, after a fix.

        `order` has each channel's sensor. The layout is turned or mirrored by the matrix `change`.
        """
        order = np.arange(self.geometry.count) if order is None else order
        positions = self.geometry.positions[order]
        if directions is None and change is None:
            directions, vectors = self.everywhere, self._everywhere_vectors
        else:
            directions = self.everywhere if directions is None else directions
            vectors = self._phases(directions if change is None else directions @ change)
            positions = positions if change is None else positions @ change.T
        signs = np.ones(len(order), np.float32)
        signs[list(inverted)] = -1
        # Steered response power, with the fix applied to the small matrices.
        inverse = np.argsort(order)
        agreement = (self._agreement * np.outer(signs, signs))[:, inverse][:, :, inverse]
        parts = (each.view(np.float32) for each in (vectors, agreement @ vectors))
        best = np.einsum("bsd,bsd->d", *parts).reshape(-1, 2).sum(axis=1).argmax()
        vector = vectors[:, order, best] * signs
        pairs = (vector.conj()[:, :, None] * self._agreement * vector[:, None]).real.sum(axis=0)
        return Fit(order, positions, signs, directions[best], pairs.astype(float))

    def _phases(self, directions: Reals) -> Complexes:
        """Of the steering vectors, (bins, sensors, directions): the agreement has no levels."""
        vectors = self.response.vectors(directions @ self.geometry.axes)
        return np.ascontiguousarray(vectors / (np.abs(vectors) + np.float32(1e-20)))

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

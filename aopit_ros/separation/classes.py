"""What separation has learnt of each source and of the background, carried through motion."""

import math
from collections.abc import Collection, Hashable, Mapping

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.response import ArrayResponse
from ..core.lanes import zeros
from ..core.numeric import Complexes, Numbers, Reals, wrap
from ..core.poses import rotation_about
from ..core.vectors import Vector
from . import cacgmm, mvdr
from .hermitian import packed, transform

# All of these were set by hand, on the scored voices.
# The time constant of each class's sums.
MEMORY_S = 6.0
# A turn of the array, or a source's own move, of fewer radians than these is left for later.
_LEAST_TURN = 0.02
_LEAST_MOVE = 0.05
# A source's echoes change as it moves, by about this share of what its direct sound does.
ECHO_CHANGE = 0.5
# The field is interpolated for waves from this many directions, against this share of noise.
_DIRECTIONS = 48
_INTERPOLATION_LOADING = 1e-3


class Mixture:
    """The classes are the sources of the last `predict`, the room, and any learnt noise."""

    def __init__(self, space: DirectionSpace, response: ArrayResponse, diffuse: Numbers) -> None:
        """`diffuse` is the room's spatial covariance, (bins, channels, channels)."""
        self._space = space
        self._response = response
        self.restart(diffuse, None)
        self._interpolation: tuple[Reals, Complexes, Complexes] | None = None

    def restart(self, diffuse: Numbers, noise: Numbers | None) -> None:
        """`noise` is that of the robot itself, in the form of `diffuse`. It does not turn."""
        self._channels = channels = diffuse.shape[1]
        priors = [diffuse]
        if noise is not None:
            priors.append(noise * channels / np.einsum("bii->b", noise).real[:, None, None])
        self._priors = np.array([packed(prior) for prior in priors])
        self._sums = zeros((self._priors.shape[1], len(priors), 2, *self._priors.shape[2:]))
        self._keys: list[Hashable] = []
        # For each source, where it was when its sums were last carried along; and the sums of those
        # that may come back.
        self._points: dict[Hashable, Vector] = {}
        self._dormant: dict[Hashable, Reals] = {}
        self._turn = np.eye(3)
        self._kept = 1.0
        self._unit = math.inf

    def predict(
        self,
        points: Mapping[Hashable, Vector],
        steering: Complexes,
        dormant: Collection[Hashable],
        elapsed_s: float,
        turn: Reals | None,
    ) -> None:
        """The sources are now at `points`, with `steering` vectors (sources, channels, bins).

        Those that are `dormant` may come back. `turn` is the array's rotation over `elapsed_s`.
        """
        if list(points) != self._keys:
            self._change_classes(points, dormant)
        self._kept *= math.exp(-elapsed_s / MEMORY_S)
        if turn is not None:
            self._turn = turn @ self._turn
        has_turned = turn is not None and 3 - self._turn.trace() > _LEAST_TURN**2
        field_turn = self._field_turn() if has_turned else None
        for index, point in enumerate(points.values()):
            self._carry(index, point, self._turn if has_turned else None, field_turn)
        if has_turned:
            if field_turn is not None:
                self._transform(len(points), field_turn, np.ones(len(field_turn)))
            self._dormant = {}
            self._turn = np.eye(3)
        self._precisions = cacgmm.precisions_of(self._sums, steering, self._priors)

    def repair(self, spectra: Complexes, alphas: Reals) -> None:
        mvdr.repair(spectra, self._sums, self._priors[0], alphas)

    def masks(self, spectra: Complexes, bin_weights: Reals, unit: float | None) -> Reals:
        """As from `cacgmm.expect`. Given the `unit` that the spectra are in, it learns from them."""
        masks, lengths = cacgmm.expect(spectra, *self._precisions, bin_weights)
        if unit:
            kept = np.full((len(masks), 2), self._kept)
            if unit > self._unit:
                # The quiet before an onset was learnt in a smaller unit, and so too loud.
                kept[len(self._keys) :, cacgmm.COVARIANCE] *= (self._unit / unit) ** 2
            cacgmm.learn(spectra, masks, lengths, kept, self._sums)
            self._kept, self._unit = 1.0, unit
        return masks

    def beam_weights(self, references: Complexes) -> Complexes:
        return mvdr.mvdr_weights(self._sums, references)

    def _change_classes(
        self, points: Mapping[Hashable, Vector], dormant: Collection[Hashable]
    ) -> None:
        known = self._dormant | {key: self._sums[:, n] for n, key in enumerate(self._keys)}
        nothing = np.zeros_like(self._sums[:, 0])
        backgrounds = self._sums[:, len(self._keys) :].swapaxes(0, 1)
        classes = [*(known.get(key, nothing) for key in points), *backgrounds]
        self._sums = np.stack(classes, 1, zeros((len(nothing), len(classes), *nothing.shape[1:])))
        self._dormant = {key: known[key].copy() for key in dormant if key in known.keys() - points}
        self._points = dict(points) | {
            key: self._points[key] for key in (*points, *self._dormant) if key in known
        }
        self._keys = list(points)

    def _transform(self, index: int, maps: Complexes, kept: Reals) -> None:
        """`maps` is (bins, channels, channels)."""
        ordered = np.ascontiguousarray(maps.transpose(1, 2, 0), np.complex64)
        transform(self._sums, index, ordered, kept.astype(np.float32))

    @property
    def _is_beamspace(self) -> bool:
        return self._channels < self._space.geometry.count

    def _field_turn(self) -> Complexes | None:
        """Array interpolation: the matrices, (bins, sensors, sensors), that best turn any wave."""
        if self._is_beamspace:
            return None
        axes = self._space.geometry.axes
        response = self._response
        if self._interpolation is None:
            steps = np.arange(_DIRECTIONS)
            # A spiral that is denser near the horizon, where most sound comes from.
            heights = (1 - (2 * steps + 1) / _DIRECTIONS) ** 3 * 0.6 + (
                1 - (2 * steps + 1) / _DIRECTIONS
            ) * 0.35
            ring = np.sqrt(1 - heights**2) * np.exp(2.39996j * steps)
            directions = np.stack([ring.real, ring.imag, heights], axis=1)
            vectors = response.vectors(directions @ axes).astype(complex)
            gram = vectors @ vectors.conj().swapaxes(1, 2)
            gram += _INTERPOLATION_LOADING * _DIRECTIONS * np.eye(len(gram.T))
            inverse = np.linalg.solve(gram, vectors).conj().swapaxes(1, 2)
            self._interpolation = directions, vectors.astype("c8"), inverse.astype("c8", order="C")
        directions, vectors, inverse = self._interpolation
        change = response.vectors(directions @ self._turn.T @ axes) - vectors
        return change @ inverse + np.eye(self._channels, dtype=np.float32)

    def _carry(
        self, index: int, point: Vector, turn: Reals | None, field_turn: Complexes | None
    ) -> None:
        """Turns a source's sums with the field, and moves its direct sound to `point`."""
        space = self._space
        key = self._keys[index]
        expected = self._points[key] if turn is None else space.turned(self._points[key], turn)
        # Elevation is too uncertain to tell of a move.
        move = wrap(space.angles(point)[0] - space.angles(expected)[0])
        move = move if abs(move) > _LEAST_MOVE else 0.0
        if turn is None and not move:
            return
        unmoved = space.turned(point, rotation_about((0, 0, -move)))
        before = unmoved if turn is None else space.turned(unmoved, turn.T)
        distance = ECHO_CHANGE * math.dist(point, before if self._is_beamspace else unmoved)
        kept = np.exp(-((self._response.phase_spread * distance) ** 2))
        self._points[key] = point if move else expected
        maps = (
            np.tile(np.eye(self._channels), (len(kept), 1, 1)) if field_turn is None else field_turn
        )
        if not self._is_beamspace:
            vectors = self._response.vectors(np.array([before, point])[:, : space.dimension])
            old, new = vectors[:, :, :1], vectors[:, :, 1:]
            maps = maps + (new - maps @ old) * (old.conj().swapaxes(1, 2) / self._channels)
        self._transform(index, maps, kept)

"""What separation has learnt of each source and of the background, carried through motion."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.response import ArrayResponse
from ..core.lanes import zeros
from ..core.numeric import Complexes, Numbers, Reals, wrap
from ..core.poses import rotation_about
from ..core.rotation import RotationLog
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


@dataclass
class Learnt:
    """All of a `Mixture` that changes."""

    # As for `cacgmm`, and the sources' keys in their order.
    sums: Reals
    keys: list[Hashable] = field(default_factory=list)
    # For each source, where it was when its sums were last carried along; and the sums of those
    # that may come back.
    points: dict[Hashable, Vector] = field(default_factory=dict)
    dormant: dict[Hashable, Reals] = field(default_factory=dict)
    # The array's turn, and the fading, that the sums have yet to follow.
    turn: Reals = field(default_factory=lambda: np.eye(3))
    kept: float = 1.0
    # Of the last spectra, and of the last prediction.
    unit: float = math.inf
    gains: Reals | float = 1.0
    time_s: float = -math.inf

    def copy(self, spare: "Learnt | None") -> "Learnt":
        """Into the memory of a `spare` one, if that fits."""
        sums = (
            spare.sums if spare and spare.sums.shape == self.sums.shape else zeros(self.sums.shape)
        )
        sums[:] = self.sums
        return replace(self, sums=sums, points=dict(self.points))


class Mixture:
    """The classes are the sources of the last `predict`, the room, and any learnt noise."""

    def __init__(self, space: DirectionSpace, response: ArrayResponse) -> None:
        """Call `restart` first."""
        self._space = space
        self._response = response
        self._interpolation: tuple[Reals, Complexes, Complexes] | None = None

    def restart(self, diffuse: Numbers, noise: Numbers | None) -> None:
        """The room's spatial covariance, (bins, channels, channels), and that of the robot's own
        noise, which does not turn.
        """
        self._channels = channels = diffuse.shape[1]
        priors = [diffuse]
        if noise is not None:
            priors.append(noise * channels / np.einsum("bii->b", noise).real[:, None, None])
        self._priors = np.array([packed(prior) for prior in priors])
        self.learnt = Learnt(
            zeros((self._priors.shape[1], len(priors), 2, *self._priors.shape[2:]))
        )

    def predict(
        self,
        time_s: float,
        points: Mapping[Hashable, Vector],
        steering: Complexes,
        dormant: Collection[Hashable],
        rotation: RotationLog,
    ) -> None:
        """The sources are now at `points`, with `steering` vectors (sources, channels, bins).

        Those that are `dormant` may come back.
        """
        learnt = self.learnt
        elapsed_s = min(time_s - learnt.time_s, 1.0)
        turn = rotation.turn(time_s - elapsed_s, time_s)
        learnt.time_s = time_s
        if list(points) != learnt.keys:
            self._change_classes(points, dormant)
        learnt.kept *= math.exp(-elapsed_s / MEMORY_S)
        if turn is not None:
            learnt.turn = turn @ learnt.turn
        has_turned = turn is not None and 3 - learnt.turn.trace() > _LEAST_TURN**2
        field_turn = self._field_turn() if has_turned else None
        for index, point in enumerate(points.values()):
            self._carry(index, point, learnt.turn if has_turned else None, field_turn)
        if has_turned:
            if field_turn is not None:
                self._transform(len(points), field_turn, np.ones(len(field_turn)))
            learnt.dormant = {}
            learnt.turn = np.eye(3)
        self._precisions = cacgmm.precisions_of(learnt.sums, steering, self._priors)

    def repair(self, spectra: Complexes, alphas: Reals) -> None:
        mvdr.repair(spectra, self.learnt.sums, self._priors[0], alphas)

    def learn(self, spectra: Complexes, bin_weights: Reals, unit: float, gains: Reals) -> Reals:
        """One step of online EM on spectra in that `unit`, and with those `gains`, (channels,).

        Returns the masks of `cacgmm.expect`.
        """
        learnt = self.learnt
        masks, lengths = cacgmm.expect(spectra, *self._precisions, bin_weights)
        kept = np.full((len(masks), 2), learnt.kept)
        if unit > learnt.unit:
            # The quiet before an onset was learnt in a smaller unit, and so too loud.
            kept[len(learnt.keys) :, cacgmm.COVARIANCE] *= (learnt.unit / unit) ** 2
        cacgmm.learn(spectra, masks, lengths, kept, gains / learnt.gains, learnt.sums)
        learnt.kept, learnt.unit, learnt.gains = 1.0, unit, np.where(gains, gains, 1)
        return masks

    def beam_weights(self, references: Complexes) -> Complexes:
        return mvdr.mvdr_weights(self.learnt.sums, references)

    def _change_classes(
        self, points: Mapping[Hashable, Vector], dormant: Collection[Hashable]
    ) -> None:
        learnt = self.learnt
        known = learnt.dormant | {key: learnt.sums[:, n] for n, key in enumerate(learnt.keys)}
        nothing = np.zeros_like(learnt.sums[:, 0])
        backgrounds = learnt.sums[:, len(learnt.keys) :].swapaxes(0, 1)
        classes = [*(known.get(key, nothing) for key in points), *backgrounds]
        learnt.sums = np.stack(classes, 1, zeros((len(nothing), len(classes), *nothing.shape[1:])))
        learnt.dormant = {key: known[key].copy() for key in dormant if key in known.keys() - points}
        learnt.points = dict(points) | {
            key: learnt.points[key] for key in (*points, *learnt.dormant) if key in known
        }
        learnt.keys = list(points)

    def _transform(self, index: int, maps: Numbers, kept: Reals) -> None:
        """`maps` is (bins, channels, channels)."""
        ordered = np.ascontiguousarray(maps.transpose(1, 2, 0), np.complex64)
        transform(self.learnt.sums, index, ordered, kept.astype(np.float32))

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
        change = response.vectors(directions @ self.learnt.turn.T @ axes) - vectors
        return change @ inverse + np.eye(self._channels, dtype=np.float32)

    def _carry(
        self, index: int, point: Vector, turn: Reals | None, field_turn: Complexes | None
    ) -> None:
        """Turns a source's sums with the field, and moves its direct sound to `point`."""
        learnt = self.learnt
        space = self._space
        key = learnt.keys[index]
        expected = learnt.points[key] if turn is None else space.turned(learnt.points[key], turn)
        # Elevation is too uncertain to tell of a move.
        move = wrap(space.angles(point)[0] - space.angles(expected)[0])
        move = move if abs(move) > _LEAST_MOVE else 0.0
        if turn is None and not move:
            return
        unmoved = space.turned(point, rotation_about((0, 0, -move)))
        before = unmoved if turn is None else space.turned(unmoved, turn.T)
        distance = ECHO_CHANGE * math.dist(point, before if self._is_beamspace else unmoved)
        kept = np.exp(-((self._response.phase_spread * distance) ** 2))
        learnt.points[key] = point if move else expected
        maps = (
            np.tile(np.eye(self._channels), (len(kept), 1, 1)) if field_turn is None else field_turn
        )
        if not self._is_beamspace:
            vectors = self._response.vectors(np.array([before, point])[:, : space.dimension])
            old, new = vectors[:, :, :1], vectors[:, :, 1:]
            maps = maps + (new - maps @ old) * (old.conj().swapaxes(1, 2) / self._channels)
        self._transform(index, maps, kept)

"""What separation has learnt of each source and of the background, carried through motion."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.response import ArrayResponse
from ..core.numeric import Complexes, Numbers, Reals, wrap
from ..core.poses import rotation_about
from ..core.runtime import fastest
from . import beams
from .hermitian import outer, packed, trace, transformed

# All of these were set by hand, on the scored voices.
# The time constant of each class's sums.
MEMORY_S = 6.0
# A class's prior counts as this many frames. A source's is its steering vector, and this share of
# a diffuse field.
_PRIOR_FRAMES = 20.0
_PRIOR_DIFFUSE = 0.15
# A turn of the array, or a source's own move, of fewer radians than these is left for later.
_LEAST_TURN = 0.02
_LEAST_MOVE = 0.05
# A source's echoes change as it moves, by about this share of what its direct sound does.
ECHO_CHANGE = 0.5
# The field is interpolated for waves from this many directions, against this share of noise.
_DIRECTIONS = 48
_INTERPOLATION_LOADING = 1e-3


@dataclass
class _Source:
    # As for `beams.expect_and_learn`, without the axis of the classes.
    sums: Reals
    # Where it was when those were last carried along.
    point: list[float]


class Mixture:
    """The classes are the sources of the last `predict`, the room, and any learnt noise."""

    def __init__(self, space: DirectionSpace, response: ArrayResponse, diffuse: Reals) -> None:
        """`diffuse` is the room's packed spatial covariance, (channels, channels, bins)."""
        self._space = space
        self._response = response
        self.restart(diffuse, None)
        self._interpolation: tuple[Reals, Complexes, Complexes] | None = None

    def restart(self, diffuse: Reals, noise: Reals | None) -> None:
        """`noise` is that of the robot itself, in the form of `diffuse`. It does not turn."""
        self.diffuse = diffuse
        self._priors = np.array(
            [diffuse] if noise is None else [diffuse, noise / trace(noise) * len(noise)]
        )
        self.sums = np.zeros((2, *self._priors.shape), np.float32)
        self._sources: dict[Hashable, _Source] = {}
        self._turn = np.eye(3)

    def predict(
        self,
        points: Mapping[Hashable, list[float]],
        steering: Complexes,
        dormant: Collection[Hashable],
        elapsed_s: float,
        turn: Reals | None,
    ) -> tuple[Reals, Reals]:
        """Fades and carries what is learnt, and returns `beams.precisions_of` the classes.

        The sources are at `points`, with `steering` vectors (sources, channels, bins). Those that
        are `dormant` may come back. `turn` is the array's rotation over `elapsed_s`.
        """
        backgrounds = len(self._priors)
        count = len(points)
        sums = np.zeros((2, count + backgrounds, *self.diffuse.shape), np.float32)
        kept = np.float32(math.exp(-elapsed_s / MEMORY_S))
        np.multiply(self.sums[:, -backgrounds:], kept, out=sums[:, count:])
        sources = {key: self._sources[key] for key in dormant if key in self._sources}
        for index, (key, point) in enumerate(points.items()):
            before = self._sources.get(key)
            if before:
                np.multiply(before.sums, kept, out=sums[:, index])
            sources[key] = _Source(sums[:, index], before.point if before else point)
        self.sums = sums
        self._sources = sources

        self._turn = self._turn if turn is None else turn @ self._turn
        has_turned = 3 - np.trace(self._turn) > _LEAST_TURN**2
        field_turn = self._field_turn() if has_turned else None
        for key, point in points.items():
            self._carry(sources[key], point, field_turn)
        if has_turned:
            if field_turn is not None:
                sums[:, count] = transformed(sums[:, count], field_turn)
            self._sources = {key: sources[key] for key in points}
            self._turn = np.eye(3)

        shapes = np.empty_like(sums[beams.SHAPES])
        shapes[:count] = fastest(outer)(_PRIOR_FRAMES**0.5 * steering)
        shapes[:count] += _PRIOR_FRAMES * _PRIOR_DIFFUSE * self.diffuse
        shapes[count:] = _PRIOR_FRAMES * self._priors
        shapes += sums[beams.SHAPES]
        return beams.precisions_of(shapes)

    def quieten_background(self, share: float) -> None:
        """Keeps this share of the backgrounds' power."""
        self.sums[beams.COVARIANCES, -len(self._priors) :] *= np.float32(share)

    @property
    def _is_beamspace(self) -> bool:
        return len(self.diffuse) < self._space.geometry.count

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
        return change @ inverse + np.eye(len(self.diffuse), dtype=np.float32)

    def _carry(self, source: _Source, point: list[float], field_turn: Complexes | None) -> None:
        """Turns a source's sums with the field, and moves its direct sound to `point`."""
        space = self._space
        has_turned = 3 - np.trace(self._turn) > _LEAST_TURN**2
        expected = space.turned(source.point, self._turn) if has_turned else source.point
        # Elevation is too uncertain to tell of a move.
        move = wrap(space.angles(point)[0] - space.angles(expected)[0])
        move = move if abs(move) > _LEAST_MOVE else 0.0
        if not (has_turned or move):
            return
        unmoved = space.turned(point, rotation_about((0, 0, -move)))
        before = space.turned(unmoved, self._turn.T) if has_turned else unmoved
        distance = ECHO_CHANGE * math.dist(point, before if self._is_beamspace else unmoved)
        source.sums *= np.exp(-((self._response.phase_spread * distance) ** 2))
        source.point = point if move else expected
        if self._is_beamspace:
            return
        vectors = self._response.vectors(np.array([before, point]))
        old = vectors[:, :, :1]
        new = vectors[:, :, 1:]
        turn = np.eye(len(self.diffuse), dtype=np.complex64) if field_turn is None else field_turn
        maps = turn + (new - turn @ old) * (old.conj().swapaxes(1, 2) / len(self.diffuse))
        source.sums[:] = transformed(source.sums, maps)


def packed_bins(covariances: Numbers) -> Reals:
    """(bins, channels, channels) to the packed (channels, channels, bins)."""
    return packed(covariances.astype(complex).transpose(1, 2, 0))

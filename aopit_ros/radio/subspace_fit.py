"""Fits plane waves to a narrowband subspace, on any geometry (weighted subspace fitting)."""

from typing import NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.lattice import lattice_esprit
from ..arrays.response import ALL_BINS, ArrayResponse
from ..core.numeric import Complexes, Flags, Reals, squared

# All of these were set by hand. The most Gauss-Newton steps.
_STEPS = 8
_MOST_GRID_POINTS = 8000
# ESPRIT's start stands unless it leaves more than this share unexplained.
_GOOD_ENOUGH = 0.05
# Steering vectors with this squared cosine are one wave to any real array. The
# nearest point of the grid has less.
_ALIKE = 0.97
_ALIKE_ON_GRID = 0.9
_HORIZON = np.array([[np.cos(a), np.sin(a), 0] for a in np.radians(np.arange(0, 360, 3))])


class Fit(NamedTuple):
    points: Reals  # (waves, axes)
    # The signals' power that the waves leave unexplained.
    residual: float
    # (waves, axes): variance of each coordinate per unit of noise in one entry of the signals.
    sensitivity: Reals


class WaveFitter:
    """Weighted subspace fitting (Viberg and Ottersten) for a `response` of one bin."""

    def __init__(
        self, space: DirectionSpace, response: ArrayResponse, usable: Flags, esprit: bool
    ) -> None:
        """With `esprit`, the points are ESPRIT's own wherever it can give any."""
        self._esprit = esprit
        self._space = space
        self._response = response
        self.sensors = int(usable.sum())
        self._has_lattice = bool(usable.all()) and not response.has_magnitudes
        self._unit_scale = usable[:, None] / np.sqrt(usable.sum())
        # In the units of a point.
        self.beamwidth = float(1 / response.phase_spread[0])
        step = max(min(0.2 * self.beamwidth, 0.1), space.step_for(_MOST_GRID_POINTS))
        self.grid = space.grid(step)
        self._grid_vectors = self.steering(self.grid)
        # (points, sensors): it projects a vector on each grid point's steering vector.
        self.table = self._grid_vectors.conj().T

    def steering(self, points: Reals) -> Complexes:
        """Steering vectors of unit length, (sensors, points), with zeros for unusable sensors."""
        return self._response.vectors(points)[0] * self._unit_scale

    def fit(self, signals: Complexes, count: int, noise: float = 0.0) -> Fit:
        """The `count` waves that best explain `signals`, (sensors, rank). `noise` is per entry."""
        fits = []
        start = None
        if self._has_lattice:
            wavenumber = float(self._response.wavenumbers[0])
            start = lattice_esprit(self._space.geometry, wavenumber, signals, count)
        if start is not None and self._esprit:
            return self._refine(signals, start, steps=1)
        if start is not None:
            fits.append(self._refine(signals, start))
        if (
            not fits
            or fits[0].residual > _GOOD_ENOUGH * squared(signals).sum() + 1.5 * noise * signals.size
        ):
            fits.append(self._search(signals, count))
        return min(fits, key=lambda fit: fit.residual)

    def horizon_pair(self, signal: Complexes) -> Fit:
        """The two waves from the horizon that best explain `signal`, (sensors, 1)."""
        points = _HORIZON @ self._space.geometry.axes
        steering_vectors = self.steering(points)
        beams = steering_vectors.conj().T @ signal
        gram = steering_vectors.conj().T @ steering_vectors
        # What the column's wave adds to the row's.
        added = squared(beams.T - gram.conj() * beams) / (1.001 - squared(gram))
        pair = np.unravel_index((squared(beams) + added).argmax(), gram.shape)
        return self._refine(signal, points[list(pair)], steps=1)

    def lobes(self, point: Reals) -> list[Reals]:
        """The real directions that the array cannot tell from `point`, which need not be one."""
        vector = self.steering(point[None])
        found = [point] if point @ point < 1.1 else []
        table = self._grid_vectors[None]
        for start in self._response.look_alikes(
            point, ALL_BINS, self.grid, table, _ALIKE_ON_GRID, 2 * self.beamwidth
        ):
            other = self._refine(vector, start[None])
            if other.residual < 1 - _ALIKE and other.points[0] @ other.points[0] < 1.02:
                found.append(other.points[0])
        return found

    def _search(self, signals: Complexes, count: int) -> Fit:
        """Alternating projection: add the grid's best wave in turn, then choose each anew."""
        fit = Fit(np.empty((0, self._space.dimension)), np.inf, np.empty(0))
        for _ in range(count):
            fit = self._add_wave(signals, fit.points)
        for _ in range(count if count > 1 else 0):
            other = self._add_wave(signals, fit.points[1:])
            fit = (
                other
                if other.residual < fit.residual
                else Fit(np.roll(fit.points, -1, 0), fit.residual, np.roll(fit.sensitivity, -1, 0))
            )
        return fit

    def _add_wave(self, signals: Complexes, points: Reals) -> Fit:
        known = np.linalg.qr(self.steering(points))[0] if len(points) else signals[:, :0]
        rest = signals - known @ (known.conj().T @ signals)
        gain = squared(self.table @ rest).sum(axis=1) / (
            1.001 - squared(self.table @ known).sum(axis=1)
        )
        return self._refine(signals, np.vstack([points, self.grid[gain.argmax()]]))

    def _refine(self, signals: Complexes, points: Reals, steps: int = _STEPS) -> Fit:
        """Gauss-Newton by variable projection: the waves' amplitudes are solved out.

        `signals` is (sensors, rank), and `points` (waves, axes).
        """
        count, dimension = points.shape
        best = None
        for _ in range(steps):
            vectors, derivatives = self._response.linearised(points)
            steering_vectors = vectors[0] * self._unit_scale
            pseudoinverse = np.linalg.solve(
                steering_vectors.conj().T @ steering_vectors + 1e-9 * np.eye(count),
                steering_vectors.conj().T,
            )
            amplitudes = pseudoinverse @ signals
            error = signals - steering_vectors @ amplitudes
            residual = float(squared(error).sum())
            if best and residual >= best.residual:
                points = (points + best.points) / 2
                continue
            jacobian = (
                derivatives[0].swapaxes(1, 2).reshape(len(steering_vectors), -1) * self._unit_scale
            )
            jacobian -= steering_vectors @ (pseudoinverse @ jacobian)
            repeated = np.repeat(amplitudes, dimension, axis=0)
            normal = ((jacobian.conj().T @ jacobian) * (repeated.conj() @ repeated.T)).real
            inverse = np.linalg.inv(
                normal + (1e-9 * np.trace(normal) + 1e-200) * np.eye(len(normal))
            )
            best = Fit(points, residual, np.diag(inverse).reshape(points.shape) / 2)
            step = inverse @ ((jacobian.conj().T @ error) * repeated.conj()).real.sum(axis=1)
            longest = np.abs(step).max() / self.beamwidth
            if longest < 1e-3:
                break
            points = points + step.reshape(points.shape) / max(2 * longest, 1)
        assert best is not None
        return best

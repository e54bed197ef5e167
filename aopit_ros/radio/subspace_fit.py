"""Fits plane waves to a narrowband subspace, on any geometry (weighted subspace fitting)."""

from typing import NamedTuple

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.lattice import lattice_esprit
from ..core.numeric import Complexes, Flags, Reals, squared

_STEPS = 8
_MOST_GRID_POINTS = 8000
# ESPRIT's start stands unless it leaves more than this share unexplained.
_GOOD_ENOUGH = 0.05
# Steering vectors this alike are one wave to any real array.
_ALIKE = 0.97
_HORIZON = np.array([[np.cos(a), np.sin(a), 0] for a in np.radians(np.arange(0, 360, 3))])


class Fit(NamedTuple):
    points: Reals  # (waves, axes)
    residual: float
    # (waves, axes): variance of each coordinate per unit of noise in one entry of the signals.
    sensitivity: Reals


class WaveFitter:
    def __init__(
        self, space: DirectionSpace, wavenumber: float, usable: Flags, esprit: bool
    ) -> None:
        """With `esprit`, the points are ESPRIT's own wherever it can give any."""
        self._esprit = esprit
        self._space, self._wavenumber = space, wavenumber
        self.sensors, self._complete = int(usable.sum()), bool(usable.all())
        self._mask = usable[:, None] / np.sqrt(usable.sum())
        self._phases = wavenumber * space.geometry.coordinates
        self.beamwidth = float(1 / (wavenumber * np.sqrt(space.geometry.variances[0])))
        self.grid = space.grid(
            max(min(0.2 * self.beamwidth, 0.1), space.step_for(_MOST_GRID_POINTS))
        )
        self.table = self.waves(self.grid).conj().T

    def waves(self, points: Reals) -> Complexes:
        """Steering vectors of unit length, (sensors, points)."""
        return np.exp(1j * self._phases @ points.T) * self._mask

    def fit(self, signals: Complexes, count: int, noise: float = 0.0) -> Fit:
        """The `count` waves that best explain `signals`, (sensors, rank). `noise` is per entry."""
        fits = []
        start = (
            lattice_esprit(self._space.geometry, self._wavenumber, signals, count)
            if self._complete
            else None
        )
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

    def level_pair(self, signal: Complexes) -> Fit:
        """The two waves from the horizon that best explain `signal`, (sensors, 1)."""
        points = _HORIZON @ self._space.geometry.axes
        waves = self.waves(points)
        seen, alike = waves.conj().T @ signal, waves.conj().T @ waves
        # What the column's wave adds to the row's.
        added = squared(seen.T - alike.conj() * seen) / (1.001 - squared(alike))
        pair = np.unravel_index((squared(seen) + added).argmax(), alike.shape)
        return self._refine(signal, points[list(pair)], steps=1)

    def lobes(self, point: Reals) -> list[Reals]:
        """The real directions that the array cannot tell from `point`, which need not be one."""
        wave = self.waves(point[None])
        likeness = squared(self.table @ wave)[:, 0]
        found = [point] if point @ point < 1.1 else []
        likeness[np.linalg.norm(self.grid - point, axis=1) < 2 * self.beamwidth] = 0
        while likeness.max() > 0.9 and len(found) < 16:
            start = self.grid[likeness.argmax()]
            likeness[np.linalg.norm(self.grid - start, axis=1) < 2 * self.beamwidth] = 0
            other = self._refine(wave, start[None])
            if other.residual < 1 - _ALIKE and other.points[0] @ other.points[0] < 1.02:
                found.append(other.points[0])
        return found

    def _search(self, signals: Complexes, count: int) -> Fit:
        """Add the best wave on the grid, one at a time; then give each a second choice."""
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
        known = np.linalg.qr(self.waves(points))[0] if len(points) else signals[:, :0]
        rest = signals - known @ (known.conj().T @ signals)
        gain = squared(self.table @ rest).sum(axis=1) / (
            1.001 - squared(self.table @ known).sum(axis=1)
        )
        return self._refine(signals, np.vstack([points, self.grid[gain.argmax()]]))

    def _refine(self, signals: Complexes, points: Reals, steps: int = _STEPS) -> Fit:
        """Gauss-Newton, with the waves' amplitudes projected out."""
        count, dimension = points.shape
        best = None
        for _ in range(steps):
            waves = self.waves(points)
            unmix = np.linalg.solve(waves.conj().T @ waves + 1e-9 * np.eye(count), waves.conj().T)
            amplitudes = unmix @ signals
            error = signals - waves @ amplitudes
            residual = float(squared(error).sum())
            if best and residual >= best.residual:
                points = (points + best.points) / 2
                continue
            slopes = (1j * waves[:, :, None] * self._phases[:, None]).reshape(len(waves), -1)
            slopes -= waves @ (unmix @ slopes)
            each = np.repeat(amplitudes, dimension, axis=0)
            normal = ((slopes.conj().T @ slopes) * (each.conj() @ each.T)).real
            inverse = np.linalg.inv(
                normal + (1e-9 * np.trace(normal) + 1e-200) * np.eye(len(normal))
            )
            best = Fit(points, residual, np.diag(inverse).reshape(points.shape) / 2)
            step = inverse @ ((slopes.conj().T @ error) * each.conj()).real.sum(axis=1)
            longest = np.abs(step).max() / self.beamwidth
            if longest < 1e-3:
                break
            points = points + step.reshape(points.shape) / max(2 * longest, 1)
        assert best is not None
        return best

"""Measures an array's response from one source that is heard from known azimuths.

Each frame is steered to its azimuth by the stated positions, and added to the spatial covariance of
that azimuth. Smoothing over frequency turns a room's echoes into diffuse noise, since their phases
run fast. The principal generalised eigenvector against a diffuse field is then the direct sound.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Geometry
from ..arrays.measured import aligned
from ..arrays.measurement import Measurement
from ..arrays.response import FreeField
from ..core.errors import AopitError
from ..core.numeric import Complexes, Flags, Reals, matrix_power, squared, wrap

# All of these were set by hand, on simulated rooms.
CELLS = 72
_CELL = math.tau / CELLS
# Neighbouring bins that share a covariance, and the weights that smooth those and the cells.
POOLED = 4
_BIN_WEIGHTS = (0.4, 0.8, 1.0, 0.8, 0.4)
_CELL_WEIGHTS = (0.35, 0.75, 1.0, 0.75, 0.35)
# A cell counts with this many frames.
_LEAST_FRAMES = 3
_LEAST_COVERAGE_DEG = 90
# Left-out directions that err by more than this, in the median, show a useless recording.
_WORST_ERROR_DEG = 15.0
# A bin whose principal power is less than this many times the mean has no source, and is not kept.
_LEAST_DOMINANCE = 1.25
# By the positions alone, a body bends bearings by less than the first, and their mean by less than
# the second.
_MOST_BEND_DEG, _MOST_OFFSET_DEG = 25.0, 8.0


class Validation(NamedTuple):
    """In degrees, (cells,): the left-out azimuths, and the errors there with and without it."""

    azimuths: Reals
    errors: Reals
    errors_by_positions: Reals

    def disagreement(self) -> str:
        """Wrong directions fit each other well. Only the positions can show them."""
        errors = self.errors_by_positions
        offset = math.degrees(np.angle(np.exp(1j * np.radians(errors)).mean()))
        # All around, what a body bends cancels out.
        is_round = np.ptp(np.sort(self.azimuths)) > 300 and len(errors) > CELLS / 2
        if np.median(np.abs(errors)) > _MOST_BEND_DEG:
            how = f"differ from the positions' bearings by {np.median(np.abs(errors)):.0f}°"
        elif abs(offset) > (_MOST_OFFSET_DEG if is_round else _MOST_BEND_DEG):
            how = f"are turned by {-offset:.0f}° from the positions' bearings"
        else:
            return ""
        return (
            f"The directions {how}, so the two disagree. Their times may be late, or drift. "
            "Azimuth is the source's, seen from the array, and no yaw: it falls as the robot turns "
            "left. Check the positions with `aopit check`."
        )


class Covariances:
    def __init__(
        self, geometry: Geometry, frequencies: Reals, wave_speed: float, elevation: float
    ) -> None:
        """`frequencies` are the even bins from 0 Hz of sound, or one carrier."""
        self._geometry = geometry
        self._frequencies = frequencies
        self._elevation = elevation
        self._wavenumbers = math.tau * frequencies / wave_speed
        self._plane_waves = FreeField(geometry, self._wavenumbers)
        self._starts = np.arange(0, len(frequencies), POOLED)
        pooled = np.array([part.mean() for part in np.split(self._wavenumbers, self._starts[1:])])
        self._pooled = FreeField(geometry, pooled)
        self._sums = np.zeros((CELLS, len(pooled), geometry.count, geometry.count), np.complex64)
        self._frames = np.zeros(CELLS)
        self._headings = np.zeros(CELLS, complex)

    def add(self, spectra: Complexes, weights: Reals, azimuths: Reals) -> None:
        """(frames, sensors, bins), with `weights` of (frames, bins) and `azimuths` in radians."""
        steered = spectra * self._steering(self._plane_waves, azimuths).T.conj()
        steered *= np.sqrt(weights / (squared(steered).sum(axis=1) + 1e-300))[:, None]
        cells = np.rint(azimuths / _CELL).astype(int) % CELLS
        for cell in np.unique(cells):
            own = steered[cells == cell].T
            self._sums[cell] += np.add.reduceat(own @ own.conj().swapaxes(1, 2), self._starts)
        heard = weights.mean(axis=1)
        np.add.at(self._frames, cells, heard > 0)
        np.add.at(self._headings, cells, heard * np.exp(1j * azimuths))

    def measurement(self, name: str) -> Measurement:
        covered = self._frames >= _LEAST_FRAMES
        if covered.sum() < 5:
            raise _too_little(f"only {covered.sum()} directions")
        azimuths, ratios = self._ratios(covered)
        pooled, wanted = self._pooled.wavenumbers, self._wavenumbers
        fine = np.array([np.interp(wanted, pooled, own) for own in np.eye(len(pooled))])
        values = ratios @ fine * self._steering(self._plane_waves, azimuths).T
        positions = self._geometry.positions
        found = Measurement(name, self._directions(azimuths), self._frequencies, values, positions)
        around = self._directions(np.radians(np.arange(360)))
        if (degrees := found.covers(around).sum()) < _LEAST_COVERAGE_DEG:
            raise _too_little(f"only {degrees}° of azimuth")
        return found

    def validation(self) -> Validation:
        """Finds each third of the directions by the response that the others give."""
        cells = np.flatnonzero(self._frames >= _LEAST_FRAMES)
        truth, grid = np.angle(self._headings[cells]), np.radians(np.arange(0, 360, 0.5))
        plane = self._steering(self._pooled, grid)
        errors = np.empty((2, len(cells)))
        for fold in range(3):
            azimuths, ratios = self._ratios(
                np.isin(np.arange(CELLS), np.delete(cells, np.s_[fold::3]))
            )
            fine = [
                np.interp(grid, azimuths, own, period=math.tau) for own in np.eye(len(azimuths))
            ]
            measured = ratios.T @ np.array(fine) * plane
            for index in range(fold, len(cells), 3):
                for row, vectors in enumerate((measured, plane)):
                    errors[row, index] = self._error(cells[index], truth[index], vectors, grid)
        found = Validation(np.degrees(truth), *np.degrees(errors))
        if (median := np.median(np.abs(found.errors))) > _WORST_ERROR_DEG:
            raise AopitError(
                f"Directions that were left out are found {median:.0f}° off, so the recording does "
                "not fit its directions. Check their times, and that one steady source sounds."
            )
        return found

    def _error(self, cell: int, azimuth: float, vectors: Complexes, grid: Reals) -> float:
        """Of the steered response power's peak. `vectors` is (bins, sensors, grid)."""
        steering = self._steering(self._pooled, np.array([azimuth]))
        covariance = steering * self._sums[cell] * steering.conj().swapaxes(1, 2)
        powers = (vectors.conj() * (covariance @ vectors)).real.sum(axis=1)
        powers = (powers / squared(vectors).sum(axis=1)).sum(axis=0)
        if self._geometry.dimension == 1:
            # A mirror image is no fault of the measurement.
            x, y, _ = self._geometry.axes[:, 0]
            sides = np.sin(np.append(grid, azimuth) - math.atan2(y, x))
            powers = np.where(sides[:-1] * sides[-1] >= -1e-9, powers, -np.inf)
        return float(wrap(grid[powers.argmax()] - azimuth))

    def _ratios(self, used: Flags) -> tuple[Reals, Complexes]:
        """The `used` cells' azimuths, and responses over a plane wave's: (cells, sensors, bins)."""
        sums = _smoothed(self._sums * used[:, None, None, None], _CELL_WEIGHTS, "wrap")[used]
        sums = _smoothed(sums.swapaxes(0, 1), _BIN_WEIGHTS, "constant").swapaxes(0, 1)
        azimuths = np.angle(self._headings[used])
        steering = self._steering(self._pooled, azimuths).transpose(2, 0, 1)[..., None]
        everyone = np.ones(self._geometry.count, bool)
        # Receivers' own noise is white. A reverberant field is whitened only gently.
        noise = self._pooled.diffuse_covariance() * (len(self._frequencies) > 1) + np.eye(
            len(everyone)
        )
        whitening, colouring = (matrix_power(noise, everyone, power) for power in (-0.5, 0.5))
        covariances = steering * sums * steering.conj().swapaxes(2, 3)
        powers, vectors = np.linalg.eigh(whitening @ covariances @ whitening)
        ratios = (colouring @ vectors[..., -1:] * steering.conj())[..., 0]
        has_source = powers[..., -1:] > _LEAST_DOMINANCE * powers.mean(axis=2, keepdims=True)
        return azimuths, aligned(np.where(has_source, ratios, 0).swapaxes(1, 2))

    def _directions(self, azimuths: Reals) -> Reals:
        level = math.cos(self._elevation) * np.exp(1j * azimuths)
        return np.stack([level.real, level.imag, math.sin(self._elevation) + 0 * azimuths], axis=1)

    def _steering(self, response: FreeField, azimuths: Reals) -> Complexes:
        return response.vectors(self._directions(azimuths) @ self._geometry.axes)


def _smoothed(values: Complexes, weights: tuple[float, ...], mode: str) -> Complexes:
    """Along the first axis."""
    reach = len(weights) // 2
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), mode)  # type: ignore[call-overload]
    return np.sum(
        [weight * padded[n : n + len(values)] for n, weight in enumerate(weights)], axis=0
    )


def _too_little(what: str) -> AopitError:
    return AopitError(
        f"The recording covers {what}. A response needs at least 5 directions and "
        f"{_LEAST_COVERAGE_DEG}°: turn once all around, and check that the directions' times count "
        "from the first sample."
    )

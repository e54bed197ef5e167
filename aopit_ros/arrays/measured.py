"""A measured array response, interpolated between its directions and frequencies.

What is interpolated is the measurement over a plane wave's response. That ratio changes slowly,
where the phases themselves turn by a cycle within a few measured directions.
"""

import math

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Integers, Reals, squared
from .directions import DirectionSpace
from .measured_geometry import MeasuredGeometry
from .measurement import Measurement
from .response import ALL_BINS, ArrayResponse, Bins, unit_phasors

# All of these were set by hand.
# The ratio is tabulated at so many even steps of azimuth, and off a ring also of elevation.
_RING_COLUMNS = 144
_COLUMNS = 72
_ROWS = 19
# Measured directions that each entry is interpolated from.
_NEIGHBOURS = 4
# Derivatives are differences over this distance between points.
_DIFFERENCE_STEP = 0.01


class MeasuredResponse(ArrayResponse):
    has_magnitudes = True

    def __init__(self, geometry: MeasuredGeometry, wavenumbers: Reals) -> None:
        super().__init__(geometry, wavenumbers)
        measurement = geometry.measurement
        self._space = DirectionSpace(geometry, DoaConfig())
        self._is_ring = measurement.is_ring
        self._positions = geometry.acoustic_positions.astype(wavenumbers.dtype)
        ratios = self._ratios(geometry)
        weights = _ring_weights(measurement) if self._is_ring else _sphere_weights(measurement)
        table = np.tensordot(weights.astype(np.float32), ratios, 1)
        # (rows, columns + 1, sensors, bins), with the first column again at the end.
        self._table = np.concatenate([table, table[:, :1]], axis=1)
        self._diffuse_points = (
            measurement.points[:: len(measurement.points) // 100 + 1] @ geometry.axes
        )

    def vectors(self, points: Reals, bins: Bins = ALL_BINS) -> Complexes:
        directions = self._space.map_rows(points, points[:, 0])[:, :3]
        x, y, z = directions.T
        rows = self._table.shape[0]
        columns = self._table.shape[1] - 1
        column, across = _cell(np.arctan2(y, x) % math.tau / math.tau * columns, columns)
        chosen = np.arange(len(self.wavenumbers))[bins]

        def along(row: int | Integers) -> Complexes:
            left, right = self._table[row, [column, column + 1]].take(chosen, axis=3)
            return left + across * (right - left)

        if self._is_ring:
            ratios = along(0)
        else:
            row, up = _cell((np.arctan2(z, np.hypot(x, y)) / math.pi + 0.5) * (rows - 1), rows - 1)
            below = along(row)
            ratios = below + up * (along(row + 1) - below)
        ratios *= 1 / np.sqrt(squared(ratios).mean(axis=1, keepdims=True) + np.float32(1e-30))
        paths = directions.astype(self._positions.dtype) @ self._positions.T
        return np.multiply(
            ratios, unit_phasors(paths[:, :, None] * self.wavenumbers[bins]), order="C"
        ).T

    def linearised(self, points: Reals, bins: Bins = ALL_BINS) -> tuple[Complexes, Complexes]:
        count, axes = points.shape
        nudged = points[:, None] + _DIFFERENCE_STEP * np.eye(axes + 1, axes, -1)
        found = self.vectors(nudged.reshape(-1, axes), bins).T
        found = found.reshape(count, axes + 1, *found.shape[1:])
        derivatives = (found[:, 1:] - found[:, :1]) * np.float32(1 / _DIFFERENCE_STEP)
        return np.ascontiguousarray(found[:, 0]).T, derivatives.T

    def diffuse_coherence(self) -> Reals | Complexes:
        """A ring says nothing of sound from above, for which free space stands in by half."""
        vectors = self.vectors(self._diffuse_points).astype(complex)
        measured = vectors @ vectors.conj().swapaxes(1, 2) / len(self._diffuse_points)
        return (measured + super().diffuse_coherence()) / 2 if self._is_ring else measured

    def _ratios(self, geometry: MeasuredGeometry) -> Complexes:
        """(directions, sensors, bins), of unit power and with a real sum."""
        measurement = geometry.measurement
        wave_speed = geometry.wave_speed
        hertz = self.wavenumbers * (wave_speed / math.tau)
        places = np.interp(hertz, measurement.frequencies, np.arange(len(measurement.frequencies)))
        paths = measurement.points @ geometry.acoustic_positions.T

        def at(bins: Reals) -> Complexes:
            index = bins.astype(int)
            wavenumbers = measurement.frequencies[index] * (math.tau / wave_speed)
            return aligned(
                measurement.values[:, :, index] * unit_phasors(-paths[:, :, None] * wavenumbers)
            )

        share = places % 1
        return ((1 - share) * at(np.floor(places)) + share * at(np.ceil(places))).astype("c8")


def aligned(ratios: Complexes) -> Complexes:
    """Without the level and phase that the sensors, on axis 1, share. Silence becomes ones."""
    power = squared(ratios).mean(axis=1, keepdims=True)
    turned = ratios * np.exp(-1j * np.angle(ratios.sum(axis=1, keepdims=True)))
    return np.where(power > 0, turned / np.sqrt(np.where(power > 0, power, 1)), 1)


def _cell(places: Reals, count: int) -> tuple[Integers, Reals]:
    """Each place's cell, and its share of the way across, ready to broadcast."""
    cells = np.minimum(places.astype(int), count - 1)
    return cells, (places - cells).astype(np.float32)[:, None, None]


def _ring_weights(measurement: Measurement) -> Reals:
    """Linear in azimuth, (1, columns, directions)."""
    azimuths = np.arctan2(measurement.points[:, 1], measurement.points[:, 0])
    wanted = np.arange(_RING_COLUMNS) * math.tau / _RING_COLUMNS
    weights = [np.interp(wanted, azimuths, own, period=math.tau) for own in np.eye(len(azimuths))]
    return np.transpose(weights)[None]


def _sphere_weights(measurement: Measurement) -> Reals:
    """By inverse squared distance to the nearest few, (rows, columns, directions)."""
    elevations = np.linspace(-math.pi / 2, math.pi / 2, _ROWS)[:, None]
    level = np.cos(elevations) * np.exp(1j * math.tau * np.arange(_COLUMNS) / _COLUMNS)
    wanted = np.stack([level.real, level.imag, np.sin(elevations) + 0 * level.real], axis=2)
    distances2 = 2.0001 - 2 * wanted @ measurement.points.T
    count = min(_NEIGHBOURS, len(measurement.points))
    furthest = np.partition(distances2, count - 1, axis=2)[:, :, count - 1, None]
    weights = (distances2 <= furthest) / distances2
    return weights / weights.sum(axis=2, keepdims=True)

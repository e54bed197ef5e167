"""Parts two steady sources that share every cell, where each would pull the other's fit."""

import numpy as np

from ..arrays.response import ArrayResponse
from ..core.numeric import Complexes, Reals, squared
from .selection import COHERENT, Cells

_STEPS, _NUDGE = 3, 1e-3
# Two waves must leave less than this share of what the better single one leaves.
_FAR_BETTER = 0.3


def parted(steering: ArrayResponse, cells: Cells, points: Reals) -> Reals | None:
    """Gauss-Newton steps on both `points`, (2, axes), at once. None unless the cells hold both."""
    vectors, weights = cells.bases[:, 0, :, None].astype(complex), cells.weights[COHERENT]
    sensors, axes, powers = vectors.shape[1], points.shape[1], squared(vectors).sum(axis=(1, 2))
    for _ in range(_STEPS):
        waves = steering.vectors(points, cells.bins)
        unmix = np.linalg.solve(_adjoint(waves) @ waves + 1e-3 * np.eye(2), _adjoint(waves))
        amounts = unmix @ vectors
        errors = vectors - waves @ amounts
        left = squared(errors).sum(axis=(1, 2))
        alone = powers - squared(_adjoint(waves) @ vectors).max(axis=(1, 2)) / sensors
        if not weights @ left < _FAR_BETTER * (weights @ alone):
            return None
        nudged = (points[:, None] + _NUDGE * np.eye(axes)).reshape(-1, axes)
        slopes = steering.vectors(nudged, cells.bins) - waves.repeat(axes, axis=2)
        slopes = (slopes - waves @ (unmix @ slopes)) * amounts.repeat(axes, axis=1).swapaxes(1, 2)
        trusted = _adjoint(slopes) * (weights / (left + 0.03))[:, None, None]
        normal = (trusted @ slopes).real.sum(axis=0)
        normal += (1e-4 * np.trace(normal) + 1e-300) * np.eye(len(normal))
        step = np.linalg.solve(normal, (trusted @ errors).real.sum(axis=0))
        points = points + _NUDGE * step.reshape(points.shape)
    return points


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(1, 2)

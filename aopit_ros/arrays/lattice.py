"""ESPRIT for a uniform line or grid in any channel order and orientation."""

import itertools

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Complexes, Numbers, Reals, wrap
from ..subspace.esprit import shift_operator
from .geometry import Geometry


def check_esprit(geometry: Geometry, baffle: str) -> None:
    if geometry.measurement:
        raise AopitError("doa.method is esprit, which cannot use array.response. Remove either.")
    if geometry.lattice is None or baffle == "sphere":
        why = (
            "sit on a sphere"
            if baffle == "sphere"
            else "are not a full, evenly spaced line or grid"
        )
        raise AopitError(
            "doa.method is esprit, which needs one part of the array to be a shifted copy of "
            f"another. These sensors {why}. Remove doa.method: the default fits any layout."
        )


def _shifted(cube: Complexes, axis: int) -> tuple[Numbers, Numbers]:
    """All rows of a (lattice..., columns) array that have a successor, and those successors."""
    moved = np.moveaxis(cube, axis, 0)
    return moved[:-1].reshape(-1, cube.shape[-1]), moved[1:].reshape(-1, cube.shape[-1])


def lattice_esprit(
    geometry: Geometry, wavenumber: float, signals: Complexes, count: int
) -> Reals | None:
    """Points of `count` waves that span `signals` (sensors, rank), or None if they are too many.

    The result is (count, axes), and `wavenumber` is in rad/m.
    Coherent waves share a column. Spatial smoothing and forward-backward averaging part them.
    """
    if geometry.lattice is None:
        return None
    steps, sensors = geometry.lattice
    cube = signals[sensors]
    if count > signals.shape[1]:
        window = [max(size - (count + 1) // 2, 2) for size in sensors.shape]
        corners = itertools.product(
            *(range(s - w + 1) for s, w in zip(sensors.shape, window, strict=True))
        )
        parts = [
            cube[tuple(slice(c, c + w) for c, w in zip(corner, window, strict=True))]
            for corner in corners
        ]
        forward = np.concatenate(parts, axis=-1)
        cube = np.concatenate(
            [forward, np.flip(forward, tuple(range(sensors.ndim))).conj()], axis=-1
        )
    if (
        min(len(_shifted(cube, axis)[0]) for axis in range(sensors.ndim)) < count
        or cube.shape[-1] < count
    ):
        return None
    basis = np.linalg.svd(cube.reshape(-1, cube.shape[-1]), full_matrices=False)[0][:, :count]
    cube = basis.reshape(*cube.shape[:-1], count)
    operators = [shift_operator(*_shifted(cube, axis)) for axis in range(sensors.ndim)]
    # The operators share eigenvectors; an uneven mix keeps two waves from sharing an eigenvalue.
    modes = np.linalg.eig(sum(0.61**axis * operator for axis, operator in enumerate(operators)))[1]
    phases = [np.angle(np.diag(np.linalg.pinv(modes) @ operator @ modes)) for operator in operators]
    return np.linalg.solve(wavenumber * steps, np.array(phases)).T


def wideband_esprit(
    geometry: Geometry, wavenumbers: Reals, vectors: Complexes, weights: Reals, near: Reals
) -> Reals:
    """One point, (axes,), from many rank-1 subspaces. `near` picks the lobe of aliased bins.

    `vectors` is (cells, sensors), and `wavenumbers`, in rad/m, and `weights` are (cells,).
    """
    if geometry.lattice is None:
        return near
    steps, sensors = geometry.lattice
    delays = steps @ near
    for axis in range(sensors.ndim):
        before, after = _shifted(vectors.T[sensors], axis)
        phases = np.angle((before.conj() * after).sum(axis=0))
        errors = wrap(phases - wavenumbers * delays[axis])
        delays[axis] += (weights * wavenumbers) @ errors / (weights @ wavenumbers**2 + 1e-300)
    return np.linalg.solve(steps, delays)

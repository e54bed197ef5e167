"""Total-least-squares ESPRIT (Roy and Kailath)."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import AopitError
from ..core.numeric import Numbers, Reals, as_numbers


def esprit(basis: ArrayLike) -> Reals:
    """Sorted phase steps, in radians, of the waves that span `basis` (sensors, rank).

    The sensors lie on a uniform line, in order. At half a wavelength a step is π sin θ.
    """
    columns = as_numbers("basis", basis)
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or not 0 < columns.shape[1] < len(columns):
        raise AopitError(
            f"basis has shape {columns.shape}; give (sensors, rank) with more sensors than rank."
        )
    if not np.isfinite(columns).all():
        raise AopitError("basis holds NaN or infinity.")
    return np.sort(np.angle(np.linalg.eigvals(shift_operator(columns[:-1], columns[1:]))))


def shift_operator(before: Numbers, after: Numbers) -> Numbers:
    """The Ψ, (rank, rank), for which `after` ≈ `before` Ψ. Both are (rows, rank), and may err."""
    rank = before.shape[1]
    both = np.hstack([before, after])
    smallest = np.linalg.eigh(both.conj().T @ both)[1][:, :rank]
    return -smallest[:rank] @ np.linalg.pinv(smallest[rank:])

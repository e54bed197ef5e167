"""Makes cells of rank one from those of a higher `tracker.rank`."""

import math
from typing import Any

import numpy as np

from ...core.lanes import padded
from ...core.numeric import Complexes, squared
from .cells import Cells


def unmixed(cells: Cells, steering: Complexes) -> Cells:
    """A cell for each dimension of each subspace: its vectors that are nearest to plane waves.

    They are picked one after another, as in RAP-MUSIC. `steering` is (cells, sensors, points).
    """
    owners = []
    vectors = []
    for owner, basis in enumerate(cells.bases):
        basis = basis[basis.any(axis=1)] if basis.any() else basis[:1]
        # (rank, points): each steering vector in the subspace's coordinates.
        inside = basis.conj() @ steering[owner] / math.sqrt(len(basis.T))
        rest = inside.copy()
        rest_norms = np.ones(inside.shape[1])
        for _ in basis:
            best = (squared(rest).sum(axis=0) / (rest_norms + 0.02)).argmax()
            owners.append(owner)
            vectors.append([inside[:, best] @ basis / (np.linalg.norm(inside[:, best]) + 1e-30)])
            taken = rest[:, best] / (np.linalg.norm(rest[:, best]) + 1e-30)
            along = taken.conj() @ rest
            rest = rest - np.outer(taken, along)
            rest_norms = rest_norms - squared(along)
    padding = padded(len(owners)) - len(owners)
    fields = cells._replace(bases=cells.bases[:, :1])[:-1]
    found: list[Any] = [np.concatenate([each[owners], 0 * each[:padding]]) for each in fields]
    found[1][: len(owners)] = vectors
    return Cells._make([*found, cells.summary])

"""Mean powers of small arrays, for which NumPy's `mean` costs more than the sums."""

import numpy as np

from ....core.numeric import Complexes, Numbers, Reals


def mean_power(values: Numbers) -> float:
    return float(np.vdot(values, values).real) / values.size


def bin_powers(spectrum: Complexes) -> Reals:
    """(bins,), from (bins, sensors)."""
    parts = np.ascontiguousarray(spectrum, complex).view(float)
    return np.asarray(np.einsum("bm,bm->b", parts, parts) / spectrum.shape[1])

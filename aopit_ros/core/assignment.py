"""The optimal assignment of a few rows to a few columns."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .numeric import Integers, Reals


def assign(costs: Reals, unassigned: float) -> Integers:
    """Each row's column, for the least total cost. One without gets −1, and costs `unassigned`."""
    rows, columns = linear_sum_assignment(np.minimum(costs, unassigned))
    found = [-1] * len(costs)
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if costs[row, column] < unassigned:
            found[row] = column
    return np.array(found, int)


def best_total(gains: Reals) -> float:
    """Of the one-to-one pairs of rows and columns that gain most."""
    return float(gains[linear_sum_assignment(gains, maximize=True)].sum())

"""The optimal assignment of a few rows to a few columns."""

import math


def assign(costs: list[list[float]], unassigned: float) -> dict[int, int]:
    """Row to column, for the least total cost. A row without a column costs `unassigned`."""
    rows = [index for index, row in enumerate(costs) if min(row, default=math.inf) < unassigned]
    best = {row: costs[row].index(min(costs[row])) for row in rows}
    if len(set(best.values())) == len(best):
        return best
    # Rows seldom compete, and this import takes a third of a second.
    from scipy.optimize import linear_sum_assignment

    pairs = zip(
        *linear_sum_assignment([[min(c, unassigned) for c in row] for row in costs]), strict=True
    )
    return {int(row): int(column) for row, column in pairs if costs[row][column] < unassigned}

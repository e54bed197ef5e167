"""Small functions for compiled loops. Polynomials vectorise, where a call to libm would not."""

from typing import Any

import numpy as np

from .numeric import Reals
from .runtime import inlined, kernel

f32 = np.float32


@inlined
def power_of(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inlined
def decay(x: float) -> float:
    """exp(−x), for x ≥ 0."""
    y = (x if x < 40.0 else 40.0) * (-1 / 64)
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(6):
        y *= y
    return y if x < 40.0 else 0.0


@kernel
def kth_largest(values: Reals, count: int) -> float:
    """Quickselect; shuffles `values`."""
    low, high, target = 0, len(values) - 1, len(values) - count
    while low < high:
        pivot, left, right = values[target], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < target:
            low = left
        if target < left:
            high = right
    return values[target]

"""Small functions for kernels. The first four take lanes as well as scalars."""

from typing import Any

from .compiled import helper, inlined
from .numeric import Reals


@inlined
def power_of(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@inlined
def conj(value: Any) -> Any:
    return complex(value.real, value.imag * -1)


@inlined
def exp(x: Any) -> Any:
    """For a real or complex x with |x| ≤ 40. It vectorises, where a call to libm would not."""
    y = x * (1 / 64)
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(6):
        y *= y
    return y


@inlined
def decay(x: Any) -> Any:
    """exp(−x), for any x ≥ 0."""
    return (x < 40.0) * exp(min(x, 40.0) * -1)


@helper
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

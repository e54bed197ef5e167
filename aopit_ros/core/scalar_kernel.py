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


@inlined
def cosine_and_sine(phase: Any) -> tuple[Any, Any]:
    """In single precision, from the series of the half angle."""
    half = (phase - f32(2 * np.pi) * np.floor(phase * f32(0.5 / np.pi) + f32(0.5))) * f32(0.5)
    y = half * half
    sine = f32(1 / 120) + y * (f32(-1 / 5040) + y * (f32(1 / 362880) + y * f32(-1 / 39916800)))
    sine = half * (f32(1) + y * (f32(-1 / 6) + y * sine))
    cosine = f32(-1 / 720) + y * (f32(1 / 40320) + y * f32(-1 / 3628800))
    cosine = f32(1) + y * (f32(-1 / 2) + y * (f32(1 / 24) + y * cosine))
    return f32(1) - f32(2) * sine * sine, f32(2) * sine * cosine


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

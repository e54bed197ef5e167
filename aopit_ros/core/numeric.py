"""Array types by their elements, and the few functions of numbers that every layer needs."""

import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .compiled import helper
from .errors import AopitError

# Quoted, since NumPy 1.21 cannot subscript its scalar types.
Reals: TypeAlias = NDArray["np.floating[Any]"]
Complexes: TypeAlias = NDArray["np.complexfloating[Any, Any]"]
# Real for sound and complex for IQ.
Numbers: TypeAlias = NDArray["np.inexact[Any]"]
Integers: TypeAlias = NDArray["np.integer[Any]"]
Flags: TypeAlias = NDArray[np.bool_]
Angle = TypeVar("Angle", float, Reals)

# Samples past this count as missing, like NaN: their powers would overflow single precision.
LARGEST_SAMPLE = 1e15


@helper
def wrap(angle: Angle) -> Angle:
    """The same angle in [−π, π)."""
    return (angle + math.pi) % (2 * math.pi) - math.pi


def squared(values: Numbers) -> Reals:
    """Squared modulus of each entry."""
    return values.real**2 + values.imag**2 if values.dtype.kind == "c" else values.real**2


def as_numbers(name: str, values: ArrayLike) -> Numbers:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise AopitError(f"{name} must be a rectangular array of numbers.") from error
    if array.dtype.kind not in "biufc":
        raise AopitError(f"{name} must hold numbers, not {array.dtype}.")
    return array


def matrix_power(matrices: Numbers, usable: Flags, exponent: float) -> Complexes:
    """Of Hermitian matrices, (bins, sensors, sensors), with zeros for unusable sensors."""
    rows = np.flatnonzero(usable)
    values, axes = np.linalg.eigh(matrices[:, rows[:, None], rows])
    result = np.zeros(matrices.shape, np.complex64)
    result[:, rows[:, None], rows] = axes * values[:, None] ** exponent @ axes.conj().swapaxes(1, 2)
    return result


def lowpass(count: int, cutoff: float, beta: float) -> Reals:
    """The taps of a Kaiser window's design. The `cutoff` is a share of half the rate."""
    from scipy.signal import firwin  # It is slow to import, and most runs need no filter.

    return np.asarray(firwin(count, cutoff, window=("kaiser", beta)))


def azimuth_misses(origins: Reals, azimuths: Any, points: Reals) -> Reals:
    """By how many radians rays miss `points`, (..., 2), as (..., rays). `origins` is (rays, 2)."""
    offsets = points[..., None, :] - origins
    return wrap(azimuths - np.arctan2(offsets[..., 1], offsets[..., 0]))


def widest_variance(covariance: Reals) -> float:
    """Along any direction in the plane of its first two coordinates."""
    (a, b), (_, c) = covariance[:2, :2].tolist()
    return float((a + c) / 2 + math.hypot((a - c) / 2, b))

"""Vectors of three numbers as tuples, which cost a kernel no allocation."""

import math
from collections.abc import Sequence
from typing import Any

from .compiled import helper
from .numeric import Reals

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]
IDENTITY: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def as_vector(values: Sequence[float] | Reals) -> Vector:
    """Up to three values, and then zeros."""
    x, y, z, *_ = *map(float, values), 0.0, 0.0, 0.0
    return x, y, z


def as_matrix(rows: Reals | None) -> Matrix:
    """Up to (3, 3), and then zeros. None is the identity."""
    if rows is None:
        return IDENTITY
    convert: Any = tuple if rows.shape == (3, 3) else as_vector
    x, y, z, *_ = map(convert, [*rows.tolist(), (), ()])
    return x, y, z


@helper
def read(row: Reals, start: int = 0) -> Vector:
    return row[start], row[start + 1], row[start + 2]


@helper
def write(row: Reals, vector: Vector, start: int = 0) -> None:
    row[start], row[start + 1], row[start + 2] = vector


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@helper
def scaled(a: Vector, factor: float) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@helper
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor × b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def distance(a: Vector, b: Vector) -> float:
    return length(plus(a, b, -1.0))


@helper
def times(matrix: Matrix, a: Vector) -> Vector:
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@helper
def mixed(a: Vector, matrix: Matrix) -> Vector:
    """The transpose's product: the rows, weighed by `a`."""
    return plus(plus(scaled(matrix[0], a[0]), matrix[1], a[1]), matrix[2], a[2])


@helper
def rotated(a: Vector, about: Vector) -> Vector:
    """About that vector by its length, by Rodrigues' formula."""
    angle = length(about) + 1e-30
    x, y, z = axis = scaled(about, 1 / angle)
    across = y * a[2] - z * a[1], z * a[0] - x * a[2], x * a[1] - y * a[0]
    level = plus(scaled(a, math.cos(angle)), across, math.sin(angle))
    return plus(level, axis, dot(axis, a) * (1 - math.cos(angle)))

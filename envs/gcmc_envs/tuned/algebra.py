"""Vectors and matrices of size three as tuples, which Numba keeps in registers."""

import math
from typing import Any

from numba import njit

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

# No fastmath: results must not depend on the processor that a worker runs on.
compiled: Any = njit(error_model="numpy", no_cpython_wrapper=True, forceinline=True)


@compiled
def vector(a: Any) -> Vector:
    return a[0], a[1], a[2]


@compiled
def matrix(a: Any) -> Matrix:
    return (a[0, 0], a[0, 1], a[0, 2]), (a[1, 0], a[1, 1], a[1, 2]), (a[2, 0], a[2, 1], a[2, 2])


@compiled
def store(target: Any, start: int, a: Vector) -> None:
    target[start], target[start + 1], target[start + 2] = a


@compiled
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@compiled
def sub(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@compiled
def scale(k: float, a: Vector) -> Vector:
    return k * a[0], k * a[1], k * a[2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def apply(m: Matrix, a: Vector) -> Vector:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@compiled
def apply_transposed(m: Matrix, a: Vector) -> Vector:
    return add(add(scale(a[0], m[0]), scale(a[1], m[1])), scale(a[2], m[2]))


@compiled
def rotation(axis: Vector, w: float) -> Matrix:
    """The matrix of the unit quaternion (*axis, w)."""
    x, y, z = axis
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )

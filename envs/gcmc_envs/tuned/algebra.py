"""Small vectors and matrices as tuples, which Numba keeps in registers."""

import math
from typing import Any

from numba import njit
from numba.extending import register_jitable

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]
Four = tuple[float, float, float, float]

# No fastmath: results must not depend on the processor that a worker runs on.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "forceinline": True}
compiled: Any = njit(**_OPTIONS)
# Lets compiled code call a plain function, which Python can still call as it is.
shared: Any = register_jitable(error_model="numpy", no_cpython_wrapper=True)


@compiled
def vector(a: Any) -> Vector:
    return a[0], a[1], a[2]


@compiled
def column(a: Any, i: int) -> Vector:
    return a[0, i], a[1, i], a[2, i]


@compiled
def matrix(a: Any, i: int) -> Matrix:
    return (
        (a[0, 0, i], a[0, 1, i], a[0, 2, i]),
        (a[1, 0, i], a[1, 1, i], a[1, 2, i]),
        (a[2, 0, i], a[2, 1, i], a[2, 2, i]),
    )


@compiled
def store_column(target: Any, start: int, i: int, a: Vector) -> None:
    target[start, i], target[start + 1, i], target[start + 2, i] = a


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


@compiled
def dot4(a: Four, b: Four) -> float:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


@compiled
def scale4(k: float, a: Four) -> Four:
    return k * a[0], k * a[1], k * a[2], k * a[3]


@compiled
def shift4(a: Four, k: float, b: Four) -> Four:
    """a + k b."""
    return a[0] + k * b[0], a[1] + k * b[1], a[2] + k * b[2], a[3] + k * b[3]


@compiled
def four(a: Any) -> Four:
    return a[0], a[1], a[2], a[3]

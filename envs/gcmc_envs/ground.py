"""The ground: a square grid of heights, each cell of which is two flat triangles.

The robot is simulated in the ground's frame, so a slope tilts gravity and leaves the grid level.
The functions here are plain ones that both simulators share, like those of the motors.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gcmc_envs.motors import Array

SPACING = 0.1  # m between the grid's nodes, unless the user gives another
FOOTPRINT = 0.28, 0.17  # m from the base's centre to just beyond the standing robot's toes
NO_FIELD = np.zeros((1, 1))


class Ground(NamedTuple):
    """One episode's ground. The user's height field is passed beside it.

    Attributes:
        rough: Whether it is anything but a plane.
        bumps: The height of random bumps in metres, or 0 for the user's field.
        pattern: Which random bumps, from 0 to 2³¹ - 1.
        spacing: The metres between nodes.
        slope: The radians by which it rises along x.
    """

    rough: bool = False
    bumps: float = 0.0
    pattern: int = 0
    spacing: float = SPACING
    slope: float = 0.0


def node(ground: Any, field: Array, i: Any, j: Any) -> Any:
    """The height at the node (i, j), counted from the origin. Takes integers, or arrays of them."""
    if ground.bumps > 0:
        # A hash makes the bumps endless without storing any. No product overflows 64 bits.
        bits = (ground.pattern + i * 0x2F0B4C47 + j * 0x1B873593) & 0x7FFFFFFF
        bits = ((bits ^ (bits >> 15)) * 0x2C1B3C6D) & 0x7FFFFFFF
        bits = ((bits ^ (bits >> 13)) * 0x297A2D39) & 0x7FFFFFFF
        return ground.bumps * 2.0**-31 * bits
    rows, columns = field.shape  # its edges go on for ever
    return field[
        np.minimum(np.maximum(i + rows // 2, 0), rows - 1),
        np.minimum(np.maximum(j + columns // 2, 0), columns - 1),
    ]


def surface(ground: Any, field: Array, x: float, y: float) -> tuple[float, float, float]:
    """The height of rough ground at (x, y), and its derivatives along x and y."""
    per_metre = 1 / ground.spacing
    i, j = math.floor(x * per_metre), math.floor(y * per_metre)
    u, v = x * per_metre - i, y * per_metre - j
    ahead, left = node(ground, field, i + 1, j), node(ground, field, i, j + 1)
    # Bullet cuts a cell along this diagonal.
    far = 1 if u + v > 1 else 0
    corner = node(ground, field, i + far, j + far)
    along, across = (corner - left, corner - ahead) if far else (ahead - corner, left - corner)
    return corner + (u - far) * along + (v - far) * across, along * per_metre, across * per_metre


def patch(ground: Ground, field: Array, i: int, j: int, reach: int) -> Array:
    """The heights of the nodes up to `reach` from (i, j), with x along the first axis."""
    offsets = np.arange(-reach, reach + 1, dtype=np.int64)
    return np.asarray(node(ground, field, i + offsets[:, None], j + offsets))


def under_robot(ground: Ground, field: Array, x: float = 0.0, y: float = 0.0) -> list[float]:
    """Heights all over the footprint of a robot at (x, y) that faces along x."""
    if not ground.rough:
        return [0.0]
    along, across = (np.linspace(-half, half, 5).tolist() for half in FOOTPRINT)
    return [surface(ground, field, x + dx, y + dy)[0] for dx in along for dy in across]


def start_level(ground: Ground, field: Array) -> float:
    """How much higher than on the plane a robot starts, so that no toe is in the ground."""
    if not ground.rough or ground.bumps > 0:
        return ground.bumps
    i, j = (math.ceil(half / ground.spacing) for half in FOOTPRINT)
    return float(patch(ground, field, 0, 0, i)[:, i - j : i + j + 1].max())

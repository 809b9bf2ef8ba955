"""What the task sees of the robot. Like the motors, this is shared by both simulators."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Observation = NDArray[np.float32]
# The base's x, y and z, the cosine of its tilt, and the motors' net power.
Measures = tuple[float, float, float, float, float]
Reading = tuple[Observation, Measures]

# Of angles, speeds, torques and the quaternion. pybullet bounds the angles by π, which its own
# actions overshoot.
LIMITS = (2 * math.pi, 168.0, 5.71, 1.01)


def read(
    angles: Any, speeds: Any, torques: Any, quaternion: Any, position: Any, out: Observation
) -> Measures:
    """Fill the observation `out` (28,), and return what the reward and the fall test need."""
    power = 0.0
    for i in range(8):
        # Only an angle can pass its limit: nothing stops a motor from turning round and round.
        out[i] = min(max(angles[i], -LIMITS[0]), LIMITS[0])
        out[8 + i], out[16 + i] = speeds[i], torques[i]
        power += speeds[i] * torques[i]
    for i in range(4):
        out[24 + i] = quaternion[i]
    upright = 1 - 2 * (quaternion[0] * quaternion[0] + quaternion[1] * quaternion[1])
    return position[0], position[1], position[2], upright, power

"""What the task sees of the robot, and pays it. Like the motors, all simulators share this."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gcmc_envs.motors import TIME_STEP

Observation = NDArray[np.float32]
# The base's x, y and z, the cosine of its tilt, and the motors' net power.
Measures = tuple[float, float, float, float, float]
Reading = tuple[Observation, Measures]

# Of angles, speeds, torques and the quaternion. pybullet bounds the angles by π, which its own
# actions overshoot.
LIMITS = (2 * math.pi, 168.0, 5.71, 1.01)
MIN_HEIGHT = 0.13  # m
MIN_UPRIGHT = 0.85  # cosine of the base's tilt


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


def judge(measures: Any, last: Any, weights: Any) -> tuple[float, bool]:
    """The reward for a step from the position `last`, and whether the robot has fallen."""
    x, y, z, upright, power = measures[0], measures[1], measures[2], measures[3], measures[4]
    # As in pybullet, this is the work of one substep, and motors that brake offset the rest.
    work = abs(power) * TIME_STEP
    reward = (
        weights[0] * (x - last[0])
        - weights[1] * work
        - weights[2] * abs(y - last[1])
        - weights[3] * abs(z - last[2])
    )
    return reward, z < MIN_HEIGHT or upright < MIN_UPRIGHT

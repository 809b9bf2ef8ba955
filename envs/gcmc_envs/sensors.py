"""What the robot's sensors report, late and noisy. Like the motors, all simulators share this."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gcmc_envs.motors import TIME_STEP

Observation = NDArray[np.float32]
Vector = tuple[float, float, float]

# Where each quantity begins in the vector that a simulator fills, all in the ground's frame.
# The sensors measure the first SENSED numbers; the rest is for the reward and for `info`.
ANGLES, SPEEDS, TORQUES, QUATERNION, SPIN, SENSED = 0, 8, 16, 24, 28, 31
POSITION, VELOCITY, APPLIED, CONTACTS, TRUTH = 31, 34, 37, 45, 49

# Of angles, speeds, torques and the quaternion. pybullet bounds the angles by π, which its own
# actions overshoot.
LIMITS = (2 * math.pi, 168.0, 5.71, 1.01)
# The steered robot's: of swings and extensions, roll and pitch, and the gyroscope.
STEERING_LIMITS = (10.0, math.pi, 175.0)
MAX_COMMAND = 3.0  # m/s and rad/s

MAX_LATENCY = 1.0  # s
SLOTS = round(MAX_LATENCY / TIME_STEP) + 2  # of the ring that keeps a reading for each substep

# Standard deviations at `sensor_noise=1`. A quaternion's entries move by half an angle.
NOISE = np.repeat([0.01, 0.5, 0.1, 0.01 / 2, 0.05], [8, 8, 8, 4, 3])


def remember(episode: Any) -> None:
    """Keep the reading of this substep, for as long as the latency needs it."""
    episode.newest = slot = episode.newest + 1 if episode.newest + 1 < episode.slots else 0
    kept, truth = episode.history[slot], episode.truth
    for i in range(SENSED):
        kept[i] = truth[i]


def measure(episode: Any) -> None:
    """Fill `episode.reading` with what reaches the controller now."""
    reading, truth = episode.reading, episode.truth
    if episode.slots:
        # The ring is just so long that its two oldest readings lie on either side of the latency.
        older = episode.history[(episode.newest + 1) % episode.slots]
        newer = episode.history[(episode.newest + 2) % episode.slots]
        share = episode.older_share
        for i in range(SENSED):
            reading[i] = newer[i] + share * (older[i] - newer[i])
    else:
        for i in range(SENSED):
            reading[i] = truth[i]
    if episode.noisy:
        noise, square = episode.noise[episode.step], 0.0
        for i in range(SENSED):
            reading[i] += noise[i]
        for i in range(QUATERNION, SPIN):
            square += reading[i] * reading[i]
        for i in range(QUATERNION, SPIN):
            reading[i] /= math.sqrt(square)


def observe_walking(episode: Any, reading: Any, out: Observation) -> None:
    """Fill `out` (28,): the motors' angles, speeds and torques, and the base's quaternion."""
    quaternion = against_gravity(episode, reading)
    for i in range(8):
        out[i] = clip(reading[ANGLES + i], LIMITS[0])
        out[8 + i] = clip(reading[SPEEDS + i], LIMITS[1])
        out[16 + i] = clip(reading[TORQUES + i], LIMITS[2])
    for i in range(4):
        out[24 + i] = quaternion[i]


def observe_steering(episode: Any, reading: Any, out: Observation) -> None:
    """Fill `out` (15,): swings, extensions, roll, pitch, the gyroscope, and the command."""
    for leg in range(4):
        # The inverse of `motors.leg_targets`, so that these are in the units of the action.
        first, second = reading[ANGLES + 2 * leg], reading[ANGLES + 2 * leg + 1]
        swing = (first - second if leg < 2 else second - first) * (2 / math.pi)
        out[leg] = clip(swing, STEERING_LIMITS[0])
        out[4 + leg] = clip(2.5 - (first + second) * (2 / math.pi), STEERING_LIMITS[0])
    out[8], out[9] = roll_and_pitch(against_gravity(episode, reading))
    spin = body_spin(reading)
    for i in range(3):
        out[10 + i] = clip(spin[i], STEERING_LIMITS[2])
    out[13], out[14] = episode.command[0], episode.command[1]


def against_gravity(episode: Any, reading: Any) -> tuple[float, float, float, float]:
    """The base's quaternion as an inertial sensor has it, which on a slope shows the slope."""
    at = QUATERNION
    x, y, z, w = reading[at], reading[at + 1], reading[at + 2], reading[at + 3]
    sin, cos = episode.half_slope[0], episode.half_slope[1]
    if sin == 0:
        return x, y, z, w
    return cos * x - sin * z, cos * y - sin * w, cos * z + sin * x, cos * w + sin * y


def roll_and_pitch(quaternion: tuple[float, float, float, float]) -> tuple[float, float]:
    """In radians. A positive roll lowers the right side, and a positive pitch the nose."""
    x, y, z, w = quaternion
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    return roll, math.asin(clip(2 * (w * y - z * x), 1.0))


def heading(x: float, y: float, z: float, w: float) -> tuple[float, float]:
    """The unit vector in the horizontal plane along which a base with this quaternion points."""
    ahead, left = 1 - 2 * (y * y + z * z), 2 * (x * y + z * w)
    length = math.sqrt(ahead * ahead + left * left) + 1e-300
    return ahead / length, left / length


def body_spin(reading: Any) -> Vector:
    """The angular velocity about the base's own axes."""
    at = QUATERNION
    x, y, z, w = reading[at], reading[at + 1], reading[at + 2], reading[at + 3]
    a, b, c = reading[SPIN], reading[SPIN + 1], reading[SPIN + 2]
    p, q, r = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return a + w * p + (q * z - r * y), b + w * q + (r * x - p * z), c + w * r + (p * y - q * x)


def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)

"""The eight direct-drive motors and their controller. The constants are pybullet's.

These are plain scalar functions so that both simulators share them: one calls them as they
are, and the other compiles them.
"""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

TIME_STEP = 0.002  # s, of the controller and the physics
SUBSTEPS = 5  # in one step of the environment
STEP_TIME = 0.01  # s that they take together
SETTLING = 100  # substeps in which the robot drops onto its feet
STANDING = math.pi / 2  # every motor's angle at the start

KP, KD = 1.0, 0.02  # duty cycle for each rad and rad/s
RESISTANCE = 0.186  # ohm
TORQUE_CONSTANT = 0.0954  # N m / A
DIODE_VOLTAGE = 50.0
SENSOR_LIMIT = 5.7  # N m
SATURATION = (0.0, 1.0, 1.9, 2.45, 3.0, 3.25, 3.5)  # N m at 0, 10, ... 60 A
OVERHEAT_TORQUE = 2.45  # N m
OVERHEAT_SUBSTEPS = 500  # one second


def leg_targets(action: Array, targets: Array) -> None:
    """Fill `targets` (8,) with the motor angles for four swings and then four extensions."""
    for motor in range(8):
        leg = motor // 2
        swing = math.pi / 4 * min(max(action[leg], -1.0), 1.0)
        bend = math.pi / 4 * (min(max(action[4 + leg], -1.0), 1.0) + 1.5)
        mirrored = (motor % 2 == 1) != (motor >= 4)
        targets[motor] = math.pi - bend + (-swing if mirrored else swing)


def drive(
    error: float, speed: float, heat: float, voltage: float, damping: float
) -> tuple[float, float, float]:
    """One substep of a motor that is `error` rad short of its target.

    `heat` counts the overloaded substeps in a row. Past the limit the motor stays off.

    Returns:
        The torque applied, the torque that the sensor reports, and the new `heat`.
    """
    applied = min(max(KP * error - KD * speed, -1.0), 1.0) * voltage
    # The sensor knows nothing of back EMF, saturation or shutdown.
    sensed = min(max(TORQUE_CONSTANT * (applied / RESISTANCE), -SENSOR_LIMIT), SENSOR_LIMIT)
    net = applied - (TORQUE_CONSTANT + damping) * speed
    current = min(abs(net), DIODE_VOLTAGE) / RESISTANCE
    torque = SATURATION[-1]
    if current < 60:
        low = int(current / 10)
        slope = (SATURATION[low + 1] - SATURATION[low]) / 10
        torque = slope * (current - 10 * low) + SATURATION[low]
    if heat <= OVERHEAT_SUBSTEPS:
        heat = heat + 1.0 if torque > OVERHEAT_TORQUE else 0.0
    return (0.0 if heat > OVERHEAT_SUBSTEPS else math.copysign(torque, net)), sensed, heat

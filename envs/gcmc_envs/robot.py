"""The robot in pybullet's URDF: its parts, its pose, and what varies between episodes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gcmc_envs.motors import STANDING, Array

if TYPE_CHECKING:
    from gcmc_envs.client import Client

# A leg is two chains of motor, upper link and lower link, pinned together at the foot.
# Chains run front left, back left, front right, back right; in each leg, left then right.
MOTORS = (14, 17, 20, 23, 4, 1, 10, 7)
UPPER_LINKS = tuple(motor + 1 for motor in MOTORS)
LOWER_LINKS = tuple(motor + 2 for motor in MOTORS)  # also the knee joints
SIGNS = (-1.0,) * 4 + (1.0,) * 4  # from a motor's angle to its joint's
PINS = ((0.0, 0.01, 0.2), (0.0, 0.005, 0.2))  # in the left and the right lower link

GRAVITY = 10.0
START_HEIGHT = 0.2
START_KNEE = -2.1834

# The base's position and quaternion, and the angles of the motors and of the knees.
Pose = tuple[Array, Array, Array, Array]


class Build(NamedTuple):
    """What differs from one episode's robot to the next."""

    base_mass: float = 3.0
    link_mass: float = 0.05
    motor_mass: float = 0.25
    voltage: float = 16.0
    damping: float = 0.0
    friction: float = 1.0


# The range of each field of `Build` in pybullet's `MinitaurEnvRandomizer`.
RANDOM_BUILDS = (2.4, 3.6), (0.04, 0.06), (0.2, 0.3), (14.8, 16.8), (0.0, 0.01), (0.8, 1.5)


def load(client: "Client", flags: int, level: float = 0.0) -> int:
    """Load the URDF with every joint at zero, above ground at `level`; return the body's id."""
    return client.load("quadruped/minitaur.urdf", (0, 0, START_HEIGHT + level), flags)


def bend(client: "Client", body: int, angles: Array, knees: Array) -> None:
    """Put the motors at `angles` (8,) and the knee joints at `knees` (8,)."""
    for chain, sign in enumerate(SIGNS):
        client.resetJointState(body, MOTORS[chain], sign * angles[chain])
        client.resetJointState(body, LOWER_LINKS[chain], knees[chain])


def stand(client: "Client", body: int) -> None:
    """Put the legs in the pose that every episode starts from."""
    bend(client, body, np.full(8, STANDING), START_KNEE * np.array(SIGNS))


def rebuild(client: "Client", body: int, build: Build) -> None:
    """Set the masses and the friction. Bullet works the inertias out again from the shapes."""
    client.changeDynamics(body, -1, mass=build.base_mass)
    for motor, upper, lower in zip(MOTORS, UPPER_LINKS, LOWER_LINKS, strict=True):
        client.changeDynamics(body, motor, mass=build.motor_mass)
        client.changeDynamics(body, upper, mass=build.link_mass)
        client.changeDynamics(body, lower, mass=build.link_mass, lateralFriction=build.friction)

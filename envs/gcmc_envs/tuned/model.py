"""The robot as 17 rigid parts and the points that can touch the floor, measured from the URDF.

Each of the eight chains has a crank (motor and upper link) and a shin (lower link) on parallel
axes. The URDF puts a lower link's centre of mass at its knee. So that mass rides on the crank,
the shin is pure inertia, and with both angles taken from the base the joints' block of the mass
matrix is diagonal. Vectors are in the base's frame, with every joint at zero.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gcmc_envs import robot
from gcmc_envs.client import Client
from gcmc_envs.motors import STANDING, Array
from gcmc_envs.robot import LOWER_LINKS, MOTORS, PINS, SIGNS, UPPER_LINKS, Build

Records = NDArray[Any]

BASE = 16  # part 2c is the crank of chain c, and part 2c + 1 its shin
RAILS = (0, 13)  # links fixed to the base
MOTOR_RADIUS, MOTOR_LENGTH = 0.0434, 0.026

PART = np.dtype(
    [
        ("mass", "f8"),
        ("hinge", "f8", 3),
        ("axis", "f8", 3),
        ("centre", "f8", 3),  # of mass, from the hinge
        ("inertia", "f8", (3, 3)),  # about the centre
        ("end", "f8", 3),  # from a crank's hinge to the knee, or from the knee to a shin's pin
        ("angle", "f8"),
        ("speed", "f8"),
        ("torque", "f8"),
        ("heat", "f8"),
        # Worked out in each substep:
        ("turn", "f8", (3, 3)),  # the rotation by `angle`
        ("compliance", "f8"),  # 1 / sqrt(the joint's entry of the mass matrix)
        ("coupling", "f8", 6),  # its entries with the base, times the compliance
    ]
)

POINT = np.dtype(
    [
        ("crank", "i8"),
        ("on_crank", "f8", 3),  # from the hinge
        ("on_shin", "f8", 3),  # and onward from the knee
        ("radius", "f8"),  # if not 0, the lowest point of this circle around the axis
        ("friction", "f8"),
        ("stiffness", "f8"),  # 0 for a rigid contact
        ("damping", "f8"),
        ("touching", "i8"),
    ]
)


class Model:
    """Makes the records of any build, from one reading of the URDF."""

    def __init__(self) -> None:
        client = Client()
        body = robot.load(client, client.URDF_IGNORE_VISUAL_SHAPES)
        self._parts = np.zeros(BASE + 1, PART)
        # Mass, first moment and inertia about the hinge, for one kg in each of four groups of
        # links: the base, the legs' links and the motors, as in Build, and the rails.
        self._moments = np.zeros((4, BASE + 1, 13))
        self._knee_signs = np.zeros(8)
        self._rail_mass = client.getDynamicsInfo(body, RAILS[0])[0]
        links = {i: _Link(client, body, i) for i in range(-1, client.getNumJoints(body))}
        client.close()

        for group, link in [(0, -1), (3, RAILS[0]), (3, RAILS[1])]:
            self._add(group, BASE, links[link].origin, links[link].inertia)
        points = []
        for chain in range(8):
            motor, upper, lower = (links[i[chain]] for i in (MOTORS, UPPER_LINKS, LOWER_LINKS))
            points += self._add_chain(chain, motor, upper, lower)
        self._points = np.array(points, POINT)

    def records(self, build: Build) -> tuple[Records, Records]:
        """The parts (17,) in the starting pose, and the contact points."""
        parts, points = self._parts.copy(), self._points.copy()
        masses = np.array([build.base_mass, build.link_mass, build.motor_mass, self._rail_mass])
        moments = (masses[:, None, None] * self._moments).sum(axis=0)
        parts["mass"] = mass = moments[:, 0]
        parts["centre"] = centre = moments[:, 1:4] / np.where(mass > 0, mass, 1)[:, None]
        parts["inertia"] = moments[:, 4:].reshape(-1, 3, 3) - mass[:, None, None] * _offset(centre)
        points["friction"][points["stiffness"] > 0] = build.friction
        return parts, points

    def knees(self, parts: Records) -> Array:
        """The angles of the URDF's knee joints, (8,)."""
        angles = parts["angle"][:BASE]
        return self._knee_signs * (angles[1::2] - angles[::2])

    def _add(self, group: int, part: int, centre: Array, inertia: Array) -> None:
        self._moments[group, part] += [1, *centre, *(inertia + _offset(centre)).flat]

    def _add_chain(self, chain: int, motor: "_Link", upper: "_Link", lower: "_Link") -> list[Any]:
        index, hinge, zero = 2 * chain, motor.origin, np.zeros(3)
        crank, shin = self._parts[index : index + 2]
        crank["hinge"] = hinge
        crank["axis"] = shin["axis"] = SIGNS[chain] * motor.axes[:, 2]
        crank["end"] = knee = lower.origin - hinge
        shin["end"] = lower.place(PINS[chain % 2])
        self._knee_signs[chain] = sign = np.sign(lower.axes[:, 1] @ crank["axis"])
        crank["angle"] = STANDING
        shin["angle"] = STANDING + sign * SIGNS[chain] * robot.START_KNEE
        self._add(2, index, zero, motor.inertia)
        self._add(1, index, upper.origin - hinge, upper.inertia)
        self._add(1, index, knee, np.zeros((3, 3)))
        self._moments[1, index + 1, 4:] = lower.inertia.flat

        points = [(index, knee, corner, 0, *lower.surface, 0) for corner in lower.corners()]
        for corner in upper.corners()[1::2]:  # the other four are inside the motor's rim
            points.append((index, upper.origin - hinge + corner, zero, 0, *upper.surface, 0))
        for side in (-0.5, 0.5) if motor.shapes else ():  # the URDF gives one motor no shape
            rim = motor.place((0, 0, side * MOTOR_LENGTH))
            points.append((index, rim, zero, MOTOR_RADIUS, *motor.surface, 0))
        return points


class _Link:
    """What Bullet made of one link. Its inertia is for one kg."""

    def __init__(self, client: Client, body: int, index: int) -> None:
        pose = (
            client.getLinkState(body, index, computeForwardKinematics=True)
            if index >= 0
            else client.getBasePositionAndOrientation(body)
        )
        self.origin = np.subtract(pose[0], (0, 0, robot.START_HEIGHT))
        self.axes = np.reshape(client.getMatrixFromQuaternion(pose[1]), (3, 3))
        mass, friction, inertia, *_, damping, stiffness = client.getDynamicsInfo(body, index)[:10]
        self.inertia = (self.axes[:, None] * self.axes * inertia).sum(axis=2) / mass
        self.surface = friction, max(stiffness, 0), max(damping, 0)
        self.shapes = client.getCollisionShapeData(body, index)

    def place(self, local: Any) -> Array:
        # Not `@`: BLAS rounds differently from one processor to another.
        return (self.axes * local).sum(axis=1)

    def corners(self) -> list[Array]:
        size, _, centre = self.shapes[0][3:6]
        halves = itertools.product((-0.5, 0.5), repeat=3)
        return [self.place(np.multiply(half, size) + centre) for half in halves]


def _offset(r: Array) -> Array:
    """The inertia (..., 3, 3) of one kg at r (..., 3)."""
    return (r * r).sum(axis=-1)[..., None, None] * np.eye(3) - r[..., None] * r[..., None, :]

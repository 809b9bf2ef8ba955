"""The robot as 17 rigid parts and the points that can touch the floor, measured from the URDF.

The URDF puts a lower link's centre of mass at its knee. So that mass rides on the crank, the shin
is pure inertia, and the joints' block of the mass matrix is diagonal.
"""

import itertools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gcmc_envs import robot
from gcmc_envs.motors import STANDING, TIME_STEP, Array
from gcmc_envs.robot import LOWER_LINKS, MOTORS, PINS, SIGNS, UPPER_LINKS, Build
from gcmc_envs.tuned.state import BASE, PARTS, POINTS, SHIN, STATE

MEASURES = Path(__file__).with_name("measures.json")  # what Bullet makes of the URDF
RAILS = (0, 13)  # links fixed to the base
MOTOR_RADIUS, MOTOR_LENGTH = 0.0434, 0.026

# Bullet's constants.
CONTACT_ERP = 0.08
FLOOR_DAMPING = 0.1


class Model:
    """Makes the starting state of any build, from the measures of the links."""

    def __init__(self) -> None:
        measures = json.loads(MEASURES.read_text("utf-8"))["links"]
        links = {int(index): _Link(link) for index, link in measures.items()}
        self._rail_mass = links[RAILS[0]].mass

        self._states = np.zeros(1, STATE)
        self._state = state = self._states[0]
        # Mass, first moment and inertia about the hinge, for one kg in each of four groups of
        # links: the base, the legs' links and the motors, as in Build, and the rails.
        self._moments = np.zeros((4, PARTS, 13))
        self._knee_signs = np.zeros(8)
        for group, link in [(0, -1), (3, RAILS[0]), (3, RAILS[1])]:
            self._add(group, BASE, links[link].origin, links[link].inertia)
        for chain in range(8):
            motor, upper, lower = (links[i[chain]] for i in (MOTORS, UPPER_LINKS, LOWER_LINKS))
            self._add_parts(chain, motor, upper, lower)
            self._add_points(chain, motor, upper, lower)
        state["half_cos"] = [math.cos(angle / 2) for angle in state["angle"]]
        state["half_sin"] = [math.sin(angle / 2) for angle in state["angle"]]
        state["position"], state["quaternion"] = (0, 0, robot.START_HEIGHT), (0, 0, 0, 1)
        state["targets"], state["touched"] = STANDING, -1

    def start(self, build: Build, slope: float, level: float) -> NDArray[Any]:
        """The robot before it drops onto ground at `level`, as an array of one record."""
        states = self._states.copy()
        state = states[0]
        masses = np.array([build.base_mass, build.link_mass, build.motor_mass, self._rail_mass])
        moments = (masses[:, None, None] * self._moments).sum(axis=0)
        mass = moments[:, 0]
        centre = moments[:, 1:4] / np.where(mass > 0, mass, 1)[:, None]
        inertia = moments[:, 4:].reshape(-1, 3, 3) - mass[:, None, None] * _offset(centre)
        state["mass"], state["centre"], state["inertia"] = mass, centre.T, inertia.T
        state["friction"].reshape(8, POINTS)[:, :8] = build.friction  # the shin's corners
        state["voltage"], state["damping"] = build.voltage, build.damping
        state["up"] = math.sin(slope), 0.0, math.cos(slope)
        state["position"][2] += level
        return states

    def knees(self, angles: Array) -> Array:
        """The angles (8,) of the URDF's knee joints, from those of the parts."""
        return self._knee_signs * (angles[SHIN:BASE] - angles[:SHIN])

    def _add(self, group: int, part: int, centre: Array, inertia: Array) -> None:
        self._moments[group, part] += [1, *centre, *(inertia + _offset(centre)).flat]

    def _add_parts(self, crank: int, motor: "_Link", upper: "_Link", lower: "_Link") -> None:
        state, shin, hinge = self._state, SHIN + crank, motor.origin
        state["hinge"][:, crank] = hinge
        state["axis"][:, crank] = state["axis"][:, shin] = axis = SIGNS[crank] * motor.axes[:, 2]
        state["end"][:, crank] = knee = lower.origin - hinge
        state["end"][:, shin] = lower.place(PINS[crank % 2])
        self._knee_signs[crank] = sign = np.sign(lower.axes[:, 1] @ axis)
        state["angle"][[crank, shin]] = STANDING, STANDING + sign * SIGNS[crank] * robot.START_KNEE
        self._add(2, crank, np.zeros(3), motor.inertia)
        self._add(1, crank, upper.origin - hinge, upper.inertia)
        self._add(1, crank, knee, np.zeros((3, 3)))
        self._moments[1, shin, 4:] = lower.inertia.flat

    def _add_points(self, chain: int, motor: "_Link", upper: "_Link", lower: "_Link") -> None:
        hinge, zero, corners = motor.origin, np.zeros(3), lower.corners()
        toes_first = corners[1::2] + corners[::2]
        points = [(lower.origin - hinge, corner, 0.0, *lower.surface) for corner in toes_first]
        for corner in upper.corners()[1::2]:  # the other four are inside the motor's rim
            points.append((upper.origin - hinge + corner, zero, 0.0, *upper.surface))
        for side in (-0.5, 0.5) if motor.is_solid else ():  # the URDF gives one motor no shape
            rim = motor.place((0, 0, side * MOTOR_LENGTH))
            points.append((rim, zero, MOTOR_RADIUS, *motor.surface))
        self._state["points"][chain] = len(points)
        fields = "on_crank", "on_shin", "radius", "friction", "erp", "softness"
        for field, values in zip(fields, zip(*points, strict=True), strict=True):
            self._state[field][POINTS * chain :][: len(points)] = values


class _Link:
    """One link of the measures. Its inertia is for one kg."""

    def __init__(self, measures: dict[str, Any]) -> None:
        self.mass, self.box = measures["mass"], measures["box"]
        self.is_solid = measures["is_solid"]
        self.origin = np.array(measures["origin"])
        self.axes = np.reshape(measures["axes"], (3, 3))
        self.inertia = (self.axes[:, None] * self.axes * measures["inertia"]).sum(2) / self.mass
        friction, stiffness = measures["friction"], measures["stiffness"]
        self.surface = friction, CONTACT_ERP, 0.0
        if stiffness > 0:  # a spring and a damper, integrated implicitly
            both = TIME_STEP * stiffness + measures["damping"] + FLOOR_DAMPING
            self.surface = friction, TIME_STEP * stiffness / both, 1 / (both * TIME_STEP)

    def place(self, local: Any) -> Array:
        # Not `@`: BLAS rounds differently from one processor to another.
        return (self.axes * local).sum(axis=1)

    def corners(self) -> list[Array]:
        size, centre = self.box
        halves = itertools.product((-0.5, 0.5), repeat=3)
        return [self.place(np.multiply(half, size) + centre) for half in halves]


def _offset(r: Array) -> Array:
    """The inertia (..., 3, 3) of one kg at r (..., 3)."""
    return (r * r).sum(axis=-1)[..., None, None] * np.eye(3) - r[..., None] * r[..., None, :]

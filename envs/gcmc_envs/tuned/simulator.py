"""The compiled substep, behind the interface of `robot.Simulator`."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gcmc_envs import motors, robot
from gcmc_envs.motors import Array
from gcmc_envs.robot import Build
from gcmc_envs.tuned.algebra import compiled, rotation, vector
from gcmc_envs.tuned.constraints import PIN_ROWS, ROW, add_contacts, add_pins, solve
from gcmc_envs.tuned.dynamics import STATE, accelerate, advance
from gcmc_envs.tuned.model import Model

_drive = compiled(motors.drive)
_leg_targets = compiled(motors.leg_targets)
_model = functools.cache(Model)


class TunedSimulator:
    """A `robot.Simulator` whose whole state is a few arrays.

    Args:
        iterations: The most sweeps of the constraint solver in a substep.
        tolerance: It stops sooner once no constraint's velocity changes by more, in m/s.
    """

    def __init__(self, iterations: int = 60, tolerance: float = 3e-4) -> None:
        self._solver = iterations, tolerance
        self._hold = _kernel()
        self._build: Build | None = None

    def reset(self, build: Build) -> Array:
        # The episodes of a generation share their seed, so they need to settle only once.
        if build != self._build:
            self._settled, self._build = self._settle(build), build
        self._state, self._parts, self._points, reading = (a.copy() for a in self._settled)
        return reading

    def step(self, action: Array) -> Array:
        reading = np.empty(31)
        self._hold(self._state, self._parts, self._points, self._rows, action, False, reading)
        return reading

    def knees(self) -> Array:
        return _model().knees(self._parts)

    def close(self) -> None:
        """There is nothing to free."""

    def _settle(self, build: Build) -> tuple[Any, ...]:
        parts, points = _model().records(build)
        self._rows = np.zeros(PIN_ROWS + 3 * len(points), ROW)
        state, reading = np.zeros(1, STATE), np.empty(31)
        state["position"], state["quaternion"] = (0, 0, robot.START_HEIGHT), (0, 0, 0, 1)
        state["voltage"], state["damping"] = build.voltage, build.damping
        state["iterations"], state["tolerance"] = self._solver
        state["targets"] = motors.STANDING
        self._hold(state, parts, points, self._rows, np.zeros(8), True, reading)
        return state, parts, points, reading


@functools.cache
def _kernel() -> Any:
    # Numba's cache on disk watches only this file, and the values that a function closes over.
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()[:7]
    version = int.from_bytes(digest)

    def hold(
        states: Any, parts: Any, points: Any, rows: Any, action: Array, settle: bool, out: Array
    ) -> int:
        state = states[0]
        if not settle:
            _leg_targets(action, state.targets)
        for _ in range(motors.SETTLING if settle else motors.SUBSTEPS):
            for i in range(8):
                crank = parts[2 * i]
                error = state.targets[i] - crank.angle
                crank.torque, out[16 + i], crank.heat = _drive(
                    error, crank.speed, crank.heat, state.voltage, state.damping
                )
            attitude = rotation(vector(state.quaternion), state.quaternion[3])
            accelerate(state, parts, attitude)
            add_pins(state, parts, rows)
            solve(state, rows, add_contacts(state, parts, points, rows, attitude))
            advance(state, parts, attitude)
        for i in range(8):
            out[i], out[8 + i] = parts[2 * i].angle, parts[2 * i].speed
        for i in range(4):
            out[24 + i] = state.quaternion[i]
        for i in range(3):
            out[28 + i] = state.position[i]
        return version

    try:
        return numba.njit(hold, error_model="numpy", cache=True)
    except RuntimeError:  # no folder that it may write to
        return numba.njit(hold, error_model="numpy")

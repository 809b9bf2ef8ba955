"""The compiled step, behind the interface of `robot.Simulator`."""

import contextlib
import functools
import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gcmc_envs import motors, robot, sensors
from gcmc_envs.motors import Array
from gcmc_envs.robot import Build
from gcmc_envs.sensors import Measures, Observation, Reading
from gcmc_envs.tuned.algebra import compiled, rotation, vector
from gcmc_envs.tuned.contacts import find, solve
from gcmc_envs.tuned.dynamics import accelerate, advance
from gcmc_envs.tuned.model import Model
from gcmc_envs.tuned.state import STATE

_drive = compiled(motors.drive)
_leg_targets = compiled(motors.leg_targets)
_read = compiled(sensors.read)
_model = functools.cache(Model)


class TunedSimulator:
    """A `robot.Simulator` whose whole state is one record.

    Args:
        sweeps: The most passes of the solver over the contacts in a substep.
        tolerance: It stops sooner once no contact's velocity changes by more, in m/s.
    """

    def __init__(self, sweeps: int = 10, tolerance: float = 3e-3) -> None:
        self._solver = sweeps, tolerance
        self._hold = _kernel()
        self._build: Build | None = None

    def reset(self, build: Build) -> Reading:
        # The episodes of a generation share their seed, so they need to settle only once.
        if build != self._build:
            states, observation = _model().start(build), np.empty(28, np.float32)
            states["sweeps"], states["tolerance"] = self._solver
            measures = self._hold(states, np.zeros(8), True, observation)
            self._settled, self._build = (states, observation, measures), build
        states, observation, measures = self._settled
        self._states = states.copy()
        return observation.copy(), measures

    def step(self, action: Array) -> Reading:
        observation = np.empty(28, np.float32)
        return observation, self._hold(self._states, action, False, observation)

    def pose(self) -> tuple[Array, Array, Array, Array]:
        state = self._states[0]
        angles = state["angle"]
        return state["position"], state["quaternion"], angles[:8], _model().knees(angles)

    def close(self) -> None:
        """There is nothing to free."""


@functools.cache
def _kernel() -> Any:
    # Numba's cache on disk watches only this file, and the values that a function closes over.
    sources = [Path(module.__file__ or "") for module in (motors, robot, sensors)]
    sources += sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()

    def hold(states: Any, action: Array, settle: bool, out: Observation) -> Measures:
        _ = digest  # closes over it
        state = states[0]
        if not settle:
            _leg_targets(action, state.targets)
        for _substep in range(motors.SETTLING if settle else motors.SUBSTEPS):
            for i in range(8):
                error = state.targets[i] - state.angle[i]
                state.torque[i], state.sensed[i], state.heat[i] = _drive(
                    error, state.speed[i], state.heat[i], state.voltage, state.damping
                )
            attitude = rotation(vector(state.quaternion), state.quaternion[3])
            accelerate(state, attitude)
            solve(state, find(state, attitude))
            advance(state, attitude)
        return _read(state.angle, state.speed, state.sensed, state.quaternion, state.position, out)

    signature = numba.from_dtype(STATE)[::1], numba.float64[::1], numba.boolean, numba.float32[::1]
    try:
        return numba.njit(signature, error_model="numpy", cache=True)(hold)
    except Exception:  # nowhere to write, a full disk or a damaged cache; other errors come again
        with contextlib.suppress(Exception):
            numba.njit(hold, cache=True).recompile()  # compiles nothing, and empties the cache
        return numba.njit(signature, error_model="numpy")(hold)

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
_judge = compiled(sensors.judge)
_model = functools.cache(Model)


class Robots:
    """Several robots, each of whose whole state is one record. One compiled call steps them all.

    Args:
        n: How many.
        sweeps: The most passes of the solver over the contacts in a substep.
        tolerance: It stops sooner once no contact's velocity changes by more, in m/s.

    Attributes:
        moving: Which of them a step moves.
        weights: Those of the reward.
        table: For each robot, its `Measures`, its reward, and whether it has fallen.
    """

    def __init__(self, n: int, sweeps: int = 10, tolerance: float = 3e-3) -> None:
        self._solver, self._hold = (sweeps, tolerance), _kernel()
        self._build: Build | None = None
        self.states, self.moving = np.zeros(n, STATE), np.ones(n, bool)
        self.observations, self.table = np.zeros((n, 28), np.float32), np.zeros((n, 7))
        self.weights = np.zeros(4)

    def reset(self, i: int, build: Build) -> None:
        # The episodes of a generation share their seed, so they need to settle only once.
        if build != self._build:
            state, seen, row = (
                _model().start(build),
                np.empty((1, 28), np.float32),
                np.zeros((1, 7)),
            )
            state["sweeps"], state["tolerance"] = self._solver
            self._hold(state, np.zeros((1, 8)), np.ones(1, bool), True, self.weights, seen, row)
            self._settled, self._build = (state.view(np.uint8), seen[0], row[0]), build
        self.states[i : i + 1].view(np.uint8)[:], self.observations[i], self.table[i] = (
            self._settled
        )

    def step(self, actions: Array) -> bool:
        """Hold the actions (n, 8). With a NaN among them, do nothing and return False."""
        states, seen = self.states, self.observations
        return bool(self._hold(states, actions, self.moving, False, self.weights, seen, self.table))

    def pose(self, i: int) -> tuple[Array, Array, Array, Array]:
        state = self.states[i]
        angles = state["angle"]
        return state["position"], state["quaternion"], angles[:8], _model().knees(angles)


class TunedSimulator:
    """One of `Robots`, as a `robot.Simulator`."""

    def __init__(self, sweeps: int = 10, tolerance: float = 3e-3) -> None:
        self._robots = robots = Robots(1, sweeps, tolerance)
        self._states, self._seen, self._measures = (
            robots.states,
            robots.observations[0],
            robots.table[0, :5],
        )

    def reset(self, build: Build) -> Reading:
        self._robots.reset(0, build)
        return self._seen.copy(), tuple(self._measures.tolist())

    def step(self, action: Array) -> Reading:
        self._robots.step(action[None])
        return self._seen.copy(), tuple(self._measures.tolist())

    def pose(self) -> tuple[Array, Array, Array, Array]:
        return self._robots.pose(0)

    def close(self) -> None:
        """There is nothing to free."""


@compiled
def _hold(state: Any, action: Array, settle: bool, out: Observation) -> Measures:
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
    measures: Measures = _read(
        state.angle, state.speed, state.sensed, state.quaternion, state.position, out
    )
    return measures


@functools.cache
def _kernel() -> Any:
    # Numba's cache on disk watches only this file, and the values that a function closes over.
    sources = [Path(module.__file__ or "") for module in (motors, robot, sensors)]
    sources += sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()

    def hold(
        states: Any,
        actions: Array,
        moving: Any,
        settle: bool,
        weights: Array,
        out: Any,
        table: Array,
    ) -> bool:
        _ = digest  # closes over it
        for action in actions.flat:
            if np.isnan(action):
                return False
        for i in range(len(states)):
            if moving[i]:
                measures = _hold(states[i], actions[i], settle, out[i])
                table[i, 5], table[i, 6] = _judge(measures, table[i], weights)
                for k in range(5):
                    table[i, k] = measures[k]
        return True

    numbers, flags = numba.float64[:, ::1], (numba.boolean[::1], numba.boolean)
    given = numba.from_dtype(STATE)[::1], numbers, *flags, numba.float64[::1]
    signature = *given, numba.float32[:, ::1], numbers
    try:
        return numba.njit(signature, error_model="numpy", cache=True)(hold)
    except Exception:  # nowhere to write, a full disk or a damaged cache; other errors come again
        with contextlib.suppress(Exception):
            numba.njit(hold, cache=True).recompile()  # compiles nothing, and empties the cache
        return numba.njit(signature, error_model="numpy")(hold)

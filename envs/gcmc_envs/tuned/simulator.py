"""The compiled step, behind the interface of `task.Simulator`."""

import contextlib
import functools
import hashlib
import inspect
from pathlib import Path
from typing import Any

import numba
import numpy as np

from gcmc_envs import episodes, ground, motors, robot, rules, sensors
from gcmc_envs.episodes import EPISODE, Episodes
from gcmc_envs.motors import Array
from gcmc_envs.robot import Build, Pose
from gcmc_envs.tuned.algebra import compiled, rotation, shared, vector
from gcmc_envs.tuned.contacts import find, solve, touches
from gcmc_envs.tuned.dynamics import accelerate, advance
from gcmc_envs.tuned.model import Model
from gcmc_envs.tuned.state import STATE

_SHARED = motors, ground, sensors, rules
for _module in _SHARED:
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            shared(_function)

_model = functools.cache(Model)

# What the kernel is asked to do, and what it answers.
STEP, SETTLE, BEGIN = range(3)
DONE, RENEW, REFUSED = range(3)


class TunedSimulator:
    """Several robots, each of whose physical state is one record. One compiled call steps them all.

    Args:
        episodes: Those of the robots.
        sweeps: The most passes of the solver over the contacts in a substep.
        tolerance: It stops sooner once no contact's velocity changes by more, in m/s.

    Attributes:
        moving: Which of the robots a step moves.
    """

    def __init__(self, episodes: Episodes, sweeps: int = 10, tolerance: float = 3e-3) -> None:
        self._episodes, self._solver, self._kernel = episodes, (sweeps, tolerance), _kernel()
        n = len(episodes.records)
        self.states, self.moving = np.zeros(n, STATE), np.ones(n, bool)
        self._tables = self.states, episodes.records, episodes.observations, episodes.reports
        self._settled_as: tuple[Build, ground.Ground] | None = None

    def reset(self, i: int, build: Build) -> None:
        floor, field = self._episodes.grounds[i], self._episodes.field
        state, *rest = (table[i : i + 1] for table in self._tables)
        only = field, np.zeros((1, 8)), np.ones(1, bool)
        # The episodes of a generation share their seed, so they need to settle only once.
        if (build, floor) != self._settled_as:
            new = _model().start(build, floor.slope, ground.start_level(floor, field))
            new["sweeps"], new["tolerance"] = self._solver
            self._kernel(new, *rest, *only, SETTLE)
            self._settled, self._settled_as = new.view(np.uint8), (build, floor)
        state.view(np.uint8)[:] = self._settled
        self._kernel(state, *rest, *only, BEGIN)

    def step(self, actions: Array) -> bool:
        answer = self._kernel(*self._tables, self._episodes.field, actions, self.moving, STEP)
        if answer == RENEW:
            self._episodes.renew()
        return bool(answer != REFUSED)

    def pose(self, i: int) -> Pose:
        state = self.states[i]
        angles = state["angle"]
        return state["position"], state["quaternion"], angles[:8], _model().knees(angles)

    def close(self) -> None:
        """There is nothing to free."""


@compiled
def _hold(state: Any, episode: Any, field: Array, substeps: int, remembered: bool) -> None:
    for _substep in range(substeps):
        for i in range(8):
            error = state.targets[i] - state.angle[i]
            state.torque[i], state.sensed[i], state.heat[i] = motors.drive(
                error, state.speed[i], state.heat[i], state.voltage, state.damping
            )
        attitude = rotation(vector(state.quaternion), state.quaternion[3])
        accelerate(state, attitude)
        solve(state, find(state, attitude, episode, field))
        advance(state, attitude)
        if remembered:
            _sense(state, episode.truth)
            sensors.remember(episode)


@compiled
def _sense(state: Any, truth: Array) -> None:
    for i in range(8):
        truth[sensors.ANGLES + i], truth[sensors.SPEEDS + i] = state.angle[i], state.speed[i]
        truth[sensors.TORQUES + i] = state.sensed[i]
    for i in range(4):
        truth[sensors.QUATERNION + i] = state.quaternion[i]
    for i in range(3):
        truth[sensors.SPIN + i], truth[sensors.POSITION + i] = state.spin[i], state.position[i]


@compiled
def _inspect(state: Any, truth: Array) -> None:
    for i in range(3):
        truth[sensors.VELOCITY + i] = state.velocity[i]
    for i in range(8):
        truth[sensors.APPLIED + i] = state.torque[i]
    for leg in range(4):
        truth[sensors.CONTACTS + leg] = touches(state, leg)


@functools.cache
def _kernel() -> Any:
    # Numba's cache on disk watches only this file, and the values that a function closes over.
    sources = [Path(module.__file__ or "") for module in (*_SHARED, episodes, robot)]
    sources += sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()

    def hold(
        states: Any,
        records: Any,
        observations: Any,
        reports: Array,
        field: Array,
        actions: Array,
        moving: Any,
        job: int,
    ) -> int:
        _ = digest  # closes over it
        for action in actions.flat:
            if np.isnan(action):
                return REFUSED
        answer, substeps = DONE, (motors.SUBSTEPS, motors.SETTLING, 0)[job]
        for i in range(len(states)):
            if not moving[i]:
                continue
            state, episode = states[i], records[i]
            if job == STEP:
                motors.leg_targets(actions[i], state.targets)
                if rules.is_pushed(episode):
                    state.velocity[0] += episode.push[0]
                    state.velocity[1] += episode.push[1]
            _hold(state, episode, field, substeps, job == STEP and episode.slots > 0)
            if job != SETTLE:
                _sense(state, episode.truth)
                if episode.detailed:
                    _inspect(state, episode.truth)
                first = job == BEGIN
                rules.conclude(episode, field, actions[i], first, observations[i], reports[i])
                answer = RENEW if episode.due else answer
        return answer

    numbers = numba.float64[:, ::1]
    tables = numba.from_dtype(STATE)[::1], numba.from_dtype(EPISODE)[::1], numba.float32[:, ::1]
    signature = *tables, numbers, numbers, numbers, numba.boolean[::1], numba.intp
    try:
        return numba.njit(signature, error_model="numpy", cache=True)(hold)
    except Exception:  # nowhere to write, a full disk or a damaged cache; other errors come again
        with contextlib.suppress(Exception):
            numba.njit(hold, cache=True).recompile()  # compiles nothing, and empties the cache
        return numba.njit(signature, error_model="numpy")(hold)

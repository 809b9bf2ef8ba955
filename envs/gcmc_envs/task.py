"""The walking task: spaces, reward, falls and randomisation, over either simulator."""

import math
import numbers
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import EzPickle
from numpy.typing import ArrayLike

from gcmc_envs import sensors
from gcmc_envs.motors import Array
from gcmc_envs.reference import BulletSimulator
from gcmc_envs.robot import Build, Simulator
from gcmc_envs.sensors import Observation, judge
from gcmc_envs.viewer import Viewer

RENDERING: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 100}
_FLOATS = np.dtype(np.float64), np.dtype(np.float32)


class MinitaurEnv(gymnasium.Env[Observation, ArrayLike], EzPickle):
    """`gcmc/Minitaur-v0`: walk along x for as little energy as possible, and do not fall.

    Args:
        randomize: Draw masses, friction, voltage and motor damping at each reset.
        distance_weight: Reward for each metre forward.
        energy_weight: Penalty for the motors' net work.
        drift_weight: Penalty for each metre sideways.
        shake_weight: Penalty for each metre up or down.
        render_mode: None, "rgb_array" or "human".
    """

    # "numba" tells a trainer that the first reset compiles, and that a step is very quick.
    metadata = RENDERING | {"numba": True}

    def __init__(
        self,
        *,
        randomize: bool = True,
        distance_weight: float = 1.0,
        energy_weight: float = 0.005,
        drift_weight: float = 0.0,
        shake_weight: float = 0.0,
        render_mode: str | None = None,
    ) -> None:
        weights = {
            "distance_weight": distance_weight,
            "energy_weight": energy_weight,
            "drift_weight": drift_weight,
            "shake_weight": shake_weight,
        }
        EzPickle.__init__(self, randomize=randomize, render_mode=render_mode, **weights)
        if randomize not in (True, False):
            raise TypeError(f"randomize must be True or False, got {randomize!r}")
        if render_mode not in (None, "human", "rgb_array"):
            raise ValueError(f"render_mode must be 'human' or 'rgb_array', got {render_mode!r}")
        self.action_space = Box(-1, 1, (8,), np.float32)
        high = np.repeat(np.array(sensors.LIMITS, np.float32), [8, 8, 8, 4])
        self.observation_space = Box(-high, high, dtype=np.float32)
        self.render_mode = render_mode
        self._randomize = randomize
        self._weights = [_weight(name, value) for name, value in weights.items()]
        # Made at the first reset: many an environment is only asked for its spaces.
        self._simulator: Simulator | None = None
        self._viewer: Viewer | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Stand a new robot at the origin. `info` holds its masses and other properties."""
        super().reset(seed=seed)
        build = Build.draw(self.np_random) if self._randomize else Build()
        if self.render_mode == "human" and self._viewer is None:
            self._viewer = Viewer(window=True)  # first, so that the mouse can move its camera
        if self._simulator is None:
            self._simulator = self._make_simulator()
        # As in pybullet, the first step is measured from the origin, not from where the base is.
        self._position = (0.0, 0.0, 0.0)
        observation, _ = self._simulator.reset(build)
        if self.render_mode == "human":
            self.render()
        return observation, build._asdict()

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Hold four swings and four extensions, each clipped to [-1, 1], for 10 ms."""
        observation, measures = self._running().step(_action(action))
        reward, fallen = judge(measures, self._position, self._weights)
        x, y, _ = self._position = measures[:3]
        if self.render_mode == "human":
            self.render()
        return observation, reward, fallen, False, {"x_position": x, "y_position": y}

    def render(self) -> Any:
        """A frame of shape (360, 480, 3) in mode "rgb_array"; otherwise None."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs gymnasium.make(..., render_mode='rgb_array')")
            return None
        pose = self._running().pose()
        if self._viewer is None:
            self._viewer = Viewer(window=False)
        return self._viewer.show(*pose)

    def close(self) -> None:
        """Free the simulator and the window. A later `reset` makes new ones."""
        for part in (self._simulator, self._viewer):
            if part is not None:
                part.close()
        self._simulator = self._viewer = None

    def _make_simulator(self) -> Simulator:
        from gcmc_envs.tuned.simulator import TunedSimulator  # Numba is slow to import

        return TunedSimulator()

    def _running(self) -> Simulator:
        if self._simulator is None:
            raise gymnasium.error.ResetNeeded("call reset() before step() or render()")
        return self._simulator


class MinitaurReferenceEnv(MinitaurEnv):
    """`gcmc/MinitaurReference-v0`: the same task on the physics of `MinitaurBulletEnv-v0`."""

    metadata = RENDERING

    def _make_simulator(self) -> Simulator:
        return BulletSimulator()


def _weight(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value!r}")
    return float(value)


def _action(action: Any) -> Array:
    # What policies send, checked in a tenth of the time.
    usual = type(action) is np.ndarray and action.shape == (8,) and action.dtype in _FLOATS
    if usual and not math.isnan(sum(action.tolist())):
        return action.astype(np.float64)
    try:
        array = np.asarray(action).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise ValueError(f"action must be 8 numbers, got {action!r}") from error
    if array.shape != (8,):
        raise ValueError(f"action must have shape (8,), got {array.shape}")
    if np.isnan(array).any():
        raise ValueError(f"action must not hold NaN, got {array}")
    return array

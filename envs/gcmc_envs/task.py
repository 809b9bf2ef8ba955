"""What the Minitaur's tasks share as Gymnasium environments, over either simulator."""

import importlib
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import EzPickle
from numpy.typing import ArrayLike

from gcmc_envs import motors, rules, sensors
from gcmc_envs.episodes import Episodes, Task
from gcmc_envs.motors import Array
from gcmc_envs.robot import Build, Pose
from gcmc_envs.sensors import Observation
from gcmc_envs.world import World, command_ranges, number

if TYPE_CHECKING:
    from gcmc_envs.viewer import Viewer

_FLOATS = np.dtype(np.float64), np.dtype(np.float32)

# The entries of `info`, and where they are in a report.
Entries = dict[str, int | slice]
POSITION: Entries = {"x_position": rules.X, "y_position": rules.Y}
MOTION: Entries = {"forward_speed": rules.SPEED, "yaw_rate": rules.TURN}
COMMAND: Entries = {"command": slice(rules.COMMAND, rules.Z)}
DETAILS: Entries = {
    "z_position": rules.Z,
    "velocity": slice(rules.VELOCITY, rules.SPIN),
    "angular_velocity": slice(rules.SPIN, rules.ORIENTATION),
    "orientation": slice(rules.ORIENTATION, rules.CONTACTS),
    "foot_contacts": slice(rules.CONTACTS, rules.TORQUES),
    "torques": slice(rules.TORQUES, rules.POWER),
    "power": rules.POWER,
    "push": slice(rules.PUSH, rules.REPORT),
}

# The left legs change places with the right ones, and each leg's two motors with each other.
LEGS = [2, 3, 0, 1, 6, 7, 4, 5]
MOTORS = [5, 4, 7, 6, 1, 0, 3, 2]
SHARED: dict[str, Any] = {
    "render_modes": ["human", "rgb_array"],
    "render_fps": 100,
    "terminates_by_falling": True,
}
WALKING = SHARED | {
    "mirror": {
        "observations": [first + motor for first in (0, 8, 16) for motor in MOTORS]
        + [24, 25, 26, 27],
        "negated_observations": [24, 26],
        "actions": LEGS,
    }
}
STEERING = SHARED | {
    "commands": [13, 14],
    "commanded": ["forward_speed", "yaw_rate"],  # the entries of `info` that follow its command
    "mirror": {
        "observations": [*LEGS, *range(8, 15)],
        "negated_observations": [8, 10, 12, 14],
        "actions": LEGS,
        "default": True,
    },
}
# This tells a trainer that the first reset compiles, and that a step is very quick.
COMPILED = {"numba": True}


class Simulator(Protocol):
    """The physics under a task. It writes what it finds into the `Episodes` that it was given."""

    def reset(self, i: int, build: Build) -> None:
        """Stand a new robot i on the ground of its episode, which has just begun."""

    def step(self, actions: Array) -> bool:
        """Hold the actions (n, 8) for one step. False says that it refused them for a NaN."""

    def pose(self, i: int) -> Pose:
        """That of robot i."""

    def close(self) -> None:
        """Free what the simulator holds."""


class Minitaur(gymnasium.Env[Observation, ArrayLike], EzPickle):
    """The robot in its world. A subclass chooses the task and the physics.

    Each leg is a closed linkage of two chains. Each motor is a DC motor under PD control, with back
    EMF and saturation, and `latency` does not delay its controller. A step has five substeps.

    `pickle` and `deepcopy` give a new environment with the same options, not the running episode.
    Rendering never changes an episode. "rgb_array" gives 480 by 360 pixels, and needs no display.
    "human" slows the episode to real time and needs OpenGL, and a process can have one such window.
    The mouse moves its camera, unless another pybullet connection was open before it.

    Attributes:
        dt: The seconds that a step takes.
    """

    dt = motors.STEP_TIME
    _on_bullet = False

    def __init__(
        self,
        high: Array,
        weights: Mapping[str, Any],
        command: Any,
        randomize: bool,
        full_info: bool,
        render_mode: str | None,
        options: Mapping[str, Any],
    ) -> None:
        switches = {"randomize": randomize, "full_info": full_info}
        EzPickle.__init__(self, render_mode=render_mode, **switches, **weights, **options)
        for name, value in switches.items():
            if value not in (True, False):
                raise TypeError(f"{name} must be True or False, got {value!r}")
        if render_mode not in (None, "human", "rgb_array"):
            raise ValueError(f"render_mode must be 'human' or 'rgb_array', got {render_mode!r}")
        self.action_space = Box(-1, 1, (8,), np.float32)
        self.observation_space = Box(-high.astype(np.float32), high.astype(np.float32))
        self.render_mode = render_mode
        self._world = World(randomize, options, command)
        steered, checked = command is not None, tuple(number(*each) for each in weights.items())
        self._task = Task(steered, checked, bool(full_info), self._world.field)
        self._entries = POSITION | (MOTION | COMMAND if steered else {})
        self._entries |= MOTION | DETAILS if full_info else {}
        self._first_entries = {} if self._entries == POSITION else self._entries
        if self._on_bullet or render_mode:
            importlib.import_module("gcmc_envs.client")  # without pybullet, fail now
        # Made at the first reset: many an environment is only asked for its spaces.
        self._simulator: Simulator | None = None
        self._viewer: Viewer | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Stand a new robot at the origin.

        `options` holds values or ranges for this episode alone, and `info` the values in use.
        """
        settings = self._world.settings(options)
        super().reset(seed=seed)
        conditions = self._world.draw(settings, self.np_random)
        if self.render_mode == "human":
            self._open_viewer()  # first, so that the mouse can move its camera
        if self._simulator is None:
            self._episodes = Episodes(1, self._task)
            self._seen, self._report = self._episodes.observations[0], self._episodes.reports[0]
            self._simulator = self._make_simulator(self._episodes)
        self._episodes.begin(0, conditions)
        self._simulator.reset(0, conditions.build)
        if self.render_mode == "human":
            self.render()
        return self._seen.copy(), conditions.values | info_of(self._report, self._first_entries)

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Hold four swings and four extensions, each clipped to [-1, 1], for 10 ms."""
        self._running().step(_action(action)[None])
        reward, fallen, x, y = self._report[:4].tolist()
        info = {"x_position": x, "y_position": y}
        if self._first_entries:
            info = info_of(self._report, self._entries)
        if self.render_mode == "human":
            self.render()
        return self._seen.copy(), reward, fallen > 0, False, info

    def render(self) -> Any:
        """A frame of shape (360, 480, 3) in mode "rgb_array"; otherwise None."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() needs gymnasium.make(..., render_mode='rgb_array')")
            return None
        pose = self._running().pose(0)
        return self._open_viewer().show(pose, self._episodes.grounds[0])

    def close(self) -> None:
        """Free the simulator and the window. A later `reset` makes new ones."""
        for part in (self._simulator, self._viewer):
            if part is not None:
                part.close()
        self._simulator = self._viewer = None

    def _make_simulator(self, episodes: Episodes) -> Simulator:
        if self._on_bullet:
            from gcmc_envs.reference import BulletSimulator

            return BulletSimulator(episodes)
        from gcmc_envs.tuned.simulator import TunedSimulator  # Numba is slow to import

        return TunedSimulator(episodes)

    def _open_viewer(self) -> "Viewer":
        if self._viewer is None:
            from gcmc_envs.viewer import Viewer

            self._viewer = Viewer(self.render_mode == "human", self._world.field)
        return self._viewer

    def _running(self) -> Simulator:
        if self._simulator is None:
            raise gymnasium.error.ResetNeeded(
                "call reset() before step(), render() or set_command()"
            )
        return self._simulator


class MinitaurEnv(Minitaur):
    """`gcmc/Minitaur-v0`: walk along x for as little energy as possible, and do not fall.

    Unlike in pybullet's `MinitaurBulletEnv-v0`, randomisation comes from the reset's seed, an
    action out of range is clipped and not refused, and the observed angles are bounded by 2π, since
    the robot's own actions overshoot π.

    Args:
        randomize: Draw the masses, friction, voltage and motor damping that are not given.
            Otherwise they are 3, 0.05 and 0.25 kg, 1, 16 V and 0.
        distance_weight: Reward for each metre forward.
        energy_weight: Penalty for the motors' net work.
        drift_weight: Penalty for each metre sideways.
        shake_weight: Penalty for each metre up or down.
        full_info: Put velocities, orientation, foot contacts, torques and power into `info`.
        render_mode: None, "rgb_array" or "human".
        **world: The robot's properties, `latency`, `sensor_noise`, `pushes`, `slope`, and the
            options of the terrain.
    """

    metadata = WALKING | COMPILED

    def __init__(
        self,
        *,
        randomize: bool = True,
        distance_weight: float = 1.0,
        energy_weight: float = 0.005,
        drift_weight: float = 0.0,
        shake_weight: float = 0.0,
        full_info: bool = False,
        render_mode: str | None = None,
        **world: Any,
    ) -> None:
        weights = {
            "distance_weight": distance_weight,
            "energy_weight": energy_weight,
            "drift_weight": drift_weight,
            "shake_weight": shake_weight,
        }
        high = np.repeat(sensors.LIMITS, [8, 8, 8, 4])
        super().__init__(high, weights, None, randomize, full_info, render_mode, world)


class MinitaurReferenceEnv(MinitaurEnv):
    """`gcmc/MinitaurReference-v0`: the same task on the physics of `MinitaurBulletEnv-v0`."""

    metadata = WALKING
    _on_bullet = True


class MinitaurSteerEnv(Minitaur):
    """`gcmc/MinitaurSteer-v0`: follow a commanded speed and turn, with a real robot's sensors.

    Each error in the reward is averaged, with its sign, over the last 50 steps.

    Args:
        speed_weight: Penalty for each m/s by which the speed is off.
        turn_weight: Penalty for each rad/s by which the turn is off.
        action_weight: Penalty for the mean square of the action.
        randomize: As for `MinitaurEnv`, and so are `full_info` and `render_mode`.
        **world: Those of `MinitaurEnv`, and `command`: a speed in m/s and a turn to the left in
            rad/s. Each is a value, or a range from which it is drawn every second.
    """

    metadata = STEERING | COMPILED
    COMMANDS = (0.0, 1.5), (-0.8, 0.8)
    HARDSHIPS: Mapping[str, Any] = {"latency": (0.01, 0.03), "pushes": (0.0, 0.4)}

    def __init__(
        self,
        *,
        randomize: bool = True,
        speed_weight: float = 1.4,
        turn_weight: float = 0.9,
        action_weight: float = 0.5,
        full_info: bool = False,
        render_mode: str | None = None,
        **world: Any,
    ) -> None:
        weights = {
            "speed_weight": speed_weight,
            "turn_weight": turn_weight,
            "action_weight": action_weight,
        }
        high = np.repeat([*sensors.STEERING_LIMITS, sensors.MAX_COMMAND], [8, 2, 3, 2])
        world |= {name: usual for name, usual in self.HARDSHIPS.items() if world.get(name) is None}
        super().__init__(high, weights, self.COMMANDS, randomize, full_info, render_mode, world)

    def set_command(self, command: ArrayLike) -> None:
        """Hold this speed and turn until the next call or reset. The next observation shows it."""
        self._running()
        self._episodes.hold_command(0, fixed_command(command))


class MinitaurSteerReferenceEnv(MinitaurSteerEnv):
    """`gcmc/MinitaurSteerReference-v0`: the same task on Bullet."""

    metadata = STEERING
    _on_bullet = True


def info_of(report: Array, entries: Entries) -> dict[str, Any]:
    """The entries of one robot's report, or of many whose reports are the columns of `report`."""
    report = report.copy()
    info = {name: report[where] for name, where in entries.items()}
    if "foot_contacts" in info:
        info["foot_contacts"] = info["foot_contacts"].astype(bool)
    return info


def fixed_command(command: Any) -> tuple[float, float]:
    """A speed and a turn, neither of which is a range."""
    (speed, fastest), (turn, sharpest) = command_ranges(command)
    if (speed, turn) != (fastest, sharpest):
        raise ValueError(f"command must be two numbers here, not ranges; got {command!r}")
    return speed, turn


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

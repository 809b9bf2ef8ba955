"""All of an episode but its physics, as one record that compiled and plain code can both use."""

import math
from typing import Any, NamedTuple

import numpy as np

from gcmc_envs import ground, rules, sensors
from gcmc_envs.ground import NO_FIELD, Ground
from gcmc_envs.motors import TIME_STEP, Array
from gcmc_envs.rules import PERIOD
from gcmc_envs.sensors import SENSED
from gcmc_envs.world import Conditions, Range

EPISODE = np.dtype(
    [
        # The task.
        ("steered", "?"),
        ("detailed", "?"),  # whether the whole report is wanted
        ("weights", "f8", 4),  # of the reward's terms
        # The ground: the fields of `Ground`, and what follows from them.
        ("rough", "?"),
        ("bumps", "f8"),
        ("pattern", "i8"),
        ("spacing", "f8"),
        ("top", "f8"),  # no ground is higher
        ("half_slope", "f8", 2),  # the sine and cosine of half the slope
        # What chance has in store for this period of the episode.
        ("scripted", "?"),  # whether there is anything
        ("due", "?"),  # whether the period is over, and the next must be drawn
        ("step", "i8"),  # within the period
        ("push_step", "i8"),  # 0 for none
        ("push", "f8", 2),
        ("command", "f8", 2),
        ("next_command", "f8", 2),
        ("noisy", "?"),
        # The motion.
        ("truth", "f8", sensors.TRUTH),
        ("last", "f8", 3),  # the position from which the step's progress counts
        ("heading", "f8", 2),
        ("recent", "f8", (2, rules.WINDOW)),  # errors in speed and in turn
        # The sensors.
        ("reading", "f8", SENSED),
        ("slots", "i8"),  # how much of `history` is in use; 0 without latency
        ("newest", "i8"),
        ("older_share", "f8"),  # the latency's fraction of a substep
        ("noise", "f8", (PERIOD + 1, SENSED)),
        ("history", "f8", (sensors.SLOTS, SENSED)),
    ],
    align=True,
)


class Task(NamedTuple):
    """What all episodes of an environment share."""

    steered: bool = False
    weights: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    detailed: bool = False
    field: Array = NO_FIELD


class Episodes:
    """The episodes of `n` robots, and what their last steps gave.

    Attributes:
        records: One `EPISODE` for each robot.
        grounds: One `Ground` for each.
        field: The user's heights.
        observations: Shape (n, 28), or (n, 15) if the robots are steered.
        reports: Shape (n, rules.REPORT).
    """

    def __init__(self, n: int, task: Task) -> None:
        self.records = records = np.zeros(n, EPISODE)
        records["steered"], records["detailed"] = task.steered, task.detailed
        records["weights"][:, : len(task.weights)] = task.weights
        self.grounds, self.field = [Ground()] * n, task.field
        self.observations = np.zeros((n, 15 if task.steered else 28), np.float32)
        self.reports = np.zeros((n, rules.REPORT))
        self._scripts: list[_Script | None] = [None] * n
        self._top = task.field.max()

    def begin(self, i: int, conditions: Conditions) -> None:
        """Prepare robot i's record. The simulator then stands the robot on its ground."""
        record = self.records[i]
        self.grounds[i] = floor = conditions.ground
        for name in ("rough", "bumps", "pattern", "spacing"):
            record[name] = getattr(floor, name)
        record["top"] = floor.bumps or self._top
        record["half_slope"] = math.sin(floor.slope / 2), math.cos(floor.slope / 2)
        # As in pybullet, the first step is measured from the origin, not from where the base is.
        record["last"] = 0, 0, ground.start_level(floor, self.field)
        record["step"] = record["push_step"] = record["newest"] = record["recent"] = 0

        lag = round(conditions.values.get("latency", 0.0) / TIME_STEP, 9)
        record["slots"], record["older_share"] = int(lag) + 2 if lag else 0, lag % 1
        script = self._scripts[i] = _Script(conditions)
        record["scripted"], record["noisy"] = not script.is_empty, script.noise > 0
        if script.command:
            record["command"] = script.draw_command()
        script.write(record)

    def renew(self) -> None:
        """Draw the next period of each episode that has come to the end of one."""
        for i in np.flatnonzero(self.records["due"]).tolist():
            if script := self._scripts[i]:
                script.write(self.records[i])

    def hold_command(self, i: int, command: tuple[float, float]) -> None:
        """Give robot i this command from now on."""
        record = self.records[i]
        record["command"] = record["next_command"] = command
        if script := self._scripts[i]:
            script.command = None


class _Script:
    """The chance events of an episode. Each kind has its own stream, so none changes another."""

    def __init__(self, conditions: Conditions) -> None:
        self.push = conditions.values.get("pushes", 0.0)
        self.noise = conditions.values.get("sensor_noise", 0.0)
        self.command: tuple[Range, Range] | None = conditions.command
        kinds = {"push": self.push, "noise": self.noise, "command": self.command}
        self._rngs = {
            kind: np.random.default_rng([conditions.seed, stream])
            for stream, (kind, in_use) in enumerate(kinds.items())
            if in_use
        }
        self.is_empty = not self._rngs

    def draw_command(self) -> list[float]:
        # With even draws, a policy learns too little of standing still and of its top speed.
        shares = (np.sin(np.pi / 2 * self._rngs["command"].random(2)) ** 2).tolist()
        ranges = self.command or ()
        return [low + (high - low) * u for (low, high), u in zip(ranges, shares, strict=True)]

    def write(self, record: Any) -> None:
        record["due"] = False
        if self.push:
            rng = self._rngs["push"]
            x, y = rng.standard_normal(2).tolist()
            scale = self.push / math.sqrt(x * x + y * y)
            # In the period's second half, so that pushes are 0.5 to 1.5 s apart.
            record["push_step"] = int(PERIOD * (1 + rng.random()) / 2)
            record["push"] = scale * x, scale * y
        if self.noise:
            noise = self._rngs["noise"].standard_normal(out=record["noise"])
            noise *= self.noise * sensors.NOISE
        if self.command:
            record["next_command"] = self.draw_command()

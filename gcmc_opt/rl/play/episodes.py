"""What the single and the vector loop share: an episode's terms, its outcome and its statistics."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies import spaces
from gcmc_opt.rl.policies.statistics import Statistics

# A deterministic policy can circle for ever in an environment that has no time limit.
DEFAULT_MAX_STEPS = 100_000

FLOATS = (np.dtype(np.float32), np.dtype(np.float64))
LARGEST_SQUARE = 1e200  # an observation beyond it could overflow the statistics
_BLOCK_NUMBERS, _BLOCK_ROWS = 2**16, 512


class FailingEpisodes(RuntimeError):
    """Every episode meets a number that is not finite, so that nothing can be learnt."""

    def __str__(self) -> str:
        return (
            f"every episode fails: {self.args[0]}. Keep observations and rewards finite, for "
            "example by clipping a sensor to its range"
        )


class Terms(NamedTuple):
    """What the episodes of one batch share."""

    statistics: Statistics
    horizon: int | None = None  # ends them before the time limit
    scoring: bool = False  # they are played on the scoring environment, if there is one
    detailed: bool = False  # each step's reward is wanted
    infos: bool = False  # the last `info` is wanted


class Episode(NamedTuple):
    """The outcome of an episode. One that failed has a NaN `total` and no statistics."""

    total: float
    length: int
    statistics: Statistics | None = None
    endless: bool = False  # it was ended by DEFAULT_MAX_STEPS
    rewards: Array | None = None
    limit: int = DEFAULT_MAX_STEPS  # the most steps that it could have had with no horizon
    success: bool | None = None  # what the `info` of its last step said
    masked: bool = False  # the environment gave action masks
    info: dict[str, Any] | None = None  # that of its last step
    start: float = math.nan  # a weighted sum of its first observation
    fault: str = ""  # why it failed


class ObservationLog:
    """Gathers the statistics of n episodes that run side by side.

    The loop writes each step's observations into `block[row]`, and then calls `advance`. Moments
    are taken a block at a time, since at every step they would cost more than the policy does.
    """

    def __init__(self, inputs: int, n: int = 1) -> None:
        self.block, self.row = np.empty((block_rows(inputs), n, inputs)), 0
        self._last_row = len(self.block) - 1
        self._earlier = [Statistics.empty(inputs)] * n
        self._first: Array | None = None

    def advance(self, live: Iterable[bool] = (True,)) -> None:
        """Count the present row for the episodes that are `live`."""
        if self.row < self._last_row:
            self.row += 1
            return
        if self._first is None:
            self._first = self.block[0].copy()
        for i, is_live in enumerate(live):
            if is_live:
                self._earlier[i] = self._earlier[i].merged(Statistics.of(self.block[:, i]))
        self.row = 0

    def statistics(self, i: int = 0) -> Statistics:
        """Those of episode i so far."""
        return self._earlier[i].merged(Statistics.of(self.block[: self.row, i]))

    def start(self, i: int = 0) -> float:
        """A number that tells the first observation of episode i from most others."""
        first = (self.block[0] if self._first is None else self._first)[i]
        return float(first @ np.arange(1.0, first.size + 1))


def fault(space: gymnasium.Space, flat: Array, rewards: Any) -> str:
    """Why an episode failed, which earned `rewards` and then gave the observation `flat`."""
    with np.errstate(all="ignore"):
        bad = np.flatnonzero(~np.isfinite(np.cumsum(rewards)))
    if bad.size:
        return f"the reward of step {bad[0] + 1} is {rewards[bad[0]]:g}"
    index = int(np.abs(flat).argmax())  # a NaN counts as the largest
    when = f"after step {len(rewards)}" if len(rewards) else "at the reset"
    return f"input {index}, {spaces.input_name(space, index)}, is {flat[index]:g} {when}"


def success_rate(episodes: list[Episode]) -> float:
    """NaN if no episode says. Some environments say so only when they succeed."""
    said = [episode.success for episode in episodes if episode.success is not None]
    return sum(said) / len(episodes) if said else math.nan


def block_rows(inputs: int) -> int:
    """The steps in a block of an `ObservationLog`."""
    return min(max(1, _BLOCK_NUMBERS // inputs), _BLOCK_ROWS)


def time_limit(env: gymnasium.Env) -> int | None:
    """The most steps that `env` declares for an episode, by its registration or a `TimeLimit`."""
    if env.spec and env.spec.max_episode_steps:
        return env.spec.max_episode_steps
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, TimeLimit):
            return int(env._max_episode_steps)
        env = env.env
    return None


def as_number(reward: Any) -> float:
    """A reward as a float, from any scalar or from an array, list or tensor of one number."""
    try:
        return float(reward if isinstance(reward, float | int) else np.asarray(reward).item())
    except (TypeError, ValueError) as error:
        raise ValueError(f"the environment's reward must be one number, got {reward!r}") from error

"""Gymnasium's vector environments: one of them as a single one, and whether two play alike."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from gcmc_opt.rl.play import global_generators, masks, single_loop
from gcmc_opt.rl.play import infos as info_reading
from gcmc_opt.rl.play.episodes import time_limit
from gcmc_opt.rl.policies import masking, spaces
from gcmc_opt.rl.policies.actions import action_reader

SAME_EPISODES = "same_episodes"  # in a vector environment's metadata, it spares the probe
PROBE_SEEDS, PROBE_STEPS = [11, 5], 300

Maker = Callable[[int], VectorEnv]


class FirstOf(gymnasium.Env[Any, Any]):
    """The first environment of a vector environment. The others idle along.

    Args:
        envs: The vector environment.
        make: Makes one of another size, if that is possible.
    """

    def __init__(self, envs: VectorEnv, make: Maker | None) -> None:
        self.envs, self.make = envs, make
        self.observation_space = envs.single_observation_space
        self.action_space = envs.single_action_space
        self.metadata, self.render_mode = envs.metadata, envs.render_mode
        self.spec = EnvSpec(getattr(envs.spec, "id", "Vector"), max_episode_steps=_limit(envs))
        self._masks, self._reader = masks.vector_source(envs), action_reader(self.action_space)
        self._mask: Any = None
        self._restart = Restarter(envs)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        observations, infos = self.envs.reset(seed=seed, options=options)
        return self._first(observations), self._info(observations, infos)

    def step(self, action: Any) -> Any:
        envs, space, reader = self.envs, self.action_space, self._reader
        actions = [action] * envs.num_envs
        if self._mask is not None:  # the others have masks of their own
            outputs = np.zeros((envs.num_envs, reader.outputs))
            actions[1:] = reader.read_many(masking.applied(outputs, self._mask, reader, False))[1:]
        empty: Any = create_empty_array(space, envs.num_envs)
        batch = concatenate(space, actions, empty)
        observations, rewards, terminated, truncated, infos = envs.step(batch)
        done, observation = np.logical_or(terminated, truncated), self._first(observations)
        if done[0]:
            observation, info = info_reading.last_of_one(infos, 0, observation)
        else:
            if done.any():
                observations, infos = self._restart(done, observations, infos)
            info = self._info(observations, infos)
        return observation, rewards[0], bool(terminated[0]), bool(truncated[0]), info

    def render(self) -> Any:
        frames = self.envs.render()
        return None if frames is None else frames[0]

    def close(self) -> None:
        self.envs.close()

    def _first(self, observations: Any) -> Any:
        return copy.deepcopy(next(iter(iterate(self.envs.observation_space, observations))))

    def _info(self, observations: Any, infos: Any) -> dict[str, Any]:
        info = info_reading.of_one(infos, 0)
        info.pop(masking.KEY, None)
        self._mask = self._masks(observations, infos) if self._masks else None
        if self._mask is not None:
            info[masking.KEY] = masking.allowed(self._mask, self._reader, self.envs.num_envs)[0]
        return info


class Restarter:
    """Resets the finished environments of a vector environment, where it does not do so in time."""

    def __init__(self, envs: VectorEnv) -> None:
        self._envs = envs
        mode = getattr(envs.unwrapped, "autoreset_mode", None) or envs.metadata.get(
            "autoreset_mode"
        )
        self._is_ours = mode in (AutoresetMode.DISABLED, AutoresetMode.DISABLED.value)
        is_late = mode in (AutoresetMode.NEXT_STEP, AutoresetMode.NEXT_STEP.value)
        # An environment need not have a mask between its episodes, and all are asked at once.
        self._needs_masks = is_late and masks.asks_each(envs)
        self._has_masks = masks.takes_masks(envs.single_action_space)

    def __call__(self, done: np.ndarray, observations: Any, infos: Any) -> tuple[Any, Any]:
        """The observations and the infos to act on next."""
        envs, options = self._envs, {"reset_mask": done.copy()}
        if self._is_ours:
            observations, new = envs.reset(options=options)
            if self._has_masks:
                infos = [info_reading.of_one(new if d else infos, i) for i, d in enumerate(done)]
        elif self._needs_masks:  # beneath the wrappers, since some refuse a partial reset
            envs.unwrapped.reset(options=options)
        return observations, infos


def maker(name: str | EnvSpec, **arguments: Any) -> Maker:
    def make(n: int) -> VectorEnv:
        with warnings.catch_warnings(action="ignore"):
            return gymnasium.make_vec(name, n, "vector_entry_point", **arguments)

    return make


def plays_alike(env: gymnasium.Env, envs: VectorEnv) -> bool:
    """Whether each of `envs` takes a seed of its own, and then gives the episode of `env`."""
    if envs.metadata.get(SAME_EPISODES):
        return True
    n = envs.num_envs
    seeds = (PROBE_SEEDS * n)[:n]
    # Whatever it raises on a list of seeds, it cannot take one.
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        envs.reset(seed=seeds)  # type: ignore[arg-type]
        traces = [[*trace(env, seed, PROBE_STEPS)] for seed in seeds[:2]]
        return _repeats(envs, seeds, traces, env.observation_space)
    return False


def starts_alike(envs: VectorEnv) -> bool:
    """Whether a list of equal seeds gives all of `envs` one start."""
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        observations, _ = envs.reset(seed=PROBE_SEEDS[:1] * envs.num_envs)  # type: ignore[arg-type]
        return not np.ptp(
            flattened(envs, observations, envs.single_observation_space), axis=0
        ).any()
    return False


def seeds_each(envs: VectorEnv) -> bool:
    """Whether `envs` is known to hand each of its environments the seed that is meant for it."""
    return isinstance(envs.unwrapped, SyncVectorEnv | AsyncVectorEnv)


def flattened(envs: VectorEnv, observations: Any, space: gymnasium.Space) -> np.ndarray:
    """A row for each environment, in the order of `space`: equal Dict spaces may differ in it."""
    if isinstance(space, gymnasium.spaces.Box):
        return np.reshape(observations, (envs.num_envs, -1))
    return np.array(
        [spaces.flatten(space, x) for x in iterate(envs.observation_space, observations)]
    )


def trace(
    env: gymnasium.Env, seed: int, steps: int
) -> Iterator[tuple[np.ndarray, Any, float, bool]]:
    """At each step: what was seen, a random action, and what came of it."""
    reader, rng = action_reader(env.action_space), np.random.default_rng(seed)
    chosen: list[tuple[np.ndarray, Any]] = []

    def act(observation: Any, mask: Any) -> Any:
        outputs = rng.uniform(-1, 1, reader.outputs)
        action = reader.read(outputs if mask is None else masking.applied(outputs, mask, reader))
        chosen.append((spaces.flatten(env.observation_space, observation).copy(), action))
        return action

    with global_generators.kept():
        for _, reward, ended, _ in single_loop.steps(env, act, seed, steps):
            yield *chosen.pop(), reward, bool(ended)


def _repeats(envs: VectorEnv, seeds: list[int], traces: list[Any], space: gymnasium.Space) -> bool:
    """Up to the end of the shorter episode."""
    observations, _ = envs.reset(seed=seeds)  # type: ignore[arg-type]
    n = envs.num_envs
    for steps in zip(*traces, strict=False):
        seen, actions, rewards, done = (np.array(a) for a in zip(*(steps * n)[:n], strict=True))
        if not np.array_equal(flattened(envs, observations, space), seen):
            return False
        observations, earned, terminated, truncated, _ = envs.step(actions)
        if not (np.array_equal(earned, rewards) and np.array_equal(terminated | truncated, done)):
            return False
    return True


def _limit(envs: VectorEnv) -> int | None:
    bare: Any = envs.unwrapped
    if isinstance(bare, SyncVectorEnv):
        return time_limit(bare.envs[0])
    # A spec may hold a wrapper's lambda, and asking another process for that would end it.
    if hasattr(bare, "call") and bare.call("has_wrapper_attr", "_max_episode_steps")[0]:
        return int(bare.call("_max_episode_steps")[0])
    spec = envs.spec
    limit = spec and spec.kwargs.get("max_episode_steps", spec.max_episode_steps)
    return limit or getattr(bare, "max_episode_steps", None)

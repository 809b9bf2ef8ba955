"""A worker's environments, and whether their episodes are played one by one or many at once."""

import contextlib
import copy
import math
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.play import environments, vectors
from gcmc_opt.rl.play.environments import EnvMaker, Metered
from gcmc_opt.rl.play.episodes import Episode, Terms, block_rows
from gcmc_opt.rl.play.single_loop import SinglePlayer
from gcmc_opt.rl.play.vector_loop import VectorPlay
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.statistics import Statistics

MOST_AT_ONCE = 256
MOST_NUMBERS = 2**24  # of the observations that a batch gathers
KEPT_SIZES = 4  # of vector environments

Task = tuple[bytes, list[int]]  # rows of parameters, and a seed for each


class Batching(NamedTuple):
    """How many episodes fit a task, and whether each is the same in any company."""

    most: int = 1
    alike: bool = True

    def tasks(self, candidates: int, seeds: int, workers: int) -> list[list[int]]:
        """Each task's episodes, which are numbered candidate by candidate."""
        episodes = np.arange(candidates * seeds)
        if not self.alike:  # then the batches must not depend on the workers
            columns = episodes.reshape(candidates, seeds).T
            starts = range(0, candidates, self.most)
            return [each[at : at + self.most].tolist() for each in columns for at in starts]
        count = min(len(episodes), workers * math.ceil(len(episodes) / self.most / workers))
        return [part.tolist() for part in np.array_split(episodes, count)]


class Player:
    """A worker's side of the evaluator: it is called with a task, and returns its episodes.

    Called with None, it returns the `Batching` that it wants in training, and that in scoring.
    """

    def __init__(
        self,
        make_env: EnvMaker,
        policy: Policy,
        max_steps: int | None,
        make_score_env: EnvMaker | None = None,
        singly: bool = False,
    ) -> None:
        self._policy = policy = copy.deepcopy(policy)
        self._environments: list[_Environment] = []
        with contextlib.ExitStack() as stack:
            for make in filter(None, (make_env, make_score_env)):
                stack.callback((env := make()).close)
                policy.check_spaces(env.observation_space, env.action_space)
                self._environments.append(opened := _Environment(env, policy, max_steps))
                stack.callback(opened.close)
                opened.choose(singly)
            self.close = stack.pop_all().close

    def __call__(self, terms: Terms, task: Task | None) -> Any:
        if task is None:
            scoring = self._environments[-1].batching
            return self._environments[0].batching, scoring if scoring.alike else Batching()
        raw, seeds = task
        rows = np.frombuffer(raw).reshape(len(seeds), -1)
        return self._environments[-1 if terms.scoring else 0].play(terms, rows, seeds)


class _Environment:
    """One environment, and the vector environments that play for it."""

    def __init__(self, env: gymnasium.Env, policy: Policy, max_steps: int | None) -> None:
        self._single, self._policy = SinglePlayer(env, policy, max_steps), policy
        self._env: gymnasium.Env = env.env if isinstance(env, Metered) else env
        self._spend = env.spend if isinstance(env, Metered) else None
        self._made: dict[int, VectorEnv] = {}
        self._make: vectors.Maker | None = None
        self.batching, self._takes_lists = Batching(), True

    def choose(self, singly: bool) -> None:
        """Take a vector environment if it gives the same episodes, or if there is no other."""
        env, size = self._env, self._policy.statistics.mean.size
        most = max(1, min(MOST_AT_ONCE, MOST_NUMBERS // (size * block_rows(size))))
        if isinstance(env, vectors.FirstOf):
            self._make, most = env.make, most if env.make else env.envs.num_envs
            alike = vectors.plays_alike(env, self._envs(2))
            self.batching = Batching(most, alike)
            self._takes_lists = alike or vectors.starts_alike(self._envs(2))
        elif not singly and self._policy._is_built_in and (make := environments.vector_form(env)):
            self._make = make
            with contextlib.suppress(Exception):  # it may not take the single one's arguments
                self.batching = Batching(most if vectors.plays_alike(env, self._envs(2)) else 1)
            if self.batching.most == 1:
                self.close()
        if self.batching.most > 1 and self._envs(2).metadata.get("numba"):  # so that it compiles
            terms = Terms(Statistics.empty(size), horizon=1)
            rows = self._policy.params[None]
            VectorPlay(self._envs(2), self._policy, terms, rows, 1, None).play(0)

    def play(self, terms: Terms, rows: Array, seeds: list[int]) -> list[Episode]:
        most, alike = self.batching
        # A score must depend on its seed alone, and be what `gcmc eval` would find.
        if most == 1 or (len(rows) == 1 if alike else terms.scoring):
            return [self._single(terms, *each) for each in zip(rows, seeds, strict=True)]
        envs = self._envs(len(rows))
        padded = seeds + seeds[-1:] * (envs.num_envs - len(seeds))
        seed = padded if self._takes_lists else seeds[0]
        declared = self._single.declared
        return VectorPlay(envs, self._policy, terms, rows, declared, self._spend).play(seed)

    def close(self) -> None:
        while self._made:
            self._made.popitem()[1].close()

    def _envs(self, n: int) -> VectorEnv:
        if not self._make:
            assert isinstance(self._env, vectors.FirstOf)
            return self._env.envs
        envs = self._made[n] = self._made.pop(n) if n in self._made else self._make(n)
        if len(self._made) > KEPT_SIZES:
            self._made.pop(next(iter(self._made))).close()
        return envs

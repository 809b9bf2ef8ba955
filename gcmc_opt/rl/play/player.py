"""A worker's environments, and whether their episodes are played one by one or many at once."""

import contextlib
import copy
import math
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.play import environments, global_generators, vectors
from gcmc_opt.rl.play.environments import EnvMaker, Metered
from gcmc_opt.rl.play.episodes import Episode, Terms, block_rows
from gcmc_opt.rl.play.single_loop import SinglePlayer
from gcmc_opt.rl.play.vector_loop import VectorPlay
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.statistics import Statistics

MOST_AT_ONCE = 256
MOST_NUMBERS = 2**24  # of the observations that a batch gathers
KEPT_SIZES = 4  # of vector environments
PROBE_STEPS = 20  # that show whether two environments share a world

Task = tuple[bytes, list[int]]  # rows of parameters, and a seed for each


class Batching(NamedTuple):
    """How many episodes fit a task, and whether each is the same in any company (`alike`)."""

    most: int = 1
    alike: bool = True
    shares_world: bool = False  # making the other environment changes this one
    ignores_seeds: bool = False  # its environments were given equal seeds, and started otherwise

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
        self._policy, self._max_steps, self._singly = copy.deepcopy(policy), max_steps, singly
        self._makers = [make for make in (make_env, make_score_env) if make]
        self._open: dict[int, _Environment] = {}
        self._shares_world = False
        try:
            with global_generators.kept():
                training = self._environment(0)
                before = training.trace() if make_score_env else None
                is_steady = before is not None and before == training.trace()
                scoring = self._environment(len(self._makers) - 1)
                self._shares_world = is_steady and before != training.trace()
        except BaseException:
            self.close()
            raise
        self._batchings = (
            training.batching._replace(shares_world=self._shares_world),
            scoring.batching if scoring.batching.alike else Batching(),
        )
        if self._shares_world:
            self.close()

    def __call__(self, terms: Terms, task: Task | None) -> Any:
        if task is None:
            return self._batchings
        raw, seeds = task
        rows = np.frombuffer(raw).reshape(len(seeds), -1)
        return self._environment(len(self._makers) - 1 if terms.scoring else 0).play(
            terms, rows, seeds
        )

    def close(self) -> None:
        with contextlib.ExitStack() as stack:
            if self._shares_world:  # the first to close may take the other's simulator along
                stack.enter_context(contextlib.suppress(Exception))
            while self._open:
                stack.callback(self._open.popitem()[1].close)

    def _environment(self, index: int) -> "_Environment":
        """That for training (0) or scoring. Of two that share a world, one is open at a time."""
        if index not in self._open:
            if self._shares_world:
                self.close()
            with contextlib.ExitStack() as stack:
                stack.callback((env := self._makers[index]()).close)
                self._policy.check_spaces(env.observation_space, env.action_space)
                self._open[index] = _Environment(env, self._policy, self._max_steps)
                stack.pop_all()
            self._open[index].choose(self._singly)
        return self._open[index]


class _Environment:
    """One environment, and the vector environments that play for it."""

    def __init__(self, env: gymnasium.Env, policy: Policy, max_steps: int | None) -> None:
        self._single, self._policy = SinglePlayer(env, policy, max_steps), policy
        self._env: gymnasium.Env = env.env if isinstance(env, Metered) else env
        self._spend = env.spend if isinstance(env, Metered) else None
        self._outermost = env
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
            self._takes_lists = alike or vectors.starts_alike(self._envs(2))
            ignores_seeds = not self._takes_lists and vectors.seeds_each(env.envs)
            self.batching = Batching(most, alike, ignores_seeds=ignores_seeds)
        elif not singly and self._policy._is_built_in and (make := environments.vector_form(env)):
            self._make = make
            with contextlib.suppress(Exception):  # it may not take the single one's arguments
                self.batching = Batching(most if vectors.plays_alike(env, self._envs(2)) else 1)
            if self.batching.most == 1:
                self._close_vectors()
        if self.batching.most > 1 and self._envs(2).metadata.get("numba"):  # so that it compiles
            terms = Terms(Statistics.empty(size), horizon=1)
            rows = self._policy.params[None]
            VectorPlay(self._envs(2), self._policy, terms, rows, 1, None).play(0)

    def play(self, terms: Terms, rows: Array, seeds: list[int]) -> list[Episode]:
        most, alike = self.batching.most, self.batching.alike
        # A score must depend on its seed alone, and be what `gcmc eval` would find.
        if most == 1 or (len(rows) == 1 if alike else terms.scoring):
            return [self._single(terms, *each) for each in zip(rows, seeds, strict=True)]
        envs = self._envs(len(rows))
        padded = seeds + seeds[-1:] * (envs.num_envs - len(seeds))
        seed = padded if self._takes_lists else seeds[0]
        declared = self._single.declared
        return VectorPlay(envs, self._policy, terms, rows, declared, self._spend).play(seed)

    def trace(self) -> bytes | None:
        """The start of an episode of random actions; None if the environment raises."""
        with contextlib.suppress(Exception):
            steps = vectors.trace(self._env, seed=0, steps=PROBE_STEPS)
            return b"".join(np.append(seen, reward).tobytes() for seen, _, reward, _ in steps)
        return None

    def close(self) -> None:
        try:
            self._close_vectors()
        finally:
            self._outermost.close()

    def _close_vectors(self) -> None:
        while self._made:
            self._made.popitem()[1].close()

    def _envs(self, n: int) -> VectorEnv:
        if not self._make:
            assert isinstance(self._env, vectors.FirstOf)
            return self._env.envs
        if n not in self._made:
            with global_generators.fixed():
                self._made[n] = self._make(n)
        envs = self._made[n] = self._made.pop(n)  # the last used goes last
        if len(self._made) > KEPT_SIZES:
            self._made.pop(next(iter(self._made))).close()
        return envs

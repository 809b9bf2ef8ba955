"""From a generation of parameter vectors to their returns."""

import copy
import logging
from collections.abc import Iterable
from functools import partial
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gcmc_opt._support import archive, checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt._workers import open_pool
from gcmc_opt.rl import loop_files
from gcmc_opt.rl.aids import first_step_size
from gcmc_opt.rl.aids import trees as aid_trees
from gcmc_opt.rl.aids.aid_set import AidSet
from gcmc_opt.rl.aids.averaging import Averaging
from gcmc_opt.rl.aids.base import Generation
from gcmc_opt.rl.aids.horizon import Horizon
from gcmc_opt.rl.play import global_generators
from gcmc_opt.rl.play.environments import EnvMaker, EnvSource
from gcmc_opt.rl.play.episodes import Episode, FailingEpisodes, Terms
from gcmc_opt.rl.play.player import Batching, Player
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.statistics import Statistics
from gcmc_opt.rl.symptoms import Symptoms

log = logging.getLogger("gcmc_opt")

IDLE_GENERATIONS = 5  # without one step, before a loop that counts steps is kept from never ending


class PolicyEvaluator:
    """Plays candidate parameters on an environment, in persistent worker processes.

    ```python
    with PolicyEvaluator("CartPole-v1", policy, workers=2, seed=0) as evaluate:
        for _ in range(100):
            X = opt.ask()
            opt.tell(X, evaluate(X))
    ```

    Each call is one generation. Its candidates share their environment seeds and observation
    statistics, and what they observed is merged into `policy.statistics` afterwards. Results do
    not depend on the workers, provided that an episode depends on its seed and actions alone.
    The global generators of NumPy, Python and PyTorch are seeded for each episode, and with 0 while
    an environment is made. Your own draws from them are not disturbed. After an exception, the
    evaluator and the policy are as they were before the call.

    A vector environment that takes one seed for its whole batch is never split among the workers,
    and its scores are played one at a time. One of your own can save time in two ways.
    `metadata["same_episodes"] = True` promises that it takes a list of seeds and gives the single
    form's episodes, which spares a trial. A method `retire(mask)` is told which environments are of
    no more use until the next reset. Where an environment's metadata has `"numba": True`, a small
    linear policy or oscillator runs compiled, with the same results.

    Args:
        env: A Gymnasium id, also as "module:Env-v0", or a function that makes an environment or
            a vector environment. An id's own vector environment is used where it gives the same
            episodes and there is no `timeout`, or where there is no other; its batches hold up to
            256. If a function has a parameter `num_envs`, the evaluator chooses that. What your
            script has registered reaches the workers.
        policy: Gives the network and receives the statistics. Its `params` are left alone.
        workers: How many episodes run at once, each with one BLAS thread; None is one for each
            core. One local worker with no `timeout` is the calling process, where a debugger can
            follow.
        seed: Decides the environment seeds of every generation.
        episodes: How many episodes each candidate's return is the mean of. By default one, and
            with `aids` up to 8 where one seed's ranking says little about another's.
        max_steps: Ends every episode after so many steps. By default the environment's own limit
            holds, or 100,000 if it declares none.
        aids: Turn on the training aids. A call then gives values for an optimizer to rank, which
            need not be returns: episodes may be cut short, and merely standing may earn nothing.
        infos: Keep the last `info` of each episode, in `infos`.
        score_env: Where `score` plays, if not on `env`.
        backend: "local", or "ray" with the `ray` extra.
        address: The Ray cluster to join; None takes RAY_ADDRESS, or starts Ray on this machine.
        timeout: Seconds that an episode may take before it is played again on a new worker. Where
            there is only a vector environment, it holds for a whole batch.

    Attributes:
        generation: The calls so far.
        episodes_run: The episodes in them.
        steps: The environment steps in them.
        returns: What the last generation's candidates earned in the environment, shape (n,).
        horizon: The most steps that its episodes could have.
        infos: With `infos=True`, a list for each of its candidates: each episode's last `info`.
            That of a failed episode is empty.
        fault: Why the latest episode to fail did so; empty if none has.
    """

    def __init__(
        self,
        env: EnvSource,
        policy: Policy,
        *,
        workers: int | None = None,
        seed: Seed = None,
        episodes: int | None = None,
        max_steps: int | None = None,
        aids: bool = False,
        infos: bool = False,
        score_env: EnvSource | None = None,
        backend: str = "local",
        address: str | None = None,
        timeout: float | None = None,
    ) -> None:
        if not isinstance(policy, Policy):
            raise TypeError(f"policy must be one such as LinearPolicy or MLPPolicy, got {policy!r}")
        for name, switch in (("aids", aids), ("infos", infos)):
            if switch not in (True, False):
                raise TypeError(f"{name} must be True or False, got {switch!r}")
        self.policy = policy
        self.generation = self.episodes_run = self.steps = self.horizon = 0
        self.returns: Array = np.zeros(0)
        self._aids = AidSet.of(policy) if aids else None
        self._episodes = 1
        if episodes is not None:
            self.episodes = episodes
        self._entropy = int(checks.generator(seed).integers(2**63))
        # The arguments that `load` and `restore` override, if they were given.
        self._given = {"episodes": episodes, "aids": aids or None}
        self._given["seed"] = None if seed is None else self._entropy
        self.infos: list[list[dict[str, Any]]] = []
        self.fault = ""
        self._keeps_infos, self._symptoms = bool(infos), Symptoms()
        max_steps = None if max_steps is None else checks.count("max_steps", max_steps)
        scoring = None if score_env is None else EnvMaker(score_env)
        setup = partial(Player, EnvMaker(env), policy, max_steps, scoring, timeout is not None)
        self._batchings: tuple[Batching, ...] = ()
        self._pool = open_pool(setup, workers, backend=backend, address=address, timeout=timeout)

    @property
    def episodes(self) -> int:
        """The episodes for each candidate in the last generation. A number assigned is kept."""
        return self._episodes

    @episodes.setter
    def episodes(self, number: int) -> None:
        self._episodes = checks.count("episodes", number)
        if self._aids:
            self._aids.leave_out(Averaging)

    @property
    def is_improving(self) -> bool:
        """Whether the aids see the returns rise clearly, so that a score would tell little."""
        return bool(self._aids and self._aids.trend.is_rising)

    @property
    def cuts_episodes(self) -> bool:
        """Whether an aid ends the candidates' episodes before the time limit."""
        return bool(self._aids and any(isinstance(aid, Horizon) for aid in self._aids.on))

    @property
    def sigma0(self) -> float:
        """A first step size that suits the policy's inputs, as `gcmc train` takes it."""
        return first_step_size(self.policy)

    @property
    def aids(self) -> tuple[str, ...]:
        """The names of the aids that are on. Each goes off once it is seen to mislead."""
        return tuple(aid.description for aid in self._aids.on) if self._aids else ()

    @property
    def aids_dropped(self) -> int:
        """How many aids have been seen to mislead. When it grows, a new search may do better."""
        return len(self._aids.dropped) if self._aids else 0

    @property
    def notes(self) -> tuple[str, ...]:
        """Which aids went off in the last generation and why, in words."""
        return tuple(self._aids.notes) if self._aids else ()

    def __call__(self, X: ArrayLike, *, scores_falling: bool = False) -> Array:
        """Play one generation. If that raises, the evaluator and the policy stay as they were.

        Args:
            X: The candidates, shape (n, d), as an array or a list of rows.
            scores_falling: Say that the latest policies score below an earlier one. Aids that
                have stopped helping then go off.

        Returns:
            Their mean returns, or with `aids` their values, shape (n,). A candidate that met a
            NaN or infinite observation or reward gets NaN, and adds nothing to the statistics.

        Raises:
            WorkerError: An episode killed its worker, or passed `timeout`, three times.
            RuntimeError: Every episode of the first five generations failed at its reset.
        """
        rows, size = checks.floats("X", X), self.policy.params.size
        if rows.ndim != 2 or rows.shape[1] != size or len(rows) == 0:
            raise ValueError(
                f"X must have shape (n, {size}), a row of policy parameters for each candidate; "
                f"got {rows.shape}"
            )
        if not np.isfinite(rows).all():
            raise ValueError("X must be finite")
        policy, aids = self.policy, copy.deepcopy(self._aids)
        spent: list[Episode] = []

        def play(rows: Array, horizon: int | None, repeats: int) -> list[Episode]:
            terms = Terms(policy.statistics, horizon, detailed=bool(aids), infos=self._keeps_infos)
            spent.extend(played := self._play(rows, self._seeds(repeats), terms))
            return played

        if aids:
            generation, values = aids.run(rows, policy, play, self._episodes, scores_falling)
        else:
            generation = Generation(rows, policy, played_rows=rows, repeats=self._episodes)
            generation.episodes = play(rows, None, self._episodes)
            values = generation.returns
        steps = sum(episode.length for episode in spent)
        if not self.steps + steps and self.generation + 1 >= IDLE_GENERATIONS:
            raise FailingEpisodes(self.fault)
        policy.statistics = _statistics_after(generation)
        if self._keeps_infos:
            infos, each = (
                [episode.info or {} for episode in generation.episodes],
                generation.repeats,
            )
            self.infos = [infos[at : at + each] for at in range(0, len(infos), each)]
        self._aids, self.returns, self._episodes = aids, generation.returns, generation.repeats
        self.horizon = min(generation.limit, generation.horizon or generation.limit)
        self.steps += steps
        self.episodes_run += len(spent)
        self.generation += 1
        self._symptoms.of_generation(generation, self._batchings[0].alike)
        for note in self.notes:
            log.info("%s", note)
        return values

    def new_search(self) -> None:
        """Tell the aids that the next generation is of a new search, with another step size."""
        if self._aids:
            self._aids.new_search()

    def score(
        self, params: ArrayLike | Policy, seeds: Iterable[int]
    ) -> tuple[Array, NDArray[np.int64]]:
        """Play one whole episode for each seed, and change no statistics or counters.

        Args:
            params: The parameters to play, shape (d,); or a copy of the policy, which is played
                with its own statistics.
            seeds: The k environment seeds.

        Returns:
            The environment's own returns and the lengths, each of shape (k,).
        """
        played = self.score_episodes(params, seeds)
        lengths = np.array([episode.length for episode in played], dtype=np.int64)
        return np.array([episode.total for episode in played]), lengths

    def score_episodes(self, params: ArrayLike | Policy, seeds: Iterable[int]) -> list[Episode]:
        """As `score`, but returns a record of each episode: its `total`, `length` and `success`.

        `success` is what the last `info` said, or None. With `infos=True`, `info` is all of it.
        """
        statistics = self.policy.statistics
        if isinstance(params, Policy):
            statistics, params = params.statistics, params.params
        row, shape = checks.floats("params", params), self.policy.params.shape
        if row.shape != shape or not np.isfinite(row).all():
            raise ValueError(f"params must be finite and of shape {shape}, got shape {row.shape}")
        if not isinstance(seeds, Iterable):
            raise TypeError(f"seeds must be a list of seeds, such as range(10); got {seeds!r}")
        seeds = [checks.count("each seed", seed, 0) for seed in seeds]
        terms = Terms(statistics, scoring=True, infos=self._keeps_infos)
        return self._play(row[None], seeds, terms) if seeds else []

    def save(self, path: PathLike, optimizer: Any = None) -> None:
        """Write the evaluator and its policy to exactly `path`, atomically and without pickle.

        Args:
            path: The file.
            optimizer: One of this package's optimizers, to go into the same file.
        """
        tree = self.to_tree() | {"returns": self.returns, "horizon": self.horizon}
        loop_files.write(path, loop_files.Loop(tree, self.policy.to_tree(), optimizer))

    def load(self, path: PathLike) -> Any:
        """Go on from what `save` wrote, bit for bit and on any workers.

        This evaluator and its policy take over the saved state, with its `seed`, `episodes` and
        `aids`. They must have been made for the same environment, and with the same layers.

        Returns:
            The optimizer that was saved, or None.

        Raises:
            ValueError: The file is cut, foreign, too new or of another policy. Nothing has changed.
        """
        loop = loop_files.read(path, self.policy)
        with archive.damaged(path):
            returns = checks.floats("returns", loop.evaluator["returns"])
            horizon = checks.count("horizon", loop.evaluator["horizon"], minimum=0)
            self.restore(loop.evaluator)
        self.policy._restore(loop.policy)
        now = {"episodes": self._episodes, "aids": bool(self._aids), "seed": self._entropy}
        if names := [name for name, value in self._given.items() if value not in (None, now[name])]:
            log.warning(
                "the loop goes on with the %s that it was saved with, not as given here. To change "
                "the episodes, assign to `episodes` after `load`",
                " and ".join(names),
            )
        self.returns, self.horizon, self.infos = returns, horizon, []
        return loop.optimizer

    def to_tree(self) -> Tree:
        """What `restore` needs to go on from here, on any workers."""
        return {
            "entropy": self._entropy,
            "episodes": self.episodes,
            "generation": self.generation,
            "episodes_run": self.episodes_run,
            "steps": self.steps,
            "equal_generations": self._symptoms.equal,
            "statistics": self.policy.statistics.to_tree(),
            **(aid_trees.to_tree(self._aids) if self._aids else {"aids": None}),
        }

    def restore(self, tree: Tree) -> None:
        """Go on from `to_tree()`. This also sets the policy's statistics, and the aids."""
        episodes = checks.count("episodes", tree["episodes"])
        names = ("generation", "episodes_run", "steps")
        counts = [checks.count(name, tree[name], minimum=0) for name in names]
        entropy = checks.count("entropy", tree["entropy"], minimum=0)
        equal = checks.count("equal_generations", tree.get("equal_generations", 0), minimum=0)
        size = self.policy.statistics.mean.size
        # The first release had no aids.
        aids = aid_trees.from_tree(tree, self.policy.params.size) if tree.get("aids") else None
        self.policy.statistics = Statistics.from_tree(tree["statistics"], size)
        self._aids, self._symptoms.equal = aids, equal
        self.generation, self.episodes_run, self.steps = counts
        self._entropy, self._episodes = entropy, episodes

    def close(self) -> None:
        """Stop the workers and close their environments."""
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _seeds(self, number: int) -> list[int]:
        """This generation's seeds. They have 31 bits, for simulators that keep one in a C int."""
        sequence = np.random.SeedSequence(self._entropy, spawn_key=(self.generation,))
        return (sequence.generate_state(number) >> 1).tolist()

    def _play(self, rows: Array, seeds: list[int], terms: Terms) -> list[Episode]:
        self._batchings = self._batchings or self._pool.map([None], terms)[0]
        if self._batchings[0].shares_world:
            self._symptoms.of_shared_world()
        if self._batchings[0].ignores_seeds:
            self._symptoms.of_ignored_seeds()
        groups = self._batchings[terms.scoring].tasks(len(rows), len(seeds), self._pool.size)

        def label(index: int) -> str:
            (first, episode), others = divmod(groups[index][0], len(seeds)), len(groups[index]) - 1
            company = f", and {others} that were played with it" if others else ""
            return f"the episode of candidate {first} with seed {seeds[episode]}{company}"

        # Bytes pickle several times faster than arrays, and the workers wait meanwhile.
        tasks = [
            (
                rows[np.floor_divide(group, len(seeds))].tobytes(),
                [seeds[i % len(seeds)] for i in group],
            )
            for group in groups
        ]
        with global_generators.kept():  # a single worker is this process
            results = chain.from_iterable(self._pool.map(tasks, terms, label=label))
        by_number = dict(zip(chain.from_iterable(groups), results, strict=True))
        played: list[Episode] = [by_number[i] for i in range(len(by_number))]
        self.policy.masked = self.policy.masked or any(episode.masked for episode in played)
        self.fault = next((e.fault for e in reversed(played) if e.fault), self.fault)
        self._symptoms.of_episodes(played)
        return played


def _statistics_after(generation: Generation) -> Statistics:
    """The policy's statistics, merged with those of the candidates that did not fail."""
    statistics = before = generation.policy.statistics
    if generation.policy.normalize:
        failed = np.isnan(generation.returns)
        for episode, lost in zip(
            generation.episodes, failed.repeat(generation.repeats), strict=True
        ):
            if episode.statistics and not lost:
                statistics = statistics.merged(episode.statistics)
    # A coordinate that stirs for the first time must be let in, or it would read zero for ever.
    if generation.holds_statistics and statistics.varying == before.varying:
        return before
    return statistics

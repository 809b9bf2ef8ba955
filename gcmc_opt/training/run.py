"""A training run in its folder, which continues exactly from its last checkpoint.

`checkpoint.npz` is the one record of a run's state. The other files are made from it again on
resuming, so it does not matter which of them a kill fell between.
"""

import contextlib
import copy
import math
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gcmc_opt._support import archive
from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.registry import SEARCHES
from gcmc_opt.rl import PolicyEvaluator, policies
from gcmc_opt.training import config as configs
from gcmc_opt.training import folders, interrupts, progress
from gcmc_opt.training.config import Config
from gcmc_opt.training.loop import generations
from gcmc_opt.training.playback import plot_runs
from gcmc_opt.training.run_files import CHECKPOINT, CONFIG, CURVE, POLICY, PROGRESS
from gcmc_opt.training.tasks import new_policy

KIND, VERSION = "training checkpoint", 1
SAVING_SHARE = 0.02  # of the time at most, so quick generations are saved in batches


class Run:
    """Made by `started` or `resumed`."""

    def __init__(self, folder: Path, config: Config, stack: contextlib.ExitStack) -> None:
        self.folder, self.config = folder, config
        self.rows: list[list[float]] = []
        # More threads would round differently, and tie the result to the number of cores.
        stack.enter_context(threadpool_limits(1))
        with config.task.opened() as env:
            self._policy = new_policy(env, config.hidden, config.seed)
        self._kind = SEARCHES[config.optimizer]
        self._search = self._kind.make(
            np.array(self._policy.params), config.sigma0, config.seed, **config.search_options
        )
        self._stack = stack

    @property
    def last(self) -> dict[str, float]:
        """The latest row of `progress.csv`; zeros before the first."""
        row = self.rows[-1] if self.rows else [0] * len(progress.COLUMNS)
        return dict(zip(progress.COLUMNS, row, strict=True))

    def train(self, on_generation: Callable[[], None] = lambda: None) -> None:
        """Train until the budget is spent. If the rollouts are cut short, save and re-raise."""
        origin = time.monotonic() - self.last["seconds"]
        loop = generations(self._search, self._rollouts, self._policy)
        with interrupts.held():
            due = self._save()
            while self.last["steps"] < self.config.steps:
                returns = next(loop)
                good = returns[np.isfinite(returns)]
                spread = [good.mean(), good.min(), good.max()] if good.size else [math.nan] * 3
                row: list[float] = [len(self.rows) + 1, self._evaluate.steps]
                row += [self._evaluate.episodes_run]
                row += [round(time.monotonic() - origin, 3), *spread, returns.size - good.size]
                self.rows.append(row)
                self._settle()
                progress.append(self.folder / PROGRESS, row)
                if time.monotonic() >= due:
                    due = self._save()
                on_generation()
            self._save()

    def plot(self) -> None:
        if self.rows:
            plot_runs([self.folder], self.folder / CURVE)

    def _rollouts(self, X: Array) -> Array:
        try:
            with interrupts.held(False):
                return self._evaluate(X)
        except BaseException:
            self._save()
            raise

    def _settle(self) -> None:
        """Keep the state between two generations, since rollouts may be cut short anywhere."""
        self._settled = copy.deepcopy((self._policy, self._evaluate.to_tree()))

    def _save(self) -> float:
        """Write the checkpoint and the policy; returns when the next ones are due."""
        begun = time.monotonic()
        policy, evaluator = self._settled
        tree = {
            "settings": self.config.decisive,
            "optimizer": self._kind.save(self._search),
            "policy": policy.to_tree(),
            "evaluator": evaluator,
            "progress": np.array(self.rows, dtype=float),
        }
        archive.write_archive(self.folder / CHECKPOINT, KIND, VERSION, tree)
        policy.save(self.folder / POLICY)
        return begun + (time.monotonic() - begun) / SAVING_SHARE

    def _restore(self) -> None:
        path = self.folder / CHECKPOINT
        tree = archive.read_archive(path, KIND, VERSION)
        with archive.damaged(path):
            then, now = dict(tree["settings"]), self.config.decisive
        for name in then | now:
            if then.get(name) != now.get(name):
                raise ValueError(
                    f"{self.folder} began with {name} = {then.get(name)!r}, and cannot go on with "
                    f"{now.get(name)!r}; only {', '.join(configs.ADJUSTABLE)} may change"
                )
        with archive.damaged(path):
            self._policy = policies.policy_from_tree(tree["policy"])
            self.rows = tree["progress"].reshape(-1, len(progress.COLUMNS)).tolist()
            self._search = self._kind.restore(self._search, tree["optimizer"])
        self._start_workers()
        with archive.damaged(path):
            self._evaluate.restore(tree["evaluator"])

    def _start_workers(self) -> None:
        config = self.config
        names = ("workers", "seed", "episodes", "backend", "address", "timeout")
        options = configs.given({name: getattr(config, name) for name in names})
        evaluator = PolicyEvaluator(config.task, self._policy, **options)
        self._evaluate = self._stack.enter_context(evaluator)

    def _begin(self) -> None:
        self._settle()
        self.config.write(self.folder / CONFIG)
        progress.write(self.folder / PROGRESS, self.rows)


@contextlib.contextmanager
def started(folder: Path, config: Config) -> Iterator[Run]:
    """A new run. Nothing is written unless every setting is good."""
    _check_vacant(folder)
    with contextlib.ExitStack() as stack:
        run = Run(folder, config, stack)
        run._start_workers()
        stack.enter_context(folders.locked(folder))
        _check_vacant(folder)
        run._begin()
        yield run


@contextlib.contextmanager
def resumed(folder: Path, flags: Mapping[str, Any]) -> Iterator[Run]:
    """The run in `folder`, at its last checkpoint, with the checked `flags` applied."""
    if not (folder / CONFIG).is_file():
        raise ValueError(f"{folder} holds no run to resume (no {CONFIG}); start one with --out")
    with folders.locked(folder), contextlib.ExitStack() as stack:
        stored = configs.read(folder / CONFIG)
        stored.pop("out", None)
        run = Run(folder, Config(**configs.overridden(stored, flags)), stack)
        if (folder / CHECKPOINT).exists():
            run._restore()
        elif (folder / POLICY).exists():
            raise ValueError(
                f"{folder} has a policy but no {CHECKPOINT}, so it cannot go on; "
                f"train it anew with --config {folder / CONFIG}"
            )
        else:
            run._start_workers()
        run._begin()
        yield run


def _check_vacant(folder: Path) -> None:
    if (folder / CONFIG).exists() and any((folder / n).exists() for n in (PROGRESS, CHECKPOINT)):
        raise ValueError(
            f"{folder} already holds a run; continue it with --resume, or choose another --out"
        )
    if not folders.is_vacant(folder):
        raise ValueError(f"{folder} is not empty; choose a new or empty folder for --out")


def free_folder(config: Config) -> Path:
    """The first of runs/ENV-OPTIMIZER-1, -2, ... that does not exist."""
    name = config.env.replace(":", "/").rpartition("/")[2]
    number = 1
    while (folder := Path("runs", f"{name}-{config.optimizer}-{number}")).exists():
        number += 1
    return folder

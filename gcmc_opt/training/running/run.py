"""A training run in its folder, which continues exactly from its last checkpoint.

`checkpoint.npz` is the one record of a run's state. The other files are made from it again on
resuming, so it does not matter which of them a kill fell between.
"""

import contextlib
import copy
import json
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from gcmc_opt._support import archive, stored
from gcmc_opt._support.checks import Array
from gcmc_opt.optimizers.registry import SEARCHES, SIGMA0, Search
from gcmc_opt.rl import MLPPolicy, PolicyEvaluator
from gcmc_opt.rl.aids import starting_step_size
from gcmc_opt.rl.policies import policy_from_tree
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.outputs import curves, progress, tensorboard
from gcmc_opt.training.run_files import CHECKPOINT, CONFIG, CURVE, EVENTS, LAST, POLICY, PROGRESS
from gcmc_opt.training.running import checkpoint, interrupts
from gcmc_opt.training.running.checkpoint import Checkpoint
from gcmc_opt.training.running.loop import Trainer, TrainerState
from gcmc_opt.training.running.scoring import Scoreboard
from gcmc_opt.training.settings import config as configs
from gcmc_opt.training.settings import config_files, limits, mirrors, networks
from gcmc_opt.training.settings.config import Config

SAVING_SHARE = 0.02  # of the time at most, so quick generations are saved in batches


class Run:
    """Made by `opening.started` or `opening.resumed`. Nothing is written before `begin`."""

    def __init__(
        self, folder: Path, config: Config, stack: contextlib.ExitStack, saved: Checkpoint | None
    ) -> None:
        self.folder, self.config, self._stack = folder, config, stack
        self.rows: list[list[float]] = []
        self.generations = 0  # the rows that progress.csv has; one more may await its score
        self._announced: tuple[str, ...] | None = None
        self._events: tensorboard.Events | None = None
        if config.tensorboard:
            tensorboard.library()
        self.home = Path.cwd()  # to come back to, should an environment change the folder
        stack.enter_context(contextlib.chdir(self.home))
        # More threads would round differently, and tie the result to the number of cores.
        stack.enter_context(threadpool_limits(1))
        if saved:
            self._restore(saved)
        else:
            self._start_anew()

    @property
    def last(self) -> dict[str, float]:
        """The latest row of `progress.csv`; zeros before the first."""
        row = self.rows[-1] if self.rows else [0] * len(progress.COLUMNS)
        return dict(zip(progress.COLUMNS, row, strict=True))

    @property
    def board(self) -> Scoreboard:
        return self._trainer.board

    @property
    def evaluator(self) -> PolicyEvaluator:
        return self._trainer.evaluator

    @property
    def has_reached_target(self) -> bool:
        target = self.config.target
        return bool(self.rows) and target is not None and self.board.best_return >= target

    def begin(self) -> None:
        """Write the files that say where the run stands."""
        if self._trainer.state.open_board and self._is_extended():
            self._trainer.reopen()
            self._update_last_row(self.last["seconds"])
        self._settle()
        config_files.write(self.config, self.folder / CONFIG)
        # A row is written once its generation has been scored.
        self.generations = len(self.rows) - (self._owes_review() or self._owes_close())
        progress.write(self.folder / PROGRESS, self.rows[: self.generations])
        if self.config.tensorboard:
            events = tensorboard.Events(self.folder / EVENTS, self.rows[: self.generations])
            self._events = self._stack.enter_context(contextlib.closing(events))

    def train(self, on_generation: Callable[[], None] = lambda: None) -> None:
        """Train to the budget or the target. If episodes are cut short, save and re-raise."""
        trainer, origin = self._trainer, time.monotonic() - self.last["seconds"]
        with interrupts.held():
            due = self._save()
            while True:
                if self._owes_review():
                    trainer.review()
                    self._update_last_row(time.monotonic() - origin)
                if self._owes_close():
                    trainer.close()
                    self._update_last_row(time.monotonic() - origin)
                if self.generations < len(self.rows):
                    self._write_row()
                    if time.monotonic() >= due:
                        due = self._save()
                    on_generation()
                if self._is_over():
                    break
                if trainer.board.best is None:  # so that no run ends below its start
                    trainer.score()
                self._generation(origin)
            self._save()

    def news(self) -> list[str]:
        """What has become of the aids since the last call, in words."""
        if not self.config.aids:
            return []
        on, before = self.evaluator.aids, self._announced
        self._announced = on
        notes = [*self.evaluator.notes, *self._trainer.notes]
        lines = [f"At {self.last['steps']:,.0f} steps, {note}." for note in notes]
        if before is None or set(on) - set(before):
            lines.append(f"Aids on: {', '.join(on) or 'none'}.")
        return lines

    def plot(self) -> None:
        if self.generations:
            curves.plot_runs([self.folder], self.folder / CURVE)

    def _is_over(self) -> bool:
        return self.last["steps"] >= self.config.steps or self.has_reached_target

    def _is_extended(self) -> bool:
        """Whether a run that has had its closing score is to go on."""
        before = self._trainer.state.open_board
        assert before
        return (
            self.evaluator.steps + before.steps < self.config.steps and not self.has_reached_target
        )

    def _owes_review(self) -> bool:
        return bool(self.rows and self.board.best and self._trainer.review_is_due)

    def _owes_close(self) -> bool:
        return bool(
            self.rows and self.board.best and self._is_over() and self._trainer.close_is_due
        )

    def _update_last_row(self, seconds: float) -> None:
        self._settle()
        self.rows[-1] = self._row(self.last | self._totals(seconds))

    def _generation(self, origin: float) -> None:
        returns = self._trainer.generation()
        good = returns[np.isfinite(returns)]
        spread = [good.mean(), good.min(), good.max()] if good.size else [math.nan] * 3
        cells = dict(zip(("mean_return", "min_return", "max_return"), spread, strict=True))
        cells |= {"generation": len(self.rows) + 1, "failed": returns.size - good.size}
        cells["horizon"] = self._trainer.evaluator.horizon
        self.rows.append(self._row(cells | self._totals(time.monotonic() - origin)))
        self._settle()

    def _totals(self, seconds: float) -> dict[str, float]:
        return {
            "steps": self._trainer.steps,
            "episodes": self._trainer.episodes,
            "seconds": round(seconds, 3),
            "policy_return": self.board.latest,
            "policy_length": self.board.length if self.board.best else math.nan,
            "success_rate": self.board.success,
        }

    @staticmethod
    def _row(cells: dict[str, float]) -> list[float]:
        return [cells[name] for name in progress.COLUMNS]

    def _write_row(self) -> None:
        progress.append(self.folder / PROGRESS, self.rows[-1])
        if self._events:
            self._events.add(self.rows[-1])
        self.generations = len(self.rows)

    @contextlib.contextmanager
    def _waiting(self) -> Iterator[None]:
        try:
            with interrupts.held(False):
                yield
        except BaseException:
            self._save()
            raise

    def _settle(self) -> None:
        """Keep the state between two generations, since rollouts may be cut short anywhere."""
        trainer = self._trainer
        self._settled = copy.copy(trainer.policy), trainer.evaluator.to_tree()

    def _save(self) -> float:
        """Write the checkpoint and the policies; returns when the next ones are due."""
        begun = time.monotonic()
        policy, evaluator = self._settled
        saved: Checkpoint = {
            "settings": self.config.decisive,
            "start": self._start,
            "step": self._step,
            "optimizer": SEARCHES[self.config.optimizer].save(self._trainer.search),
            "policy": policy.to_tree(),
            "evaluator": evaluator,
            "trainer": stored.encode(self._trainer.state),
            "progress": np.array(self.rows, dtype=float),
        }
        checkpoint.write(self.folder / CHECKPOINT, saved)
        policy.save(self.folder / LAST)
        (self.board.best or policy).save(self.folder / POLICY)
        return begun + (time.monotonic() - begun) / SAVING_SHARE

    def _start_anew(self) -> None:
        config, policy = self.config, self._first_policy()
        hidden, mirror = (
            networks.settings_of(policy)["hidden"],
            bool(policy.mirror) or config.mirror,
        )
        config = self.config = replace(config, hidden=hidden, mirror=mirror)
        sigma0 = self._sigma0(policy)
        if not self._adapts_step(policy):  # or else the file would fix it for a repeat
            self.config = replace(config, sigma0=sigma0)
        self._make_trainer(policy, self._new_search(np.array(policy.params), sigma0))

    def _sigma0(self, policy: Policy) -> float:
        config = self.config
        if config.sigma0 is not None:
            return config.sigma0
        return starting_step_size(policy, trained=bool(config.init)) if config.aids else SIGMA0

    def _adapts_step(self, policy: Policy) -> bool:
        config = self.config
        is_free = config.aids and config.sigma0 is None and not config.init
        return is_free and isinstance(policy, MLPPolicy)

    def _restore(self, saved: Checkpoint) -> None:
        path = self.folder / CHECKPOINT
        with archive.damaged(path):
            then = dict(saved["settings"])
            if self.config.sigma0 is None:
                self.config = replace(self.config, sigma0=then.get("sigma0"))
        now = self.config.decisive
        for name in then | now:
            if _spelled(then.get(name)) != _spelled(now.get(name)):
                raise ValueError(
                    f"{self.folder} began with {name} = {then.get(name)!r}, and cannot go on with "
                    f"{now.get(name)!r}; only {', '.join(configs.ADJUSTABLE)} may change. "
                    "To go on from its policy with other settings, use --init"
                )
        start = self._first_policy().params if saved["start"] is None else saved["start"]
        with archive.damaged(path):
            policy = policy_from_tree(saved["policy"])
            self.rows = saved["progress"].reshape(-1, len(progress.COLUMNS)).tolist()
            search = self._new_search(np.array(start), float(saved["step"]))
            search = SEARCHES[self.config.optimizer].restore(search, saved["optimizer"])
        self._make_trainer(policy, search)
        with archive.damaged(path):
            self._trainer.evaluator.restore(saved["evaluator"])
            self._trainer.state = stored.decode(saved["trainer"], TrainerState, "trainer")
            if best := self.board.best:  # read now, while the file can be blamed
                best.check_spaces(policy.observation_space, policy.action_space)

    def _first_policy(self) -> Policy:
        config = self.config
        with config.task.opened() as env:
            if not config.init:
                settings = config.policy, config.hidden, config.seed, config.normalize
                return networks.new_policy(env, *settings, mirrors.is_used(env, config.mirror))
            policy = networks.stored_policy(Path(config.init))
            try:
                policy.check_spaces(env.observation_space, env.action_space)
            except ValueError as error:
                raise ValueError(f"cannot start from {config.init}: {error}") from error
        policy.normalize = config.normalize
        return policy

    def _new_search(self, x0: Array, step: float) -> Search:
        config, self._start, self._step = self.config, x0, step
        entry = SEARCHES[config.optimizer]
        options = dict(entry.aided if config.aids else {}) | config.search_options
        return entry.make(x0.copy(), step, config.seed, **options)

    def _make_trainer(self, policy: Policy, search: Search) -> None:
        config = self.config
        limits.generation(getattr(search, "popsize", 1), config.episodes or 1)
        names = ("workers", "seed", "episodes", "aids", "backend", "address", "timeout")
        options = configs.given({name: getattr(config, name) for name in names})
        score_env = config.score_task if config.score_env_args else None
        evaluator = PolicyEvaluator(config.task, policy, score_env=score_env, **options)
        self._stack.enter_context(evaluator)
        self._trainer = Trainer(
            search,
            evaluator,
            config.seed,
            self._new_search,
            self._waiting,
            sigma0=self._sigma0(policy),
            adapts_step=self._adapts_step(policy),
            scores_often=not config.aids or config.target is not None,
        )


def _spelled(value: object) -> str:
    """For comparing settings: NaN equals NaN here, and 1 equals 1.0."""
    return json.dumps(json.loads(json.dumps(value), parse_int=_number), sort_keys=True)


def _number(digits: str) -> float:
    return float(digits) if abs(int(digits)) < 2**53 else int(digits)

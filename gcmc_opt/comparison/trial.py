"""One run of a comparison, from a new policy to its final score, in the calling process."""

import contextlib
import math
import time
import traceback
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt.comparison import sb3
from gcmc_opt.comparison.ask_tell import AskTellLearner
from gcmc_opt.comparison.plan import Plan, Trial
from gcmc_opt.optimizers.registry import SEARCHES, Factory
from gcmc_opt.rl.play import DEFAULT_MAX_STEPS, time_limit
from gcmc_opt.training.settings.networks import new_policy
from gcmc_opt.training.settings.tasks import Act, Task, fresh_seeds, play

CURVE_SHARE = 0.12  # of the budget, if every episode ran to its time limit
CURVE_POINTS = 20
LIBRARIES = ("gcmc-opt", "numpy", "gymnasium", "cma", "stable-baselines3", "sb3-contrib")


class Curve:
    """The policy's return at even intervals, on clocks that stop while it is measured."""

    def __init__(self, env: gymnasium.Env, trial: Trial, most_episodes: int) -> None:
        longest = time_limit(env) or 1000
        episodes = CURVE_SHARE * trial.steps / longest
        intervals = min(CURVE_POINTS, max(4, int(episodes)))
        self._episodes = min(most_episodes, max(1, int(episodes / intervals)))
        self._interval = trial.steps / intervals
        # No plot shows a tuning run, so only its end is measured.
        self._env, self._seed, self._due = env, trial.seed, math.inf if trial.is_tuning else 0.0
        self._longest = _longest(trial)
        self._origin = _clocks()
        self.points: dict[str, list[float]] = {"steps": [], "seconds": [], "return": []}

    def note(self, steps: int, act: Act) -> None:
        self.steps, (self.seconds, self.cpu_seconds) = steps, (_clocks() - self._origin).round(3)
        if steps >= self._due:
            self._due = (steps // self._interval + 1) * self._interval
            self.measure(act)

    def measure(self, act: Act) -> None:
        """Add the point for the last update, unless it is there."""
        if self.steps in self.points["steps"]:
            return
        paused = _clocks()
        seeds = fresh_seeds(self._seed, self._episodes, stream=1 + len(self.points["steps"]))
        value = float(np.mean(play(self._env, act, seeds, self._longest)[0]))
        for column, item in zip(
            self.points.values(), (self.steps, self.seconds, value), strict=True
        ):
            column.append(item)
        self._origin += _clocks() - paused


@dataclass(frozen=True)
class Arena:
    """What a process needs to run the trials of a plan."""

    plan: Plan
    task: Task
    score_task: Task
    final_task: Task
    factories: dict[str, Factory]

    def learner(self, trial: Trial, env: gymnasium.Env) -> AskTellLearner | sb3.Sb3Learner:
        setup, entrant = self.plan.setup, self.plan.entrants[trial.name]
        if (base := entrant.base) in sb3.NAMES:
            return sb3.Sb3Learner(base, self.task, setup, trial, entrant.recipe)
        factory = self.factories[trial.name] if base is None else SEARCHES[base].make
        if base and setup.aids:
            trial = replace(trial, options={**SEARCHES[base].aided, **trial.options})
        policy = new_policy(env, setup.policy, setup.hidden, trial.seed, setup.normalize)
        return AskTellLearner(factory, (self.task, self.score_task), policy, trial, setup.aids)

    def run(self, trial: Trial) -> dict[str, Any]:
        """The trial's result, or its error."""
        try:
            return self._run(trial)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            return {"error": f"{type(error).__name__}: {cause}", "trace": traceback.format_exc()}

    def _run(self, trial: Trial) -> dict[str, Any]:
        episodes = self.plan.setup.episodes
        with (
            self.score_task.opened() as env,
            contextlib.closing(self.learner(trial, env)) as learner,
        ):
            curve = Curve(env, trial, episodes)
            act = learner.learn(curve.note)
            curve.measure(act)
            stem = self.plan.folder / trial.stem
            stem.parent.mkdir(parents=True, exist_ok=True)
            learner.save(stem)
            # The final environment may be slow, and is held out of the tuning.
            with (self.score_task if trial.is_tuning else self.final_task).opened() as judge:
                seeds = fresh_seeds(trial.seed, episodes)
                returns, lengths = play(judge, act, seeds, _longest(trial))
        if not math.isfinite(sum(returns)):
            raise ValueError("the final policy's return is not finite")
        return {
            "score": float(np.mean(returns)),
            "returns": returns,
            "lengths": lengths,
            "steps_used": curve.steps,
            "seconds": curve.seconds,
            "cpu_seconds": curve.cpu_seconds,
            "curve": curve.points,
            "versions": _versions(),
        }


def _longest(trial: Trial) -> int:
    """Where an episode with no time limit ends: none in training was longer than the budget."""
    return min(DEFAULT_MAX_STEPS, trial.steps)


def _clocks() -> Any:
    return np.array([time.perf_counter(), time.process_time()])


def _versions() -> dict[str, str]:
    found = {}
    for name in LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found

"""One run of a comparison, from a new policy to its final score, in the calling process."""

import contextlib
import time
import traceback
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt.comparison import sb3, unitless
from gcmc_opt.comparison.ask_tell import AskTellLearner
from gcmc_opt.comparison.factories import keywords
from gcmc_opt.comparison.plan import Plan, Setup, Trial, describe
from gcmc_opt.optimizers.registry import SEARCHES, Factory
from gcmc_opt.rl.play import DEFAULT_MAX_STEPS, time_limit
from gcmc_opt.training.settings.networks import new_policy
from gcmc_opt.training.settings.tasks import Act, Task, fresh_seeds, play

CURVE_SHARE = 0.12  # of the budget, for all points of a long run's curve
FEWEST_INTERVALS, MOST_INTERVALS = 10, 20
POINT_STEPS = 3000  # what a point may take in a shorter run, up to a tenth of the budget
LIBRARIES = ("gcmc-opt", "numpy", "gymnasium", "cma", "stable-baselines3", "sb3-contrib")


class Curve:
    """The policy's return at even intervals, on clocks that stop while it is measured."""

    def __init__(self, env: gymnasium.Env, trial: Trial, setup: Setup) -> None:
        share = CURVE_SHARE * trial.steps
        affordable = int(share / (time_limit(env) or 1000))
        intervals = min(MOST_INTERVALS, max(FEWEST_INTERVALS, affordable))
        self._interval = trial.steps / intervals
        self._allowance = max(share / intervals, min(POINT_STEPS, trial.steps / 10))
        self._episodes, self._most = setup.curve_episodes, setup.episodes
        self._length: float | None = None  # of the last point's episodes
        self._env, self._seed, self._due = env, trial.seed, 0.0
        self._is_shown = not trial.is_tuning
        self._longest = longest_episode(trial.steps)
        self._origin = _clocks()
        self.points: dict[str, list[float]] = {"steps": [], "seconds": [], "return": []}

    def note(self, steps: int, act: Act) -> None:
        self.steps, (self.seconds, self.cpu_seconds) = steps, (_clocks() - self._origin).round(3)
        if steps >= self._due:
            self._due = (steps // self._interval + 1) * self._interval
            self.measure(act)

    def measure(self, act: Act) -> None:
        """Add the point for the last update, unless it is there."""
        if not self._is_shown or self.steps in self.points["steps"]:
            return
        paused, stream = _clocks(), 1 + len(self.points["steps"])
        seeds = fresh_seeds(self._seed, self._episodes or self._affordable(act), stream)
        returns, lengths = play(self._env, act, seeds, self._longest)
        value, self._length = float(np.mean(returns)), float(np.mean(lengths))
        for column, item in zip(
            self.points.values(), (self.steps, self.seconds, value), strict=True
        ):
            column.append(item)
        self._origin += _clocks() - paused

    def _affordable(self, act: Act) -> int:
        """The episodes of a point. Were its own to decide, their mean would be biased."""
        if self._most == 1:
            return 1
        if self._length is None:
            pilot = fresh_seeds(self._seed, 1, stream=2**30)
            self._length = play(self._env, act, pilot, self._longest)[1][0]
        return min(self._most, max(1, int(self._allowance / self._length)))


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
        if base is None:
            factory, implied = self.factories[trial.name], keywords(self.factories[trial.name])
        else:
            entry, options = SEARCHES[base], unitless.with_recipe(trial.options, entrant.recipe)
            factory, implied = entry.make, entry.implied(options["sigma0"])
            if base == "gradient-es" and unitless.RATE in options:
                factory, implied = unitless.UnitlessGradientES, {}
            trial = replace(trial, options={**(entry.aided if setup.aids else {}), **options})
        policy = new_policy(
            env, setup.policy, setup.hidden, trial.seed, setup.normalize, setup.mirror
        )
        learner = AskTellLearner(factory, (self.task, self.score_task), policy, trial, setup.aids)
        learner.options = implied | learner.options
        learner.adapts_step &= "sigma0" not in entrant.options  # one that is fixed is kept
        return learner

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
            curve = Curve(env, trial, self.plan.setup)
            act = learner.learn(curve.note)
            curve.measure(act)
            stem = self.plan.folder / trial.stem
            stem.parent.mkdir(parents=True, exist_ok=True)
            learner.save(stem)
            # The final environment may be slow, and is held out of the tuning.
            with (self.score_task if trial.is_tuning else self.final_task).opened() as judge:
                seeds = fresh_seeds(trial.seed, episodes)
                returns, lengths = play(judge, act, seeds, longest_episode(trial.steps))
        if not np.isfinite(sum(returns)):
            raise ValueError("the final policy's return is not finite")
        return {
            "score": float(np.mean(returns)),
            "returns": returns,
            "lengths": lengths,
            "steps_used": curve.steps,
            "seconds": curve.seconds,
            "cpu_seconds": curve.cpu_seconds,
            "curve": curve.points,
            "used": describe(learner.options),
            "versions": _versions(),
        }


def longest_episode(budget: int) -> int:
    """Where an episode with no time limit ends: none in training was longer than the budget."""
    return min(DEFAULT_MAX_STEPS, budget)


def _clocks() -> Any:
    return np.array([time.perf_counter(), time.process_time()])


def _versions() -> dict[str, str]:
    found = {}
    for name in LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found

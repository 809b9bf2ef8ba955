"""Playing a folder's policies again, which shows changes that random actions never come upon."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from gcmc_opt.comparison.behaviour import TOLERANCE
from gcmc_opt.comparison.plan import Plan, Trial
from gcmc_opt.comparison.trial import longest_episode
from gcmc_opt.rl import load_policy
from gcmc_opt.training.settings.tasks import Task, fresh_seeds, play

RUNS, EPISODES = 4, 3  # but a run of each optimizer, if there are more of those
SIGNIFICANCE = 1e-3

Pairs = list[tuple[float, float]]  # the return of an episode then, and now


class _OtherSpaces(Exception):
    pass


def difference(plan: Plan, task: Task, suspect: bool, exact: bool) -> str | None:
    """How the stored policies fare otherwise on `task` than they did, or None if they do not.

    Rounding or chance may part single episodes, so as a rule only a shift that is common to them
    counts.

    Args:
        plan: Its reported runs are played.
        task: The one on which their final scores were taken.
        suspect: The task may have been edited. Otherwise one episode that agrees settles it.
        exact: It has been edited, and rounds as it did. Then any episode that differs counts.
    """
    trials = sorted(_stored(plan), key=lambda trial: trial.seed)
    if not trials:
        return None
    chosen = trials[: max(RUNS, len(plan.entrants))]
    best = max(trials, key=lambda trial: (plan.result(trial) or {})["score"])
    try:
        if not suspect and not _parted(_played(plan, task, [best], 1)):
            return None
        pairs = _played(plan, task, chosen, EPISODES)
        if exact and (parted := _parted(pairs + _played(plan, task, [best], EPISODES))):
            every = [*chosen, best]
            if _played(plan, task, every, EPISODES) == _played(plan, task, every, EPISODES):
                return _sentence(*parted[0])
    except _OtherSpaces:
        return "Its policies were made for other spaces"
    return _shift(pairs)


def _stored(plan: Plan) -> Iterator[Trial]:
    for name in plan.entrants:
        for trial in plan.reported(name):
            has_policy = (plan.folder / f"{trial.stem}.npz").is_file()
            if has_policy and "returns" in (plan.result(trial) or {}):
                yield trial


def _played(plan: Plan, task: Task, trials: list[Trial], episodes: int) -> Pairs:
    pairs: Pairs = []
    for trial in trials:
        policy = load_policy(plan.folder / f"{trial.stem}.npz")
        then = (plan.result(trial) or {})["returns"][:episodes]
        with task.opened() as env:
            try:
                policy.check_spaces(env.observation_space, env.action_space)
            except ValueError:
                raise _OtherSpaces from None
            # An error of the environment's own shows in the runs, with its traceback.
            with contextlib.suppress(Exception):
                seeds = fresh_seeds(trial.seed, len(then))
                pairs += zip(
                    then, play(env, policy, seeds, longest_episode(trial.steps))[0], strict=True
                )
    return pairs


def _parted(pairs: Pairs) -> Pairs:
    size = max((abs(then) for then, _ in pairs), default=0)
    return [(then, now) for then, now in pairs if not abs(now - then) <= TOLERANCE * size]


def _shift(pairs: Pairs) -> str | None:
    """Student's test on the differences. Episodes that are copies of each other count once."""
    if (n := len({*pairs})) < 3:
        return None
    then, now = np.transpose(sorted({*pairs}))
    noise = (now - then).std(ddof=1) / math.sqrt(n) * special.stdtrit(n - 1, 1 - SIGNIFICANCE / 2)
    is_shifted = abs(now.mean() - then.mean()) > noise + TOLERANCE * np.abs(then).mean()
    return _sentence(then.mean(), now.mean()) if is_shifted else None


def _sentence(then: float, now: float) -> str:
    return f"Its policies earn {now:.6g} where they earned {then:.6g}"

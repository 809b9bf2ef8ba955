"""Whether the task at hand is the one whose runs a folder holds."""

import math

import numpy as np
from scipy import special

from gcmc_opt._support import archive
from gcmc_opt.comparison import behaviour
from gcmc_opt.comparison.plan import Plan, Trial
from gcmc_opt.comparison.records import MANIFEST
from gcmc_opt.comparison.trial import Arena, longest_episode
from gcmc_opt.rl import load_policy
from gcmc_opt.training.settings.tasks import Task, fresh_seeds, play

ROLES = ("training", "scoring", "final")
REPLAYED_RUNS, REPLAYED_EPISODES = 4, 3
SIGNIFICANCE = 1e-3


def recognise(arena: Arena, redo: bool) -> bool:
    """Note in the plan what its task does. True if another task has taken the old one's place.

    Raises:
        ValueError: The task has changed, and `redo` does not allow its runs to be dropped.
    """
    plan = arena.plan
    change = _change(arena) if plan.behaviour else _change_since_format_3(arena)
    has_runs = any(plan.result(trial) for trial in _trials(plan, tuning=True))
    if change and has_runs and not redo:
        raise ValueError(
            f"{plan.folder} holds the runs of another task. {change}. Choose another --out, or "
            "replace all its runs with --redo-stale"
        )
    if change:
        plan.edition, plan.landmarks = plan.edition + 1, {}
        if not plan.behaviour or plan.threshold == registered_threshold(plan):
            plan.threshold = None
    if change or not plan.behaviour:
        tasks = _tasks(arena)
        distinct = [i for i, task in enumerate(tasks) if i == 0 or task != tasks[i - 1]]
        plan.behaviour = {ROLES[i]: behaviour.observe(tasks[i]) for i in distinct}
    return bool(change)


def registered_threshold(plan: Plan) -> float | None:
    """The `reward_threshold` of the environment on which final scores are taken."""
    known = [plan.behaviour[role]["threshold"] for role in ROLES if role in plan.behaviour]
    return None if not known or known[-1] is None else float(known[-1])


def _tasks(arena: Arena) -> list[Task]:
    return [arena.task, arena.score_task, arena.final_task]


def _trials(plan: Plan, tuning: bool) -> list[Trial]:
    stages = (plan.reported, plan.tuning)[: 1 + tuning]
    return [trial for name in plan.entrants for stage in stages for trial in stage(name)]


def _change(arena: Arena) -> str | None:
    plan, last = arena.plan, None
    with archive.damaged(plan.folder / MANIFEST):
        known = plan.behaviour["training"]
    for role, task in zip(ROLES, _tasks(arena), strict=True):
        if role not in plan.behaviour and task == last:
            continue
        known, last = plan.behaviour.get(role, known), task  # it was the same as the one before
        if found := behaviour.difference(task, known):
            return f"The {role} environment has changed: {found}"
    return None


def _change_since_format_3(arena: Arena) -> str | None:
    """Older folders did not note what their task does, but their policies can be played again.

    Rounding may part single episodes, so only a shift that is common to them counts.
    """
    plan, pairs = arena.plan, set()
    stored = [
        (trial, result, path)
        for trial in _trials(plan, tuning=False)
        if "returns" in (result := plan.result(trial) or {})
        and (path := plan.folder / f"{trial.stem}.npz").is_file()
    ]
    for trial, result, path in stored[:REPLAYED_RUNS]:
        policy, then = load_policy(path), result["returns"][:REPLAYED_EPISODES]
        with arena.final_task.opened() as env:
            try:
                policy.check_spaces(env.observation_space, env.action_space)
            except ValueError:
                return "Its policies were made for other spaces"
            seeds = fresh_seeds(trial.seed, len(then))
            now = play(env, policy, seeds, longest_episode(trial.steps))[0]
        pairs |= {*zip(then, now, strict=True)}
    if len(pairs) < 3:
        return None
    old, new = np.transpose(sorted(pairs))
    shifts = new - old
    error = shifts.std(ddof=1) / math.sqrt(len(pairs))
    noise = error * special.stdtrit(len(pairs) - 1, 1 - SIGNIFICANCE / 2)
    if abs(shifts.mean()) > noise + behaviour.TOLERANCE * np.abs(old).mean():
        return f"Its policies earn {new.mean():.4g} where they earned {old.mean():.4g}"
    return None

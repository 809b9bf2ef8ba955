"""Whether the task at hand is the one whose runs a folder holds."""

from gcmc_opt._support.trees import Tree
from gcmc_opt.comparison import behaviour, origins, replay
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.trial import Arena
from gcmc_opt.training.settings.tasks import Task

ROLES = ("training", "scoring", "final")


def recognise(arena: Arena, redo: bool) -> bool:
    """Note in the plan what its task does. True if another task has taken the old one's place.

    Raises:
        ValueError: The task has changed, and `redo` does not allow its runs to be dropped.
    """
    plan, tasks = arena.plan, [arena.task, arena.score_task, arena.final_task]
    with arena.final_task.opened() as env:
        code = origins.of_task(arena.final_task.source, env)
    change = _change(plan, tasks) if plan.behaviour else None
    change = change or _change_in_replay(plan, arena.final_task, code)
    trials = (t for name in plan.entrants for t in (*plan.tuning(name), *plan.reported(name)))
    if change and not redo and any(map(plan.result, trials)):
        raise ValueError(
            f"{plan.folder} holds the runs of another task. {change}. Choose another --out, or "
            "replace all its runs with --redo-stale"
        )
    if change:
        plan.edition, plan.landmarks = plan.edition + 1, {}
        if not plan.behaviour or plan.threshold == registered_threshold(plan):
            plan.threshold = None
    if change or not plan.behaviour:
        distinct = [i for i, task in enumerate(tasks) if i == 0 or task != tasks[i - 1]]
        plan.behaviour = {ROLES[i]: behaviour.observe(tasks[i]) for i in distinct}
    known(plan, "final")["code"] = code
    return bool(change)


def known(plan: Plan, role: str) -> Tree:
    """What was observed of an environment. One that is the same as the one before has no entry."""
    roles = [name for name in ROLES[: ROLES.index(role) + 1] if name in plan.behaviour]
    return plan.behaviour[roles[-1]] if roles else {}


def registered_threshold(plan: Plan, role: str = "final") -> float | None:
    """The `reward_threshold` of one of the environments."""
    threshold = known(plan, role).get("threshold")
    return None if threshold is None else float(threshold)


def _change(plan: Plan, tasks: list[Task]) -> str | None:
    for role, task, before in zip(ROLES, tasks, [None, *tasks], strict=False):
        is_its_own = role in plan.behaviour or task != before
        if is_its_own and (found := behaviour.difference(task, known(plan, role))):
            return f"The {role} environment has changed: {found}"
    return None


def _change_in_replay(plan: Plan, task: Task, code: str) -> str | None:
    """Folders from before format 4 know neither the code nor the episodes of their task."""
    then = known(plan, "final")
    is_edited = then.get("code") != code
    is_exact = is_edited and bool(then) and behaviour.rounds_alike(task, then)
    return replay.difference(plan, task, suspect=is_edited, exact=is_exact)

"""Setting a comparison up: everything that can be wrong is found before anything starts."""

import contextlib
import inspect
import warnings
from collections.abc import Iterator
from pathlib import Path

from gcmc_opt.comparison import behaviour, entrants, factories, origins, recognition
from gcmc_opt.comparison.entrants import Request
from gcmc_opt.comparison.plan import Plan, Trial
from gcmc_opt.comparison.schedule import Assignment
from gcmc_opt.comparison.shared import checked_threshold, settle
from gcmc_opt.comparison.study import Settings
from gcmc_opt.comparison.trial import Arena
from gcmc_opt.training.settings import networks
from gcmc_opt.training.settings.tasks import Task

_REFUSALS = (TypeError, ValueError, AssertionError, ArithmeticError, LookupError, RuntimeError)


def prepare(
    where: Plan | Path, settings: Settings, asked: Request, redo: bool, others: list[Plan]
) -> Assignment:
    """What is to run on one task. Nothing is written.

    Args:
        where: The task's plan, or the folder for a new one.
        settings: Those that the caller gave for it.
        asked: The optimizers.
        redo: Whether a task that has changed may take the old one's place.
        others: The plans of the other tasks.
    """
    shared = dict(settings)
    env, final_env, threshold = (shared.pop(key, None) for key in ("env", "final_env", "threshold"))
    old = where if isinstance(where, Plan) else None
    task, score_task, final_task, setup = settle(old, env, final_env, shared)
    plan = where if isinstance(where, Plan) else Plan(where, setup, None, {})
    plan.functions = sorted({each.name for each in (task, final_task) if callable(each.source)})
    arena = Arena(plan, task, score_task, final_task, asked.factories)
    _check_spaces(arena)
    if recognition.recognise(arena, redo):
        plan.entrants = {name: entrants.fitted(e, plan, task) for name, e in plan.entrants.items()}
    if behaviour.share_world(score_task, task):
        warnings.warn(
            f"two copies of {task.name} share one world, as they do on pybullet's default "
            "connection. A run keeps several open, so its curve and its score may be wrong; give "
            "each a simulator of its own",
            RuntimeWarning,
            stacklevel=3,
        )
    names = entrants.enter(plan, task, asked, others)
    _rehearse(arena, names)
    if threshold is not None:
        plan.threshold = checked_threshold(threshold)
    elif plan.threshold is None:
        plan.threshold = recognition.registered_threshold(plan)
    return Assignment("", arena, names)


def _check_spaces(arena: Arena) -> None:
    setup = arena.plan.setup
    with arena.task.opened() as env:
        policy = networks.new_policy(env, setup.policy, setup.hidden, 0, True, setup.mirror)
    for task in (arena.score_task, arena.final_task):
        if task != arena.task:
            with _naming_the_way_out(arena.task), task.opened() as env:
                policy.check_spaces(env.observation_space, env.action_space)


@contextlib.contextmanager
def _naming_the_way_out(training: Task) -> Iterator[None]:
    """The final environment may need a package that training does not, as the Minitaur's does."""
    try:
        yield
    except ImportError as error:
        advice = f"`--final-env {training.name}` scores on the training environment instead"
        raise ModuleNotFoundError(f"{str(error).rstrip('.')}. {advice}") from error


def _rehearse(arena: Arena, names: list[str]) -> None:
    """Build every setting once, and note what its runs will be made by."""
    plan, unseen = arena.plan, {}
    if not all(known["repeatable"] for known in plan.behaviour.values()):
        # Its episodes cannot vouch for it, so what it was made from has to.
        sources = [factories.digest(task.source) for task in (arena.task, arena.final_task)]
        unseen["the environment's arguments"] = " ".join(sources)
    with arena.task.opened() as env, arena.final_task.opened() as judge:
        for name in names:
            base, factory = plan.entrants[name].base, arena.factories.get(name)
            plan.origins[name] = origins.of_run(base, factory, [env, judge]) | unseen
            for options in plan.entrants[name].settings():
                try:
                    if factory:
                        # Not called: an error inside a user's factory is a failed run.
                        rest = {key: value for key, value in options.items() if key != "sigma0"}
                        inspect.signature(factory).bind(0, 0, seed=0, **rest)
                    else:
                        arena.learner(Trial(name, options, plan.setup.steps, 0), env).close()
                except _REFUSALS as error:
                    raise ValueError(f"cannot start {name}: {error}") from error

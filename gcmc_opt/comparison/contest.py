"""Setting a comparison up: everything that can be wrong is found before anything starts."""

import contextlib
import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from gcmc_opt._support import checks, files
from gcmc_opt.comparison import origins, recipes, sb3, summary
from gcmc_opt.comparison.plan import MANIFEST, Entrant, Plan, Trial, default_grid
from gcmc_opt.comparison.report import report
from gcmc_opt.comparison.schedule import Listener, execute
from gcmc_opt.comparison.shared import default_step, settle
from gcmc_opt.comparison.trial import Arena
from gcmc_opt.optimizers.registry import SEARCHES, SIGMA0, Factory
from gcmc_opt.training.running import folders
from gcmc_opt.training.settings import limits, literals, networks, search_options, text
from gcmc_opt.training.settings.config import given
from gcmc_opt.training.settings.tasks import EnvSource, Task

Optimizers = str | Iterable[str] | Mapping[str, str | Factory]


def compare(
    env: EnvSource | None = None,
    optimizers: Optimizers | None = None,
    *,
    out: files.PathLike,
    seeds: int | None = None,
    steps: int | None = None,
    policy: str | None = None,
    hidden: Sequence[int] | None = None,
    env_args: Mapping[str, Any] | None = None,
    score_env_args: Mapping[str, Any] | None = None,
    wrappers: Sequence[str] | None = None,
    aids: bool | None = None,
    normalize: bool | None = None,
    final_env: EnvSource | None = None,
    episodes: int | None = None,
    threshold: float | None = None,
    grid: Sequence[float] | None = None,
    popsizes: Sequence[int | None] | None = None,
    tuning_seeds: int | None = None,
    tuning_steps: int | None = None,
    widen: bool | None = None,
    retry_failed: bool = False,
    redo_stale: bool = False,
    workers: int | None = None,
    log: Listener | None = None,
) -> list[dict[str, Any]]:
    """Tune each optimizer, train it over seeds, and write tables and plots to `out`.

        compare("CartPole-v1", {"mine": make, "cma": "cma"}, seeds=5, steps=50_000, out="runs/a")

    Runs that `out` already holds are not repeated. An argument left at None is taken from
    `out`, or in a new folder has the default given below.

    Args:
        env: A Gymnasium id, or a function that makes the environment. `gcmc/Minitaur-v0`.
        optimizers: Names from `gcmc`, `gradient-es`, `openai-es`, `cma`, `cma-diagonal`, `ars` and
            `ppo`, each with optional fixed settings, as in `cma:popsize=40`; or a mapping from
            labels to such names or to factories. `factory(x0, sigma0, seed=seed)`, with `x0` of
            shape (d,), returns an object with `ask()`, `tell(X, values)`, and `mean` or
            `result.xfavorite`. It is told negated returns, unless its `maximize` is true.
            `gcmc` and `cma`.
        out: The folder of the comparison.
        seeds: The number of reported runs for each optimizer. 10.
        steps: The budget of a run, in environment steps. 500,000.
        policy: `linear`, `mlp` or `oscillator`. `linear`.
        hidden: The layer sizes of an `mlp`, or the one size of a `recurrent` policy. As in
            `gcmc train`.
        env_args: Keyword arguments for `env` and `final_env`.
        score_env_args: Keyword arguments on top of those, wherever a policy is scored.
        wrappers: Each as `MODULE:NAME`, the innermost first.
        aids: Whether the ask/tell optimizers get the training aids, and keep their best policy.
            True.
        normalize: Whether observations are normalised. True.
        final_env: Where the reported scores are taken. `env`, or the Minitaur's reference physics.
        episodes: The number of episodes in a final score. 10.
        threshold: The return that counts as solved. The environment's `reward_threshold`.
        grid: The values of `sigma0` to tune over. 0.3, 1 and 3 times the default: that
            of `gcmc train`, or for `ars` and `ppo` that of their published settings.
        popsizes: Population sizes to cross with `grid`, given to a factory as `popsize=`. None
            among them stands for the optimizer's default, which is all that is tried otherwise.
        tuning_seeds: Unreported runs for each point of the grid. 2. With 0, the point nearest
            to the default `sigma0` is taken.
        tuning_steps: The budget of a tuning run. `steps`.
        widen: While the best `sigma0` lies at an end of the grid, add the next one beyond it, up
            to four times. False.
        retry_failed: Repeat the runs that failed.
        redo_stale: Repeat the runs whose code has changed since. Otherwise they are kept, and the
            log and the report name them.
        workers: The number of runs at once, each on one core. All cores.
        log: Called with a line of progress at the start and after each run.

    Returns:
        The rows of `summary.csv`, best first, with None for a figure that cannot be had.
    """
    folder = files.as_path(out)
    workers = None if workers is None else limits.count("workers", workers)
    limits.local_workers(workers)
    shared = given({"steps": steps, "episodes": episodes, "policy": policy, "hidden": hidden})
    shared |= given({"aids": aids, "normalize": normalize, "wrappers": wrappers})
    shared |= given({"env_args": env_args, "score_env_args": score_env_args})
    effort = _effort(seeds, grid, popsizes, tuning_seeds, tuning_steps)
    if widen not in (None, True, False):
        raise TypeError(f"widen must be True or False, got {widen!r}")
    effort |= given({"widen": None if widen is None else bool(widen)})
    with contextlib.ExitStack() as stack:
        old = None
        if (folder / MANIFEST).exists():
            stack.enter_context(folders.locked(folder))
            old = Plan.load(folder)
        elif not folders.is_vacant(folder):
            raise ValueError(f"{folder} holds something else; choose a new folder for --out")
        task, score_task, final_task, setup = settle(old, env, final_env, shared)
        plan = old or Plan(folder, setup, None, {})
        names, factories = _enter(plan, optimizers, effort, task)
        arena = Arena(plan, task, score_task, final_task, factories)
        _rehearse(arena, names, threshold)
        if old is None:
            stack.enter_context(folders.locked(folder))
            if (folder / MANIFEST).exists():
                raise ValueError(f"another comparison has just been written to {folder}")
        plan.save()
        plan.redoing = {*names} if redo_stale else set()
        if log and (note := summary.staleness(plan, names, plain=True)):
            log(note)
        for name in names if retry_failed else ():
            plan.forget_failures(name)
        try:
            execute(arena, names, workers, log)
        except KeyboardInterrupt:
            report(folder)
            raise
        return report(folder)


def _effort(seeds: Any, grid: Any, popsizes: Any, tuning_seeds: Any, steps: Any) -> dict[str, Any]:
    """The fields of `Entrant` that the caller set."""
    effort = given({"seeds": seeds, "tuning_seeds": tuning_seeds, "tuning_steps": steps})
    for name, value in effort.items():
        effort[name] = limits.count(name, value)
    if grid is not None:
        values = limits.few("grid", literals.items(grid))
        effort["grid"] = sorted({limits.amount("grid", value) for value in values})
    if popsizes is not None:
        sizes = limits.few("popsizes", literals.items(popsizes))
        effort["popsizes"] = [n if n is None else limits.count("popsizes", n) for n in sizes]
    if [] in effort.values():
        raise ValueError("grid and popsizes must hold at least one value")
    return effort


def _enter(
    plan: Plan, optimizers: Optimizers | None, effort: dict[str, Any], task: Task
) -> tuple[list[str], dict[str, Factory]]:
    """Add the optimizers to `plan`. A newcomer gets the effort that the last one got."""
    if optimizers is None and plan.entrants:
        names = [name for name, entrant in plan.entrants.items() if entrant.base]
        plan.entrants |= {name: replace(plan.entrants[name], **effort) for name in names}
        return names, {}
    if not isinstance(optimizers, Mapping):
        typed = literals.items("gcmc,cma" if optimizers is None else optimizers)
        if not all(isinstance(item, str) for item in typed):
            raise TypeError("optimizers must be names, or a mapping from labels to factories")
        optimizers = {_spelled(item): item for item in typed}
    if not optimizers:
        raise ValueError("optimizers is empty; name at least one")
    limits.few("optimizers", list(optimizers))
    default = Entrant(None, {}, 10, default_grid(SIGMA0), [None], 2, plan.setup.steps)
    pattern = [default, *plan.entrants.values()][-1]
    factories, sigma0 = {}, default_step(task, plan.setup)
    for name, source in optimizers.items():
        if (
            not isinstance(name, str)
            or not name
            or not (isinstance(source, str) or callable(source))
        ):
            raise TypeError(f"optimizers must map labels to names or factories, got {name!r}")
        base, options = _parse(source) if isinstance(source, str) else (None, {})
        if not isinstance(source, str):
            factories[name] = source
        own, recipe = sigma0, {}
        if base in sb3.NAMES:
            with task.opened() as env:
                recipe = recipes.find(base, env)
            own = recipes.sigma0_of(base, recipe)
        grid = default_grid(own) if pattern.grid == default_grid(pattern.sigma0) else pattern.grid
        newcomer = replace(
            pattern, base=base, options=options, grid=grid, sigma0=own, recipe=recipe
        )
        known = plan.entrants.get(name, newcomer)
        if (known.base, known.options) != (base, options):
            raise ValueError(f"{name!r} is another optimizer in {plan.folder}; use another label")
        plan.entrants[name] = replace(known, **effort)
    return list(optimizers), factories


def _spelled(typed: str) -> str:
    name, colon, settings = typed.partition(":")
    return text.dashed(name) + colon + settings


def _parse(typed: str) -> tuple[str, dict[str, Any]]:
    name, *settings = literals.split(_spelled(typed), ":")
    checks.choice("optimizer", name, [*SEARCHES, *sb3.NAMES])
    options = literals.assignments(settings)
    fixed = (
        {"sigma0": limits.amount("sigma0", options.pop("sigma0"))} if "sigma0" in options else {}
    )
    if name in sb3.NAMES:
        return name, fixed | sb3.checked_options(name, options)
    search_options.refuse_idle_options(options)
    return name, fixed | search_options.checked_options(name, options)


def _rehearse(arena: Arena, names: list[str], threshold: float | None) -> None:
    """Build every environment and setting once, and settle the origins and the threshold."""
    plan = arena.plan
    with arena.task.opened() as env, arena.final_task.opened() as judge:
        policy = networks.new_policy(env, plan.setup.policy, plan.setup.hidden, 0, True)
        policy.check_spaces(judge.observation_space, judge.action_space)
        for name in names:
            base, factory = plan.entrants[name].base, arena.factories.get(name)
            plan.origins[name] = origins.of_run(base, factory, [env, judge])
            for options in plan.entrants[name].settings():
                try:
                    if name in arena.factories:
                        # Not called: an error inside a user's factory is a failed run.
                        rest = {key: value for key, value in options.items() if key != "sigma0"}
                        inspect.signature(arena.factories[name]).bind(0, 0, seed=0, **rest)
                    else:
                        arena.learner(Trial(name, options, plan.setup.steps, 0), env).close()
                except (
                    TypeError,
                    ValueError,
                    AssertionError,
                    ArithmeticError,
                    LookupError,
                    RuntimeError,
                ) as error:
                    raise ValueError(f"cannot start {name}: {error}") from error
        if threshold is not None:
            number = checks.floats("threshold", threshold)
            if number.size != 1 or not math.isfinite(number.item()):
                raise ValueError(f"threshold must be finite, and one number; got {threshold!r}")
            plan.threshold = number.item()
        elif plan.threshold is None and judge.spec and judge.spec.reward_threshold is not None:
            plan.threshold = float(judge.spec.reward_threshold)

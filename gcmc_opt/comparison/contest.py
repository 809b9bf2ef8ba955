"""Setting a comparison up: everything that can be wrong is found before anything starts."""

import contextlib
import inspect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from gcmc_opt._support import checks, files
from gcmc_opt.comparison import sb3
from gcmc_opt.comparison.plan import GRID, MANIFEST, Entrant, Plan, Setup, Trial, stored
from gcmc_opt.comparison.report import report
from gcmc_opt.comparison.schedule import Listener, execute
from gcmc_opt.comparison.trial import Arena
from gcmc_opt.optimizers.registry import SEARCHES, Factory
from gcmc_opt.training import folders, tasks, text
from gcmc_opt.training.config import given
from gcmc_opt.training.tasks import EnvSource, Task

MAX_SEEDS = 1000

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
    final_env: EnvSource | None = None,
    episodes: int | None = None,
    threshold: float | None = None,
    grid: Sequence[float] | None = None,
    popsizes: Sequence[int | None] | None = None,
    tuning_seeds: int | None = None,
    tuning_steps: int | None = None,
    retry_failed: bool = False,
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
        policy: `linear` or `mlp`. `linear`.
        hidden: The layer sizes of an `mlp`. (32, 32).
        env_args: Keyword arguments for `env` and `final_env`.
        final_env: Where the reported scores are taken. `env`, or the Minitaur's reference physics.
        episodes: The number of episodes in a final score. 10.
        threshold: The return that counts as solved. The environment's `reward_threshold`.
        grid: The values of `sigma0` to tune over. 0.03, 0.1 and 0.3.
        popsizes: Population sizes to cross with `grid`, given to a factory as `popsize=`. None
            among them stands for the optimizer's default, which is all that is tried otherwise.
        tuning_seeds: Unreported runs for each point of the grid. 2. With 0, the point nearest
            to `sigma0` = 0.1 is taken.
        tuning_steps: The budget of a tuning run. `steps`.
        retry_failed: Repeat the runs that failed.
        workers: The number of runs at once, each on one core. All cores.
        log: Called with a line of progress at the start and after each run.

    Returns:
        The rows of `summary.csv`, best first, with None for a figure that cannot be had.
    """
    folder = files.as_path(out)
    workers = None if workers is None else checks.count("workers", workers)
    shared = given({"steps": steps, "episodes": episodes, "policy": policy, "hidden": hidden})
    effort = _effort(seeds, grid, popsizes, tuning_seeds, tuning_steps)
    with contextlib.ExitStack() as stack:
        old = None
        if (folder / MANIFEST).exists():
            stack.enter_context(folders.locked(folder))
            old = Plan.load(folder)
        elif not folders.is_vacant(folder):
            raise ValueError(f"{folder} holds something else; choose a new folder for --out")
        task, final_task, setup = _setup(old, env, final_env, env_args, shared)
        plan = old or Plan(folder, setup, None, {})
        names, factories = _enter(plan, optimizers, effort)
        arena = Arena(plan, task, final_task, factories)
        _rehearse(arena, names, threshold)
        if old is None:
            stack.enter_context(folders.locked(folder))
            if (folder / MANIFEST).exists():
                raise ValueError(f"another comparison has just been written to {folder}")
        plan.save()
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
        effort[name] = checks.count(name, value, minimum=0 if name == "tuning_seeds" else 1)
        if name.endswith("seeds") and value > MAX_SEEDS:
            raise ValueError(f"{name} is limited to {MAX_SEEDS:,}, got {value!r}")
    if grid is not None:
        effort["grid"] = sorted({checks.positive("grid", value) for value in text.items(grid)})
    if popsizes is not None:
        sizes = text.items(popsizes)
        effort["popsizes"] = [n if n is None else checks.count("popsizes", n) for n in sizes]
    if [] in effort.values():
        raise ValueError("grid and popsizes must hold at least one value")
    return effort


def _setup(
    old: Plan | None, env: Any, final_env: Any, env_args: Any, shared: dict[str, Any]
) -> tuple[Task, Task, Setup]:
    then = asdict(old.setup) if old else {}
    if env_args is None:
        env_args = then.get("env_args", {})
    task = Task(tasks.registered(env or then.get("env", tasks.MINITAUR)), env_args)
    if final_env is None and old:
        final_env = task.source if old.setup.final_env == old.setup.env else old.setup.final_env
    elif final_env is None:
        final_env = tasks.reference(task.source)
    final_task = Task(tasks.registered(final_env), env_args)
    values: dict[str, Any] = {"policy": "linear", "hidden": None}
    values |= {"steps": tasks.STEPS, "episodes": 10} | then
    if shared.get("policy", values["policy"]) != values["policy"]:
        values["hidden"] = None
    values |= shared
    setup = Setup(
        task.name,
        stored(dict(env_args)),
        final_task.name,
        values["policy"],
        tasks.layers(values["policy"], values["hidden"]),
        checks.count("steps", values["steps"]),
        checks.count("episodes", values["episodes"]),
    )
    for name, value in asdict(setup).items():
        if old and then[name] != value:
            raise ValueError(
                f"{old.folder} holds a comparison with {name} = {then[name]!r}, not {value!r}; "
                "leave that setting out, or choose another --out"
            )
    return task, final_task, setup


def _enter(
    plan: Plan, optimizers: Optimizers | None, effort: dict[str, Any]
) -> tuple[list[str], dict[str, Factory]]:
    """Add the optimizers to `plan`. A newcomer gets the effort that the last one got."""
    if optimizers is None and plan.entrants:
        names = [name for name, entrant in plan.entrants.items() if entrant.base]
        plan.entrants |= {name: replace(plan.entrants[name], **effort) for name in names}
        return names, {}
    if not isinstance(optimizers, Mapping):
        typed = text.items("gcmc,cma" if optimizers is None else optimizers)
        if not all(isinstance(item, str) for item in typed):
            raise TypeError("optimizers must be names, or a mapping from labels to factories")
        optimizers = {_spelled(item): item for item in typed}
    if not optimizers:
        raise ValueError("optimizers is empty; name at least one")
    default = Entrant(None, {}, 10, list(GRID), [None], 2, plan.setup.steps)
    pattern = [default, *plan.entrants.values()][-1]
    factories = {}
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
        known = plan.entrants.get(name, replace(pattern, base=base, options=options))
        if (known.base, known.options) != (base, options):
            raise ValueError(f"{name!r} is another optimizer in {plan.folder}; use another label")
        plan.entrants[name] = replace(known, **effort)
    return list(optimizers), factories


def _spelled(typed: str) -> str:
    name, colon, settings = typed.partition(":")
    return text.dashed(name) + colon + settings


def _parse(typed: str) -> tuple[str, dict[str, Any]]:
    name, *settings = _spelled(typed).split(":")
    options = text.assignments(settings)
    if "sigma0" in options:
        options["sigma0"] = checks.positive("sigma0", options["sigma0"])
    return checks.choice("optimizer", name, [*SEARCHES, *sb3.NAMES]), options


def _rehearse(arena: Arena, names: list[str], threshold: float | None) -> None:
    """Build every environment and setting once, and settle the threshold."""
    plan = arena.plan
    with arena.task.opened() as env, arena.final_task.opened() as judge:
        policy = tasks.new_policy(env, plan.setup.hidden, 0)
        policy.check_spaces(judge.observation_space, judge.action_space)
        for name in names:
            for options in plan.entrants[name].settings():
                try:
                    if name in arena.factories:
                        # Not called: an error inside a user's factory is a failed run.
                        rest = {key: value for key, value in options.items() if key != "sigma0"}
                        inspect.signature(arena.factories[name]).bind(0, 0, seed=0, **rest)
                    else:
                        arena.learner(Trial(name, options, plan.setup.steps, 0), env).close()
                except (TypeError, ValueError, AssertionError) as error:
                    raise ValueError(f"cannot start {name}: {error}") from error
        if threshold is not None:
            plan.threshold = checks.floats("threshold", threshold).item()
            if not math.isfinite(plan.threshold):
                raise ValueError(f"threshold must be finite, got {threshold!r}")
        elif plan.threshold is None and judge.spec and judge.spec.reward_threshold is not None:
            plan.threshold = float(judge.spec.reward_threshold)

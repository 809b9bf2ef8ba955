"""From what the user asks for to the entrants of a plan, with their grids."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt.comparison import recipes, sb3, unitless
from gcmc_opt.comparison.plan import Entrant, Options, Plan, default_grid
from gcmc_opt.comparison.records import stored
from gcmc_opt.comparison.shared import default_step
from gcmc_opt.optimizers.registry import SEARCHES, SIGMA0, Factory
from gcmc_opt.training.settings import limits, literals, search_options, text
from gcmc_opt.training.settings.config import given
from gcmc_opt.training.settings.tasks import Task

MOST_SETTINGS = 10_000

Optimizers = str | Iterable[str] | Mapping[str, str | Factory]
Grids = Mapping[str, Mapping[str, Iterable[Any]]]


@dataclass(frozen=True)
class Request:
    """What one call asks of the optimizers, on every task.

    Attributes:
        sources: A name or a factory for each label; None for all that the folder can run.
        effort: The fields of `Entrant` that the caller set.
        grids: By label, or by the name of an optimizer, the values of its options.
    """

    sources: dict[str, str | Factory] | None
    effort: dict[str, Any]
    grids: dict[str, dict[str, list[Any]]]

    @property
    def factories(self) -> dict[str, Factory]:
        return {name: source for name, source in (self.sources or {}).items() if callable(source)}


def request(optimizers: Optimizers | None, grids: Grids | None, **effort: Any) -> Request:
    """The arguments of `compare`, checked as far as they can be without a task."""
    sources = None if optimizers is None else _sources(optimizers)
    return Request(sources, _effort(given(effort)), _grids({} if grids is None else grids))


def enter(plan: Plan, task: Task, asked: Request, others: list[Plan]) -> list[str]:
    """Add the optimizers to `plan`, and return the labels of those that are to run.

    It also gets those of the `others`, the plans of the other tasks. A newcomer gets the effort
    that the last one got.
    """
    for other in others:
        for name, entrant in other.entrants.items():
            if name not in plan.entrants:
                if entrant.tuning_steps == other.setup.steps:
                    entrant = replace(entrant, tuning_steps=plan.setup.steps)
                plan.entrants[name] = fitted(entrant, plan, task)
    if asked.sources is None and plan.entrants:
        names = [name for name, entrant in plan.entrants.items() if entrant.base]
        # A factory is not at hand, but the report must say that its runs are missing.
        for name in plan.entrants.keys() - names if "seeds" in asked.effort else ():
            plan.entrants[name] = replace(plan.entrants[name], seeds=asked.effort["seeds"])
    else:
        names = _add(plan, task, asked.sources or _sources("gcmc,cma"))
    plan.entrants |= {name: replace(plan.entrants[name], **asked.effort) for name in names}
    _set_grids(plan, names, asked.grids)
    return names


def fitted(entrant: Entrant, plan: Plan, task: Task) -> Entrant:
    """`entrant` with the defaults for its optimizer on this task. A grid that was given stays."""
    if entrant.base in sb3.NAMES:
        with task.opened() as env:
            recipe = recipes.find(entrant.base, env)
        sigma0 = recipes.sigma0_of(entrant.base, recipe)
    else:
        recipe = dict(unitless.RECIPE) if entrant.base == "gradient-es" else {}
        sigma0 = default_step(task, plan.setup)
    grid = default_grid(sigma0) if entrant.grid == default_grid(entrant.sigma0) else entrant.grid
    return replace(entrant, grid=grid, sigma0=sigma0, recipe=recipe)


def _add(plan: Plan, task: Task, sources: dict[str, str | Factory]) -> list[str]:
    default = Entrant(None, {}, 10, default_grid(SIGMA0), [None], 2, plan.setup.steps)
    pattern = [default, *plan.entrants.values()][-1]
    for name, source in sources.items():
        base, options = _parse(source) if isinstance(source, str) else (None, {})
        if name not in plan.entrants:
            newcomer = replace(pattern, base=base, options=options, grids={})
            plan.entrants[name] = fitted(newcomer, plan, task)
        if (plan.entrants[name].base, plan.entrants[name].options) != (base, options):
            raise ValueError(f"{name!r} is another optimizer in {plan.folder}; use another label")
    return list(sources)


def _set_grids(plan: Plan, names: list[str], grids: dict[str, dict[str, list[Any]]]) -> None:
    """A grid goes to the row of that label; if there is none, to all rows of that optimizer."""
    for key, axes in grids.items():
        labelled = [name for name in names if name in (key, _spelled(key))]
        rows = labelled or [name for name in names if plan.entrants[name].base == _spelled(key)]
        if not rows:
            raise ValueError(f"grids names {key!r}, but the optimizers are {', '.join(names)}")
        for name in rows if labelled else [name for name in rows if name not in grids]:
            entrant = plan.entrants[name]
            if labelled and (fixed := sorted(axes.keys() & entrant.options)):
                raise ValueError(f"{name} has a fixed {fixed[0]}, so grids cannot tune it")
            checked = {
                option: [_checked(entrant.base, {option: x}).get(option) for x in values]
                for option, values in axes.items()
            }
            plan.entrants[name] = replace(entrant, grids=checked)
    for name in names:
        if (points := math.prod(map(len, plan.entrants[name].axes.values()))) > MOST_SETTINGS:
            raise ValueError(f"{name} has {points:,} settings; the limit is {MOST_SETTINGS:,}")


def _sources(optimizers: Optimizers) -> dict[str, str | Factory]:
    if not isinstance(optimizers, Mapping):
        typed = literals.items(optimizers)
        if not all(isinstance(item, str) for item in typed):
            raise TypeError("optimizers must be names, or a mapping from labels to factories")
        optimizers = {_spelled(item): item for item in typed}
    if not optimizers:
        raise ValueError("optimizers is empty; name at least one")
    limits.few("optimizers", list(optimizers))
    for name, source in optimizers.items():
        if not (isinstance(name, str) and name and (isinstance(source, str) or callable(source))):
            raise TypeError(f"optimizers must map labels to names or factories, got {name!r}")
    return dict(optimizers)


def _effort(effort: dict[str, Any]) -> dict[str, Any]:
    for name in effort.keys() & {"seeds", "tuning_seeds", "tuning_steps"}:
        effort[name] = limits.count(name, effort[name])
    if "grid" in effort:
        values = limits.few("grid", literals.items(effort["grid"]))
        effort["grid"] = sorted({limits.amount("grid", value) for value in values})
    if "popsizes" in effort:
        sizes = limits.few("popsizes", literals.items(effort["popsizes"]))
        effort["popsizes"] = [n if n is None else limits.count("popsizes", n) for n in sizes]
    if "widen" in effort:
        if effort["widen"] not in (True, False):
            raise TypeError(f"widen must be True or False, got {effort['widen']!r}")
        effort["widen"] = bool(effort["widen"])
    if [] in effort.values():
        raise ValueError("grid and popsizes must hold at least one value")
    return effort


def _grids(grids: Grids) -> dict[str, dict[str, list[Any]]]:
    if not isinstance(grids, Mapping) or not all(
        isinstance(key, str) and isinstance(axes, Mapping) for key, axes in grids.items()
    ):
        raise TypeError(
            "grids must map labels to options and their values, as in "
            f"{{'cma': {{'popsize': [10, 40]}}}}; got {grids!r}"
        )
    return {
        key: {option: _axis(option, values) for option, values in axes.items()}
        for key, axes in grids.items()
    }


def _axis(option: str, values: Iterable[Any]) -> list[Any]:
    if not isinstance(option, str) or not isinstance(values, Iterable) or isinstance(values, str):
        raise TypeError(f"grids needs a list of values for {option!r}, got {values!r}")
    found = [x.tolist() if isinstance(x, np.generic | np.ndarray) else x for x in values]
    if isinstance(values, set | frozenset):
        found.sort(key=repr)
    if not found:
        raise ValueError(f"grids has no value for {option}")
    for value in found:
        if stored(value) != value:
            raise TypeError(
                f"a folder cannot store {value!r}, a value of {option} in grids; use numbers, "
                "text, or lists of them"
            )
    return limits.few("grid", found)


def _spelled(typed: str) -> str:
    name, colon, settings = typed.partition(":")
    return text.dashed(name) + colon + settings


def _parse(typed: str) -> tuple[str, Options]:
    name, *settings = literals.split(_spelled(typed), ":")
    checks.choice("optimizer", name, [*SEARCHES, *sb3.NAMES])
    return name, _checked(name, literals.assignments(settings))


def _checked(base: str | None, options: Options) -> Options:
    """The options of a named optimizer, or of a factory, with their words read."""
    fixed = {}
    if "sigma0" in options:
        fixed["sigma0"] = limits.amount("sigma0", options.pop("sigma0"))
    if base is None:
        return fixed | literals.fitted(options, list)
    if base in sb3.NAMES:
        return fixed | sb3.checked_options(base, options)
    search_options.refuse_idle_options(options)
    return fixed | search_options.checked_options(base, options)

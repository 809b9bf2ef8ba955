"""Search spaces as plain data, and each entrant's own form of them.

A space is a dict by name. An entry is a `Range`, a list of values, or a dict that gives each value
a space of its own. Branches of one choice may share a name, and then share its range too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import gcmc_opt

Space = dict[str, Any]
Point = dict[str, Any]


class Range(NamedTuple):
    """Of whole numbers if both ends are."""

    low: float
    high: float
    log: bool = False

    @property
    def whole(self) -> bool:
        return isinstance(self.low * self.high, int)


def Log(low: float, high: float) -> Range:
    return Range(low, high, log=True)


class Problem(NamedTuple):
    space: Space
    f: Callable[[Point], float]


def for_tuner(space: Space) -> Space:
    def parameter(entry: Any) -> Any:
        if isinstance(entry, Range):
            kind = gcmc_opt.Integer if entry.whole else gcmc_opt.Real
            return kind(entry.low, entry.high, log=entry.log)
        if isinstance(entry, dict):
            entry = {value: for_tuner(branch) for value, branch in entry.items()}
        return gcmc_opt.Choice(entry)

    return {name: parameter(entry) for name, entry in space.items()}


def suggested(space: Space, trial: Any) -> Point:
    """The point of one of Optuna's trials, asked as a define-by-run objective would."""
    point = {}
    for name, entry in space.items():
        if isinstance(entry, Range):
            suggest = trial.suggest_int if entry.whole else trial.suggest_float
            point[name] = suggest(name, entry.low, entry.high, log=entry.log)
        else:
            point[name] = trial.suggest_categorical(name, list(entry))
        if isinstance(entry, dict):
            point |= suggested(entry[point[name]], trial)
    return point


def for_smac(space: Space) -> Any:
    import ConfigSpace

    parameters, conditions = {}, {}

    def add(space: Space, parent: str | None = None, value: Any = None) -> None:
        for name, entry in space.items():
            if isinstance(entry, Range):
                kind = ConfigSpace.Integer if entry.whole else ConfigSpace.Float
                parameters[name] = kind(name, entry[:2], log=entry.log)
            else:
                parameters[name] = ConfigSpace.Categorical(name, list(entry))
            if parent:
                conditions.setdefault((name, parent), {})[value] = None
            for each, branch in entry.items() if isinstance(entry, dict) else ():
                add(branch, name, each)

    add(space)
    made = ConfigSpace.ConfigurationSpace()
    made.add(list(parameters.values()))
    for (name, parent), values in conditions.items():
        made.add(ConfigSpace.InCondition(parameters[name], parameters[parent], list(values)))
    return made

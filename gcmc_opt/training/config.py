"""The settings of a training run, as typed in flags or TOML and as stored in its folder."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import tomli_w

from gcmc_opt._support import checks, files, versions
from gcmc_opt._workers import BACKENDS
from gcmc_opt.estimators.gradients import ESTIMATORS
from gcmc_opt.optimizers.registry import GRADIENT_SETTINGS, SEARCHES, SIGMA0
from gcmc_opt.sampling.directions import SAMPLERS
from gcmc_opt.training import text
from gcmc_opt.training.tasks import MINITAUR, POLICIES, STEPS, Task, layers, registered

FORMAT = 1

# How much is done, and where. Any other setting would change the result of a resumed run.
ADJUSTABLE = ("steps", "workers", "backend", "address", "timeout")


@dataclass(frozen=True)
class Config:
    """None leaves a setting to the optimizer or the evaluator."""

    env: str = MINITAUR
    optimizer: str = "gcmc"
    policy: str = "linear"
    hidden: list[int] | None = None
    steps: int = STEPS
    seed: int = 0
    episodes: int = 1
    sigma0: float = SIGMA0
    popsize: int | None = None
    sampler: str | None = None
    estimator: str | None = None
    directions: int | None = None
    learning_rate: float | None = None
    workers: int | None = None
    backend: str = "local"
    address: str | None = None
    timeout: float | None = None
    env_args: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", layers(self.policy, self.hidden) or None)
        for name in GRADIENT_SETTINGS:
            if getattr(self, name) is not None and name not in SEARCHES[self.optimizer].settings:
                raise ValueError(
                    f"{name} is no setting of {self.optimizer}; "
                    "drop it, or choose the optimizer gradient-es"
                )

    @property
    def task(self) -> Task:
        return Task(self.env, self.env_args)

    @property
    def search_options(self) -> dict[str, Any]:
        named = {name: getattr(self, name) for name in ("popsize", *GRADIENT_SETTINGS)}
        return self.options | given(named)

    @property
    def decisive(self) -> dict[str, Any]:
        """The settings on which the result of each generation depends."""
        return {
            name: value for name, value in given(asdict(self)).items() if name not in ADJUSTABLE
        }

    def write(self, path: Path) -> None:
        values = {name: value for name, value in given(asdict(self)).items() if value != {}}
        with files.atomic_write(path) as file:
            tomli_w.dump({"format": FORMAT, **values}, file)


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def read(path: Path) -> dict[str, Any]:
    """The checked settings in a TOML file."""
    typed = text.read_toml(path)
    if not typed:
        raise ValueError(f"{path} holds no settings")
    for name in [name for name in typed if text.key(name) == "format"]:
        versions.check(path, text.literal(typed.pop(name)), FORMAT)
    try:
        return checked(typed)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def checked(typed: Mapping[str, Any]) -> dict[str, Any]:
    """`typed` with the names and values in their plain forms."""
    values = {}
    for spelled, value in typed.items():
        name = text.key(spelled)
        if name not in _READERS:
            if isinstance(value, dict) and {text.key(inner) for inner in value} & set(_READERS):
                raise ValueError(f"unknown table [{spelled}]; settings go at the top of the file")
            near = text.nearest(name, _READERS)
            raise ValueError(f"unknown key {spelled!r}; the nearest known one is {near!r}")
        if name in values:
            raise ValueError(f"{name} is given twice; keep one")
        values[name] = _READERS[name](name, value)
    return values


def overridden(values: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `flags` on top; tables are merged key by key."""
    merged = {**values, **flags}
    for name in ("env_args", "options"):
        merged[name] = {**values.get(name, {}), **flags.get(name, {})}
    if flags.get("policy") == "linear" and "hidden" not in flags:
        merged.pop("hidden", None)
    if flags.get("backend") == "local" and "address" not in flags:
        merged.pop("address", None)
    return merged


Reader = Callable[[str, Any], Any]


def _string(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise TypeError(f"{name} must be a name in quotes, got {value!r}")
    return value.strip()


def _one_of(known: Iterable[str]) -> Reader:
    return lambda name, value: checks.choice(name, text.dashed(_string(name, value)), known)


def _count(name: str, value: Any) -> int:
    return checks.count(name, text.literal(value), minimum=0 if name == "seed" else 1)


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError(f"{name} must be a number, got {value!r}")
    return checks.positive(name, text.literal(value))


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise TypeError(f"{name} must be a table of keyword arguments, got {value!r}")
    return value


_READERS: dict[str, Reader] = {item.name: _count for item in fields(Config)} | {
    "env": lambda name, value: registered(_string(name, value)),
    "optimizer": _one_of(SEARCHES),
    "policy": _one_of(POLICIES),
    "hidden": lambda name, value: [_count(name, size) for size in text.items(value)],
    "sigma0": _positive,
    "sampler": _one_of(SAMPLERS),
    "estimator": _one_of(ESTIMATORS),
    "learning_rate": _positive,
    "backend": _one_of(BACKENDS),
    "address": _string,
    "timeout": _positive,
    "env_args": _table,
    "options": _table,
    "out": _string,
}

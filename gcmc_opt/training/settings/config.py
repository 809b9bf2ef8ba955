"""The settings of a training run, as typed in flags or TOML and as stored in its folder."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from gcmc_opt._support import checks, versions
from gcmc_opt._support.trees import Tree
from gcmc_opt._workers import BACKENDS
from gcmc_opt.estimators.gradients import ESTIMATORS
from gcmc_opt.optimizers.registry import GRADIENT_SETTINGS, SEARCHES, SIGMA0
from gcmc_opt.sampling.directions import SAMPLERS
from gcmc_opt.training.settings import limits, literals, tagged, text
from gcmc_opt.training.settings.networks import POLICIES, layers
from gcmc_opt.training.settings.search_options import checked_options
from gcmc_opt.training.settings.tasks import MINITAUR, Task, default_steps, registered

FORMAT = 3
# A file with none of these says 2, so that older installations read it.
SINCE_3 = ("init_sha256", "mirror")

# How much is done, and where. Any other setting would change the result of a resumed run.
ADJUSTABLE = ("steps", "target", "workers", "backend", "address", "timeout", "tensorboard")
TABLES = ("env_args", "score_env_args", "options")


@dataclass(frozen=True)
class Config:
    """The schema of `config.toml`. None leaves a setting to the run, optimizer or evaluator."""

    env: str = MINITAUR
    wrappers: list[str] = field(default_factory=list)
    optimizer: str = "gcmc"
    policy: str = "linear"
    hidden: list[int] | None = None
    normalize: bool = True
    mirror: bool | None = None
    init: str | None = None
    init_sha256: str | None = None  # of that policy's file, when the run began
    aids: bool = True
    steps: int = 0  # 0 takes the environment's default
    target: float | None = None
    seed: int = 0
    episodes: int | None = None
    sigma0: float | None = None
    popsize: int | None = None
    sampler: str | None = None
    estimator: str | None = None
    directions: int | None = None
    learning_rate: float | None = None
    workers: int | None = None
    backend: str = "local"
    address: str | None = None
    timeout: float | None = None
    tensorboard: bool = False
    env_args: dict[str, Any] = field(default_factory=dict)
    score_env_args: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in GRADIENT_SETTINGS:
            if getattr(self, name) is not None and name not in SEARCHES[self.optimizer].settings:
                raise ValueError(
                    f"{name} is no setting of {self.optimizer}; "
                    "drop it, or choose the optimizer gradient-es"
                )
        if self.backend == "local":
            limits.local_workers(self.workers)
        settled = {
            "hidden": layers(self.policy, self.hidden) or None,
            "steps": self.steps or default_steps(self.env),
            "env_args": self.task.arguments,
            "score_env_args": Task(self.env, self.score_env_args).arguments,
            "options": checked_options(self.optimizer, self.options),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    @property
    def task(self) -> Task:
        return Task(self.env, self.env_args, self.wrappers)

    @property
    def score_task(self) -> Task:
        return self.task.varied(self.score_env_args)

    @property
    def search_options(self) -> dict[str, Any]:
        named = {name: getattr(self, name) for name in ("popsize", *GRADIENT_SETTINGS)}
        return self.options | given(named)

    @property
    def stored(self) -> Tree:
        """The settings as a file spells them."""
        values = {name: v for name, v in given(asdict(self)).items() if v not in ({}, [])}
        return dict(tagged.encode(values))

    @property
    def decisive(self) -> Tree:
        """Those on which the result of each generation depends."""
        return {name: value for name, value in self.stored.items() if name not in ADJUSTABLE}

    @property
    def as_file(self) -> Tree:
        """All that config.toml holds."""
        stored = self.stored
        return {"format": FORMAT if stored.keys() & set(SINCE_3) else 2, **stored}


def _from_1(values: Tree) -> Tree:
    """Format 1 had no aids, one first step size for all, and no tags in its tables."""
    tables = {name: tagged.encode(values[name]) for name in TABLES if values.get(name)}
    rest = {name: value for name, value in values.items() if name not in TABLES}
    return {"aids": False, "normalize": True, "sigma0": SIGMA0} | rest | tables


MIGRATIONS: versions.Migrations = {1: _from_1}


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def read(path: Path) -> dict[str, Any]:
    """The checked settings in a TOML file. One that states no format has the newest."""
    typed = text.read_toml(path)
    if not typed:
        raise ValueError(f"{path} holds no settings")
    try:
        stated = [typed.pop(name) for name in list(typed) if text.key(name) == "format"]
        version = versions.check(path, literals.literal(stated[0]) if stated else FORMAT, FORMAT)
        values = versions.upgraded(path, _named(typed), version, FORMAT, MIGRATIONS)
        return checked(tagged.decode(values))
    except versions.FormatError:
        raise
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from error


def checked(typed: Mapping[str, Any]) -> dict[str, Any]:
    """`typed` with the names and values in their plain forms."""
    return {name: _READERS[name](name, value) for name, value in _named(typed).items()}


def _named(typed: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for spelled, value in typed.items():
        name = text.key(spelled)
        name = _FLAG_NAMES.get(name, name)
        if name in ("no_aids", "no_normalize", "no_mirror"):
            name, value = name.removeprefix("no_"), not _switch(name, value)
        if name not in _READERS:
            if isinstance(value, dict) and {text.key(inner) for inner in value} & set(_READERS):
                raise ValueError(f"unknown table [{spelled}]; settings go at the top of the file")
            near = text.nearest(name, _READERS)
            raise ValueError(f"unknown key {spelled!r}; the nearest known one is {near!r}")
        if name in values:
            raise ValueError(f"{name} is given twice; keep one")
        values[name] = value
    return values


def overridden(values: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `flags` on top; tables are merged key by key."""
    merged = {**values, **flags}
    for name in TABLES:
        merged[name] = {**values.get(name, {}), **flags.get(name, {})}
    if flags.get("policy", "mlp") not in ("mlp", "recurrent") and "hidden" not in flags:
        merged.pop("hidden", None)
    if "init" in flags and "init_sha256" not in flags and flags["init"] != values.get("init"):
        merged.pop("init_sha256", None)
    if flags.get("backend") == "local" and "address" not in flags:
        merged.pop("address", None)
    return merged


Reader = Callable[[str, Any], Any]


def _string(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise TypeError(f"{name} must be a name in quotes, got {value!r}")
    return value.strip()


def _path(name: str, value: Any) -> str:
    path = _string(name, value)
    if any(ord(character) < 32 for character in str(value)):
        raise ValueError(
            f"{name} has a control character: {value!r}. Within TOML's double quotes a backslash "
            "begins an escape, so write / or use single quotes"
        )
    return path


def _one_of(known: Iterable[str]) -> Reader:
    return lambda name, value: checks.choice(name, text.dashed(_string(name, value)), known)


def _count(name: str, value: Any) -> int:
    return limits.count(name, literals.literal(value))


def _amount(name: str, value: Any) -> float:
    return limits.amount(name, literals.literal(value))


def _finite(name: str, value: Any) -> float:
    number = literals.literal(value)
    if type(number) not in (int, float) or not abs(number) < 1e308 or math.isnan(number):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    return float(number)


def _switch(name: str, value: Any) -> bool:
    fitted = literals.fitted({name: literals.literal(value)}, lambda: [name])[name]
    if fitted not in (True, False):
        raise TypeError(f"{name} must be true or false, got {value!r}")
    return bool(fitted)


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict) or not all(isinstance(key, str) for key in value):
        raise TypeError(f"{name} must be a table of keyword arguments, got {value!r}")
    return value


def _wrappers(name: str, value: Any) -> list[str]:
    typed = value if isinstance(value, list) else [value]
    return [_string(name, item) for item in limits.few(name, typed)]


_FLAG_NAMES = {name.removesuffix("s"): name for name in (*TABLES, "wrappers")}
_READERS: dict[str, Reader] = {item.name: _count for item in fields(Config)} | {
    "env": lambda name, value: registered(_string(name, value)),
    "wrappers": _wrappers,
    "optimizer": _one_of(SEARCHES),
    "policy": _one_of(POLICIES),
    "hidden": lambda name, value: [_count(name, size) for size in literals.items(value)],
    "target": _finite,
    "sampler": _one_of(SAMPLERS),
    "estimator": _one_of(ESTIMATORS),
    "backend": _one_of(BACKENDS),
    **dict.fromkeys(("sigma0", "learning_rate", "timeout"), _amount),
    **dict.fromkeys(("normalize", "mirror", "aids", "tensorboard"), _switch),
    **dict.fromkeys(("init_sha256", "address"), _string),
    **dict.fromkeys(("init", "out"), _path),
    **dict.fromkeys(TABLES, _table),
}

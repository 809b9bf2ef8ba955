"""A comparison over several tasks: a folder that holds the folder of each."""

import itertools
import os
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gcmc_opt._support import archive, checks, files
from gcmc_opt.comparison import factories, records
from gcmc_opt.comparison.plan import Plan, describe
from gcmc_opt.training.running import folders
from gcmc_opt.training.settings import tasks
from gcmc_opt.training.settings.tasks import EnvSource, Task

MOST_TASKS = 1000
# What one task may have of its own. The aids and the observation statistics belong to the method.
OWN_SETTINGS = (
    *("env", "env_args", "score_env_args", "final_env", "final_env_args", "wrappers"),
    *("steps", "episodes", "curve_episodes", "threshold", "first_seed"),
    *("policy", "hidden", "mirror"),
)

Settings = dict[str, Any]
Tasks = Iterable[EnvSource] | Mapping[str, EnvSource | Mapping[str, Any]]


@dataclass
class Study:
    """The plans of several tasks, by label.

    Attributes:
        defaults: The settings that a task gets if it is added with none of its own.
        baseline: The optimizer that the others are held against, if the user has named one.
    """

    folder: Path
    plans: dict[str, Plan] = field(default_factory=dict)
    defaults: Settings = field(default_factory=dict)
    baseline: str | None = None

    @property
    def names(self) -> list[str]:
        """The labels of the optimizers, in the order in which they came."""
        return list(dict.fromkeys(name for plan in self.plans.values() for name in plan.entrants))

    def hold_against(self, baseline: str) -> None:
        self.baseline = baseline
        for plan in self.plans.values():
            plan.baseline = baseline

    def save(self) -> None:
        listed = [{"label": name, "folder": plan.folder.name} for name, plan in self.plans.items()]
        content = {"tasks": listed, "defaults": self.defaults, "baseline": self.baseline}
        records.write_manifest(self.folder, content)

    def place(self, label: str) -> Path:
        """A folder for a new task. It has no dot, so it is none of the report's files."""
        stem = re.sub(r"[^A-Za-z0-9_=-]+", "_", label).strip("_")[:80] or "task"
        taken = {"runs", *(plan.folder.name.lower() for plan in self.plans.values())}
        return self.folder / _unused(
            stem, lambda name: name.lower() in taken or _is_used(self.folder / name)
        )

    def take_in(self, label: str) -> None:
        """Move a task that had this whole folder to itself into a folder of its own.

        Nothing is deleted before the copy is in force, so a stop at any moment loses no run.
        """
        plan, runs = self.plans[label], self.folder / "runs"
        plan.folder = self.place(label)
        if runs.is_dir():
            shutil.copytree(runs, plan.folder / "runs", dirs_exist_ok=True)
        for each in self.plans.values():
            each.save()
        self.save()
        shutil.rmtree(runs, ignore_errors=True)
        (self.folder / "time.png").unlink(missing_ok=True)


def expanded(typed: files.PathLike) -> Path:
    """A path in which `~` is home, unless a folder of that very name holds it already."""
    path = files.as_path(typed)
    return path if path.exists() else Path(os.path.expanduser(path))


def load(folder: Path) -> Plan | Study:
    """The comparison in `folder`, on one task or on several."""
    content = records.read_manifest(folder)
    if "tasks" not in content:
        return Plan.load(folder)
    with archive.damaged(folder / records.MANIFEST):
        places = {task["label"]: task["folder"] for task in content["tasks"]}
        if not all(isinstance(label, str) for label in places):
            raise TypeError("the label of a task must be text")
        if any(Path(name).name != name or name.startswith(".") for name in places.values()):
            raise ValueError("the folder of a task must lie directly inside this one")
        study = Study(folder, {}, dict(content["defaults"]), content["baseline"])
    # To delete the folder of a task is to drop that task.
    study.plans = {
        label: Plan.load(folder / name) for label, name in places.items() if _is_used(folder / name)
    }
    if not study.plans:
        raise ValueError(f"the folders of all tasks are gone from {folder}; choose another --out")
    return study


def around(plan: Plan, wanted: dict[str, Settings]) -> Study:
    """A study whose first task is `plan`, under the label that it has in `wanted`, if any.

    What is particular to its environment is no default for the other tasks.
    """
    setup = plan.setup
    sources = ((label, own.get("env", label)) for label, own in wanted.items())
    labels = (label for label, x in sources if Task(tasks.registered(x)).name == setup.env)
    names = ("steps", "episodes", "curve_episodes", "policy", "hidden", "aids", "normalize")
    defaults = {name: getattr(setup, name) for name in names}
    return Study(plan.folder, {next(labels, setup.env): plan}, defaults, plan.baseline)


def is_several(env: Any) -> bool:
    return isinstance(env, Iterable) and not isinstance(env, str) and not callable(env)


def labelled(envs: Tasks) -> dict[str, Settings]:
    """The settings that each task has of its own, by its label."""
    found: dict[str, Settings] = {}
    if isinstance(envs, Mapping):
        found = {label: _own(label, value) for label, value in envs.items()}
    else:
        for source in sorted(envs, key=str) if isinstance(envs, set | frozenset) else envs:
            if isinstance(source, str) and _label(source) in found:
                raise ValueError(f"the task {source} is given twice")
            found[_unused(_label(source), found.__contains__)] = {"env": source}
    if not found:
        raise ValueError("the list of tasks is empty; name at least one")
    if len(found) > MOST_TASKS:
        raise ValueError(f"there are {len(found):,} tasks; the limit is {MOST_TASKS:,}")
    return found


def _own(label: Any, value: Any) -> Settings:
    if not isinstance(label, str) or not label:
        raise TypeError(f"the label of a task must be text, got {label!r}")
    if not isinstance(value, Mapping):
        return {"env": value}
    for name in value:
        checks.choice(f"setting of the task {label}", name, OWN_SETTINGS)
    return {name: item for name, item in value.items() if item is not None}


def _label(source: Any) -> str:
    """An id, or the name of a function. One that has none goes by what it makes."""
    if isinstance(source, str):
        return str(tasks.registered(source))
    if not callable(source):
        raise TypeError(f"a task must be a Gymnasium id or a function, got {source!r}")
    keywords = factories.keywords(source)
    name = keywords.pop("factory")
    if name == "<lambda>" or (isinstance(source, partial) and source.args):
        with Task(source).opened() as env:
            name = env.spec.id if env.spec else type(env.unwrapped).__name__
    return f"{name} ({describe(keywords)})" if keywords else str(name)


def _is_used(path: Path) -> bool:
    return path.is_file() or not folders.is_vacant(path)


def _unused(stem: str, is_taken: Callable[[str], bool]) -> str:
    names = (f"{stem}-{n}" if n > 1 else stem for n in itertools.count(1))
    return next(name for name in names if not is_taken(name))

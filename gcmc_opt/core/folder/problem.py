"""`run.json`, which says what problem a folder is for."""

import functools
import json
import os
import types
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gcmc_opt._support import fingerprints, versions
from gcmc_opt._support.files import atomic_write
from gcmc_opt.core.descriptions import STREAM, describe, digest, label
from gcmc_opt.core.folder.contract import Resumable
from gcmc_opt.core.objective import Objective

NAME, VERSION = "run.json", 1
LONGEST_SHOWN = 300  # characters of an argument in a message
MOST_SETTINGS = 30  # in each dict, tuple or object
_PARTS = ("search", "function", "before")

Problem = dict[str, Any]


def of(opt: Resumable, objective: Objective) -> Problem:
    """The problem that this call of `optimize` is about."""
    trials, f = opt._trials, objective.f
    search = {"the optimizer": opt.record, "the dimension": str(trials.dimension), **opt._arguments}
    search["constraints"] = "given" if objective.constrained else "not given"
    search["residuals"] = str(objective.residuals)
    data = [each for each in objective.args if _is_data(each)]
    parts = [f, objective.constraints] if callable(objective.constraints) else [f]
    function = {"name": label(f), "data": describe(data)}
    function["code"] = describe([fingerprints.of_definition(part) for part in parts])
    function["settings"] = digest(describe(_settings([*parts, *objective.args])).encode())
    before = {"evaluations": trials.evaluations, "trials": trials.count}
    return {
        "format": VERSION,
        "stream": search.pop(STREAM, ""),
        "search": search,
        "function": function,
        "before": before | {"queued": describe(trials.queued), "best": repr(trials.best.cost)},
    }


def write(folder: Path, problem: Problem) -> None:
    with atomic_write(folder / NAME) as file:
        file.write(json.dumps(problem, indent=1).encode() + b"\n")


def read(folder: Path) -> Problem:
    path = folder / NAME
    try:
        problem = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise versions.FormatError(f"{path} is damaged or not a run's: {error}") from None
    versions.check(path, problem.get("format"), VERSION)
    if "stream" not in problem or not all(isinstance(problem.get(part), dict) for part in _PARTS):
        raise versions.FormatError(f"{path} is damaged or not a run's: it lacks the problem")
    return problem


def check(folder: Path, stored: Problem, now: Problem, up_to_date: bool) -> None:
    """Refuse a folder that is for another problem.

    Args:
        up_to_date: Whether the optimizer already holds all of the folder's results. Its user then
            knows the run, and may have changed the data or brought in more points.
    """
    then, ours = stored["search"], now["search"]
    for name in {**then, **ours}:
        if then.get(name) != ours.get(name):
            old, new = (_shown(each.get(name)) for each in (then, ours))
            raise _refusal(folder, f"{name} was {old}, and is now {new}")
    if up_to_date:
        return
    if stored["function"]["data"] != now["function"]["data"]:
        raise _refusal(folder, "the numbers in args were others")
    earlier_state = now["before"]["evaluations"] > stored["before"]["evaluations"]
    if now["before"] != stored["before"] and not (earlier_state and same_run(stored, now)):
        raise _refusal(folder, "it began with other injected, asked or evaluated points")


def note_function(folder: Path, stored: Problem, now: Problem, up_to_date: bool) -> None:
    """Warn once if f has changed. That is no refusal, since f may only have been mended."""
    # Within one program, a function's counters and logs move on between the calls.
    parts = ("name", "code", "data", *([] if up_to_date else ["settings"]))
    if any(stored["function"].get(part) != now["function"][part] for part in parts):
        old, new = stored["function"]["name"], now["function"]["name"]
        change = f"was {old}, and is now {new}" if old != new else "or what it reads has changed"
        warnings.warn(
            f"the function of {folder} {change}. The folder's results are taken to hold for the "
            "new one; if they do not, choose another run_dir",
            stacklevel=8,
        )
        write(folder, stored | {"function": now["function"]})


def same_run(stored: Problem, now: Problem) -> bool:
    """Whether the optimizer is the folder's own, at this or another moment of its run."""
    return bool(stored["stream"] == now["stream"])


def _settings(value: Any, depth: int = 4) -> Any:
    """The plain numbers and texts in a value, or that a function reads from around it.

    Lists and arrays are passed over below the top, since they are often logs that grow.
    """
    if isinstance(value, str | int | float | os.PathLike):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    inner: Any = ()
    if isinstance(value, tuple) or (isinstance(value, list) and depth == 4):
        inner = value
    elif isinstance(value, Mapping):
        inner = value.values()
    elif isinstance(value, functools.partial):
        inner = value.func, value.args, value.keywords
    elif isinstance(value, types.FunctionType):
        read = [value.__globals__.get(name) for name in value.__code__.co_names]
        own = [each for each in read if getattr(each, "__module__", None) == value.__module__]
        code = [fingerprints.of_definition(each) for each in own if callable(each)]
        closed = [cell.cell_contents for cell in value.__closure__ or () if _is_filled(cell)]
        plain = [each for each in read if isinstance(each, str | int | float | tuple | dict)]
        inner = *code, *plain, *closed, value.__defaults__
    elif not isinstance(value, type | types.ModuleType):
        inner = getattr(value, "__dict__", {}).values()
    return [_settings(item, depth - 1) for item in list(inner)[:MOST_SETTINGS]] if depth else []


def _is_filled(cell: types.CellType) -> bool:
    return cell != types.CellType()


def _is_data(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf" and bool(np.size(value))
    except (TypeError, ValueError, RuntimeError):
        return False


def _shown(text: str | None) -> str:
    if text is None:
        return "its default"
    return text if len(text) <= LONGEST_SHOWN else text[:LONGEST_SHOWN] + "…"


def _refusal(folder: Path, cause: str) -> ValueError:
    return ValueError(
        f"{folder} holds a run of another problem: {cause}. Choose another run_dir, or go on with "
        f"the stored run from gcmc_opt.load({str(folder)!r})"
    )

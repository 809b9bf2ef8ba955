"""A study's folder of `gcmc compare`, kept as one store whose keys are the folder's files."""

import atexit
import functools
import json
import shutil
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import store
from benchmarks.control.protocol import CHECKS, STUDIES
from gcmc_opt.comparison import sb3
from gcmc_opt.comparison.plan import Plan, Trial
from gcmc_opt.comparison.records import MANIFEST
from gcmc_opt.comparison.shared import settle
from gcmc_opt.comparison.trial import Arena

ALL = STUDIES | CHECKS


def kept(name: str) -> store.Store:
    return store.named(
        f"comparison/{name}",
        functools.partial(_remake, name),
        repeats=lambda key: key.startswith("runs/"),
        essence=lambda run: [run.get("score"), run.get("returns")],
    )


def unpacked(name: str) -> Path:
    """A folder with the stored runs, which lasts as long as this process."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for key, content in kept(name).results.items():
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_text(json.dumps(content), encoding="utf-8")
    return folder


def pack(name: str, folder: Path) -> None:
    """Store the runs that are new in `folder`, and its plan."""
    runs = kept(name)
    known = runs.results
    for path in sorted(folder.rglob("*.json")):
        key, content = path.relative_to(folder).as_posix(), json.loads(path.read_bytes())
        if key == MANIFEST and content != known.get(key):
            runs.forget(MANIFEST.__eq__)
        if key not in known or content != known[key]:
            runs.add(key, content)


def plan(name: str) -> Plan:
    return Plan.load(unpacked(name))


def _remake(name: str, key: str) -> dict[str, Any]:
    run, old = kept(name).results[key], plan(name)
    *tasks, _ = settle(old, None, None, {})
    if old.entrants[run["name"]].base in sb3.NAMES:
        import sb3_contrib  # noqa: F401  (if it is missing, that is no failed run)
    trial = Trial(run["name"], run["options"], run["steps"], run["seed"])
    return Arena(old, *tasks, {}).run(trial)

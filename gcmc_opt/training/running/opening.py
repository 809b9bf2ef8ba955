"""Taking a folder for a new run, or for one that goes on."""

import contextlib
import shlex
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gcmc_opt._support import archive
from gcmc_opt._support.locks import locked
from gcmc_opt.training.run_files import CHECKPOINT, CONFIG, EVENTS, LAST, POLICY, PROGRESS
from gcmc_opt.training.running import checkpoint, folders
from gcmc_opt.training.running.checkpoint import Checkpoint
from gcmc_opt.training.running.run import Run
from gcmc_opt.training.settings import config as configs
from gcmc_opt.training.settings.config import Config
from gcmc_opt.training.settings.search_options import refuse_idle_options


@contextlib.contextmanager
def started(folder: Path, config: Config) -> Iterator[Run]:
    """A new run. Nothing is written unless every setting is good."""
    refuse_idle_options(config.options)
    folder = folder.absolute()  # an environment may change the current one
    _check_vacant(folder)
    with contextlib.ExitStack() as lock, contextlib.ExitStack() as stack:
        run = Run(folder, config, stack, None)
        lock.enter_context(locked(folder))
        _check_vacant(folder)
        _forget_false_start(folder)
        run.begin()
        yield run


@contextlib.contextmanager
def resumed(folder: Path, flags: Mapping[str, Any]) -> Iterator[Run]:
    """The run in `folder`, at its last checkpoint, with the checked `flags` applied."""
    folder = folder.absolute()
    if not (folder / CONFIG).is_file():
        raise ValueError(f"{folder} holds no run to resume (no {CONFIG}); start one with --out")
    with locked(folder), contextlib.ExitStack() as stack:
        stored = configs.read(folder / CONFIG)
        stored.pop("out", None)
        config, saved = Config(**configs.overridden(stored, flags)), _learnt(folder)
        run = Run(folder, config, stack, saved)
        if saved is None:
            _forget_false_start(folder)
        run.begin()
        yield run


def free_folder(config: Config) -> Path:
    """The first of runs/ENV-OPTIMIZER-1, -2, ... that does not exist."""
    name = config.env.replace(":", "/").rpartition("/")[2]
    number = 1
    while (folder := Path("runs", f"{name}-{config.optimizer}-{number}")).exists():
        number += 1
    return folder


def _learnt(folder: Path) -> Checkpoint | None:
    """The folder's checkpoint; None if its run never finished a generation."""
    path = folder / CHECKPOINT
    if path.exists():
        saved = checkpoint.read(path)
        with archive.damaged(path):
            return saved if saved["progress"].size else None
    if (folder / POLICY).exists() or (folder / LAST).exists():
        raise ValueError(
            f"{folder} has a policy but no {CHECKPOINT}, so it cannot go on; start a new run "
            f"from it with --init {shlex.quote(str(folder))}"
        )
    return None


def _check_vacant(folder: Path) -> None:
    if not (folder / CONFIG).exists():
        if not folders.is_vacant(folder):
            raise ValueError(f"{folder} is not empty; choose a new or empty folder for --out")
        return
    if not any((folder / name).exists() for name in (PROGRESS, CHECKPOINT)):
        raise ValueError(f"{folder} is not empty; choose a new or empty folder for --out")
    with contextlib.suppress(ValueError):  # what cannot be read may still be worth keeping
        rows = (folder / PROGRESS).read_bytes().splitlines() if (folder / PROGRESS).exists() else []
        if len(rows) <= 1 and _learnt(folder) is None:
            return
    raise ValueError(
        f"{folder} already holds a run; continue it with --resume, or choose another --out"
    )


def _forget_false_start(folder: Path) -> None:
    """The checkpoint goes last: a policy without one would pass for something learnt."""
    shutil.rmtree(folder / EVENTS, ignore_errors=True)
    for name in (POLICY, LAST, CHECKPOINT):
        (folder / name).unlink(missing_ok=True)

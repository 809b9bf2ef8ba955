"""The files of a run folder."""

import itertools
import logging
from pathlib import Path

from gcmc_opt._support import files

log = logging.getLogger("gcmc_opt")

CONFIG = "config.toml"
PROGRESS = "progress.csv"
POLICY = "policy.npz"
LAST = "last.npz"
CHECKPOINT = "checkpoint.npz"
CURVE = "curve.png"
EVENTS = "tensorboard"


def keep_copy(path: Path) -> None:
    """Copy a file that someone has edited to NAME-edited-1, -2, ..., before it is written anew."""
    names = (path.with_stem(f"{path.stem}-edited-{number}") for number in itertools.count(1))
    copy = next(name for name in names if not name.exists())
    with files.atomic_write(copy) as file:
        file.write(path.read_bytes())
    log.warning("%s was edited, and is written anew; your version is now %s", path.name, copy.name)

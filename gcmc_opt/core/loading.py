"""`load`, for checkpoints and for the folders of runs."""

from typing import Any

from gcmc_opt._support.files import PathLike, as_path
from gcmc_opt.core import serialization
from gcmc_opt.core.folder import load_run


def load(path: PathLike) -> Any:
    """Restore the optimizer that `opt.save(path)` wrote. It continues bit for bit.

    `path` may also be the `run_dir` of `optimize`, even while that run goes on.

    A subclass of your own comes back as itself if it is defined by then, and if its own attributes
    are plain values and arrays. Otherwise you get a warning, and the class that it derives from.

    Raises:
        ValueError: The file is cut, foreign, or from a newer release.
    """
    folder = as_path(path).expanduser()
    return load_run(folder) if folder.is_dir() else serialization.load(path)

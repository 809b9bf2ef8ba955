"""Checkpoints of optimizers."""

from typing import Any

from gcmc_opt._support import archive, stored
from gcmc_opt._support.files import PathLike

KIND = "optimizer"
VERSION = 1


def to_tree(opt: Any) -> dict[str, Any]:
    """The whole state, for a file of any kind. Write it out before `opt` is used again."""
    return {"version": VERSION, "optimizer": stored.encode(opt)}


def from_tree(tree: dict[str, Any]) -> Any:
    """The optimizer that `to_tree` described."""
    if tree["version"] > VERSION:
        raise ValueError(f"its optimizer has format version {tree['version']}; upgrade gcmc-opt")
    return stored.decode(tree["optimizer"])


def save(opt: Any, path: PathLike) -> None:
    archive.write_archive(path, KIND, VERSION, to_tree(opt))


def load(path: PathLike) -> Any:
    """Restore the optimizer that `opt.save(path)` wrote. It continues bit for bit.

    Raises:
        ValueError: The file is cut, foreign, or from a newer release.
    """
    tree = archive.read_archive(path, KIND, VERSION)
    with archive.damaged(path):
        return from_tree(tree)

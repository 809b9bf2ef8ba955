"""Checkpoints of optimizers. They hold what the classes annotate; `migrations` reads old ones."""

import warnings
from collections.abc import Iterator
from typing import Any

from gcmc_opt._support import archive, stored, trees, versions
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.stored import Stored
from gcmc_opt._support.trees import Tree
from gcmc_opt.core.migrations import MIGRATIONS

KIND, VERSION = "optimizer", 4


def to_tree(opt: Stored, quietly: bool = False) -> Tree:
    """The whole state, for a file of any kind. Write it out before `opt` is used again.

    Args:
        quietly: Give no warning about the attributes of a subclass that cannot be stored.
    """
    tree = {"version": VERSION, "optimizer": stored.encode(opt)}
    if type(opt) is not stored.CLASSES[opt.record]:
        tree["subclass"] = subclass = _describe_subclass(opt)
        if subclass["lost"] and not quietly:
            warnings.warn(
                f"a checkpoint cannot hold {', '.join(subclass['lost'])} of {type(opt).__name__}, "
                f"so it will load as a plain {opt.record}; use pickle to keep everything",
                stacklevel=4,
            )
    return tree


def upgraded(tree: Tree, owner: str) -> Tree:
    """A tree that `to_tree` gave in this release or an earlier one, in the present version."""
    return versions.upgraded(owner, tree, tree["version"], VERSION, MIGRATIONS)


def from_tree(tree: Tree, owner: str = "the stored optimizer") -> Any:
    """The optimizer that `to_tree` described, in this release or an earlier one."""
    opt = stored.decode(upgraded(tree, owner)["optimizer"], Stored, "optimizer")
    if not hasattr(opt, "optimize"):
        raise TypeError(f"it holds a {opt.record}, which is no optimizer")
    return _as_subclass(opt, tree["subclass"], owner) if "subclass" in tree else opt


def save(opt: Stored, path: PathLike) -> None:
    archive.write_archive(path, KIND, VERSION, to_tree(opt))


def load(path: PathLike) -> Any:
    """The optimizer in a checkpoint."""
    tree = archive.read_archive(path, KIND, VERSION)
    with archive.damaged(path):
        return from_tree(tree, str(path))


def _describe_subclass(opt: Stored) -> Tree:
    ours = stored.fields(opt.record)
    theirs = {name: value for name, value in vars(opt).items() if name not in ours}
    lost = [name for name, value in theirs.items() if not trees.is_storable(value)]
    attributes = {name: value for name, value in theirs.items() if name not in lost}
    return {"name": _full_name(type(opt)), "attributes": attributes, "lost": lost}


def _as_subclass(opt: Stored, subclass: Tree, owner: str) -> Stored:
    # Only among the classes that exist: a file must not be able to import anything.
    name, lost = subclass["name"], subclass["lost"]
    found = [cls for cls in _descendants(type(opt)) if _full_name(cls) == name]
    if found and not lost:
        opt.__class__ = found[-1]  # the latest, if a notebook has defined it twice
        vars(opt).update(subclass["attributes"])
    else:
        cause = f"{', '.join(lost)} could not be saved" if lost else "that class is not imported"
        message = f"{owner} holds a {name}, but {cause}: it is loaded as a plain {opt.record}"
        warnings.warn(message, stacklevel=5)
    return opt


def _descendants(cls: type) -> Iterator[type]:
    child: type
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)


def _full_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"

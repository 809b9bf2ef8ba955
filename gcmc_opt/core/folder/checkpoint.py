"""`checkpoint.npz` of a run: an optimizer's checkpoint, with notes on where the run stood."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gcmc_opt._support import archive, stored, trees
from gcmc_opt._support.trees import Tree
from gcmc_opt.core import serialization
from gcmc_opt.core.descriptions import label
from gcmc_opt.core.folder.contract import Resumable
from gcmc_opt.core.trials import Trials

NAME = "checkpoint.npz"


@dataclass
class Notes:
    journal: int  # the length of the journal at that moment
    table: list[int] | None  # the stamp of trials.csv
    ended: bool  # whether the callback had ended the run
    whole: bool = True  # False if objects among the choices are stored only by their names


def write(folder: Path, opt: Any, notes: Notes) -> None:
    tree = serialization.to_tree(opt, quietly=True)
    state = tree["optimizer"]["state"]
    for field in (name.lstrip("_") for name in opt._from_the_script):
        if not trees.is_storable(state[field]):
            state[field], notes.whole = _by_name(state[field]), False
    tree["run"] = asdict(notes)
    archive.write_archive(folder / NAME, serialization.KIND, serialization.VERSION, tree)


def read(folder: Path) -> tuple[Tree, Notes]:
    tree = archive.read_archive(folder / NAME, serialization.KIND, serialization.VERSION)
    with archive.damaged(folder / NAME):
        return serialization.upgraded(tree, str(folder / NAME)), Notes(**tree["run"])


def record(tree: Tree, folder: Path) -> Trials:
    """The record of trials in a checkpoint."""
    with archive.damaged(folder / NAME):
        trials: Trials = stored.decode(tree["optimizer"]["state"]["trials"], Trials, "trials")
    return trials


def restore(opt: Resumable, tree: Tree, folder: Path) -> None:
    """Put the stored state into `opt`, which keeps its class."""
    with archive.damaged(folder / NAME):
        saved = stored.decode(trees.copied(tree["optimizer"]), stored.Stored, "optimizer")
    state = {name: each for name, each in vars(saved).items() if name not in opt._from_the_script}
    theirs = tree.get("subclass", {}).get("attributes", {}) if type(opt) is not type(saved) else {}
    vars(opt).update(state | trees.copied(theirs))


def _by_name(node: Any) -> Any:
    if trees.is_storable(node):
        return node
    if isinstance(node, list | tuple):
        return [_by_name(item) for item in node]
    if isinstance(node, dict):
        return {str(key): _by_name(item) for key, item in node.items()}
    return label(node)

"""What a policy file holds."""

from typing import NotRequired, TypedDict

from gcmc_opt._support import archive
from gcmc_opt._support.checks import Array
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt._support.versions import Migrations

KIND = "policy"
VERSION = 2
MIGRATIONS: Migrations = {}  # version 2 only adds to version 1


class PolicyTree(TypedDict):
    """The schema. Version 2 adds the oscillator, and MultiDiscrete and MultiBinary actions."""

    type: str  # linear, mlp, oscillator or torch
    hidden: NotRequired[list[int]]  # of an mlp
    period: NotRequired[float]  # of an oscillator
    layout: NotRequired[dict[str, str]]  # of a torch module, as is `fixed`
    fixed: NotRequired[Tree]
    observation_space: Tree
    action_space: Tree
    normalize: bool
    statistics: Tree
    params: Array


def write(path: PathLike, tree: Tree) -> None:
    """Write the lowest version that can hold `tree`, so that older installations open it."""
    old = tree["type"] != "oscillator" and tree["action_space"]["type"] in ("Box", "Discrete")
    archive.write_archive(path, KIND, 1 if old else VERSION, tree)


def read(path: PathLike) -> Tree:
    """The tree in a policy file of any version."""
    tree = archive.read_archive(path, KIND, VERSION, MIGRATIONS)
    with archive.damaged(path):
        if missing := PolicyTree.__required_keys__ - tree.keys():
            raise KeyError(min(missing))
    return tree

"""What a policy file holds."""

from typing import NotRequired, TypedDict

from gcmc_opt._support import archive
from gcmc_opt._support.checks import Array
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.trees import Tree
from gcmc_opt._support.versions import Migrations

KIND = "policy"
VERSION = 4
MIGRATIONS: Migrations = {}  # each version only adds to the last


class PolicyTree(TypedDict):
    """The schema. Version 2 adds the oscillator, and MultiDiscrete and MultiBinary actions.

    Version 3 adds the recurrent policy, and `masked`. Version 4 adds the steered oscillator, and
    `mirror`.
    """

    type: str  # linear, mlp, oscillator, steered, recurrent or torch
    hidden: NotRequired[list[int]]  # of an mlp, or the one size of a recurrent policy
    period: NotRequired[float]  # of an oscillator, or the shortest of a steered one
    commands: NotRequired[list[int]]  # of a steered oscillator
    layout: NotRequired[dict[str, str]]  # of a torch module, as is `fixed`
    fixed: NotRequired[Tree]
    observation_space: Tree
    action_space: Tree
    normalize: bool
    statistics: Tree
    params: Array  # all of them, also those that a mirror ties
    mirror: NotRequired[dict[str, list[int]]]
    masked: NotRequired[bool]


def write(path: PathLike, tree: Tree) -> None:
    """Write the lowest version that can hold `tree`, so that older installations open it."""
    if tree["type"] == "steered" or "mirror" in tree:
        version = 4
    elif tree["type"] == "recurrent" or tree.get("masked"):
        version = 3
    elif tree["type"] == "oscillator" or tree["action_space"]["type"] not in ("Box", "Discrete"):
        version = 2
    else:
        version = 1
    archive.write_archive(path, KIND, version, tree)


def read(path: PathLike) -> Tree:
    """The tree in a policy file of any version."""
    tree = archive.read_archive(path, KIND, VERSION, MIGRATIONS)
    with archive.damaged(path):
        if missing := PolicyTree.__required_keys__ - tree.keys():
            raise KeyError(min(missing))
    return tree

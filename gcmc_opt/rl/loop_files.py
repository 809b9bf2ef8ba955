"""What `PolicyEvaluator.save` writes: the state of a training loop of the user's own."""

import copy
import os
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt._support import archive, trees
from gcmc_opt._support.files import PathLike
from gcmc_opt._support.stored import Stored
from gcmc_opt._support.trees import Tree
from gcmc_opt.core import serialization
from gcmc_opt.rl.policies.base import Policy, spaces_from_tree

KIND, VERSION = "training loop", 1


class Loop(NamedTuple):
    """The trees of the evaluator and its policy, and the optimizer or None."""

    evaluator: Tree
    policy: Tree
    optimizer: Any


def write(path: PathLike, loop: Loop) -> None:
    optimizer = loop.optimizer
    if optimizer is not None and not isinstance(optimizer, Stored):
        raise TypeError(
            f"optimizer must be one of gcmc-opt's, such as GCMC, not a {type(optimizer).__name__}: "
            "leave it out, and save it in its own way"
        )
    stored = None if optimizer is None else serialization.to_tree(optimizer)
    archive.write_archive(path, KIND, VERSION, loop._replace(optimizer=stored)._asdict())


def read(path: PathLike, policy: Policy) -> Loop:
    """The loop in a file, which must be that of a policy built like `policy`."""
    name, tree = os.fspath(path), archive.read_archive(path, KIND, VERSION)
    with archive.damaged(path):
        loop = Loop(tree["evaluator"], tree["policy"], tree["optimizer"])
        spaces = spaces_from_tree(loop.policy)
        differences = [
            key
            for key, value in policy._network_tree().items()
            if not _same(value, loop.policy.get(key))
        ]
    if differences or spaces != (policy.observation_space, policy.action_space):
        what = f"{differences[0]!r} differs" if differences else "spaces differ"
        raise ValueError(
            f"{name} was saved with another policy: its {what}. Make the policy as it was made then"
        )
    with archive.damaged(path):
        copy.deepcopy(policy)._restore(loop.policy)
        stored = loop.optimizer
        return loop._replace(optimizer=stored and serialization.from_tree(stored, name))


def _same(ours: Any, theirs: Any) -> bool:
    arrays: tuple[dict[str, np.ndarray], ...] = {}, {}
    return trees.encode(ours, arrays[0]) == trees.encode(theirs, arrays[1]) and all(
        np.array_equal(array, arrays[1][name]) for name, array in arrays[0].items()
    )

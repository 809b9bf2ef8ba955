"""What `checkpoint.npz` holds, and how older ones come to hold it."""

from pathlib import Path
from typing import TypedDict, cast

import numpy as np

from gcmc_opt._support import archive, stored
from gcmc_opt._support.checks import Array
from gcmc_opt._support.trees import Tree
from gcmc_opt._support.versions import Migrations
from gcmc_opt.training.settings import config

KIND, VERSION = "training checkpoint", 4


class Checkpoint(TypedDict):
    """The schema. The optimizer's tree has a version of its own."""

    settings: Tree  # those that decide the result, as config.toml spells them
    start: Array | None  # the mean with which the search was made; None for that of a new policy
    step: float  # its step size then
    optimizer: Tree
    policy: Tree  # the latest mean
    evaluator: Tree
    trainer: Tree  # a `TrainerState`
    progress: Array  # a row for each generation, with the columns of progress.csv


def _from_1(tree: Tree) -> Tree:
    """Version 1 had no aids and never scored its mean."""
    rows = tree["progress"].reshape(-1, 8)
    board: Tree = {"best": None, "returns": [], "latest": np.nan, "length": 1.0}
    return tree | {
        "settings": config.MIGRATIONS[1](tree["settings"]),
        "start": None,
        "scoreboard": board | {"steps": 0, "episodes": 0, "due": 0},
        "progress": np.hstack([rows, np.full((len(rows), 2), np.nan)]),
    }


def _from_2(tree: Tree) -> Tree:
    """Version 2 never dropped an aid, and kept neither the scored episodes' length nor success."""
    rows = tree["progress"].reshape(-1, 10)
    return tree | {
        "recovered": 0,
        "least_step": 0.0,
        "scoreboard": tree["scoreboard"] | {"success": np.nan, "losses": 0},
        "progress": np.hstack([rows, np.full((len(rows), 2), np.nan)]),
    }


def _from_3(tree: Tree) -> Tree:
    """Version 3 kept the trainer's state in separate entries, and had no closing score."""
    board = dict(tree["scoreboard"])
    board["best_tree"] = board.pop("best")
    trainer = stored.record(
        "TrainerState",
        board=stored.record("Scoreboard", **board),
        origin=tree["evaluator"].get("steadying", {}).get("start"),
        recovered=tree["recovered"],
        step_sizes=None,
        closes=False,
        is_scored=False,
        open_board=None,
    )
    step = max(tree["settings"]["sigma0"], tree["least_step"])
    return tree | {"trainer": trainer, "step": step}


MIGRATIONS: Migrations = {1: _from_1, 2: _from_2, 3: _from_3}


def write(path: Path, checkpoint: Checkpoint) -> None:
    archive.write_archive(path, KIND, VERSION, dict(checkpoint))


def read(path: Path) -> Checkpoint:
    tree = archive.read_archive(path, KIND, VERSION, MIGRATIONS)
    with archive.damaged(path):
        return cast(Checkpoint, {name: tree[name] for name in Checkpoint.__annotations__})

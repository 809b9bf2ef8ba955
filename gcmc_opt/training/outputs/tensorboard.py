"""A run's progress as TensorBoard's event files."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import ModuleType

from gcmc_opt._support import extras
from gcmc_opt.training.outputs.progress import COLUMNS

TAGS = {
    "policy_return": "policy/return",
    "policy_length": "policy/episode_length",
    "success_rate": "policy/success_rate",
    "mean_return": "candidates/mean_return",
    "min_return": "candidates/min_return",
    "max_return": "candidates/max_return",
    "failed": "candidates/failed",
    "horizon": "run/horizon",
    "generation": "run/generation",
    "episodes": "run/episodes",
    "seconds": "run/seconds",
}
FLUSH_SECONDS = 5


def library() -> ModuleType:
    return extras.require("tensorboardX", "tensorboard")


class Events:
    """Starts again from `rows`, since a kill may have left points that a checkpoint lacks."""

    def __init__(self, folder: Path, rows: Iterable[Sequence[float]]) -> None:
        for stale in folder.glob("events.out.tfevents.*"):
            stale.unlink()
        # An absolute path, or the writer would take "s3:" or "gs:" at its start for a bucket.
        self._writer = library().SummaryWriter(str(folder.absolute()), flush_secs=FLUSH_SECONDS)
        for row in rows:
            self.add(row)

    def add(self, row: Sequence[float]) -> None:
        cells = dict(zip(COLUMNS, row, strict=True))
        for column, tag in TAGS.items():
            if math.isfinite(cells[column]):
                self._writer.add_scalar(tag, cells[column], int(cells["steps"]))

    def close(self) -> None:
        self._writer.close()

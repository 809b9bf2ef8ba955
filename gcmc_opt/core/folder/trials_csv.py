"""`trials.csv`, the table of a run for people to read. The journal can always make it anew."""

import csv
import io
import itertools
import shutil
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from gcmc_opt._support.files import atomic_write
from gcmc_opt.core import columns
from gcmc_opt.core.folder.contract import Resumable
from gcmc_opt.core.trial import SKIPPED, Trial

BOM = "\ufeff"  # without it, Excel misreads letters beyond ASCII


class TrialsCsv:
    """Keeps the file in step with the journal. A failure to write it never stops the run.

    Args:
        finished: Gives every job that the journal has.
    """

    def __init__(self, path: Path, opt: Resumable, finished: Callable[[], Iterable[Trial]]) -> None:
        self.path, self.opt, self.finished = path, opt, finished
        self.width = opt._trials.constraints or 0  # how many constraints the header has
        self.behind = False  # whether it lacks some of the journal's results
        self._size = path.stat().st_size if path.exists() else 0  # as we left it
        self._parameters = opt._parameter_columns()
        taken = {*self._parameters, *(name.partition("[")[0] for name in self._parameters)}
        self._own = columns.own_columns(taken, opt._trials.objectives)
        self._values = columns.value_columns(taken, opt._trials.objectives)

    @property
    def stamp(self) -> list[int] | None:
        """Changes when the file does. It is None if the file is missing or behind."""
        if self.behind or not self.path.exists():
            return None
        return [(status := self.path.stat()).st_size, status.st_mtime_ns, self.width]

    def append(self, jobs: list[Trial]) -> None:
        if self.width != (self.opt._trials.constraints or 0) or not self.path.exists():
            self.rewrite(keep_edits=False)
        elif not self.behind and self.path.stat().st_size != self._size:
            self.rewrite()
        elif not self.behind:
            try:
                with open(self.path, "ab") as file:
                    file.write(b"".join(self._line(job) for job in jobs if job.state != SKIPPED))
                    self._size = file.tell()
            except OSError as error:
                self._fall_behind(error)

    def rewrite(self, keep_edits: bool = True) -> None:
        """Write the whole file. If someone has changed the old one, keep that beside it."""
        self.width = self.opt._trials.constraints or 0
        lines = (self._line(job) for job in self.finished() if job.state != SKIPPED)
        try:
            with atomic_write(self.path) as new:
                edited = False
                with open(self.path, "rb") if self.path.exists() else io.BytesIO() as old:
                    for line in itertools.chain([self._header()], lines):
                        edited |= not line.startswith(old.read(len(line)))
                        new.write(line)
                    edited |= b"\n" in old.read()
                if edited and keep_edits:
                    self._set_aside()
        except OSError as error:
            self._fall_behind(error)
        else:
            self.behind, self._size = False, self.path.stat().st_size

    def _header(self) -> bytes:
        own = self._own
        limits = columns.entry_columns(own["constraints"], (self.width,))
        names = [own["trial"], *self._parameters, *self._values, *limits]
        names += [own[name] for name in columns.OURS[2 if self.width else 3 :]]
        is_ascii = all(text.isascii() for text in (*names, *self.opt._arguments.values()))
        return ("" if is_ascii else BOM).encode() + _encoded(map(columns.cell, names))

    def _line(self, job: Trial) -> bytes:
        values = columns.values(job, self.opt._sign, self.opt._trials.objectives)
        cells: list[Any] = [job.id, *self.opt._parameter_cells(job.point), *values]
        if self.width:
            limits = columns.constraints(job)
            cells += [*limits.get("constraints", [None] * self.width), limits.get("feasible")]
        times = ["" if time is None else time for time in columns.times(job).values()]
        return _encoded([*map(columns.cell, cells), job.state, *times])

    def _set_aside(self) -> None:
        names = (self.path.with_name(f"trials-edited-{i}.csv") for i in itertools.count(1))
        copy = shutil.copy2(self.path, next(name for name in names if not name.exists()))
        warnings.warn(
            f"{self.path} was changed by another program. It is written anew, and the changed "
            f"file is kept as {copy}",
            stacklevel=2,
        )

    def _fall_behind(self, error: OSError) -> None:
        if not self.behind:
            warnings.warn(
                f"{self.path} cannot be written ({error.strerror}). No result is lost: the file is "
                "brought up to date when the run ends or goes on",
                RuntimeWarning,
                stacklevel=2,
            )
        self.behind = True


def _encoded(cells: Iterable[Any]) -> bytes:
    csv.writer(text := io.StringIO()).writerow(cells)
    return text.getvalue().encode(errors="backslashreplace")

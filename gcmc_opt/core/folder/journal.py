"""The journal of a run: a file of JSON lines, to which only the end is ever written."""

import base64
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told
from gcmc_opt.core.trial import Trial

Event = dict[str, Any]

LINE_BYTES, NUMBER_BYTES = 700, 12  # more than a result with its ask and tell, and a number, take


class Journal:
    """Appends events. It reserves room for results, so a full disk shows before a job starts.

    Args:
        end: Where the last whole line of the file ends. Anything after that is dropped.
    """

    def __init__(self, path: Path, end: int) -> None:
        path.touch()
        self.path, self.end, self.reserved = path, end, end
        self._file = open(path, "r+b", buffering=0)  # noqa: SIM115  (`close` closes it)
        if os.fstat(self._file.fileno()).st_size != end:
            self._file.truncate(end)

    def reserve(self, results: int, numbers: int) -> None:
        """Make room, as blanks, for so many results that hold so many numbers each."""
        needed = results * (LINE_BYTES + NUMBER_BYTES * numbers)
        if self.end + needed > self.reserved:
            self._write(self.reserved, b" " * (self.end + 2 * needed - self.reserved))
            self.reserved = self.end + 2 * needed

    def append(self, events: list[Event]) -> None:
        """Write events, and return once they are on the disk."""
        data = "".join(json.dumps(event, separators=(",", ":")) + "\n" for event in events).encode()
        self._write(self.end, data)
        os.fsync(self._file.fileno())
        self.end += len(data)
        self.reserved = max(self.reserved, self.end)

    def close(self) -> None:
        with self._file, suppress(OSError):
            if os.fstat(self._file.fileno()).st_size != self.end:
                self._file.truncate(self.end)

    def _write(self, position: int, data: bytes) -> None:
        self._file.seek(position)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]


def read(path: Path, start: int = 0) -> Iterator[tuple[Event, int]]:
    """Each event from the byte `start` on, with the position at which its line ends."""
    if not path.exists():
        return
    with open(path, "rb") as file:
        file.seek(position := start)
        for line in file:
            position += len(line)
            if not line.endswith(b"\n"):
                return  # reserved room, or a line that a kill has cut
            try:
                yield dict(json.loads(line)), position
            except (ValueError, TypeError):
                warnings.warn(f"{path} has a damaged line, which is left out", stacklevel=2)


def result_event(job: Trial) -> Event:
    """The event that says that a job has finished."""
    assert job.result is not None
    told = job.result
    arrays = {"point": job.point, "cost": told.costs}
    arrays |= {"constraints": told.constraints, "residuals": told.residuals}
    if told.objectives is not None:
        arrays["objectives"] = told.objectives
    event = {"trial": job.id, "state": job.state, "times": _packed([job.started, job.finished])}
    return event | {name: _packed(array) for name, array in arrays.items() if array.size}


def finished_job(event: Event) -> Trial:
    """The inverse of `result_event`."""
    point, cost, G, R = (
        _unpacked(event.get(name, "")) for name in ("point", "cost", "constraints", "residuals")
    )
    job = Trial(event["trial"], point)
    job.state, job.result = event["state"], Told(point[None], cost, G[None], R[None])
    if "objectives" in event:
        job.result.objectives = _unpacked(event["objectives"])[None]
    job.started, job.finished = _unpacked(event["times"]).tolist()
    return job


def _packed(numbers: Any) -> str:
    return base64.b64encode(np.asarray(numbers, "<f8").tobytes()).decode()


def _unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float)

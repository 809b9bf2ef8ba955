"""Handing out tasks as workers come free, and replacing the workers that die or hang."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from gcmc_opt._workers.pool import Label, Pool, WorkerError
from gcmc_opt._workers.protocol import pack, unpack_reply

TRIES = 3
CLOSE_SECONDS = 5.0
_GLANCE_SECONDS = 1.0

log = logging.getLogger("gcmc_opt")


class WorkerLost(Exception):
    """A worker is gone. The message says how, as in "was killed by SIGSEGV"."""


@dataclass(eq=False)
class Batch:
    """The packed tasks of one call of `map`, and how far they have come."""

    shared: bytes
    tasks: list[bytes]
    label: Label
    waiting: deque[int]
    results: dict[int, Any] = field(default_factory=dict)
    failures: Counter[int] = field(default_factory=Counter)


class Worker(ABC):
    """The pool's end of one worker. Unless it is idle, it owes exactly one reply."""

    idle = False
    task: int | None = None
    deadline = math.inf
    failed_starts = 0  # of the workers that this one replaces, in a row

    @abstractmethod
    def ping(self) -> None:
        """Ask it to set up, unless it has, and to reply."""

    @abstractmethod
    def submit(self, batch: Batch, index: int) -> None:
        """Start a task. If the worker is gone, that shows in `receive`."""

    @abstractmethod
    def receive(self) -> bytes:
        """The reply that has arrived, or raise WorkerLost."""

    @abstractmethod
    def kill(self) -> None:
        """End it now, whatever it is doing."""


W = TypeVar("W", bound=Worker)


class Scheduler(Pool, Generic[W]):
    """A pool of workers in other processes. A backend says how to start and await them."""

    start_seconds = math.inf  # what setting up may take, on top of the time limit of a task

    def __init__(self, size: int, timeout: float | None) -> None:
        self.size = size
        self._timeout = math.inf if timeout is None else timeout
        self._workers: list[W] = []
        try:
            self._fill()
            while not any(worker.idle for worker in self._workers):
                self._collect(Batch(b"", [], str, deque()))
        except BaseException:
            self.close()
            raise

    @abstractmethod
    def _launch(self) -> W:
        """A new worker."""

    @abstractmethod
    def _wait(self, workers: list[W], seconds: float) -> list[W]:
        """Those of `workers` that have replied or died, after at most `seconds`."""

    @abstractmethod
    def _retire(self, workers: list[W]) -> None:
        """Give idle workers a moment to close their work."""

    def _map(self, tasks: list[Any], shared: Any, label: Label) -> list[Any]:
        indices = range(len(tasks))
        batch = Batch(pack(shared), [pack(task) for task in tasks], label, deque(indices))
        try:
            self._fill()
            while len(batch.results) < len(tasks):
                self._hand_out(batch)
                self._collect(batch)
        except BaseException:
            # Their late replies must not pass for results of the next call.
            for worker in [worker for worker in self._workers if not worker.idle]:
                self._drop(worker)
            raise
        return [batch.results[index] for index in indices]

    def _close(self) -> None:
        try:
            self._retire([worker for worker in self._workers if worker.idle])
        finally:
            for worker in list(self._workers):
                self._drop(worker)

    def _fill(self, failed_starts: int = 0) -> None:
        first = len(self._workers)
        while len(self._workers) < self.size:
            self._workers.append(self._launch())
        for worker in self._workers[first:]:  # only now, so that they all start at once
            worker.failed_starts = failed_starts
            self._ping(worker)

    def _ping(self, worker: W) -> None:
        self._expect(worker, None)
        worker.ping()

    def _drop(self, worker: W) -> None:
        self._workers.remove(worker)
        worker.kill()

    def _expect(self, worker: W, task: int | None) -> None:
        worker.idle, worker.task = False, task
        worker.deadline = time.monotonic() + self._limit(worker)

    def _limit(self, worker: W) -> float:
        return self._timeout + (self.start_seconds if worker.task is None else 0)

    def _hand_out(self, batch: Batch) -> None:
        for worker in self._workers:
            if worker.idle and batch.waiting:
                index = batch.waiting.popleft()
                self._expect(worker, index)
                worker.submit(batch, index)

    def _collect(self, batch: Batch) -> None:
        """Wait a little, then take the replies that have come and replace the lost workers."""
        owing = [worker for worker in self._workers if not worker.idle]
        now = time.monotonic()
        left = min(worker.deadline for worker in owing) - now
        arrived = set(self._wait(owing, min(max(left, 0), _GLANCE_SECONDS)))
        for worker in owing:
            try:
                if worker in arrived:
                    self._accept(worker, batch)
                elif worker.deadline <= now:  # as of before the wait, so a reply always wins
                    raise WorkerLost(f"passed the time limit of {self._limit(worker):g} s")
            except WorkerLost as loss:
                self._replace(worker, batch, str(loss))

    def _accept(self, worker: W, batch: Batch) -> None:
        result = unpack_reply(worker.receive())
        if worker.task is not None:
            batch.results[worker.task] = result
        worker.idle, worker.task, worker.failed_starts = True, None, 0

    def _replace(self, worker: W, batch: Batch, cause: str) -> None:
        self._drop(worker)
        if worker.task is None:
            what, failures = "starting a worker", worker.failed_starts + 1
        else:
            batch.failures[worker.task] += 1
            batch.waiting.appendleft(worker.task)
            what, failures = batch.label(worker.task), batch.failures[worker.task]
        if failures >= TRIES:
            raise WorkerError(f"{what} failed {TRIES} times; the last worker {cause}") from None
        log.warning("%s: the worker %s; trying again", what, cause)
        self._fill(failures if worker.task is None else 0)

        # Workers often die together, and a task must not spend its tries on dead ones.
        for other in self._workers:
            if other.idle:
                self._ping(other)

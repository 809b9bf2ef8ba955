"""Handing out tasks as workers come free, and replacing the workers that die or hang."""

import itertools
import logging
import math
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from gcmc_opt._workers import interrupts
from gcmc_opt._workers.pool import Finished, Label, Lost, Pool, Source, Steps, WorkerError
from gcmc_opt._workers.protocol import pack, unpack_reply

TRIES = 3
CLOSE_SECONDS = 5.0
_GLANCE_SECONDS = 1.0

log = logging.getLogger("gcmc_opt")


def bundle_size(waiting: int, workers: int, task_seconds: float) -> int:
    """How many tasks to send in one call, which costs up to a millisecond.

    Bundles shrink as the queue does, so that the workers finish together. They are also brief,
    since a lost worker loses all of one; but the more workers, the less often each may call back.
    """
    seconds = max(0.05, 0.005 * workers)
    return max(1, min(math.ceil(waiting / (2 * workers)), int(seconds / max(task_seconds, 1e-6))))


class WorkerLost(Exception):
    """A worker is gone. The message says how, as in "was killed by SIGSEGV"."""


@dataclass(eq=False)
class Batch:
    """The packed tasks of one call of `map` or `stream`, and how far they have come."""

    shared: bytes
    tasks: dict[int, bytes]
    label: Label
    waiting: deque[int]
    streamed: bool = False  # tasks come and go, one at a time
    results: dict[int, Any] = field(default_factory=dict)
    failures: Counter[int] = field(default_factory=Counter)


class Worker(ABC):
    """The pool's end of one worker. Unless it is idle, it owes exactly one reply."""

    idle = False
    tasks: Sequence[int] = ()  # none while it answers a ping
    asked = 0.0
    deadline = math.inf
    failed_starts = 0  # of the workers that this one replaces, in a row

    @abstractmethod
    def ping(self) -> None:
        """Ask it to set up, unless it has, and to reply."""

    @abstractmethod
    def submit(self, batch: Batch, indices: list[int]) -> None:
        """Start some tasks. If the worker is gone, that shows in `receive`."""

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
        self._task_seconds = math.inf  # a running mean, with the cost of sending
        try:
            self._fill()
            while not any(worker.idle for worker in self._workers):
                self._collect(Batch(b"", {}, str, deque()))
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

    def _bundle(self, waiting: int) -> int:
        """How many of the `waiting` tasks one worker should take at once."""
        return 1

    def _map(self, tasks: list[Any], shared: Any, label: Label) -> list[Any]:
        indices = range(len(tasks))
        batch = Batch(pack(shared), dict(enumerate(map(pack, tasks))), label, deque(indices))
        with self._working():
            while len(batch.results) < len(tasks):
                self._hand_out(batch)
                self._collect(batch)
        return [batch.results[index] for index in indices]

    def _stream(
        self, next_task: Source, shared: Any, label: Label, arrived: deque[Finished]
    ) -> Steps:
        keys: dict[int, Any] = {}
        batch = Batch(pack(shared), {}, lambda index: label(keys[index]), deque(), streamed=True)
        indices = itertools.count()

        def feed() -> bool:
            """Occupy the idle workers. False if `next_task` runs out first."""
            while any(worker.idle for worker in self._workers):
                if (found := next_task()) is None:
                    return False
                index = next(indices)
                keys[index], batch.tasks[index] = found[0], pack(found[1])
                batch.waiting.append(index)
                self._hand_out(batch)
            return True

        def deliver() -> None:
            with interrupts.deferred():
                for index in list(batch.results):
                    del batch.tasks[index], batch.failures[index]
                    arrived.append((keys.pop(index), batch.results.pop(index)))

        with self._working():
            try:
                more = True
                while more or keys:
                    self._hand_out(batch)  # what was lost goes first
                    more = more and feed()
                    if more or keys:
                        self._collect(batch)
                    if batch.results:
                        more = True
                        deliver()
                        yield
            except BaseException:  # an error, Ctrl-C, or the closing of the stream
                with interrupts.deferred():
                    self._salvage(batch)
                    deliver()
                raise

    @contextmanager
    def _working(self) -> Iterator[None]:
        try:
            self._fill()
            yield
        except BaseException:
            # Their late replies must not pass for results of the next call.
            for worker in [worker for worker in self._workers if not worker.idle]:
                self._drop(worker)
            raise

    def _salvage(self, batch: Batch) -> None:
        """Take the results that have come, and wait for no others."""
        if busy := [worker for worker in self._workers if worker.tasks]:
            for worker in self._wait(busy, 0):
                with suppress(Exception):  # the first error is the one to report
                    self._accept(worker, batch)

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
        self._expect(worker, [])
        worker.ping()

    def _drop(self, worker: W) -> None:
        self._workers.remove(worker)
        worker.kill()

    def _expect(self, worker: W, tasks: list[int]) -> None:
        worker.idle, worker.tasks, worker.asked = False, tasks, time.monotonic()
        worker.deadline = worker.asked + self._limit(worker)

    def _limit(self, worker: W) -> float:
        return self._timeout + (0 if worker.tasks else self.start_seconds)

    def _hand_out(self, batch: Batch) -> None:
        for worker in self._workers:
            if worker.idle and batch.waiting:
                # A task goes alone if it may have to take the blame for a loss.
                alone = (
                    self.forgiving or self._timeout < math.inf or batch.waiting[0] in batch.failures
                )
                count = 1 if alone or batch.streamed else self._bundle(len(batch.waiting))
                indices = [batch.waiting.popleft() for _ in range(count)]
                self._expect(worker, indices)
                worker.submit(batch, indices)

    def _collect(self, batch: Batch) -> None:
        """Wait a little, then take the replies that have come and replace the lost workers."""
        owing = [worker for worker in self._workers if not worker.idle]
        now = time.monotonic()
        left = min(worker.deadline for worker in owing) - now
        arrived = set(self._wait(owing, min(max(left, 0), _GLANCE_SECONDS)))
        for worker in owing:
            try:
                if worker in arrived:
                    # A stream keeps its results after Ctrl-C, so none may be left half read.
                    with interrupts.deferred() if batch.streamed else nullcontext():
                        self._accept(worker, batch)
                elif worker.deadline <= now:  # as of before the wait, so a reply always wins
                    raise WorkerLost(f"passed the time limit of {self._limit(worker):g} s")
            except WorkerLost as loss:
                self._replace(worker, batch, str(loss))

    def _accept(self, worker: W, batch: Batch) -> None:
        reply, tasks = worker.receive(), worker.tasks
        if tasks:  # whatever the reply holds, the worker owes no other
            worker.idle, worker.tasks = True, ()
        results = unpack_reply(reply)
        if tasks:
            batch.results.update(zip(tasks, results, strict=True))
            seconds = (time.monotonic() - worker.asked) / len(results)
            known = self._task_seconds if self._task_seconds < math.inf else seconds
            self._task_seconds = 0.8 * known + 0.2 * seconds
        worker.idle, worker.failed_starts = True, 0

    def _replace(self, worker: W, batch: Batch, cause: str) -> None:
        self._drop(worker)
        if worker.tasks and self.forgiving:
            batch.results[worker.tasks[0]] = Lost(f"lost its worker, which {cause}")
            self._fill()
            return
        if worker.tasks:
            first, *others = worker.tasks
            batch.failures.update(worker.tasks)
            batch.waiting.extendleft(worker.tasks)
            what = batch.label(first) + (f" and {len(others)} more" if others else "")
            failures = batch.failures[first]
        else:
            what, failures = "starting a worker", worker.failed_starts + 1
        if failures >= TRIES:
            raise WorkerError(f"{what} failed {TRIES} times; the last worker {cause}") from None
        log.warning("%s: the worker %s; trying again", what, cause)
        self._fill(0 if worker.tasks else failures)

        # Workers often die together, and a task must not spend its tries on dead ones.
        for other in self._workers:
            if other.idle:
                self._ping(other)

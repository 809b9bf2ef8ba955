"""Worker processes on this machine.

loky starts them, because it neither forks nor runs the main script again. Its executor is not
used: one death there breaks the whole pool, and a single task cannot be stopped.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import connection, resource_tracker, util
from typing import Any

import loky
from loky.backend import get_context
from loky.backend import resource_tracker as loky_tracker
from loky.backend.utils import kill_process_tree

from gcmc_opt._workers import keeper
from gcmc_opt._workers.child import serve
from gcmc_opt._workers.protocol import ONE_THREAD, Setup, pack
from gcmc_opt._workers.scheduler import (
    CLOSE_SECONDS,
    Batch,
    Scheduler,
    Worker,
    WorkerLost,
    bundle_size,
)

# Before Python 3.13, Windows refuses to wait for more than 63 pipes at once.
_PIPES_AT_ONCE = 60 if os.name == "nt" else sys.maxsize
_TURN_SECONDS = 0.002


class LocalWorker(Worker):
    """One process, with a pipe for messages and one that only ties its life to ours."""

    stirred = False  # reading the pipe will not block

    def __init__(self, setup: bytes) -> None:
        context = get_context("loky")
        self.pipe, their_pipe = context.Pipe()
        their_lifeline, lifeline = context.Pipe(duplex=False)
        self.process = context.Process(
            target=serve,
            args=(their_pipe, their_lifeline, os.getpid(), _start_method()),
            env=ONE_THREAD,
            daemon=True,
        )
        self._setup: bytes | None = setup
        self._batch: Batch | None = None
        with their_pipe, their_lifeline, _interrupts_held():
            self.process.start()
            # Also runs for a pool that nobody closed, at exit if not before.
            held = (self.process, self.pipe, lifeline)
            self._end = util.Finalize(self, _end, held, exitpriority=0)

    def send(self, *message: Any) -> None:
        with suppress(OSError):
            self.pipe.send_bytes(pickle.dumps(message))

    def ping(self) -> None:
        self.send("ready", self._setup)
        self._setup = None

    def submit(self, batch: Batch, indices: list[int]) -> None:
        shared = None if batch is self._batch else batch.shared
        self.send("run", shared, [batch.tasks[index] for index in indices])
        self._batch = batch

    def receive(self) -> bytes:
        with suppress(EOFError, OSError):
            if self.stirred or self.pipe.poll():
                return self.pipe.recv_bytes()
        self.process.join(CLOSE_SECONDS)
        raise WorkerLost(_fate(self.process.exitcode))

    def kill(self) -> None:
        self._end()


class LocalPool(Scheduler[LocalWorker]):
    """Persistent processes with one BLAS thread each."""

    start_seconds = 120.0

    def __init__(self, setup: Setup, size: int | None, timeout: float | None) -> None:
        self._setup = pack(setup)
        super().__init__(size or loky.cpu_count(), timeout)

    def _launch(self) -> LocalWorker:
        return LocalWorker(self._setup)

    def _bundle(self, waiting: int) -> int:
        # Each reply wakes this process, which takes a core from a worker while its sender idles.
        return bundle_size(waiting, self.size, self._task_seconds)

    def _wait(self, workers: list[LocalWorker], seconds: float) -> list[LocalWorker]:
        ready = _stirred([worker.pipe for worker in workers], seconds)
        for worker in workers:
            worker.stirred = worker.pipe in ready
        # A dead worker's pipe stays open while a process that it forked lives.
        return [w for w in workers if w.stirred or not (ready or w.process.is_alive())]

    def _retire(self, workers: list[LocalWorker]) -> None:
        for worker in workers:
            worker.send("close")
        deadline = time.monotonic() + CLOSE_SECONDS
        for worker in workers:
            worker.process.join(max(0, deadline - time.monotonic()))


def _start_method() -> str | None:
    """The start method that the program has chosen for `multiprocessing`; None for the default."""
    chosen = multiprocessing.get_start_method(allow_none=True)
    return chosen if chosen in multiprocessing.get_all_start_methods() else None


def _stirred(pipes: list[Any], seconds: float) -> list[Any]:
    """The pipes that can be read, after at most `seconds`."""
    if len(pipes) <= _PIPES_AT_ONCE:
        return connection.wait(pipes, seconds)
    groups = [pipes[at : at + _PIPES_AT_ONCE] for at in range(0, len(pipes), _PIPES_AT_ONCE)]
    deadline = time.monotonic() + seconds
    while True:
        ready = [pipe for group in groups for pipe in connection.wait(group, 0)]
        if ready or time.monotonic() >= deadline:
            return ready
        time.sleep(_TURN_SECONDS)


def _end(process: Any, *pipes: connection.Connection) -> None:
    """Kill a worker, and all that it has started."""
    if process.is_alive():
        if sys.platform == "linux":
            keeper.kill_descendants(process.pid)
        else:
            kill_process_tree(process)
    if os.name == "posix":  # what a dead worker has left is still in its group
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    if process.is_alive():
        with suppress(ProcessLookupError):
            os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    for pipe in pipes:
        pipe.close()
    process.join()


def _fate(exitcode: int | None) -> str:
    if exitcode is None:
        return "stopped answering"
    if exitcode >= 0:
        return f"exited with code {exitcode}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-exitcode, f'signal {-exitcode}')}"


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started in this block is deaf to Ctrl-C from its first instruction."""
    if os.name != "posix":
        yield
        return
    # Starting either of these helpers lifts the mask, so they go first.
    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)

"""Workers as Ray actors, on this machine or on a cluster."""

import math
import time
from contextlib import ExitStack
from typing import Any

import loky
import numpy as np

from gcmc_opt._workers.protocol import Server, Setup, pack
from gcmc_opt._workers.ray_session import ray, session
from gcmc_opt._workers.scheduler import (
    CLOSE_SECONDS,
    Batch,
    Scheduler,
    Worker,
    WorkerLost,
    bundle_size,
    log,
)

_PATIENCE_SECONDS = 60.0

# What the tasks share, their bytes end to end, and where each begins. Actors read the two arrays
# in place, so a node holds one copy however many actors it has.
Parcel = tuple[bytes, np.ndarray, np.ndarray]


class GcmcWorker(Server):
    """A server that is told only the indices of its tasks."""

    def run_indices(self, indices: list[int], parcel: Parcel | None) -> bytes:
        """Run tasks of `parcel`, or with None of the last parcel."""
        shared = None
        if parcel is not None:
            shared, self._tasks, self._starts = parcel
        tasks, starts = self._tasks, self._starts
        return self.run(shared, [tasks[starts[i] : starts[i + 1]].tobytes() for i in indices])


class Depot:
    """Puts each batch in the object store once; of a stream, only what its tasks share."""

    _batch: Batch | None = None
    _reference: Any = None

    def reference(self, batch: Batch) -> Any:
        if batch is not self._batch:
            stored = batch.shared if batch.streamed else _parcel(batch)
            self._reference, self._batch = ray.put(stored), batch
        return self._reference


def _parcel(batch: Batch) -> Parcel:
    tasks = batch.tasks.values()
    return batch.shared, np.frombuffer(b"".join(tasks), np.uint8), np.cumsum([0, *map(len, tasks)])


class RayWorker(Worker):
    """One actor. Ray does not restart it: the scheduler does, and counts the tries."""

    def __init__(self, actor: Any, setup: Any, depot: Depot) -> None:
        self.actor, self._setup, self._depot = actor, setup, depot
        self._batch: Batch | None = None
        self.reply: Any = None

    def ping(self) -> None:
        self.reply, self._setup = self.actor.ready.remote(self._setup), None

    def submit(self, batch: Batch, indices: list[int]) -> None:
        stored = None if batch is self._batch else self._depot.reference(batch)
        if batch.streamed:
            self.reply = self.actor.run.remote(stored, [batch.tasks[index] for index in indices])
        else:
            self.reply = self.actor.run_indices.remote(indices, stored)
        self._batch = batch

    def receive(self) -> bytes:
        try:
            return ray.get(self.reply)
        except ray.exceptions.RayError as error:  # errors of the work itself come as replies
            lines = [line.strip() for line in str(error).strip().splitlines()] or [""]
            raise WorkerLost(f"was lost ({type(error).__name__}: {lines[-1][:300]})") from error

    def kill(self) -> None:
        if ray.is_initialized():
            ray.kill(self.actor)


class RayPool(Scheduler[RayWorker]):
    """Actors with one CPU each. Those that find no free CPU join once there is one."""

    def __init__(
        self, setup: Setup, size: int | None, timeout: float | None, address: str | None
    ) -> None:
        packed = pack(setup)
        with ExitStack() as stack:
            stack.enter_context(session(address, size or loky.cpu_count()))
            size = size or int(ray.cluster_resources().get("CPU", 0))
            if size == 0:
                raise ValueError(
                    "the Ray cluster has no CPUs: add a node with `ray start --address`, or give "
                    "the number of workers to wait for"
                )
            self._actors = ray.remote(num_cpus=1, enable_task_events=False)(GcmcWorker)
            self._setup, self._depot = ray.put(packed), Depot()
            self._heard = time.monotonic()
            self._session = stack.pop_all()
        super().__init__(size, timeout)

    def _bundle(self, waiting: int) -> int:
        return bundle_size(waiting, self.size, self._task_seconds)

    def _launch(self) -> RayWorker:
        return RayWorker(self._actors.remote(), self._setup, self._depot)

    def _wait(self, workers: list[RayWorker], seconds: float) -> list[RayWorker]:
        owners = {worker.reply: worker for worker in workers}
        ready, rest = ray.wait(list(owners), timeout=seconds)
        # One call for all the others that have come. A caller that cannot wait gets no next turn.
        if ready and len(rest) > (1 if seconds else 0):
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        if ready or any(worker.tasks for worker in workers):
            self._heard = time.monotonic()
        elif time.monotonic() - self._heard > _PATIENCE_SECONDS:
            self._heard = math.inf
            log.warning("still waiting for a worker to start; `ray status` shows the free CPUs")
        return [owners[reply] for reply in ready]

    def _retire(self, workers: list[RayWorker]) -> None:
        if workers and ray.is_initialized():
            replies = [worker.actor.close.remote() for worker in workers]
            ray.wait(replies, num_returns=len(replies), timeout=CLOSE_SECONDS)

    def _close(self) -> None:
        with self._session:
            super()._close()

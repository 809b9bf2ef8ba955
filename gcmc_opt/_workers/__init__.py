"""Pools of persistent workers: in this process, on this machine or on Ray. Not public."""

from gcmc_opt._support import checks
from gcmc_opt._workers.pool import InlinePool, Lost, Pool, Stream, WorkerError
from gcmc_opt._workers.protocol import Setup

__all__ = ["BACKENDS", "Lost", "Pool", "Stream", "WorkerError", "open_pool"]

BACKENDS = ("local", "ray")


def open_pool(
    setup: Setup,
    workers: int | None,
    *,
    backend: str = "local",
    address: str | None = None,
    timeout: float | None = None,
) -> Pool:
    """Start workers, and return once one of them is ready.

    Args:
        setup: Runs once in each worker and returns `work(shared, task)`. If `work` has a `close`
            method, the worker calls it when the pool closes.
        workers: How many; None is one for each core. One local worker with no `timeout` is the
            calling process itself.
        backend: "local" or "ray".
        address: The Ray cluster to join; None takes RAY_ADDRESS, or starts Ray on this machine.
        timeout: Seconds that one task may take before its worker is replaced.
    """
    checks.choice("backend", backend, BACKENDS)
    workers = None if workers is None else checks.count("workers", workers)
    timeout = None if timeout is None else checks.positive("timeout", timeout)
    if backend == "ray":
        from gcmc_opt._workers.ray_pool import RayPool

        return RayPool(setup, workers, timeout, address)
    if address is not None:
        raise ValueError(f"address {address!r} names a Ray cluster, so it needs the 'ray' backend")
    if workers == 1 and timeout is None:
        return InlinePool(setup)

    from gcmc_opt._workers.local_pool import LocalPool

    return LocalPool(setup, workers, timeout)

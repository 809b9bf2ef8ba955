"""What passes between a pool and its workers, and the worker's side of the exchange.

Messages are pickles. They travel only between processes of one program, never through files.
"""

import os
import pickle
import traceback
from collections.abc import Callable
from typing import Any, TypeAlias

import cloudpickle
from threadpoolctl import threadpool_limits

Work: TypeAlias = Callable[[Any, Any], Any]
Setup: TypeAlias = Callable[[], Work]

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)


class RemoteTraceback(Exception):
    """The cause of an error that was raised in a worker: it shows the traceback there."""


def pack(value: Any) -> bytes:
    """`value` as bytes, lambdas and classes from a notebook included."""
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, RuntimeError) as error:
        raise TypeError(
            f"cannot send this work to another process ({error}): create such objects inside "
            "the function, or use workers=1"
        ) from error


def unpack_reply(reply: bytes) -> Any:
    """The result in a reply of `Server`, or the error in it, raised."""
    result, failure = pickle.loads(reply)
    if failure is None:
        return result
    packed, summary, trace = failure
    try:
        error = pickle.loads(packed)
    except Exception:  # as for a class whose __init__ takes other arguments than it passes on
        error = RuntimeError(summary)
    raise error from RemoteTraceback(f"in the worker:\n\n{trace}")


def close_work(work: Work | None) -> None:
    """Let `work` release what it holds, if it offers to."""
    if close := getattr(work, "close", None):
        close()


class Server:
    """Sets up once, then runs tasks. Replies are for `unpack_reply`."""

    def __init__(self) -> None:
        self._work: Work | None = None
        self._shared: Any = None

    def ready(self, setup: bytes | None) -> bytes:
        """Set up; with None, only reply."""
        return _reply(lambda: self._prepare(setup))

    def run(self, shared: bytes | None, tasks: list[bytes]) -> bytes:
        """Run some tasks. A `shared` of None keeps that of the last call."""
        return _reply(lambda: self._run(shared, tasks))

    def close(self) -> None:
        close_work(self._work)

    def _prepare(self, setup: bytes | None) -> None:
        if setup is not None:
            os.environ.update(ONE_THREAD)  # Ray starts its workers with few of them
            self._work = pickle.loads(setup)()
            threadpool_limits(1)  # for libraries that were loaded before ONE_THREAD was set

    def _run(self, shared: bytes | None, tasks: list[bytes]) -> list[Any]:
        assert self._work is not None
        if shared is not None:
            self._shared = pickle.loads(shared)
        return [self._work(self._shared, pickle.loads(task)) for task in tasks]


def _reply(call: Callable[[], Any]) -> bytes:
    try:
        return pack((call(), None))
    except Exception as error:
        try:
            packed = pack(error)
        except Exception:
            packed = b""
        return pack((None, (packed, f"{type(error).__name__}: {error}", traceback.format_exc())))

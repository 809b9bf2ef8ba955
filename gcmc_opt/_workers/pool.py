"""The interface of a pool, and the pool that needs no other process."""

import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

from threadpoolctl import ThreadpoolController

from gcmc_opt._workers.protocol import Setup, close_work

Label: TypeAlias = Callable[[Any], str]
Source: TypeAlias = Callable[[], tuple[Any, Any] | None]
Finished: TypeAlias = tuple[Any, Any]  # a task's key and its result
Steps: TypeAlias = Generator[None, None, None]


class WorkerError(RuntimeError):
    """Workers died or passed the time limit on every try at one piece of work."""


@dataclass(frozen=True)
class Lost:
    """From a `forgiving` pool, the result of a task that killed its worker or took too long."""

    cause: str


class Stream(Iterator[Finished]):
    """The `(key, result)` of each task of `Pool.stream`, in the order in which they finish.

    Args:
        steps: Does the pool's work. It pauses whenever it has added results to `arrived`, and adds
            the last ones when it fails or is closed.
        arrived: The results that the caller has not yet been given.
    """

    def __init__(self, steps: Steps, arrived: deque[Finished]) -> None:
        self._steps, self._arrived = steps, arrived
        self._error: BaseException | None = None

    def __next__(self) -> Finished:
        while not self._arrived:
            error, self._error = self._error, None
            if error is not None:
                raise error
            try:
                next(self._steps)
            except BaseException as raised:  # StopIteration too
                self._error = raised
        # Python looks for Ctrl-C after a call such as `popleft`, and the result would then be lost.
        first = self._arrived[0]
        del self._arrived[0]
        return first

    def close(self) -> list[Finished]:
        """Give up the running tasks, and return the finished ones that were not yet yielded."""
        self._steps.close()
        rest, self._error = list(self._arrived), None
        self._arrived.clear()
        return rest


class Pool(ABC):
    """Runs `work(shared, task)` for many tasks. One thread uses it at a time."""

    size = 1
    closed = False
    forgiving = False  # a task has one try, and then its result is `Lost`
    _last_stream: weakref.ref[Stream] | None = None

    def map(
        self, tasks: Iterable[Any], shared: Any = None, *, label: Label = "task {}".format
    ) -> list[Any]:
        """The result of each task, in task order. After an error the pool can be used again.

        Once the pool has seen that its tasks are quick, it sends them in bundles. A slow task then
        holds up the rest of its own bundle, though no other. So tasks must not wait for each other.

        Args:
            tasks: What differs between the calls of `work`.
            shared: What they have in common; it reaches each worker once.
            label: The name of the task at an index, for messages.

        Raises:
            WorkerError: One task lost its worker on every try.
        """
        self._begin()
        return self._map(list(tasks), shared, label)

    def stream(
        self, next_task: Source, shared: Any = None, *, label: Label = "task {}".format
    ) -> Stream:
        """Keep every worker busy, and yield `(key, result)` as each task finishes.

        Tasks are never bundled, so a slow one holds up no other. A result is yielded before its
        worker gets another task. The stream ends when nothing is running and `next_task` has
        nothing.

        An error or Ctrl-C gives up the running tasks, and is raised after the results that have
        arrived. A caller that leaves its loop early gets those from `Stream.close`. Using the pool
        for other work closes the stream.

        Args:
            next_task: Called whenever a worker is idle. It returns `(key, task)`, or None for
                "nothing now", and is then called again after the next result.
            shared: What the tasks have in common; it reaches each worker once.
            label: The name of the task with a key, for messages.

        Raises:
            WorkerError: One task lost its worker on every try.
        """
        self._begin()
        arrived: deque[Finished] = deque()
        stream = Stream(self._stream(next_task, shared, label, arrived), arrived)
        self._last_stream = weakref.ref(stream)
        return stream

    def close(self) -> None:
        """Stop the workers. Closing twice is harmless."""
        if not self.closed:
            self.closed = True
            try:
                self._end_stream()
            finally:
                self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _begin(self) -> None:
        if self.closed:
            raise ValueError("the workers have been closed")
        self._end_stream()

    def _end_stream(self) -> None:
        if self._last_stream and (stream := self._last_stream()):
            stream.close()

    @abstractmethod
    def _map(self, tasks: list[Any], shared: Any, label: Label) -> list[Any]: ...

    @abstractmethod
    def _stream(
        self, next_task: Source, shared: Any, label: Label, arrived: deque[Finished]
    ) -> Steps: ...

    @abstractmethod
    def _close(self) -> None: ...


class InlinePool(Pool):
    """Works in the calling process, where a debugger can follow."""

    def __init__(self, setup: Setup) -> None:
        self._work = setup()
        self._libraries = ThreadpoolController()

    def _map(self, tasks: list[Any], shared: Any, label: Label) -> list[Any]:
        # Threads change the order of sums, and results must equal those of real workers.
        with self._libraries.limit(limits=1):
            return [self._work(shared, task) for task in tasks]

    def _stream(
        self, next_task: Source, shared: Any, label: Label, arrived: deque[Finished]
    ) -> Steps:
        for key, task in iter(next_task, None):
            with self._libraries.limit(limits=1):
                arrived.append((key, self._work(shared, task)))
            yield

    def _close(self) -> None:
        close_work(self._work)

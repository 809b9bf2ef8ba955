"""The interface of a pool, and the pool that needs no other process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeAlias

from threadpoolctl import ThreadpoolController

from gcmc_opt._workers.protocol import Setup, close_work

Label: TypeAlias = Callable[[int], str]


class WorkerError(RuntimeError):
    """Workers died or passed the time limit on every try at one piece of work."""


class Pool(ABC):
    """Runs `work(shared, task)` for many tasks. One thread uses it at a time."""

    size = 1
    closed = False

    def map(
        self, tasks: Iterable[Any], shared: Any = None, *, label: Label = "task {}".format
    ) -> list[Any]:
        """The result of each task, in task order. After an error the pool can be used again.

        Args:
            tasks: What differs between the calls of `work`.
            shared: What they have in common; it reaches each worker once.
            label: The name of the task at an index, for messages.

        Raises:
            WorkerError: One task lost its worker on every try.
        """
        if self.closed:
            raise ValueError("the workers have been closed")
        return self._map(list(tasks), shared, label)

    def close(self) -> None:
        """Stop the workers. Closing twice is harmless."""
        if not self.closed:
            self.closed = True
            self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _map(self, tasks: list[Any], shared: Any, label: Label) -> list[Any]: ...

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

    def _close(self) -> None:
        close_work(self._work)

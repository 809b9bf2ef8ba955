"""The user's function and constraints, as one function from a few rows to their numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array


@dataclass
class Objective:
    """Calls f, and checks what it returns."""

    f: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    constraints: Callable[..., Any] | bool | None = None  # True if f returns them too

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be a function, got {self.f!r}")
        if not (callable(self.constraints) or isinstance(self.constraints, bool | None)):
            raise TypeError(
                "constraints must be a function that returns all of them, or True if f returns "
                f"(value, constraints); got {self.constraints!r}"
            )

    @property
    def constrained(self) -> bool:
        return callable(self.constraints) or self.constraints is True

    def split(self, X: Array, workers: int) -> list[Array]:
        return np.array_split(X, min(workers, len(X)) if self.vectorized else len(X))

    def at(self, x: Array) -> float:
        return float(self(None, x[None])[0][0])

    def __call__(self, _shared: None, rows: Array) -> tuple[Array, Array | None]:
        """The values, (n,), and any constraints, (n, k)."""
        returned, limits = self._call(self.f, rows), None
        if callable(self.constraints):
            limits = self._call(self.constraints, rows)
        elif self.constraints:
            if not isinstance(returned, tuple | list) or len(returned) != 2:
                raise ValueError(
                    f"with constraints=True, f must return (value, constraints); got {returned!r}"
                )
            returned, limits = returned
        values = checks.floats("the result of f", returned)
        if values.size != len(rows):
            raise ValueError(
                f"f must return one number for each row, but gave shape {values.shape} "
                f"for {len(rows)}"
            )
        if not self.constrained:
            return values.ravel(), None
        G = checks.floats("constraints", limits)
        return values.ravel(), G if self.vectorized else G.reshape(1, -1)

    def _call(self, function: Callable[..., Any], rows: Array) -> Any:
        # A copy, because the function may change its argument.
        return function((rows if self.vectorized else rows[0]).copy(), *self.args)

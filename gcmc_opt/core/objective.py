"""The user's function and constraints, as one function from a few points to their numbers."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gcmc_opt._support import checks, trees
from gcmc_opt._support.checks import Array
from gcmc_opt.core import arguments
from gcmc_opt.core.objectives import Objectives

Catch = type[Exception] | tuple[type[Exception], ...]


class Outcome(NamedTuple):
    """What a job gave for its n points."""

    values: (
        Array  # (n,), or a column for each objective; NaN for a point that failed or was skipped
    )
    constraints: Array | None = None
    residuals: Array | None = None
    cause: str = ""  # of the failure
    trace: str = ""
    skipped: np.ndarray | None = None  # with `skip_infeasible`: where f was not called

    @classmethod
    def failed(cls, n: int, cause: str, trace: str = "") -> "Outcome":
        return cls(np.full(n, np.nan), cause=cause, trace=trace)


@dataclass
class Objective:
    """Calls f, and checks what it returns. Points are the rows of an array, or a list."""

    f: Callable[..., Any]
    args: tuple[Any, ...]
    vectorized: bool
    constraints: Callable[..., Any] | bool | None = None  # True if f returns them too
    residuals: bool = False
    catch: Catch = ()
    skip_infeasible: bool = False
    objectives: Objectives | None = None

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be a function, got {self.f!r}")
        if not (callable(self.constraints) or isinstance(self.constraints, bool | None)):
            raise TypeError(
                "constraints must be a function that returns all of them, or True if f returns "
                f"(value, constraints); got {self.constraints!r}"
            )
        self.catch = tuple(self.catch) if isinstance(self.catch, list | tuple) else (self.catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in self.catch):
            raise TypeError(
                "catch must be a class of exceptions, such as Exception, or a tuple of them; "
                f"got {self.catch!r}"
            )
        if self.skip_infeasible and not callable(self.constraints):
            raise ValueError(
                "skip_infeasible=True needs constraints=g, a function that can be called before f"
            )

    @property
    def constrained(self) -> bool:
        return callable(self.constraints) or self.constraints is True

    def split(self, points: list[Any], workers: int) -> list[list[Any]]:
        """Deal points into tasks: one point in each, or if f is vectorized, one for each worker."""
        if not self.vectorized or not points:
            return [[point] for point in points]
        parts = np.array_split(range(len(points)), min(workers, len(points)))
        return [points[i[0] : i[-1] + 1] for i in parts]

    def at(self, x: Any) -> Any:
        """The value at one point, or the list of its values if there are several objectives."""
        return self(None, [x]).values[0].tolist()

    def __call__(self, _shared: None, points: Any) -> Outcome:
        try:
            return self._feasible_only(points) if self.skip_infeasible else self._all(points)
        except _Caught as caught:
            error: Any = caught.__cause__
            cause = f"raised {type(error).__name__}: {error}"
            outcome = Outcome.failed(len(points), cause, "".join(traceback.format_exception(error)))
        try:  # the constraints can still lead the search out
            return outcome._replace(constraints=self._limits(points))
        except _Caught:
            return outcome

    def _all(self, points: Any) -> Outcome:
        returned = self._call(self.f, points)
        if self.constraints is not True:
            return self._outcome(returned, len(points))._replace(constraints=self._limits(points))
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise ValueError(
                f"with constraints=True, f must return (value, constraints); got {returned!r}"
            )
        G = self._rows("constraints", returned[1], len(points))
        return self._outcome(returned[0], len(points))._replace(constraints=G)

    def _feasible_only(self, points: Any) -> Outcome:
        G, values, R = self._limits(points), np.full(len(points), np.nan), None
        assert G is not None
        skipped = np.asarray(~(G <= 0).all(axis=1))
        if len(good := np.flatnonzero(~skipped)):
            some = points[good] if isinstance(points, np.ndarray) else [points[i] for i in good]
            outcome = self._outcome(self._call(self.f, some), len(good))
            values = np.full((len(points), *outcome.values.shape[1:]), np.nan)
            values[good] = outcome.values
            if outcome.residuals is not None:
                R = np.full((len(points), outcome.residuals.shape[1]), np.nan)
                R[good] = outcome.residuals
        return Outcome(values, G, R, skipped=skipped)

    def _outcome(self, returned: Any, n: int) -> Outcome:
        if self.objectives and self.vectorized:
            return Outcome(self.objectives.read(returned, n, "the result of f"))
        if self.objectives:
            if isinstance(returned, tuple) and len(returned) == 2 and _is_several(returned[0]):
                raise ValueError(
                    f"f must return one value for each of {self.objectives.names}. If it gave "
                    "(values, constraints), pass constraints=True"
                )
            return Outcome(self.objectives.read_one(returned, "the result of f")[None])
        if self.residuals:
            R = self._rows("the result of f", returned, n)
            if R.shape[1] == 1 and not np.isfinite(R).any():  # a plain NaN for a failure
                return Outcome(np.full(n, np.nan))
            return Outcome(np.zeros(n), residuals=R)
        if isinstance(returned, tuple) and len(returned) == 2 and not self.vectorized:
            raise ValueError(
                "f must return one number for each row, but gave a pair. If that is "
                "(value, constraints), pass constraints=True; several objectives need a Tuner "
                "with objectives="
            )
        values = arguments.results("the result of f", returned)
        if values.size != n:
            raise ValueError(
                f"f must return one number for each row, but gave shape {values.shape} for {n}"
            )
        return Outcome(values.ravel())

    def _limits(self, points: Any) -> Array | None:
        if not callable(self.constraints):
            return None
        return self._rows("constraints", self._call(self.constraints, points), len(points))

    def _rows(self, name: str, returned: Any, n: int) -> Array:
        if name == "constraints":
            arguments.warn_of_truth_values(returned)
        array = checks.floats(name, returned)
        if self.vectorized and array.shape[:1] != (n,):
            raise ValueError(f"{name} must hold k numbers for each of {n} rows, got {array.shape}")
        return array.reshape(n, -1)

    def _call(self, function: Callable[..., Any], points: Any) -> Any:
        # A copy, because the function may change its argument.
        argument = trees.copied(points if self.vectorized else points[0])
        try:
            return function(argument, *self.args)
        except self.catch as error:  # only here, or `catch` would hide our own checks
            raise _Caught from error


class _Caught(Exception):
    pass


def _is_several(value: Any) -> bool:
    return isinstance(value, dict | list | tuple) or np.size(value) > 1

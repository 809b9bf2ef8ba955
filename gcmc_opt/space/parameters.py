"""The kinds of parameter in a `Tuner`'s space."""

import operator
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks

MAX_DIMENSION = 1000
LARGEST_INTEGER = 2**53  # beyond this, floats skip whole numbers
BRANCHES = (
    "Write branches as a dict from each value to its own parameters, such as "
    "Choice({'svm': {'C': Real(0, 1)}, 'knn': {'k': Integer(1, 5)}, 'mean': {}})"
)


class Real:
    """A number from `low` to `high`, both included.

    Args:
        low: A number, or an array for a parameter that is an array.
        high: Likewise. Where it equals `low`, the number is fixed.
        log: Search the logarithm, so that each power of ten gets the same attention.
        step: Take only `low`, `low + step`, and so on up to `high`.
        shape: That of an array whose entries all have this range.
    """

    def __init__(
        self,
        low: ArrayLike,
        high: ArrayLike,
        *,
        log: bool = False,
        step: ArrayLike | None = None,
        shape: int | tuple[int, ...] | None = None,
    ) -> None:
        kind = type(self).__name__
        given = {"low": low, "high": high, "step": 0 if step is None else step}
        arrays = [checks.floats(f"{kind}'s {name}", value) for name, value in given.items()]
        self.shape = _shape(kind, shape, arrays)
        self.low, self.high, self.step = (np.broadcast_to(each, self.shape) for each in arrays)
        if not isinstance(log, bool | np.bool_):
            raise TypeError(f"{kind}'s log must be True or False, got {log!r}")
        self.log = bool(log)
        with np.errstate(over="ignore", invalid="ignore"):
            self._refuse(~np.isfinite(self.high - self.low), "needs a finite range")
        self._refuse(self.low > self.high, "has low above high")
        self._refuse(self.log & (self.low <= 0), "with log=True needs low above 0")
        if step is not None and not ((self.step > 0) & np.isfinite(self.step)).all():
            raise ValueError(f"{kind}'s step must be positive and finite, got {step!r}")

    def _refuse(self, wrong: np.ndarray, cause: str) -> None:
        if wrong.any():
            low, high = self.low[wrong].flat[0], self.high[wrong].flat[0]
            raise ValueError(f"{type(self).__name__} {cause}: got low={low:g}, high={high:g}")

    def __repr__(self) -> str:
        more = ", log=True" * self.log + f", step={self.step}" * bool(self.step.any())
        return f"{type(self).__name__}({self.low}, {self.high}{more})"


class Integer(Real):
    """A whole number from `low` to `high`, both included. The arguments are those of `Real`."""

    def __init__(
        self,
        low: ArrayLike,
        high: ArrayLike,
        *,
        log: bool = False,
        step: ArrayLike | None = 1,
        shape: int | tuple[int, ...] | None = None,
    ) -> None:
        super().__init__(low, high, log=log, step=1 if step is None else step, shape=shape)
        self._refuse((self.low % 1 != 0) | (self.high % 1 != 0), "needs whole numbers")
        # As they were given, since 2**53 + 1 becomes 2**53 as a float
        ends = [*np.array(low, object).ravel(), *np.array(high, object).ravel()]
        if max(abs(int(end)) for end in ends) > LARGEST_INTEGER:
            raise ValueError(f"Integer is limited to ±2**53: got low={low!r}, high={high!r}")
        if (self.step % 1 != 0).any():
            raise ValueError(f"Integer's step must be a whole number, got {step!r}")


class Choice:
    """One of some values, which have no order.

    ```python
    Choice(["relu", "tanh"])
    Choice({"svm": {"C": Real(1e-3, 1e3, log=True)}, "knn": {"k": Integer(1, 30)}, "mean": {}})
    ```

    Args:
        values: A list of any objects. Or a dict that gives each value a branch: a dict of the
            parameters that a point has only with that value, which may have branches too. For
            `save`, the values must be ones that JSON can hold.
    """

    def __init__(self, values: Iterable[Any] | Mapping[Any, Mapping[str, "Real | Choice"]]) -> None:
        if isinstance(values, str | bytes | Set) or not np.iterable(values):
            # A set's order changes from run to run, and a seed would not repeat the search.
            raise TypeError(f"Choice takes a list of values, such as ['a', 'b']; got {values!r}")
        self.values = values.tolist() if isinstance(values, np.ndarray) else list(values)
        if not self.values:
            raise ValueError("Choice is empty: it needs at least one value")
        for value in filter(_holds_a_parameter, self.values):
            raise TypeError(f"Choice's value {value!r} holds a parameter. {BRANCHES}")
        self.branches: list[dict[str, Real | Choice]] = []
        for value, branch in values.items() if isinstance(values, Mapping) else ():
            if not isinstance(branch, Mapping):
                raise TypeError(
                    f"Choice takes a list of values, or a dict of branches; but the branch "
                    f"{value!r} is {branch!r}. {BRANCHES}"
                )
            self.branches.append(checked(branch, f"the branch {value!r}: "))

    def __repr__(self) -> str:
        shown = dict(zip(self.values, self.branches, strict=True)) if self.branches else self.values
        return f"Choice({shown!r})"


def checked(space: Mapping[Any, Any], where: str = "") -> dict[str, Real | Choice]:
    """A copy of a dict of parameters by name. Anything else in it raises a TypeError."""
    for name, parameter in space.items():
        if not isinstance(name, str):
            raise TypeError(f"{where}a parameter's name must be text, got {name!r}")
        if not isinstance(parameter, Real | Choice):
            hint = "Fix a value with Choice([value])"
            if _holds_a_parameter(parameter):
                hint = BRANCHES
            elif isinstance(parameter, list | tuple | range | np.ndarray):
                hint = "Write Choice([a, b]) for some values, or Real(low, high) for a range"
            entry = f"{where}{name!r}" if where else f"space[{name!r}]"
            raise TypeError(
                f"{entry} must be a Real, an Integer or a Choice, got {parameter!r}. {hint}"
            )
    return dict(space)


def _holds_a_parameter(value: Any, depth: int = 8) -> bool:
    if isinstance(value, Mapping | list | tuple) and depth:  # the limit is for lists in themselves
        items = value.values() if isinstance(value, Mapping) else value
        return any(_holds_a_parameter(item, depth - 1) for item in items)
    return isinstance(value, Real | Choice)


def _shape(kind: str, shape: Any, arrays: list[np.ndarray]) -> tuple[int, ...]:
    shapes = [array.shape for array in arrays]
    try:
        if shape is not None:
            shape = tuple(map(operator.index, shape if np.iterable(shape) else [shape]))
        found = np.broadcast_shapes(*shapes, shape or ())
    except (TypeError, ValueError):
        found = None
    if found is None or 0 in found or shape not in (None, found):
        raise ValueError(
            f"{kind}'s low, high and step have the shapes {shapes}, and shape is {shape!r}: "
            "they must fit one array with at least one entry"
        )
    check_dimension(int(np.prod(found, dtype=object)))
    return found


def check_dimension(d: int) -> None:
    if d > MAX_DIMENSION:
        raise ValueError(
            f"the space has {d:,} dimensions, and a Tuner takes at most {MAX_DIMENSION:,}; "
            "use GCMC with bounds"
        )

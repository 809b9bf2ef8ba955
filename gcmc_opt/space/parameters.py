"""The kinds of parameter in a `Tuner`'s space."""

import operator
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support import checks

MAX_DIMENSION = 1000
LARGEST_INTEGER = 2**53  # beyond this, floats skip whole numbers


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
        self._refuse(np.maximum(-self.low, self.high) > LARGEST_INTEGER, "is limited to ±2**53")
        if (self.step % 1 != 0).any():
            raise ValueError(f"Integer's step must be a whole number, got {step!r}")


class Choice:
    """One of some values, which have no order.

    Args:
        values: Any objects. For `save`, they must be ones that JSON can hold.
    """

    def __init__(self, values: Iterable[Any]) -> None:
        if isinstance(values, str | bytes | Set | Mapping) or not np.iterable(values):
            # A set's order changes from run to run, and a seed would not repeat the search.
            raise TypeError(f"Choice takes a list of values, such as ['a', 'b']; got {values!r}")
        self.values = values.tolist() if isinstance(values, np.ndarray) else list(values)
        if not self.values:
            raise ValueError("Choice is empty: it needs at least one value")

    def __repr__(self) -> str:
        return f"Choice({self.values!r})"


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

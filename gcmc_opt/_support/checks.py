"""Argument checks. Each returns the value in its plain form, or raises an error that names it."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | None


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of the `known` strings."""
    options = list(known)
    if isinstance(value, str) and value in options:
        return value
    near = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    raise ValueError(f"unknown {name} {value!r}{hint}; choose from {', '.join(options)}")


def count(name: str, value: Any, minimum: int = 1) -> int:
    """A whole number of at least `minimum`; 1e4 counts as one."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    number: Any = value
    if not minimum <= number < math.inf or number != int(number):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    return int(number)


def floats(name: str, value: Any) -> Array:
    """A new float64 array from numbers, nested sequences, arrays or CPU tensors."""
    try:
        array = np.asarray(_detached(value))
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} must be a regular array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        # NumPy would read "1.5" as a number and None as NaN, and both hide a bug.
        for item in array.flat:
            if not isinstance(item, numbers.Real):
                shown = item.item() if isinstance(item, np.generic) else item
                raise TypeError(f"{name} must hold real numbers, got {shown!r}")
    try:
        return np.array(array, dtype=np.float64, order="C")
    except OverflowError:
        raise ValueError(f"{name} holds an integer that is too large for a float") from None


def positive(name: str, value: Any) -> float:
    """One finite number above zero."""
    array = floats(name, value)
    if array.size != 1 or not 0 < array.item() < math.inf:
        raise ValueError(f"{name} must be a positive, finite number, got {value!r}")
    return array.item()


def generator(seed: Seed) -> np.random.Generator:
    """The generator that `seed` stands for. A Generator is returned as it is."""
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(count("seed", seed, minimum=0))


def _detached(value: Any) -> Any:
    if hasattr(value, "detach"):
        return value.detach().double().numpy()
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)  # a masked number is a missing one
    if isinstance(value, list | tuple) and any(map(_is_wrapped, value)):
        return [_detached(item) for item in value]
    return value


def _is_wrapped(item: Any) -> bool:
    return hasattr(item, "detach") or isinstance(item, np.ma.MaskedArray)

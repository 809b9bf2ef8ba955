"""Arguments as short texts that are equal for equal arguments, in every process and release."""

import functools
import hashlib
import inspect
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gcmc_opt.space.parameters import Choice, Real

MOST_SHOWN = 8  # numbers; a longer array is known by its digest
LARGEST_TYPED_SEED = 2**64  # NumPy takes 128 bits from the system for a generator without a seed
ADJUSTABLE = ("self", "max_evaluations", "target")  # these may change while a run goes on
STREAM = "random stream"


def noting_arguments(init: Callable[..., None]) -> Callable[..., None]:
    """Wrap an optimizer's `__init__`, so that it leaves what it was given in `_arguments`.

    Arguments at their defaults are left out. `STREAM` tells apart two runs that had no seed.
    """
    parameters = inspect.signature(init).parameters

    @functools.wraps(init)
    def noting(self: Any, *args: Any, **options: Any) -> None:
        init(self, *args, **options)
        given = dict(zip(parameters, (self, *args), strict=False)) | options
        texts = {name: describe(value) for name, value in given.items() if name not in ADJUSTABLE}
        defaults = {name: describe(parameters[name].default) for name in texts.keys() & parameters}
        self._arguments = {name: text for name, text in texts.items() if text != defaults.get(name)}
        self._arguments[STREAM] = digest(repr(self._rng.bit_generator.state).encode())

    return noting


def describe(value: Any) -> str:
    """A text for `value`. Numbers compare by value, whatever their types and containers."""
    if value is None or isinstance(value, str | bool):
        return repr(value)
    if isinstance(value, numbers.Integral):
        return repr(int(value))
    if isinstance(value, numbers.Real):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, np.random.Generator):
        entropy = getattr(value.bit_generator.seed_seq, "entropy", None)
        if isinstance(entropy, int) and entropy >= LARGEST_TYPED_SEED:
            return "None"
        return f"<generator {digest(repr(value.bit_generator.state).encode())}>"
    if isinstance(value, Real):
        ends = ", ".join(map(describe, (value.low, value.high)))
        step = f", step={describe(value.step)}" if value.step.any() else ""
        return f"{type(value).__name__}({ends}{', log=True' * value.log}{step})"
    if isinstance(value, Choice):
        branches = dict(zip(value.values, value.branches, strict=False))
        return f"Choice({describe(branches or value.values)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{describe(k)}: {describe(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple | range) or isinstance(getattr(value, "shape", None), tuple):
        return _describe_array(value)
    return label(value)


def label(value: Any) -> str:
    """A name for an object that does not depend on its address in memory."""
    name = getattr(value, "__name__", None)
    return name if isinstance(name, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _describe_array(value: Any) -> str:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError):  # ragged, or a tensor that NumPy cannot read
        array = np.array(None)
    if array.dtype.kind in "iuf" and array.size > MOST_SHOWN:
        return f"<{array.size} numbers, {digest((array + 0.0).astype(float).tobytes())}>"
    items = value if isinstance(value, list | tuple | range) else array.tolist()
    if not isinstance(items, list | tuple | range):
        return describe(items)
    return "[" + ", ".join(map(describe, items)) + "]"

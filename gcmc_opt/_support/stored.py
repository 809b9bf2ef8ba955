"""Objects that turn into trees of plain values and arrays, and back, without pickle."""

import inspect
from typing import Any

import numpy as np

_CLASSES: dict[str, type["Stored"]] = {}
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


class Stored:
    """An object whose whole state is the attributes that its class annotates.

    The names of these classes and attributes are the checkpoint format. Changing one takes a
    new format version and a migration, in `serialization`.
    """

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("gcmc_opt."):
            _CLASSES[cls.__name__] = cls


def encode(value: Any) -> Any:
    """`value` as a tree. It shares its arrays with `value`."""
    if isinstance(value, np.random.Generator):
        return {"class": "Generator", "state": value.bit_generator.state}
    if isinstance(value, Stored):
        cls = next(c for c in type(value).__mro__ if c in _CLASSES.values())
        state = {name.lstrip("_"): encode(getattr(value, name)) for name in _attributes(cls)}
        return {"class": cls.__name__, "state": state}
    return value.item() if isinstance(value, np.generic) else value


def decode(tree: Any) -> Any:
    """The inverse of `encode`."""
    if not isinstance(tree, dict):
        return tree
    state = tree["state"]
    if tree["class"] == "Generator":
        if state["bit_generator"] not in _BIT_GENERATORS:
            raise ValueError(f"unknown random generator {state['bit_generator']!r}")
        bits = getattr(np.random, state["bit_generator"])(0)
        bits.state = state
        return np.random.Generator(bits)
    value = object.__new__(_CLASSES[tree["class"]])
    for name in _attributes(type(value)):
        setattr(value, name, decode(state[name.lstrip("_")]))
    return value


def _attributes(cls: type) -> list[str]:
    return [name for base in reversed(cls.__mro__) for name in inspect.get_annotations(base)]

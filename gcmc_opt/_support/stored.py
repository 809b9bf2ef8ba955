"""Objects as trees of plain values and arrays, by their annotations and without pickle."""

import functools
import types
import typing
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from gcmc_opt._support.trees import Tree

_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")

CLASSES: dict[str, type["Stored"]] = {}


class Stored:
    """An object that is stored as a named record: `class A(Stored, record="A")`.

    Its fields are its annotated attributes, less a leading underscore. To change them is to change
    a format, and a test holds them to a list. A field may hold plain values, arrays, generators,
    other stored objects, lists of those, and a `dict` of those whose keys are `str` or `int`.
    A field that the class sets to None may be missing from a file, and so needs no migration.
    """

    record: ClassVar[str]

    def __init_subclass__(cls, record: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if record is not None:
            cls.record, CLASSES[record] = record, cls

    @classmethod
    def _migrate(cls, version: int, state: Tree) -> None:
        """Rewrite the part of a state that is this class's own, from `version` to the next."""


@functools.cache
def fields(record: str) -> dict[str, Any]:
    """The type of each stored attribute."""
    hints = typing.get_type_hints(CLASSES[record])
    return {name: kind for name, kind in hints.items() if typing.get_origin(kind) is not ClassVar}


def record(name: str, **state: Any) -> Tree:
    return {"class": name, "state": state}


def encode(value: Any) -> Any:
    """`value` as a tree. It shares its arrays with `value`."""
    if isinstance(value, np.random.Generator):
        return record("Generator", **value.bit_generator.state)
    if isinstance(value, Stored):
        state = {
            name.lstrip("_"): _encode_field(getattr(value, name), kind)
            for name, kind in fields(value.record).items()
        }
        return {"class": value.record, "state": state}
    if isinstance(value, list):
        return [encode(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _encode_field(value: Any, kind: Any) -> Any:
    if isinstance(value, dict) and typing.get_origin(kind) is dict:
        return {str(key): encode(item) for key, item in value.items()}
    return encode(value)


def decode(tree: Any, kind: Any, name: str) -> Any:
    """The inverse of `encode`. A tree that is not of the type `kind` raises a TypeError."""
    is_union = typing.get_origin(kind) in (types.UnionType, typing.Union)
    for option in typing.get_args(kind) if is_union else (kind,):
        base = typing.get_origin(option) or option
        base = getattr(base, "__value__", base)  # NumPy's NDArray may be an alias
        base = typing.get_origin(base) or base
        if base is dict and isinstance(tree, dict):
            key_kind, item_kind = typing.get_args(option)
            return {key_kind(key): decode(item, item_kind, name) for key, item in tree.items()}
        if base is Any or (base is not list and type(tree) is base):
            return tree
        if base is float and type(tree) is int:
            return float(tree)
        if base is list and isinstance(tree, list):
            return [decode(item, typing.get_args(option)[0], name) for item in tree]
        if isinstance(tree, dict) and base is np.random.Generator:
            return _generator(tree["state"])
        if isinstance(tree, dict) and issubclass(CLASSES.get(tree["class"], dict), base):
            return _object(tree["class"], tree["state"])
    raise TypeError(f"{name} holds a {type(tree).__name__}, which it never does")


def _generator(state: Mapping[str, Any]) -> np.random.Generator:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"unknown random generator {state['bit_generator']!r}")
    bits = getattr(np.random, state["bit_generator"])(0)
    bits.state = state
    return np.random.Generator(bits)


def _object(name: str, state: Mapping[str, Any]) -> Stored:
    value = object.__new__(CLASSES[name])
    for attribute, kind in fields(name).items():
        field = attribute.lstrip("_")
        if field not in state and getattr(CLASSES[name], attribute, NotImplemented) is None:
            setattr(value, attribute, None)
        else:
            setattr(value, attribute, decode(state[field], kind, f"{name}.{field}"))
    return value

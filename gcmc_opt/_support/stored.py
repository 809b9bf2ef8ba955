"""Objects as trees of plain values and arrays, by a declared schema and without pickle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


@dataclass(frozen=True)
class ListOf:
    """A list of one kind of thing."""

    item: "Kind"


Kind: TypeAlias = type | str | ListOf | tuple["Kind", ...] | None
"""A plain type, the name of a record, a list, a choice among kinds, or None for None."""

Schema: TypeAlias = Mapping[str, Mapping[str, Kind]]
"""The fields of each record."""

_CLASSES: dict[str, type["Stored"]] = {}


class Stored:
    """An object that is stored as the record of a schema: `class A(Stored, record="A")`.

    A field is held by the attribute of its name. To rename an attribute and leave the files as
    they are, enter it in `attributes`.
    """

    record: ClassVar[str]
    attributes: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls, record: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if record is not None:
            cls.record, _CLASSES[record] = record, cls

    @classmethod
    def _attribute(cls, field: str) -> str:
        return cls.attributes.get(field, field)


def class_of(record: str) -> type[Stored]:
    return _CLASSES[record]


def encode(value: Any, schema: Schema) -> Any:
    """`value` as a tree. It shares its arrays with `value`."""
    if isinstance(value, np.random.Generator):
        return {"class": "Generator", "state": value.bit_generator.state}
    if isinstance(value, Stored):
        fields = {name: getattr(value, value._attribute(name)) for name in schema[value.record]}
        state = {name: encode(item, schema) for name, item in fields.items()}
        return {"class": value.record, "state": state}
    if isinstance(value, list):
        return [encode(item, schema) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def decode(tree: Any, kind: Kind, schema: Schema, name: str) -> Any:
    """The inverse of `encode`. A tree that the schema does not allow raises a TypeError."""
    for option in kind if isinstance(kind, tuple) else (kind,):
        if isinstance(option, str):
            if isinstance(tree, dict) and tree["class"] == option:
                return _record(option, tree["state"], schema)
        elif isinstance(option, ListOf):
            if isinstance(tree, list):
                return [decode(item, option.item, schema, name) for item in tree]
        elif tree is option is None or type(tree) is option:
            return tree
        elif option is float and type(tree) is int:
            return float(tree)
    raise TypeError(f"{name} holds a {type(tree).__name__}, which it never does")


def _record(record: str, state: Mapping[str, Any], schema: Schema) -> Any:
    if record == "Generator":
        if state["bit_generator"] not in _BIT_GENERATORS:
            raise ValueError(f"unknown random generator {state['bit_generator']!r}")
        bits = getattr(np.random, state["bit_generator"])(0)
        bits.state = state
        return np.random.Generator(bits)
    value = object.__new__(_CLASSES[record])
    for name, kind in schema[record].items():
        item = decode(state[name], kind, schema, f"{record}.{name}")
        setattr(value, value._attribute(name), item)
    return value

"""Trees of plain values as strict JSON, with their arrays set aside."""

import math
import struct
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

Tree: TypeAlias = dict[str, Any]

ARRAY_KINDS = "biufcSU"


def encode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    """What JSON can hold of `node`. Its arrays are added to `arrays`, and named in their place."""
    if isinstance(node, np.ndarray):
        if node.dtype.kind not in ARRAY_KINDS:
            raise TypeError(f"an array of {node.dtype} cannot be stored")
        name = f"array_{len(arrays)}"
        arrays[name] = node
        return {"$array": name}
    if isinstance(node, np.generic):
        node = node.item()
    if node is None or isinstance(node, bool | str):
        return node
    if isinstance(node, int):
        return node if abs(node) <= 2**53 else {"$int": hex(node)}
    if isinstance(node, float):
        return node if math.isfinite(node) else {"$float": struct.pack(">d", node).hex()}
    if isinstance(node, list | tuple):
        return [encode(item, arrays) for item in node]
    if isinstance(node, Mapping):
        if not all(isinstance(key, str) for key in node):
            raise TypeError(f"only text keys can be stored, got {list(node)!r}")
        # A doubled $ keeps the caller's keys apart from the tags.
        return {
            "$" + key if key.startswith("$") else key: encode(value, arrays)
            for key, value in node.items()
        }
    raise TypeError(f"a value of type {type(node).__name__} cannot be stored")


def decode(node: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`. Tuples come back as lists, NumPy scalars as Python's."""
    match node:
        case {"$array": name}:
            return arrays[name]
        case {"$int": digits}:
            return int(digits, 16)
        case {"$float": bits}:
            return struct.unpack(">d", int(bits, 16).to_bytes(8))[0]
        case dict():
            return {key.removeprefix("$"): decode(value, arrays) for key, value in node.items()}
        case list():
            return [decode(item, arrays) for item in node]
    return node


def is_storable(node: Any) -> bool:
    """Whether `encode` can hold all of `node`."""
    try:
        encode(node, {})
    except (TypeError, RecursionError):
        return False
    return True


def copied(node: Any) -> Any:
    """A copy of the lists, dicts and arrays of `node`. Other objects in it are shared."""
    if isinstance(node, np.ndarray):
        return node.copy()
    if type(node) is dict:
        return {name: copied(item) for name, item in node.items()}
    return [copied(item) for item in node] if type(node) is list else node

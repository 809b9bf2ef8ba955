"""Arguments in TOML and JSON, which have no tuples, no keys but text, and in TOML no None.

Each of those is a table with one key that starts with `$`.
"""

import datetime
from typing import Any

_NONE, _TUPLE, _PAIRS = "$none", "$tuple", "$pairs"


def encode(value: Any) -> Any:
    if value is None:
        return {_NONE: True}
    if isinstance(value, tuple):
        return {_TUPLE: encode(list(value))}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {_PAIRS: [[encode(key), encode(item)] for key, item in value.items()]}
    return value


def decode(value: Any) -> Any:
    match value:
        case {"$none": True} if len(value) == 1:
            return None
        case {"$tuple": list(parts)} if len(value) == 1:
            return tuple(decode(parts))
        case {"$pairs": list(pairs)} if len(value) == 1:
            return dict(decode(pairs))
        case dict():
            return {key: decode(item) for key, item in value.items()}
        case list():
            return [decode(item) for item in value]
        case datetime.date() | datetime.time():
            raise TypeError(f"{value} is a date or a time, which a run cannot store; quote it")
    return value

"""What a user's function holds besides its own source: arguments, captured values, helpers."""

import contextlib
import dis
import functools
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

import numpy as np

from gcmc_opt._support import fingerprints

_PLAIN = (type(None), bool, int, float, complex, str, bytes)


def keywords(factory: Any) -> dict[str, Any]:
    """The name of a factory and the arguments that `functools.partial` gives it, for a report."""
    given = factory.keywords if isinstance(factory, functools.partial) else {}
    inner = _inner(factory)
    shown = {name: _brief(value) for name, value in given.items()}
    return shown | {"factory": getattr(inner, "__name__", type(inner).__name__)}


def digest(factory: Any) -> str:
    """Changes with the values and the helpers that `factory` uses, as far as they can be seen.

    A list or set that it reads from outside is left out, as such a one is mostly a log.
    """
    inner = _inner(factory)
    home = getattr(inner, "__module__", None)
    text = "\n".join(_parts(factory, home, {}))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]


def _inner(factory: Any) -> Any:
    return _inner(factory.func) if isinstance(factory, functools.partial) else factory


def _brief(value: Any) -> Any:
    text = getattr(value, "__name__", None) or " ".join(str(value).split())
    return text if len(text) <= 60 and " at 0x" not in text else type(value).__name__


def _parts(value: Any, home: str | None, seen: dict[int, Any]) -> Iterator[str]:
    """Text that stands for `value`. Code is followed only within the module `home`."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, _PLAIN):
        yield repr(value)
    elif id(value) not in seen:
        if not isinstance(value, tuple):  # equal ones may or may not be one object
            seen[id(value)] = value  # held, so that no other object takes its id
        named = inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value)
        yield getattr(value, "__name__", "") if named else type(value).__name__
        for item in _contents(value, home):
            yield from _parts(item, home, seen)


def _contents(value: Any, home: str | None) -> list[Any]:
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda pair: str(pair[0]))
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.ismodule(value) or getattr(value, "__module__", None) != home:
        public = getattr(value, "__dict__", {}) if _holds_settings(value) else {}
        return [_readable(public)]
    if inspect.isfunction(value):
        source = fingerprints.of_definition(value) or _bytecode(value.__code__)
        return [source, value.__defaults__, value.__kwdefaults__, _readable(_captured(value))]
    if inspect.isclass(value):
        own = {k: v for k, v in vars(value).items() if k[0] != "_" or inspect.isfunction(v)}
        return [value.__bases__, _readable(own)]
    return [type(value), _readable(getattr(value, "__dict__", {}))]


def _holds_settings(value: Any) -> bool:
    """Such as parsed arguments or a dataclass, wherever its class was written."""
    kind = type(value)
    return kind.__name__.endswith("Namespace") or hasattr(kind, "__dataclass_fields__")


def _readable(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if not isinstance(value, list | set)}


def _captured(function: Any) -> dict[str, Any]:
    """The variables of enclosing functions and of its module that `function` names."""
    code = function.__code__
    found = {name: function.__globals__[name] for name in _names(code) & {*function.__globals__}}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    return found


def _names(code: CodeType) -> set[str]:
    own = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return own.union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _bytecode(code: CodeType) -> list[Any]:
    """Stands in for the source of a function that was typed at a prompt."""
    constants = [_bytecode(c) if isinstance(c, CodeType) else c for c in code.co_consts]
    return [code.co_code, code.co_names, constants]

"""The one parser of typed values. It takes Python's and TOML's spellings, and evaluates no code."""

import ast
import inspect
import math
import re
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

MAX_DEPTH = 20
MAX_FILE_DEPTH = 4 * MAX_DEPTH  # a stored tuple or dict takes up to three levels
MAX_DIGITS = 400  # any float can be written out in fewer
MAX_CHARACTERS = 100_000

_CONSTANTS = {"true": True, "false": False, "inf": math.inf, "infinity": math.inf, "nan": math.nan}
_SWITCHES = dict.fromkeys(("yes", "y", "on", "t"), True) | dict.fromkeys(
    ("no", "n", "off", "f"), False
)
_TYPOGRAPHY = str.maketrans("“”‘’−", "\"\"''-")  # what word processors make of them
_QUOTED = r"""(?s:\"\"\"(?:[^\\]|\\.)*?\"\"\"|'''.*?''')|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""


class Word(str):
    """Text that was typed without quotes. `fitted` decides whether it is a bool."""


def literal(text: Any) -> Any:
    """What `text` spells: a number, bool, None, string, list, tuple or dict; or else a `Word`."""
    if not isinstance(text, str):
        return text
    text = text.strip()
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"a value has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    plain = text if text.startswith(('"', "'")) else text.translate(_TYPOGRAPHY)
    check_shape(plain)
    for read in () if "#" in _unquoted(plain) else (_toml, _python):  # a # starts no comment
        try:
            return read(plain)
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            continue
    if plain.startswith(("(", "[", "{", '"', "'")):
        raise ValueError(
            f"cannot read {text[:80]!r} as a value of Python or TOML; if it is text, put it "
            "in quotes that the shell passes on"
        )
    return Word(text)


def check_shape(text: str, deepest: int = MAX_DEPTH) -> None:
    """Refuse nesting and numbers on which a parser would overflow or stall."""
    bare = re.sub(rf"{_QUOTED}|#.*", "_", text)
    depth = 0
    for bracket in re.findall(r"[][(){}]", bare):
        depth = depth + 1 if bracket in "[({" else max(0, depth - 1)
        if depth > deepest:
            break
    keys = re.findall(r"[^][(){}=,\n]+", bare)  # a dotted key nests too
    if depth > deepest or any(key.count(".") > deepest for key in keys):
        raise ValueError(f"a value is nested too deep; the limit is {deepest} levels")
    numbers = re.findall(r"\b\d\w*", bare)
    if (digits := max(map(len, numbers), default=0)) > MAX_DIGITS:
        raise ValueError(f"a number has {digits:,} digits; the limit is {MAX_DIGITS}")


def split(text: str, separator: str) -> list[str]:
    """The parts of `text` between the separators that are in no brackets or quotes."""
    cuts, depth = [-1], 0
    for found in re.finditer(rf"{_QUOTED}|[][(){{}}{separator}]", text):
        if found[0] == separator and depth <= 0:
            cuts.append(found.start())
        depth += (found[0] in "[({") - (found[0] in "])}")
    return [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def items(value: Any) -> list[Any]:
    """A list from a sequence, from one value, or from text with commas, in brackets or not."""
    if isinstance(value, str):
        inner = re.fullmatch(r"\s*[\[(](.*)[\])]\s*", value)
        return [item for item in split(inner[1] if inner else value, ",") if item]
    return list(value) if isinstance(value, Iterable) else [value]


def assignments(typed: Iterable[str]) -> dict[str, Any]:
    """`["a=1", "b=x"]` as `{"a": 1, "b": "x"}`."""
    found = {}
    for item in typed:
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise ValueError(f"expected NAME=VALUE, got {item[:80]!r}")
        try:
            found[name.strip()] = literal(value)
        except ValueError as error:
            raise ValueError(f"{name.strip()}: {error}") from error
    return found


def fitted(values: Mapping[str, Any], switches: Callable[[], Iterable[str]]) -> dict[str, Any]:
    """`values` with no `Word` left. Under one of the `switches`, yes or off is a bool."""
    names = set(switches()) if any(isinstance(value, Word) for value in values.values()) else set()

    def fit(name: str, value: Any) -> Any:
        if not isinstance(value, Word):
            return value
        if name in names and value.lower() not in _SWITCHES:
            raise ValueError(
                f"{name} is true or false, got {str(value)!r}; if that text is meant, put it in "
                "quotes that the shell passes on"
            )
        return _SWITCHES[value.lower()] if name in names else str(value)

    return {name: fit(name, value) for name, value in values.items()}


def switches_of(function: Callable[..., Any]) -> set[str]:
    """The arguments of a function or class whose default is a bool, or that are typed as one."""
    found: dict[str, bool] = {}
    for parameter in _parameters(function):
        typed = str(getattr(parameter.annotation, "__name__", parameter.annotation))
        typed = str(parameter.annotation) if typed in ("Optional", "Union") else typed
        boolean = re.fullmatch(r"bool( \| None)?|(typing\.)?Optional\[bool\]", typed)
        found.setdefault(parameter.name, isinstance(parameter.default, bool) or bool(boolean))
    return {name for name, is_switch in found.items() if is_switch}


def _parameters(function: Callable[..., Any]) -> Iterator[inspect.Parameter]:
    """Its own, and those of the base classes to which it may pass `**kwargs`."""
    makers = [cls.__init__ for cls in function.__mro__] if inspect.isclass(function) else [function]  # type: ignore[misc]
    for maker in makers:
        try:
            parameters = inspect.signature(maker).parameters.values()
        except (TypeError, ValueError):  # written in C
            return
        yield from parameters
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return


def _unquoted(text: str) -> str:
    return re.sub(_QUOTED, "", text)


def _toml(text: str) -> Any:
    value = tomllib.loads(f"x = {text}")["x"]
    if not isinstance(value, int | float | str | list | dict) or "\n" in _unquoted(text):
        raise ValueError("a date, or more than one line")
    return value


def _python(text: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return _value(ast.parse(text, mode="eval").body)


def _value(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value=int() | float() | str() | None as value):
            return value
        case ast.Name(id=name) if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=ast.Constant() | ast.Name()):
            if type(number := _value(node.operand)) in (int, float):
                return -number if isinstance(sign, ast.USub) else number
        case ast.List(elts=parts):
            return [_value(part) for part in parts]
        case ast.Tuple(elts=parts):
            return tuple(_value(part) for part in parts)
        case ast.Dict(keys=keys, values=values):
            return {_value(key): _value(value) for key, value in zip(keys, values, strict=True)}
    raise ValueError("not a literal")

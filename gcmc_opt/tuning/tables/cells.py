"""What a cell of a table stands for, after pandas or a spreadsheet has had it."""

import ast
import math
import numbers
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.core.columns import GUARD
from gcmc_opt.core.descriptions import label
from gcmc_opt.space.named import same_value
from gcmc_opt.tuning.tables.files import plain

MISSING = ("", "nan", "none", "null", "na", "n/a", "<na>", "#n/a")  # pandas reads these as NaN
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # such as 1,234: a thousand, or one?
_ARRAY_NOISE = re.compile(r"array|dtype=\w+|np\.\w+|[\[\]()]")


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, as text, as None, or as NaN or NA from pandas."""
    if isinstance(cell, str):
        return not cell.strip()
    is_nan = isinstance(cell, float | np.floating) and math.isnan(cell)
    return cell is None or is_nan or type(cell).__name__ in ("NAType", "NaTType")


def decimal_mark(cells: Iterable[Any]) -> str:
    """The mark that a table's numbers show beyond doubt, "." or ","; or "" if none does."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and not _GROUPED.fullmatch(text := cell.strip()):
            if _DECIMAL_COMMA.fullmatch(text):
                marks.add(",")
            elif _DECIMAL_COMMA.fullmatch(text.replace(".", ",")):
                marks.add(".")
    return marks.pop() if len(marks) == 1 else ""


def number(name: str, cell: Any, mark: str) -> float:
    """The number in a cell of the column `name`, in a table with this `decimal_mark`."""
    if not isinstance(cell, str):
        return math.nan if is_blank(cell) else float(array(name, cell, mark, ())[0])
    text = cell.strip().removeprefix(GUARD).replace("−", "-")
    grouped = _GROUPED.fullmatch(text)
    if grouped and grouped[1] != (mark or "."):
        readings = text.replace(",", "."), text.replace(grouped[1], "")
        raise ValueError(f"{name!r} holds {cell!r}, which could be {' or '.join(readings)}")
    if plain(text) in MISSING:
        return math.nan
    with suppress(ValueError):
        if "_" not in text:
            return float(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    raise ValueError(f"{name!r} holds {cell!r}, which is not a plain number")


def array(name: str, cell: Any, mark: str, shape: tuple[int, ...] | None) -> Array:
    """The numbers in one cell, flat. The cell may be text such as "[1, 2]" or "[1. 2.]"."""
    if not isinstance(cell, str):
        values = checks.floats(repr(name), cell)
        fits = shape is None or values.shape == shape
    elif "[" in cell or "(" in cell:
        words = _ARRAY_NOISE.sub(" ", cell.removeprefix(GUARD)).replace(",", " ").split()
        values = np.array([number(name, word, ".") for word in words])
        fits = shape is None or values.size == math.prod(shape)
    else:
        values = np.array(number(name, cell, mark))
        fits = shape is None or math.prod(shape) == 1
    if not fits:
        raise ValueError(f"{name!r} must have the shape {shape}, got {values.shape}")
    return values.ravel()


def choices(cell: Any, values: list[Any], mark: str, asked: int | None = None) -> list[int]:
    """The places among `values` that a cell may stand for, by the strictest test that any meets.

    The place that was `asked` wins if the cell fits it at all, unless the cell spells another.
    """
    text = cell.removeprefix(GUARD) if isinstance(cell, str) else label(cell)
    literal, shown = _literal(text), amount(cell, mark)
    blank = is_blank(cell) or plain(text) in MISSING
    tests = (
        lambda value: same_value(cell, value, strictly=True),
        lambda value: text == label(value) and not is_blank(cell),
        lambda value: blank and is_blank(value),
        lambda value: not blank and same_value(cell, value, strictly=False),
        lambda value: plain(text) == plain(label(value)),
        lambda value: not blank and same_value(literal, value, strictly=False),
        lambda value: math.isclose(shown, amount(value, "."), rel_tol=1e-6),
        lambda value: is_blank(cell) and isinstance(value, str) and plain(value) in MISSING,
    )
    if asked is not None and any(test(values[asked]) for test in tests):
        spelt = isinstance(cell, str) and text != label(values[asked])
        if not (spelt and any(map(tests[0], values))):
            return [asked]
    for test in tests:
        if places := [i for i, value in enumerate(values) if test(value)]:
            return places
    return []


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return text


def amount(cell: Any, mark: str) -> float:
    """The number that a cell shows, or NaN."""
    if isinstance(cell, str) and plain(cell) in ("true", "false"):
        return float(plain(cell) == "true")
    with suppress(ValueError, OverflowError):
        if isinstance(cell, str | numbers.Real):
            return number("", cell, mark)
    return math.nan

"""`progress.csv`: written a row a generation, and read back as a spreadsheet may have left it."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gcmc_opt._support import files
from gcmc_opt._support.checks import Array
from gcmc_opt.training import run_files
from gcmc_opt.training.settings import text

COUNTS = ("generation", "steps", "episodes", "failed", "horizon")
COLUMNS = (
    *("generation", "steps", "episodes", "seconds"),
    *("mean_return", "min_return", "max_return", "failed"),
    *("policy_return", "horizon", "policy_length", "success_rate"),
)

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_SPACING = re.compile(r"[\s'’_]")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?(?<![+-])(?:e[+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def write(path: Path, rows: Sequence[Sequence[float]]) -> None:
    """Write the file anew. If someone has edited it, their version is kept beside it."""
    if path.is_file() and _is_edited(path.read_bytes(), rows):
        run_files.keep_copy(path)
    with files.atomic_write(path) as file:
        file.write((",".join(COLUMNS) + "\n" + "".join(map(_line, rows))).encode())


def append(path: Path, row: Sequence[float]) -> None:
    try:
        with path.open("ab") as file:
            file.write(_line(row).encode())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def _is_edited(content: bytes, rows: Sequence[Sequence[float]]) -> bool:
    """Whether a file holds more than a run with these `rows` wrote, in any release.

    The last row may have been scored anew, and a kill may have left later ones, or half of one.
    """
    header, *lines = content.decode(errors="replace").replace("\r", "").split("\n")
    names = header.split(",")
    if names != list(COLUMNS[: len(names)]):
        return bool(content)
    for number, line in enumerate(filter(None, lines)):
        cells = line.split(",")
        if number < len(rows) - 1 and cells != _line(rows[number]).strip().split(",")[: len(names)]:
            return True
        if len(cells) > len(names) or not re.fullmatch(r"[\d.,eainf+-]*", line):
            return True
    return False


def _line(row: Sequence[float]) -> str:
    cells = zip(COLUMNS, row, strict=True)
    whole = lambda name, x: name in COUNTS and math.isfinite(x)  # noqa: E731
    return ",".join(str(int(x) if whole(name, x) else float(x)) for name, x in cells) + "\n"


def read(path: Path, needed: Sequence[str]) -> dict[str, Array]:
    """The known columns that the file has, in the order of `needed[0]`; NaN for an empty cell."""
    content = text.read_text(path)
    try:
        rows, delimiter = _rows(content, needed)
        mark = _decimal_mark(rows, delimiter)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error
    columns = {
        name: np.array([_number(cells[name], mark, name) for _, cells in rows], dtype=float)
        for name in rows[0][1]
    }
    order = np.argsort(columns[needed[0]], kind="stable")
    return {name: column[order] for name, column in columns.items()}


Rows = list[tuple[int, dict[str, str]]]


def _rows(content: str, needed: Sequence[str]) -> tuple[Rows, str]:
    """The numbered rows under the header, whatever stands above that, and their delimiter."""
    lines = content.split("\n")
    start, delimiter, header = _header(lines, needed)
    reader = csv.reader(
        io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True
    )
    known = {name: header.index(name) for name in COLUMNS if name in header}
    rows = []
    for cells in reader:
        line = start + 1 + reader.line_num
        blank = all(cell.strip().lower() in _MISSING for cell in cells)
        if blank or [text.key(cell) for cell in cells] == header:
            continue
        if cells[0].lstrip().startswith("#"):
            continue
        if any(map(str.strip, cells[len(header) :])):
            raise ValueError(
                f"line {line} has more cells than the header; if commas mark both decimals and "
                "columns, save it with semicolons between the columns"
            )
        if len(cells) <= max(known[name] for name in needed):
            raise ValueError(f"line {line} has too few cells; complete it or delete it")
        cells += [""] * (len(header) - len(cells))
        rows.append((line, {name: cells[i] for name, i in known.items()}))
    if not rows:
        raise ValueError("there are no generations in it yet")
    return rows, delimiter


def _header(lines: list[str], needed: Sequence[str]) -> tuple[int, str, list[str]]:
    for start, line in enumerate(lines[:100]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            header = [text.key(cell) for cell in cells]
            if set(needed) <= set(header):
                if twice := [name for name in COLUMNS if header.count(name) > 1]:
                    raise ValueError(f"two columns are named {twice[0]}; rename one")
                return start, delimiter, header
    raise ValueError(f"found no header with the columns {' and '.join(needed)}")


def _decimal_mark(rows: Rows, delimiter: str) -> str:
    """The one mark under which every cell is a number; 1.234 alone does not tell."""
    marks, doubt = ".,", ""
    for line, cells in rows:
        for name, cell in cells.items():
            values = {mark: _number(cell, mark, name) for mark in marks}
            where = f"line {line}, {name}: {cell!r}"
            if len(marks) == 1 and values[marks] is None and _is_number(cell, name):
                raise ValueError(f"{where} has another decimal mark than earlier cells; use one")
            marks = "".join(mark for mark in marks if values[mark] is not None)
            if not marks:
                raise ValueError(f"{where} is not a {'whole ' * (name in COUNTS)}number")
            as_written = delimiter == "," and "," not in cell and name not in COUNTS
            if len(marks) == 2 and not as_written and repr(values["."]) != repr(values[","]):
                doubt = doubt or f"{where} may be {values['.']:g} or {values[',']:g}"
    if len(marks) == 2 and doubt:
        raise ValueError(f"{doubt}; save it with more decimals and no thousands separators")
    return marks[0]


def _is_number(cell: str, column: str) -> bool:
    return any(_number(cell, mark, column) is not None for mark in ".,")


def _number(cell: str, mark: str, column: str) -> float | None:
    """The cell's value if `mark` is the decimal mark; None if it is then no number."""
    plain = _SPACING.sub("", cell).lower().replace("−", "-")
    if plain in _MISSING:
        return math.nan
    if plain.startswith("(") and plain.endswith(")"):
        plain = "-" + plain[1:-1]
    if not _NUMBER[mark].fullmatch(plain):
        return None
    try:
        value = float(plain.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return None
    return value if column not in COUNTS or value.is_integer() else None

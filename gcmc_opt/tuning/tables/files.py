"""CSV files as spreadsheets save them."""

import codecs
import csv
import io
from collections.abc import Collection
from pathlib import Path

SUFFIXES = (".csv", ".tsv", ".txt")
SEPARATORS = ",;\t|"
MOST_BYTES = 2**30
MOST_TITLE_LINES = 20  # above the header


def read_rows(path: Path, names: Collection[str]) -> list[dict[str, str]]:
    """The rows of a CSV file, as text by column.

    The header is the line, and the separator the character, that give the most of these `names`.
    """
    text, wanted = _text(path), {plain(name) for name in names}
    found, header, body = 0, [], []
    try:
        for separator in SEPARATORS:
            reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
            for place, cells in zip(range(MOST_TITLE_LINES), reader, strict=False):
                if (count := len(wanted & set(map(plain, cells)))) > found:
                    found, best = count, (separator, place)
        if found:
            file = io.StringIO(text, newline="")
            header, *body = list(csv.reader(file, delimiter=best[0], strict=True))[best[1] :]
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV file, or is cut short: {error}") from None
    if not found:
        raise ValueError(f"{path} has no header with any of the columns {list(names)}")
    for name in header:
        if name.strip() and header.count(name) > 1:
            raise ValueError(f"{path} has two columns called {name!r}")
    for cells in body:
        if "".join(cells[len(header) :]).strip():
            raise ValueError(
                f"{path} has a row with more cells than its header: {cells}. If a comma is part of "
                "a cell, put the cell in quotes"
            )
    return [dict(zip(header, cells + [""] * len(header), strict=False)) for cells in body]


def plain(text: str) -> str:
    """`text` without what people and spreadsheets change: case, blanks around it, and quotes."""
    return text.replace("\ufeff", "").strip().strip("\"'").strip().casefold()


def _text(path: Path) -> str:
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"{path} is too large: a table may have 1 GiB")
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        raise ValueError(f"{path} is a workbook or an archive; save it as CSV, or pass a DataFrame")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig").removesuffix("\x1a")
    except UnicodeDecodeError:  # what Excel writes by default in western Europe and America
        return data.decode("cp1252", errors="replace")

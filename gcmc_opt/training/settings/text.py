"""Text that people typed or named: decoding it, and showing it as plain text."""

import codecs
import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gcmc_opt.training.settings import literals

MAX_BYTES = 2**30
MAX_TOML_BYTES = 2**24
_UNSAFE = {"Cc", "Cs", "Zl", "Zp"}  # Unicode categories

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """The file's text, whatever Unicode encoding and line ends it was saved with.

    Bytes of a legacy code page become U+FFFD, so that they do no harm in a comment or a note.
    """
    with path.open("rb") as file:  # a pipe or a device states no size, and may have no end
        size = path.stat().st_size
        data = b"" if size > limit else file.read(size + 1 if size else limit + 1)
    if max(size, len(data)) > limit:
        most = f"{limit // 2**30} GiB" if limit >= 2**30 else f"{limit // 2**20} MiB"
        raise ValueError(f"{path} is too large; the limit for such a text file is {most}")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding, "replace")).rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    content = read_text(path, MAX_TOML_BYTES)
    try:
        literals.check_shape(content, literals.MAX_FILE_DEPTH)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    try:
        values = tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = content.split("\n")[int(found[1]) - 1 if found else -1]
        raise ValueError(f"{path} is not valid TOML: {error}: {line[:80]!r}") from error
    for name, value in values.items():
        if "\ufffd" in f"{name}{value}":
            raise ValueError(f"{path}: {name} is not in Unicode; save the file as UTF-8")
    return values


def key(name: str) -> str:
    """`Learning-Rate ` and `learning rate` both as `learning_rate`."""
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


def dashed(name: str) -> str:
    """`Gradient_ES` as `gradient-es`."""
    return key(name).replace("_", "-")


def nearest(name: str, known: Iterable[str]) -> str:
    return difflib.get_close_matches(name, list(known), n=1, cutoff=0)[0]


def printable(text: object) -> str:
    """`text` on one line, with control characters spelled out so that no terminal obeys them."""
    return "".join(
        char.encode("unicode_escape").decode() if unicodedata.category(char) in _UNSAFE else char
        for char in str(text)
    )


def csv_cell(text: str) -> str:
    """`text`, which no spreadsheet will take for a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def markdown(text: str) -> str:
    """`text`, which no Markdown renderer will take for markup."""
    text = re.sub(r"([\\`*_\[\]|$~])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;")

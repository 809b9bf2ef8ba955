"""Runs that are kept between calls, each with the origin that made it.

A file is JSON Lines: its format version, and then lines of two kinds, `{"id", "origin"}` and
`{"key", "by", "result"}`, where `by` is the id of an origin. Lines are added and never changed.
Whether today's code still gives a result is for `benchmarks.replay` to say.
"""

import functools
import json
import tempfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from benchmarks import origin, report
from gcmc_opt._support import files, versions

VERSION = 2
ORIGIN = origin.now()


def named(name: str, make: Callable[[str], Any] | None = None, **options: Any) -> "Store":
    """The runs in results/NAME.jsonl."""
    return Store(report.RESULTS / f"{name}.jsonl", make, **options)


def parts(key: str, separator: str = " ") -> list[Any]:
    """The words of a key, with whole numbers as such."""
    return [int(word) if word.isdigit() else word for word in key.split(separator)]


@dataclass
class Store:
    """Results by key.

    Attributes:
        make: Makes the result for a key.
        section: Several stores may share a file, each under a name of its own.
        repeats: Whether a key is that of a run which a seed decides. Others are not replayed.
        essence: The part of a result that a seed decides, and the clock does not.
    """

    path: Path
    make: Callable[[str], Any] | None = None
    section: str = ""
    repeats: Callable[[str], bool] = lambda key: True
    essence: Callable[[Any], Any] = lambda result: result

    @property
    def name(self) -> str:
        stem = self.path.relative_to(report.RESULTS).with_suffix("").as_posix()
        return f"{stem} {self.section}".strip()

    @property
    def results(self) -> dict[str, Any]:
        return {key: line["result"] for key, line in self._lines().items()}

    def origin(self, key: str) -> Any:
        return _read(self.path)[0][self._lines()[key]["by"]]

    def get(self, key: str) -> Any:
        """The stored result, or else a new one, which is stored at once."""
        if key not in self._lines():
            assert self.make is not None
            self.add(key, self.make(key))
        return self._lines()[key]["result"]

    def add(self, key: str, result: Any, made_by: Any = ORIGIN) -> None:
        by = f"{zlib.crc32(json.dumps(made_by).encode()):08x}"
        with self._lock():
            lines: list[Any] = [] if self.path.exists() else [{"version": VERSION}]
            lines += [] if by in _read(self.path)[0] else [{"id": by, "origin": made_by}]
            section = {"section": self.section} if self.section else {}
            lines.append({**section, "key": key, "by": by, "result": result})
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab+") as file:
                file.seek(0)
                file.truncate(file.read().rfind(b"\n") + 1)  # a killed writer leaves half a line
                file.write(_text(lines))

    def forget(self, unwanted: Callable[[str], bool] = lambda key: True) -> None:
        """Drop runs, so that they are made again."""
        with self._lock():
            origins, sections = _read(self.path)
            runs = [
                line
                for section, lines in sections.items()
                for key, line in lines.items()
                if section != self.section or not unwanted(key)
            ]
            used = [{"id": by, "origin": origins[by]} for by in {r["by"]: 0 for r in runs}]
            if self.path.exists():
                with files.atomic_write(self.path) as file:
                    file.write(_text([{"version": VERSION}, *used, *runs]))

    def _lines(self) -> dict[str, Any]:
        return _read(self.path)[1].get(self.section, {})

    def _lock(self) -> FileLock:
        name = f"gcmc-opt-{zlib.crc32(bytes(self.path.resolve()))}.lock"
        return FileLock(Path(tempfile.gettempdir(), name))


def _text(lines: list[Any]) -> bytes:
    return "".join(json.dumps(line) + "\n" for line in lines).encode()


def _read(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """The origins by id, and each section's lines by key."""
    if not path.exists():
        return {}, {}
    status = path.stat()
    return _parsed(path, status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=64)
def _parsed(path: Path, *_: int) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    head, *lines = map(json.loads, path.read_text(encoding="utf-8").split("\n")[:-1])
    versions.check(path, head.get("version"), VERSION)
    sections: dict[str, dict[str, Any]] = {}
    for line in lines:
        if "key" in line:
            sections.setdefault(line.get("section", ""), {})[line["key"]] = line
    return {line["id"]: line["origin"] for line in lines if "id" in line}, sections

"""Runs that are kept between calls, each file tied to the code and settings that made it."""

import ast
import functools
import hashlib
import json
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.report import ROOT
from gcmc_opt._support import files, versions

VERSION = 1
# What a run of GCMC depends on.
SEARCH = ("core", "optimizers/gcmc", "optimizers/shaping.py", "sampling", "space")

_DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef


@functools.cache
def source(*parts: str, package: Path = ROOT / "gcmc_opt") -> str:
    """A fingerprint of these files and folders, blind to comments, docstrings and layout."""
    digest = hashlib.sha256()
    for part in map(package.joinpath, parts):
        for path in sorted(part.rglob("*.py")) if part.is_dir() else [part]:
            tree = ast.parse(path.read_bytes())
            for node in ast.walk(tree):
                if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
                    del node.body[0]
            digest.update(ast.unparse(tree).encode())
    return f"gcmc-opt {digest.hexdigest()[:12]}"


def release(distribution: str) -> str:
    """A peer's name and installed version."""
    return f"{distribution} {metadata.version(distribution)}"


class Store:
    """Results by key in one JSON file.

    Args:
        path: The file.
        origin: All that the results depend on, as JSON. Results of another origin are stale:
            they are not returned, and the next new result replaces them. None takes what the
            file holds, to read it.
    """

    def __init__(self, path: Path, origin: Any = None) -> None:
        self.path = path
        self._origin = json.loads(json.dumps(origin))
        self.stale = False
        self.results = self._read()

    def get(self, key: str, measure: Callable[[], Any]) -> Any:
        """The stored result, or else a new one, which is stored at once."""
        if key not in self.results:
            result = measure()
            self.results = self._read() | {key: result}  # another process may have added some
            self.write()
        return self.results[key]

    def write(self) -> None:
        lines = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in self.results.items())
        head = f'"version": {VERSION}, "origin": {json.dumps(self._origin)}'
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with files.atomic_write(self.path) as file:
            file.write(f'{{{head}, "results": {{\n{lines}\n}}}}\n'.encode())

    def _read(self) -> dict[str, Any]:
        if not self.path.exists():
            return {}
        stored = json.loads(self.path.read_text(encoding="utf-8"))
        versions.check(self.path, stored.get("version"), VERSION)
        self.stale = self._origin not in (None, stored["origin"])
        return {} if self.stale else stored["results"]

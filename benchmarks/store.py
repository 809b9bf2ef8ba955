"""Runs that are kept between calls, each file tied to the code and settings that made it."""

import json
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks import report
from gcmc_opt._support import files, fingerprints, versions
from gcmc_opt.optimizers.registry import GCMC_SOURCES, UNASKED

VERSION = 1
SEARCH = GCMC_SOURCES


def source(*parts: str) -> str:
    """A fingerprint of these files and folders of gcmc_opt, as an ask/tell loop uses them."""
    return f"gcmc-opt {fingerprints.of_files(*parts, without=UNASKED)}"


def release(distribution: str) -> str:
    """A peer's name and installed version."""
    return f"{distribution} {metadata.version(distribution)}"


def named(name: str, *origin: Any) -> "Store":
    """The runs in results/NAME.json, unless something other than `origin` made them."""
    return Store(report.RESULTS / f"{name}.json", origin)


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

"""The source files on which a run depends, found by following imports."""

import ast
import functools
from collections.abc import Iterator
from pathlib import Path

from gcmc_opt._support.fingerprints import PACKAGE

# These decide no result: checks, files, processes, messages, and the bookkeeping of a comparison.
# The registry and the loader of checkpoints import every optimizer, and only `optimize` has a
# driver.
BYSTANDERS = (
    "gcmc_opt._support",
    "gcmc_opt._workers",
    "gcmc_opt.comparison.factories",
    "gcmc_opt.comparison.plan",
    "gcmc_opt.comparison.records",
    "gcmc_opt.core.driver",
    "gcmc_opt.core.serialization",
    "gcmc_opt.optimizers.registry",
    "gcmc_opt.training.settings.limits",
    "gcmc_opt.training.settings.text",
)


@functools.cache
def reached(*modules: str, without: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The files of `modules` and of all that they import from this package, relative to it."""
    seen, waiting = set(), list(modules)
    while waiting:
        module = waiting.pop()
        skipped = any(f"{module}.".startswith(f"{name}.") for name in (*BYSTANDERS, *without))
        if module not in seen and not skipped:
            seen.add(module)
            waiting += [_home(source, name) for source, name in _imports(module)]
    return tuple(sorted(_file(module).relative_to(PACKAGE).as_posix() for module in seen))


def _file(module: str) -> Path:
    path = PACKAGE.parent.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@functools.cache
def _imports(module: str) -> list[tuple[str, str]]:
    """Each `from source import name` within this package, also inside functions."""

    def pairs() -> Iterator[tuple[str, str]]:
        for node in ast.walk(ast.parse(_file(module).read_bytes())):
            if isinstance(node, ast.ImportFrom):
                yield from ((node.module or "", alias.name) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((alias.name, "") for alias in node.names)

    return [pair for pair in pairs() if pair[0].partition(".")[0] == PACKAGE.name]


def _home(source: str, name: str) -> str:
    """The module that defines `name`. A package's other exports are not reached through it."""
    if not name or _file(source).name != "__init__.py":
        return source
    for origin, exported in _imports(source):
        if exported == name and origin != source:
            return _home(origin, name)
    # Compared as text, since some file systems would take `GCMC` for the package `gcmc`.
    inside = {path.stem for path in _file(source).parent.iterdir()}
    return f"{source}.{name}" if name in inside else source

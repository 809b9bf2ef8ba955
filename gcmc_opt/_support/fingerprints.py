"""Short digests of source code, blind to comments, docstrings and layout."""

import ast
import functools
import hashlib
import inspect
import textwrap
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent.parent

_DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef


@functools.cache
def of_files(*parts: str, package: Path = PACKAGE, without: tuple[str, ...] = ()) -> str:
    """Of these files and folders in `package`, less the files `without`."""
    digest, skipped = hashlib.sha256(), {*map(package.joinpath, without)}
    for part in map(package.joinpath, parts):
        for path in sorted(part.rglob("*.py")) if part.is_dir() else [part]:
            if path not in skipped:
                digest.update(_bare(path.read_bytes()).encode())
    return digest.hexdigest()[:12]


def of_definition(thing: Any) -> str | None:
    """Of a class or function itself, not of what it calls. None where its source is not at hand."""
    while isinstance(thing, functools.partial):
        thing = thing.func
    try:
        text = inspect.getsource(
            thing if inspect.isroutine(thing) or inspect.isclass(thing) else type(thing)
        )
    except (OSError, TypeError, SyntaxError):
        return None
    try:
        text = _bare(textwrap.dedent(text))
    except SyntaxError:  # the line of a lambda may be half a statement
        text = text.strip()
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _bare(source: str | bytes) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree)

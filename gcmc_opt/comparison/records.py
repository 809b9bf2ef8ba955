"""The JSON files of a comparison: their versions, and values that survive being saved again."""

import json
import re
import zlib
from pathlib import Path
from typing import Any

from gcmc_opt._support import archive, files, versions
from gcmc_opt._support.trees import Tree
from gcmc_opt.training.settings import literals, tagged
from gcmc_opt.training.settings.text import read_text

FORMAT = 4
MANIFEST = "comparison.json"

# Other programs write 1.0 as 1. Under these keys the type is the user's choice and must be kept,
# so there a whole float is tagged.
_TYPED = {"options", "grids", "recipe", "env_args", "score_env_args", "final_env_args"}
_FLOAT = "$float"


def read_run(path: Path) -> Tree:
    return _read(path, None)


def write_run(path: Path, content: Tree) -> None:
    _write(path, content, indent=None)


def read_manifest(folder: Path) -> Tree:
    path = folder / MANIFEST
    if not path.is_file():
        raise ValueError(f"{folder} holds no comparison: there is no {MANIFEST} in it")
    content = _read(path, {1: _from_1, 2: _from_2, 3: lambda old: _from_3(old, folder)})
    with archive.damaged(path):
        return dict(tagged.decode(_untag_floats(content)))


def write_manifest(folder: Path, content: Tree) -> None:
    _write(folder / MANIFEST, _tag_floats(tagged.encode(content)), indent=1)


def stored(value: Any) -> Any:
    """`value` as it reads back from the folder, for comparing with what is there."""
    return tagged.decode(json.loads(json.dumps(tagged.encode(value), default=repr)))


def slug(text: str) -> str:
    """A file name that is safe everywhere, and distinct where case is not."""
    safe = re.sub(r"[^a-z0-9_=,.-]|^\.|\.$", "_", text.lower())[:80]
    return text if safe == text else f"{safe}-{zlib.crc32(text.encode(errors='replace')):08x}"


def _from_1(manifest: Tree) -> Tree:
    """Format 1 had no aids, wrappers or tags. Its files of single runs need no change."""
    added = {"aids": False, "normalize": True, "wrappers": [], "score_env_args": {}}
    return dict(tagged.encode(manifest | {"setup": manifest["setup"] | added}))


def _from_2(manifest: Tree) -> Tree:
    """Format 2 did not say what made its runs. Its entrants have no recipe, and do not widen."""
    return manifest | {"origins": {}}


def _from_3(manifest: Tree, folder: Path) -> Tree:
    """Format 3 left the order of the entrants, and the types of numbers, to the JSON text."""
    for name, entrant in manifest["entrants"].items():
        # The names of the runs' files still say which options were floats.
        names = " ".join(path.name for path in (folder / "runs" / slug(name)).glob("*.json"))
        for key, value in entrant["options"].items():
            spelled = rf"(^|[ ,]){re.escape(f'{key}={value}.0'.lower())}[,-]"
            if type(value) is int and (key == "sigma0" or re.search(spelled, names)):
                entrant["options"][key] = float(value)
    return dict(_tag_floats(manifest | {"order": list(manifest["entrants"])}))


def _tag_floats(value: Any, typed: bool = False) -> Any:
    if isinstance(value, dict):
        return {key: _tag_floats(item, typed or key in _TYPED) for key, item in value.items()}
    if isinstance(value, list):
        return [_tag_floats(item, typed) for item in value]
    return {_FLOAT: value} if typed and isinstance(value, float) and value.is_integer() else value


def _untag_floats(value: Any) -> Any:
    """Any other whole number comes back as an int, however it was spelled."""
    if isinstance(value, dict):
        if value.keys() == {_FLOAT}:
            return float(value[_FLOAT])
        return {key: _untag_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_untag_floats(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _write(path: Path, content: Tree, indent: int | None) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.atomic_write(path) as file:
        file.write(json.dumps({"format": FORMAT, **content}, indent=indent).encode() + b"\n")


def _read(path: Path, migrations: versions.Migrations | None) -> Tree:
    text = read_text(path)
    with archive.damaged(path):
        literals.check_shape(text, literals.MAX_FILE_DEPTH)
        content: Tree = json.loads(text)
        version = _untag_floats(content["format"])
        return versions.upgraded(path, content, version, FORMAT, migrations)

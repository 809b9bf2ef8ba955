"""Versioned .npz files that hold a tree of plain values and arrays, without pickle.

The member `header` is UTF-8 JSON with the format's name, the kind of file, its version and the
tree. Nothing is compressed, so a file can never ask for more array memory than its own size.
"""

import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib import format as npy

from gcmc_opt._support import trees, versions
from gcmc_opt._support.files import PathLike, as_path, atomic_write
from gcmc_opt._support.trees import Tree
from gcmc_opt._support.versions import FormatError, Migrations

FORMAT = "gcmc-opt"
MAX_FILE_BYTES = 16 * 2**30
MAX_HEADER_BYTES = 64 * 2**20

_HEADER = "header"
_MEMBER_OVERHEAD = 512  # more than the zip and .npy headers of one array
_FOREIGN = "is not a file that gcmc-opt wrote"


def write_archive(path: PathLike, kind: str, version: int, tree: Tree) -> None:
    """Write `tree` to exactly `path`, atomically. Equal trees give equal bytes."""
    arrays: dict[str, np.ndarray] = {}
    header = {"format": FORMAT, "kind": kind, "version": version}
    text = json.dumps(header | {"tree": trees.encode(tree, arrays)}, allow_nan=False).encode()
    members = {_HEADER: np.frombuffer(text, np.uint8), **arrays}

    # Never write what could not be read back.
    _check_size(path, "header", len(text) + _MEMBER_OVERHEAD, MAX_HEADER_BYTES)
    size = sum(array.nbytes + _MEMBER_OVERHEAD for array in members.values())
    _check_size(path, "file", size, MAX_FILE_BYTES)

    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive(
    path: PathLike, kind: str, newest: int, migrations: Migrations | None = None
) -> Tree:
    """The tree in a file of this `kind`, brought to the `newest` version by `migrations`.

    Raises:
        ValueError: The file is cut, damaged, foreign, of another kind, too new or too large.
        OSError: It cannot be opened.
    """
    with open(as_path(path), "rb") as file:
        size = os.fstat(file.fileno()).st_size
        _check_size(path, "file", size, MAX_FILE_BYTES)
        if size == 0:
            raise _refusal(path, "is empty")
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise _refusal(path, f"{_FOREIGN}: it is no .npz archive")
        try:
            with zipfile.ZipFile(file) as archive:
                tree, version = _read_tree(path, archive, size, kind, newest)
        except (FormatError, MemoryError):
            raise
        except Exception as error:  # zipfile and NumPy report bad bytes in a dozen ways
            raise _refusal(path, f"is cut short or damaged: {_cause(error)}") from error
    with damaged(path):
        return versions.upgraded(os.fspath(path), tree, version, newest, migrations)


@contextmanager
def damaged(path: PathLike) -> Iterator[None]:
    """Blame the file for the errors raised while an object is rebuilt from its tree."""
    try:
        yield
    except FormatError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise _refusal(path, f"is damaged: {_cause(error)}") from error


def _read_tree(
    path: PathLike, archive: zipfile.ZipFile, size: int, kind: str, newest: int
) -> tuple[Tree, int]:
    members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
    if _HEADER not in members:
        raise _refusal(path, f"{_FOREIGN}: it has no header")
    declared = sum(info.file_size for info in members.values())
    if declared > size:
        raise _refusal(path, f"declares {_amount(declared)} of contents but holds {_amount(size)}")
    if any(info.compress_type != zipfile.ZIP_STORED for info in members.values()):
        raise _refusal(path, f"{_FOREIGN}: it is compressed")

    _check_size(path, "header", members[_HEADER].file_size, MAX_HEADER_BYTES)
    header = _parse_header(path, _read_array(path, archive, members.pop(_HEADER)))
    if header["kind"] != kind:
        raise _refusal(path, f"is a file of kind {header['kind']!r}, where {kind!r} is needed")
    version = versions.check(os.fspath(path), header["version"], newest)
    arrays = {name: _read_array(path, archive, info) for name, info in members.items()}
    return dict(trees.decode(header["tree"], arrays)), version


def _parse_header(path: PathLike, array: np.ndarray) -> dict[str, Any]:
    try:
        header = json.loads(array.tobytes())
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _refusal(path, f"{_FOREIGN}: its header is of another format")
    return header


def _read_array(path: PathLike, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(info) as member:
        if npy.read_magic(member) != (1, 0):
            raise ValueError(f"{info.filename!r} has an unknown layout")
        shape, _, dtype = npy.read_array_header_1_0(member)
        if dtype.kind not in trees.ARRAY_KINDS or dtype.itemsize == 0:
            raise _refusal(path, f"{_FOREIGN}: it holds an array of {dtype}, which is never loaded")
        needed, held = math.prod(shape) * dtype.itemsize, info.file_size - member.tell()
        if needed != held:
            raise _refusal(
                path,
                f"is damaged: it declares an array of shape {shape}, which needs "
                f"{_amount(needed)}, but holds {_amount(held)} for it",
            )
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def _check_size(path: PathLike, what: str, size: int, limit: int) -> None:
    if size > limit:
        cause = f"its {what} size of {_amount(size)} is over the limit of {_amount(limit)}"
        raise _refusal(path, f"is too large: {cause}")


def _amount(size: int) -> str:
    for unit, power in (("TiB", 40), ("GiB", 30), ("MiB", 20)):
        if size >= 2**power:
            return f"{size / 2**power:.4g} {unit}"
    return f"{size} bytes"


def _cause(error: Exception) -> str:
    return f"the entry {error} is missing" if isinstance(error, KeyError) else str(error)


def _refusal(path: PathLike, cause: str) -> FormatError:
    return FormatError(f"{os.fspath(path)} {cause}")

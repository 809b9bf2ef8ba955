"""Writing a file so that a reader sees the old contents or the new, never a part."""

import os
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

# Windows refuses to rename over a file that a reader, a virus scanner or an indexer has open.
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0) if os.name == "nt" else ()


def as_path(path: PathLike) -> Path:
    """`path` as it was given: no suffix is added and nothing is expanded."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a Path, got {path!r}")
    return Path(path)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` once the block has ended without an error.

    After an error, a full disk or a kill, `path` holds what it held before.
    """
    given = as_path(path)
    if given.exists() and not given.is_file():
        # A device or a pipe must not be replaced, and a folder raises the right error here.
        with open(given, "wb") as file:
            yield file
        return

    target = Path(os.path.realpath(given))  # write through a link, not over it
    # The name's checksum stands in for it, since the name may be as long as names can be.
    prefix = f".gcmc-{zlib.crc32(os.fsencode(target.name)):08x}"
    draft = target.with_name(f"{prefix}-{os.getpid()}-{secrets.token_hex(4)}.tmp")
    try:
        _remove_dead_drafts(target.parent, prefix)
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()
    _sync_folder(target.parent)


def _replace(draft: Path, target: Path) -> None:
    for seconds in _RETRY_SECONDS:
        try:
            return os.replace(draft, target)
        except PermissionError:
            time.sleep(seconds)
    os.replace(draft, target)


def _remove_dead_drafts(folder: Path, prefix: str) -> None:
    """Remove what killed writers of the same file left behind."""
    if os.name != "posix":  # elsewhere signal 0 is no harmless question
        return
    for draft in folder.glob(f"{prefix}-*.tmp"):
        if found := re.fullmatch(r"-(\d{1,9})-\w+", draft.stem.removeprefix(prefix)):
            with suppress(OSError):
                try:
                    os.kill(int(found[1]), 0)
                except ProcessLookupError:
                    draft.unlink()


def _sync_folder(folder: Path) -> None:
    """Make the rename survive a power cut, where the system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

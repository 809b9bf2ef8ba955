"""Folders that one process at a time may write."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock


def is_vacant(folder: Path) -> bool:
    """Whether new results may go here: it is missing, or holds hidden files at most."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; choose another --out folder")
    return not folder.exists() or all(path.name.startswith(".") for path in folder.iterdir())


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`. The system drops the lock when the process ends, however it ends."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(
            f"another process is writing to {folder}; wait for it, or stop it first"
        ) from None
    try:
        yield
    finally:
        lock.release()

"""Folders that one process at a time may write."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import filelock


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`. The system drops the lock when the process ends, however it ends.

    On a file system without locks, filelock leaves a marker with the process's id. It clears one
    whose process is gone, but cannot tell that of a process on another machine.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        advice = "wait for it, or stop it first"
        if isinstance(lock, filelock.SoftFileLock):
            advice += f". If it was killed, delete {folder / '.lock'}"
        raise ValueError(f"another process is writing to {folder}; {advice}") from None
    except NotImplementedError:  # from a filelock that has no such marker yet
        raise ValueError(
            f"the file system of {folder} has no locks; upgrade filelock, or choose another folder"
        ) from None
    try:
        yield
    finally:
        lock.release()

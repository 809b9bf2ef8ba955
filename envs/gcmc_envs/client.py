"""A private, silent connection to pybullet."""

import contextlib
import ctypes
import functools
import os
import sys
import weakref
from collections.abc import Iterator
from typing import Any

from gymnasium.error import DependencyNotInstalled

_LIBC = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


@contextlib.contextmanager
def silence() -> Iterator[None]:
    """Drop what C code writes to stdout and stderr, which `sys.stdout` never sees."""
    _LIBC.fflush(None)
    with open(os.devnull, "wb") as sink:
        saved = {}
        for stream in (1, 2):
            with contextlib.suppress(OSError):  # a daemon may have closed it
                saved[stream] = os.dup(stream)
                os.dup2(sink.fileno(), stream)
        try:
            yield
        finally:
            _LIBC.fflush(None)
            for stream, copy in saved.items():
                os.dup2(copy, stream)
                os.close(copy)


class BulletMissing(DependencyNotInstalled, ModuleNotFoundError):
    """Callers may expect Gymnasium's error or Python's."""


try:
    with silence():  # the import prints its build time
        import pybullet
    import pybullet_data
except ModuleNotFoundError as error:
    raise BulletMissing(
        "pybullet is not installed, and the Minitaur needs it for Bullet's physics and for "
        "pictures: run pip install '.[bullet]' in a clone of gcmc-opt, or, where it does not "
        "compile, conda install -c conda-forge pybullet",
        name="pybullet",
    ) from error


class Client:
    """pybullet's functions and constants, bound to a simulation of their own."""

    def __init__(self, window: bool = False) -> None:
        with silence():
            self._id = pybullet.connect(pybullet.GUI if window else pybullet.DIRECT)
        if self._id < 0:
            raise RuntimeError(
                "pybullet refused a new simulation: a process can have one window and "
                "1,024 simulations, so close the environments that are no longer needed"
            )
        self.close = weakref.finalize(self, _disconnect, self._id)

    def load(self, name: str, position: Any = (0, 0, 0), flags: int = 0) -> int:
        """Load a URDF that comes with pybullet, and return the body's id."""
        path = os.path.join(pybullet_data.getDataPath(), *name.split("/"))
        with silence():
            return int(self.loadURDF(path, position, flags=flags))

    def __getattr__(self, name: str) -> Any:
        value = getattr(pybullet, name)
        if callable(value):
            value = functools.partial(value, physicsClientId=self._id)
        setattr(self, name, value)
        return value


def _disconnect(client: int) -> None:
    with silence(), contextlib.suppress(pybullet.error):  # the user may have closed the window
        pybullet.disconnect(client)

"""Finding a way for MuJoCo to draw. One that fails may abort its process, so a child tries it."""

import contextlib
import importlib.util
import os
import subprocess
import sys
from collections.abc import Iterator

VARIABLE = "MUJOCO_GL"
BACKENDS = ("glfw", "egl", "osmesa")  # Gymnasium's order
PATIENCE_SECONDS = 60

_PROBE = """
import mujoco
context = mujoco.GLContext(8, 8)
context.make_current()
mujoco.MjrContext(mujoco.MjModel.from_xml_string("<mujoco/>"), 50)
"""


def choose_backend(name: str) -> None:
    """Set MUJOCO_GL to a backend that works here, or say in one line what is missing."""
    chosen = os.environ.get(VARIABLE)
    for backend in [chosen] if chosen else BACKENDS:
        if works(backend):
            os.environ[VARIABLE] = backend
            return
    cause = f"{VARIABLE}={chosen} does not work here" if chosen else "MuJoCo finds no OpenGL"
    raise ImportError(
        f"cannot film {name}: {cause}. Without a display, install OSMesa (on Debian and Ubuntu, "
        f"apt install libosmesa6) and set {VARIABLE}=osmesa, or run under xvfb-run"
    )


@contextlib.contextmanager
def blamed(name: str) -> Iterator[None]:
    """A MUJOCO_GL that cannot work already fails MuJoCo's import, with an obscure error."""
    try:
        yield
    except RuntimeError:
        if os.environ.get(VARIABLE) and importlib.util.find_spec("mujoco"):
            choose_backend(name)
        raise


def works(backend: str) -> bool:
    command, variables = [sys.executable, "-c", _PROBE], os.environ | {VARIABLE: backend}
    try:
        done = subprocess.run(command, env=variables, capture_output=True, timeout=PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return done.returncode == 0

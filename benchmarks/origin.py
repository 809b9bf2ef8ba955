"""What makes a run: the commit, the libraries, and how this machine rounds."""

import functools
import hashlib
import platform
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

CODE = ("gcmc_opt", "envs", "benchmarks/*.py")
LIBRARIES = (
    *("numpy", "scipy", "numba", "gymnasium", "mujoco", "pybullet", "torch", "coco-experiment"),
    *("stable-baselines3", "sb3-contrib", "optuna", "scikit-learn", "optimagic", "pints", "enoppy"),
    *("cma", "cmaes", "modcma", "nlopt", "nevergrad", "DFO-LS", "fcmaes", "minionpy"),
    *("smac", "jmetalpy", "moocore"),
)


@functools.cache
def now() -> dict[str, Any]:
    """As of the first call, which `store` makes when it is imported, together with the code."""
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    libraries = {name: installed[name.lower()] for name in LIBRARIES if name.lower() in installed}
    return {
        "commit": _git("rev-parse", "--short=10", "HEAD") or "unknown",
        "uncommitted": bool(_git("status", "--porcelain", "--", *CODE)),
        "libraries": {"python": platform.python_version(), **libraries},
        "arithmetic": arithmetic(),
    }


def arithmetic() -> str:
    """A digest of sums whose last bits depend on the CPU and on the BLAS."""
    A = np.random.default_rng(0).standard_normal((37, 37))
    parts = A @ A, np.linalg.inv(A), np.linalg.eigh(A + A.T)[0], np.exp(A), np.tanh(A)
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:8]


def _git(*arguments: str) -> str:
    try:
        command = ["git", "-C", str(Path(__file__).parent.parent), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return ""

"""The random generators that a whole process shares. Many environments draw from them."""

import contextlib
import random
import sys
from collections.abc import Iterator

import numpy as np


def seed(number: int) -> None:
    """Seed those of NumPy and Python, and PyTorch's if it is in use."""
    number %= 2**32
    np.random.seed(number)  # noqa: NPY002
    random.seed(number)
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(number)


@contextlib.contextmanager
def kept() -> Iterator[None]:
    """Leave them as they were, whatever the block seeds or draws."""
    numpy, python = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    torch = sys.modules.get("torch")
    tensor = torch.get_rng_state() if torch else None
    try:
        yield
    finally:
        np.random.set_state(numpy)  # noqa: NPY002
        random.setstate(python)
        if torch:
            torch.set_rng_state(tensor)


@contextlib.contextmanager
def fixed() -> Iterator[None]:
    """While an environment is made, so that a world that it draws is always the same."""
    with kept():
        seed(0)
        yield

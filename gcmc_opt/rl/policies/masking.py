"""Obeying an action mask: a true or false for each choice, in one flat row, as in sb3-contrib."""

from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.actions import ActionReader, DiscreteAction, MultiDiscreteAction

_LOWEST = np.finfo(float).min


def applied(outputs: Array, mask: Any, reader: ActionReader, live: Any = True) -> Array:
    """`outputs`, (k,) or (n, k), with those of masked actions below all others.

    Only a row that is `live` must allow something.
    """
    if not isinstance(reader, DiscreteAction | MultiDiscreteAction):
        raise ValueError("action masks need a Discrete or a MultiDiscrete action space")
    allowed = rows(mask, outputs.shape)
    for run in reader.runs:
        if (~allowed[..., run].any(axis=-1) & live).any():
            where = f" among its entries {run.start} to {run.stop - 1}" * (len(reader.runs) > 1)
            raise ValueError(f"the action mask allows no action{where}")
    return np.where(allowed, np.fmax(outputs, _LOWEST), -np.inf)


def rows(mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A checked `mask` as booleans of this shape."""
    flat = _flat(mask)
    if flat.dtype.kind not in "biuf" or not ((flat == 0) | (flat == 1)).all():
        raise ValueError(f"an action mask holds only true and false, or 1 and 0; got {mask!r}")
    if flat.size != np.prod(shape):
        each = f", for each of {shape[0]} observations" if np.prod(shape[:-1]) > 1 else ""
        raise ValueError(
            f"the action mask has {flat.size} entries, but needs {shape[-1]}: "
            f"one for each choice of the action space{each}"
        )
    return flat.reshape(shape).astype(bool)


def _flat(mask: Any) -> np.ndarray:
    """Gymnasium gives a MultiDiscrete space a tuple of masks, whose lengths may differ."""
    is_ragged = isinstance(mask, tuple | list) or getattr(mask, "dtype", None) == np.dtype(object)
    if is_ragged and len(mask) and np.iterable(mask[0]) and not isinstance(mask[0], str):
        return np.concatenate([_flat(part) for part in mask])
    return np.ravel(mask)

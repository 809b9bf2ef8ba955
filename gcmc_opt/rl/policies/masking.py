"""Obeying an action mask: a true or false for each choice, in one flat row, as in sb3-contrib.

A bit of a MultiBinary space has two choices, 0 and 1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.actions import ActionReader, BoxAction, MultiBinaryAction

KEY = "action_mask"  # in `info`, or in a Dict observation
_LOWEST = np.finfo(float).min


def width(reader: ActionReader) -> int:
    """The entries in a mask."""
    if isinstance(reader, BoxAction):
        raise ValueError("action masks need a Discrete, MultiDiscrete or MultiBinary action space")
    return 2 * reader.outputs if isinstance(reader, MultiBinaryAction) else reader.outputs


def in_observation(observation: Any) -> Any:
    """The mask that is a part of `observation`, as PettingZoo gives it; or None."""
    return observation.get(KEY) if isinstance(observation, Mapping) else None


def applied(outputs: Array, mask: Any, reader: ActionReader, live: Any = True) -> Array:
    """`outputs`, (k,) or (n, k), changed so that `reader` takes no masked action from them.

    Only a row that is `live` must allow something.
    """
    choices = allowed(mask, reader, *outputs.shape[:-1])
    if isinstance(reader, MultiBinaryAction):
        may_be_off, may_be_on = choices[..., 0::2], choices[..., 1::2]
        if (~(may_be_off | may_be_on).all(axis=-1) & live).any():
            raise ValueError("the action mask allows a bit to be neither 0 nor 1")
        return np.where(may_be_on, np.where(may_be_off, outputs, np.inf), -np.inf)
    assert not isinstance(reader, BoxAction)
    for run in reader.runs:
        if (~choices[..., run].any(axis=-1) & live).any():
            where = f" among its entries {run.start} to {run.stop - 1}" * (len(reader.runs) > 1)
            raise ValueError(f"the action mask allows no action{where}")
    return np.where(choices, np.fmax(outputs, _LOWEST), -np.inf)


def allowed(mask: Any, reader: ActionReader, *batch: int) -> np.ndarray:
    """A checked `mask` as booleans, of shape (width,), or (n, width) for a batch of n."""
    shape = (*batch, width(reader))
    if isinstance(reader, MultiBinaryAction) and 2 * (flat := _flat(mask)).size == np.prod(shape):
        mask = _two_for_each_bit(flat)
    return rows(mask, shape)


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


def _two_for_each_bit(flat: np.ndarray) -> np.ndarray:
    """From one entry for each bit: whether it may be set, or else Gymnasium's 0, 1 or 2 (free)."""
    if flat.dtype == bool:
        return np.column_stack([np.ones_like(flat), flat])
    if not np.isin(flat, (0, 1, 2)).all():
        raise ValueError(f"a mask with one number for each bit holds 0, 1 or 2; got {flat!r}")
    return np.column_stack([flat != 1, flat != 0])


def _flat(mask: Any) -> np.ndarray:
    """Gymnasium gives a MultiDiscrete space a tuple of masks, whose lengths may differ."""
    is_ragged = isinstance(mask, tuple | list) or getattr(mask, "dtype", None) == np.dtype(object)
    if is_ragged and len(mask) and np.iterable(mask[0]) and not isinstance(mask[0], str):
        return np.concatenate([_flat(part) for part in mask])
    return np.ravel(mask.tolist() if is_ragged and isinstance(mask, np.ndarray) else mask)

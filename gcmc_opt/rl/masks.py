"""Action masks, as sb3-contrib reads them: a true or false for each choice, in one flat row."""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.actions import ActionReader, DiscreteAction, MultiDiscreteAction

METHOD, KEY = "action_masks", "action_mask"
_LOWEST = np.finfo(float).min

Source = Callable[[Any], Any]
"""From the last `info` to the mask for the next action, or to None."""


def takes_masks(space: gymnasium.Space) -> bool:
    return isinstance(space, Discrete | MultiDiscrete)


def source(env: gymnasium.Env) -> Source | None:
    if not takes_masks(env.action_space):
        return None
    if env.has_wrapper_attr(METHOD):
        method = env.get_wrapper_attr(METHOD)
        return lambda _: method()
    return _from_info


def vector_source(env: Any) -> Source | None:
    """Its masks have a row for each environment."""
    if not takes_masks(env.single_action_space):
        return None
    bare = env.unwrapped
    if method := getattr(env, METHOD, None) or getattr(bare, METHOD, None):
        return lambda _: method()
    if hasattr(bare, "call") and all(bare.call("has_wrapper_attr", METHOD)):
        return lambda _: bare.call(METHOD)
    return _from_info


def _from_info(info: Any) -> Any:
    return info.get(KEY) if info else None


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

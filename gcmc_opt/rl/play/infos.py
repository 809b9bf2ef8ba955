"""Reading `info`, from a single environment or from the batched form of a vector environment."""

import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

SUCCESS_KEYS = ("is_success", "success")


def of_one(infos: Any, i: int) -> dict[str, Any]:
    """Environment i's own. Gymnasium marks those that gave an entry `key` in `_key`."""
    if isinstance(infos, list | tuple):
        return dict(infos[i])
    info = {}
    for key, values in (infos or {}).items():
        given = infos.get(f"_{key}")
        is_mark = isinstance(key, str) and key.startswith("_") and key[1:] in infos
        if is_mark or (given is not None and not given[i]):
            continue
        if isinstance(values, Mapping):
            info[key] = of_one(values, i)
        else:  # an entry may also speak of the whole batch
            is_batch = isinstance(values, list | tuple) or np.ndim(values) > 0
            info[key] = values[i] if is_batch and len(values) > i else values
    return info


def last_of_one(infos: Any, i: int, observation: Any) -> tuple[Any, dict[str, Any]]:
    """The last observation and `info` of an episode, though its environment may have been reset."""
    info = of_one(infos, i)
    if (final := info.pop("final_obs", None)) is None:
        return observation, info
    return final, info.get("final_info", info) or {}


def success(info: Any) -> bool | None:
    """Whether `info` says that the episode succeeded; None if it does not say."""
    for key in SUCCESS_KEYS:
        if info and key in info and np.size(info[key]) == 1:
            return bool(info[key])
    return None


def copied(info: Any) -> dict[str, Any]:
    """A copy that can leave a worker. A value that cannot be pickled becomes its `repr`."""
    copy = {}
    for key, value in (info or {}).items():
        try:
            copy[key] = pickle.loads(pickle.dumps(value))
        except Exception:
            copy[key] = repr(value)
    return copy

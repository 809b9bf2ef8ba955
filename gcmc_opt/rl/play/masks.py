"""Where an environment's action masks come from."""

from collections.abc import Callable
from typing import Any

import gymnasium
from gymnasium.spaces import Discrete, MultiDiscrete

METHOD, KEY = "action_masks", "action_mask"

Source = Callable[[Any, Any], Any]
"""From the last observation and `info` to the mask for the next action, or to None."""


def takes_masks(space: gymnasium.Space) -> bool:
    return isinstance(space, Discrete | MultiDiscrete)


def source(env: gymnasium.Env) -> Source | None:
    if not takes_masks(env.action_space):
        return None
    if env.has_wrapper_attr(METHOD):
        method = env.get_wrapper_attr(METHOD)
        return lambda *_: method()
    return _from_info


def vector_source(env: Any) -> Source | None:
    """Its masks have a row for each environment."""
    if not takes_masks(env.single_action_space):
        return None
    bare = env.unwrapped
    if method := getattr(env, METHOD, None) or getattr(bare, METHOD, None):
        return lambda *_: method()
    if hasattr(bare, "call") and all(bare.call("has_wrapper_attr", METHOD)):
        return lambda *_: bare.call(METHOD)
    return _from_info


def _from_info(observation: Any, info: Any) -> Any:
    return info.get(KEY) if info else None

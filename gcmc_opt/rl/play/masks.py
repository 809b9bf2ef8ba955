"""Where an environment's action masks come from: its method, else `info`, else the observation."""

import functools
import logging
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Dict, Discrete, MultiBinary, MultiDiscrete
from gymnasium.vector import VectorEnv

from gcmc_opt.rl.play import infos as info_reading
from gcmc_opt.rl.policies import masking
from gcmc_opt.rl.policies.actions import ActionReader, MultiBinaryAction, action_reader
from gcmc_opt.rl.policies.masking import KEY

log = logging.getLogger("gcmc_opt")

METHOD = "action_masks"

Source = Callable[[Any, Any], Any]
"""From the last observation and `info` to the mask for the next action, or to None."""


def takes_masks(space: gymnasium.Space) -> bool:
    return isinstance(space, Discrete | MultiDiscrete | MultiBinary)


def source(env: gymnasium.Env) -> Source | None:
    if not takes_masks(env.action_space):
        return None
    reader = action_reader(env.action_space)
    method = env.get_wrapper_attr(METHOD) if env.has_wrapper_attr(METHOD) else None
    is_observed = _is_observed(env.observation_space)

    def read(observation: Any, info: Any) -> Any:
        observed = masking.in_observation(observation) if is_observed else None
        return chosen(method() if method else info.get(KEY) if info else None, observed, reader)

    return read


def vector_source(envs: VectorEnv) -> Source | None:
    """Its masks have a row for each environment. That of one which gave none allows everything."""
    if not takes_masks(envs.single_action_space):
        return None
    n, reader = envs.num_envs, action_reader(envs.single_action_space)
    method, is_observed = _vector_method(envs), _is_observed(envs.single_observation_space)

    def read(observations: Any, infos: Any) -> Any:
        if method:
            given = method()
        elif not isinstance(infos, Mapping):
            given = [info.get(KEY) for info in infos or ()] or None
        elif (given := infos.get(KEY)) is not None and not np.all(infos.get(f"_{KEY}", True)):
            given = [info_reading.of_one(infos, i).get(KEY) for i in range(n)]
        if given is None and not is_observed:
            return None
        is_table = isinstance(given, np.ndarray) and given.dtype != object
        if is_table and not isinstance(reader, MultiBinaryAction):
            return given
        if given is not None and len(given) != n:  # such as one tuple of tables
            return masking.allowed(given, reader, n)
        observed = observations[KEY] if is_observed else [None] * n
        each = zip([None] * n if given is None else given, observed, strict=True)
        return table([chosen(*pair, reader) for pair in each], reader)

    return read


def chosen(given: Any, observed: Any, reader: ActionReader) -> Any:
    """The mask to obey: that which the environment has `given`, or else the `observed` one."""
    if given is not None and not isinstance(reader, MultiBinaryAction):
        return given
    if (mask := observed if given is None else given) is None:
        return None
    try:
        return masking.allowed(mask, reader)
    except ValueError:  # earlier releases did not read these, so they may mean something else
        _warn_of_misfit(masking.width(reader))
        return None


def table(masks: list[Any], reader: ActionReader) -> np.ndarray | None:
    """Each environment's mask as a row of booleans; None if none of them has one."""
    if all(mask is None for mask in masks):
        return None
    free = np.ones(masking.width(reader), bool)
    return np.array([free if mask is None else masking.allowed(mask, reader) for mask in masks])


def asks_each(envs: VectorEnv) -> bool:
    """Whether the masks come from a method of each of the environments within `envs`."""
    bare: Any = envs.unwrapped
    if not takes_masks(envs.single_action_space) or hasattr(envs, METHOD) or hasattr(bare, METHOD):
        return False
    return hasattr(bare, "call") and all(bare.call("has_wrapper_attr", METHOD))


def _vector_method(envs: VectorEnv) -> Callable[[], Any] | None:
    bare: Any = envs.unwrapped
    if asks_each(envs):
        return functools.partial(bare.call, METHOD)
    return getattr(envs, METHOD, None) or getattr(bare, METHOD, None)


def _is_observed(space: gymnasium.Space) -> bool:
    return isinstance(space, Dict) and KEY in space.spaces


@functools.cache
def _warn_of_misfit(width: int) -> None:
    log.warning("the action mask is ignored, since it is not a row of %d true or false", width)

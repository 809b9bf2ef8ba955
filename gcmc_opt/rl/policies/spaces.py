"""From Gymnasium's observations to flat vectors."""

from typing import Any

import numpy as np
from gymnasium import spaces

from gcmc_opt._support.checks import Array


def observation_size(space: spaces.Space) -> int:
    """The length of a flattened observation."""
    check_is_space("observation_space", space)
    try:
        return spaces.flatdim(space)
    except (ValueError, NotImplementedError) as error:
        raise ValueError(
            f"the observation space {space} is not supported, since Gymnasium cannot flatten it "
            "to a fixed length: wrap the environment so that it gives a Box"
        ) from error


def flatten(space: spaces.Space, observation: Any) -> Array:
    """One observation as a float64 vector, which may share its memory."""
    if isinstance(space, spaces.Discrete) and not 0 <= observation - space.start < space.n:
        raise ValueError(f"{observation} is out of range")  # Gymnasium would count from the end
    if isinstance(space, spaces.Dict):
        _check_parts(space, observation)
    if not isinstance(space, spaces.Box):
        observation = spaces.flatten(space, observation)
    return np.asarray(observation, dtype=np.float64).ravel()


def _check_parts(space: spaces.Dict, observation: Any) -> None:
    """Gymnasium joins whatever it is given, so one part could take another's inputs."""
    if isinstance(observation, np.ndarray | tuple | list):
        keys = ", ".join(map(repr, space.spaces))
        raise ValueError(
            f"it needs a dict with the keys {keys}, not a {type(observation).__name__}"
        )
    for key, part in space.spaces.items():
        if isinstance(part, spaces.Dict):
            _check_parts(part, observation[key])
        elif isinstance(part, spaces.Box) and (size := np.size(observation[key])) != part.low.size:
            raise ValueError(f"its {key!r} has {size} numbers, not {part.low.size}")


def unbatch(space: spaces.Space, observation: Any) -> list[Any] | None:
    """The observations in a vector environment's batch, or None if this is a single one."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        keys: Any = list(space) if isinstance(space, spaces.Dict) else range(len(space))
        parts: list[Any] = [unbatch(space.spaces[key], observation[key]) for key in keys]
        if any(part is None for part in parts):
            return None
        rows = zip(*parts, strict=True)
        if isinstance(space, spaces.Tuple):
            return list(rows)
        return [dict(zip(keys, row, strict=True)) for row in rows]
    if isinstance(space, spaces.Text):
        return None if isinstance(observation, str) else list(observation)
    if isinstance(space, spaces.OneOf):
        return list(observation) if isinstance(observation[0], tuple) else None
    return list(observation) if np.ndim(observation) > len(space.shape or ()) else None


def input_name(space: spaces.Space, index: int) -> str:
    """Where entry `index` of the flat vector lies in an observation, as `observation['a'][2]`."""
    name = "observation"
    while isinstance(space, spaces.Dict | spaces.Tuple):
        for key, part in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            if index < spaces.flatdim(part):
                name, space = f"{name}[{key!r}]", part
                break
            index -= spaces.flatdim(part)
    if isinstance(space, spaces.Box) and space.shape:
        name += str([int(i) for i in np.unravel_index(index, space.shape)])
    return name


def check_is_space(name: str, space: Any) -> None:
    if not isinstance(space, spaces.Space):
        raise TypeError(f"{name} must be a Gymnasium space, such as env.{name}; got {space!r}")

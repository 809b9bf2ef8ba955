"""Between Gymnasium's spaces and flat vectors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from gcmc_opt._support.checks import Array

# Environments write "no bound" as the largest float32, too.
_UNBOUNDED = 1e30


def observation_size(space: spaces.Space) -> int:
    """The length of a flattened observation."""
    _check_is_space("observation_space", space)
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
    if not isinstance(space, spaces.Box):
        observation = spaces.flatten(space, observation)
    return np.asarray(observation, dtype=np.float64).ravel()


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


def action_reader(space: spaces.Space) -> tuple[int, Callable[[Array], Any]]:
    """How many outputs a network needs for `space`, and what makes an action of them."""
    _check_is_space("action_space", space)
    if isinstance(space, spaces.Box):
        return space.low.size, BoxAction(space).read
    if isinstance(space, spaces.Discrete):
        return int(space.n), _DiscreteAction(space).read
    raise ValueError(
        f"the action space {space} is not supported: use an environment with Box or Discrete "
        "actions, or wrap this one in gymnasium.wrappers.TransformAction"
    )


class BoxAction:
    """Stretches [-1, 1] over each bounded coordinate, so that a step size needs no unit."""

    def __init__(self, space: spaces.Box) -> None:
        self.dtype, self.shape = space.low.dtype, space.shape
        self.whole = self.dtype.kind != "f"
        low, high = (bound.astype(np.float64).ravel() for bound in (space.low, space.high))
        # The bounds must survive the cast back: 2**63 - 1 as a float is outside int64.
        largest = 2.0**53 if self.whole else float(np.finfo(self.dtype.name).max)
        bounded = np.maximum(np.abs(low), np.abs(high)) < min(largest, _UNBOUNDED)
        self.low, self.high = np.clip([low, high], -largest, largest)
        low, high = np.where(bounded, low, -1), np.where(bounded, high, 1)
        self.centre, self.reach = (high + low) / 2, (high - low) / 2
        self.stretched = bool((low != -1).any() or (high != 1).any())
        self.plain = not self.whole and len(space.shape) == 1

    def read(self, output: Array) -> np.ndarray:
        if self.stretched:
            output = output * self.reach + self.centre
        action = np.fmin(np.fmax(output, self.low), self.high)  # unlike clip, also for a NaN
        if self.plain:
            return action.astype(self.dtype)
        return (np.rint(action) if self.whole else action).astype(self.dtype).reshape(self.shape)


class _DiscreteAction:
    """Takes the action with the largest output."""

    def __init__(self, space: spaces.Discrete) -> None:
        self.start = int(space.start)

    def read(self, output: Array) -> int:
        return self.start + int(output.argmax())


def _check_is_space(name: str, space: Any) -> None:
    if not isinstance(space, spaces.Space):
        raise TypeError(f"{name} must be a Gymnasium space, such as env.{name}; got {space!r}")

"""From a network's outputs to an action, for each kind of action space.

`read` takes one row of outputs, and `read_many` a row for each environment.
"""

from typing import TypeAlias

import numpy as np
from gymnasium import spaces

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.spaces import check_is_space

# Environments write "no bound" as the largest float32, too.
_UNBOUNDED = 1e30


class BoxAction:
    """Stretches [-1, 1] over each bounded coordinate, so that a step size needs no unit."""

    def __init__(self, space: spaces.Box) -> None:
        self.outputs, self.dtype, self.shape = space.low.size, space.low.dtype, space.shape
        self.whole = self.dtype.kind != "f"
        low, high = (bound.astype(np.float64).ravel() for bound in (space.low, space.high))
        # The bounds must survive the cast back: 2**63 - 1 as a float is outside int64.
        largest = 2.0**53 if self.whole else float(np.finfo(self.dtype.name).max)
        bounded = np.maximum(np.abs(low), np.abs(high)) < min(largest, _UNBOUNDED)
        self.bounded = bool(bounded.all())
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

    def read_many(self, outputs: Array) -> np.ndarray:
        if self.stretched:
            outputs = outputs * self.reach + self.centre
        actions = np.fmin(np.fmax(outputs, self.low), self.high)
        actions = np.rint(actions) if self.whole else actions
        return actions.astype(self.dtype).reshape(-1, *self.shape)


class DiscreteAction:
    """Takes the action with the largest output."""

    def __init__(self, space: spaces.Discrete) -> None:
        self.outputs, self.start = int(space.n), int(space.start)
        self.runs = [slice(0, self.outputs)]

    def read(self, output: Array) -> int:
        return self.start + int(output.argmax())

    def read_many(self, outputs: Array) -> np.ndarray:
        return np.asarray(self.start + outputs.argmax(axis=1))


class MultiDiscreteAction:
    """Gives each coordinate a run of outputs, and takes the largest of each run."""

    def __init__(self, space: spaces.MultiDiscrete) -> None:
        self.start, self.runs, self.outputs = space.start, [], 0
        for size in space.nvec.ravel().tolist():
            self.runs.append(slice(self.outputs, self.outputs + size))
            self.outputs += size

    def read(self, output: Array) -> np.ndarray:
        picks = np.array([output[run].argmax() for run in self.runs], self.start.dtype)
        return self.start + picks.reshape(self.start.shape)

    def read_many(self, outputs: Array) -> np.ndarray:
        picks = np.column_stack([outputs[:, run].argmax(axis=1) for run in self.runs])
        return np.asarray(self.start + picks.reshape(-1, *self.start.shape), self.start.dtype)


class MultiBinaryAction:
    """Sets the bits whose outputs are above zero."""

    def __init__(self, space: spaces.MultiBinary) -> None:
        self.outputs, self.shape = spaces.flatdim(space), space.shape

    def read(self, output: Array) -> np.ndarray:
        return (output > 0).astype(np.int8).reshape(self.shape)

    def read_many(self, outputs: Array) -> np.ndarray:
        return (outputs > 0).astype(np.int8).reshape(-1, *self.shape)


ActionReader: TypeAlias = BoxAction | DiscreteAction | MultiDiscreteAction | MultiBinaryAction


def action_reader(space: spaces.Space) -> ActionReader:
    """What says how many `outputs` a network needs for `space`, and can `read` them."""
    check_is_space("action_space", space)
    match space:
        case spaces.Box():
            return BoxAction(space)
        case spaces.Discrete():
            return DiscreteAction(space)
        case spaces.MultiDiscrete():
            return MultiDiscreteAction(space)
        case spaces.MultiBinary():
            return MultiBinaryAction(space)
    raise ValueError(
        f"the action space {space} is not supported: use an environment with Box, Discrete, "
        "MultiDiscrete or MultiBinary actions, or wrap this one in "
        "gymnasium.wrappers.TransformAction"
    )

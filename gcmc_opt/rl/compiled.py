"""A linear policy's whole step in one compiled call, with the same result to the last bit.

Beside a compiled simulator, a dozen NumPy calls on tiny arrays are a third of the time.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies import LinearPolicy
from gcmc_opt.rl.spaces import BoxAction


def decider(
    policy: LinearPolicy, box: BoxAction, block: Array, largest_square: float
) -> Callable[[np.ndarray, int], np.ndarray | None]:
    """What `Player._decider` returns, for observations of shape (n,)."""
    weights, biases = policy._last_layer
    # Two tables, since each argument adds to the cost of a call.
    inputs = np.vstack([*policy.statistics.scaling, weights])
    outputs = np.vstack([biases, box.reach, box.centre, box.low, box.high, biases])
    size, dtype = len(biases), box.dtype

    def decide(observation: np.ndarray, row: int) -> np.ndarray | None:
        action = np.empty(size, dtype)
        square = _kernel(observation, block, row, inputs, outputs, action)
        return action if square < largest_square else None

    return decide


def _step(
    observation: Any, block: Array, row: int, inputs: Array, outputs: Array, action: Any
) -> float:
    mean, scale, lowest, highest, weights = inputs[0], inputs[1], inputs[2], inputs[3], inputs[4:]
    biases, reach, centre = outputs[0], outputs[1], outputs[2]
    low, high, sums = outputs[3], outputs[4], outputs[5]
    sums[:] = -0.0  # adding to it changes no number
    square = 0.0
    for i in range(len(mean)):
        x = block[row, i] = np.float64(observation[i])
        square += x * x
        x = max(min((x - mean[i]) * scale[i], highest[i]), lowest[i])
        for j in range(len(sums)):
            sums[j] += weights[j, i] * x
    for j in range(len(sums)):
        output = (sums[j] + biases[j]) * reach[j] + centre[j]
        action[j] = min(output, high[j]) if output > low[j] else low[j]
    return square


try:
    _kernel: Any = numba.njit(_step, cache=True)
except RuntimeError:  # no folder that it may write to
    _kernel = numba.njit(_step)

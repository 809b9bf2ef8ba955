"""A one-layer policy's whole step in one compiled call, with the same result to the last bit.

Beside a compiled simulator, a dozen NumPy calls on tiny arrays are a third of the time.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.actions import BoxAction
from gcmc_opt.rl.layers import Affine
from gcmc_opt.rl.statistics import Statistics


def decider(
    layer: Affine, statistics: Statistics, box: BoxAction, block: Array, largest_square: float
) -> Callable[[np.ndarray, int], np.ndarray | None]:
    """What `Player._decider` returns, for observations of shape (n,)."""
    weights, biases, rhythm = layer
    sines, cosines, step = rhythm or (0 * biases, 0 * biases, 0.0)
    # Two tables, since each argument adds to the cost of a call.
    inputs = np.vstack([*statistics.scaling, weights])
    outputs = np.vstack([biases, sines, cosines, box.reach, box.centre, box.low, box.high, biases])
    size, dtype, kernel, phase = len(biases), box.dtype, _kernel(box.dtype.name), 0.0

    def decide(observation: np.ndarray, row: int) -> np.ndarray | None:
        nonlocal phase
        action, sin, cos = np.empty(size, dtype), 0.0, 0.0
        if rhythm:  # Numba's sine need not round as Python's does
            sin, cos, phase = math.sin(phase), math.cos(phase), (phase + step) % math.tau
        square = kernel(observation, block, row, inputs, outputs, sin, cos, action)
        return action if square < largest_square else None

    return decide


def _step(
    observation: Any,
    block: Array,
    row: int,
    inputs: Array,
    outputs: Array,
    sin: float,
    cos: float,
    action: Any,
) -> float:
    mean, scale, lowest, highest, weights = inputs[0], inputs[1], inputs[2], inputs[3], inputs[4:]
    biases, sines, cosines, reach = outputs[0], outputs[1], outputs[2], outputs[3]
    centre, low, high, sums = outputs[4], outputs[5], outputs[6], outputs[7]
    sums[:] = -0.0  # adding to it changes no number
    square = 0.0
    for i in range(len(mean)):
        x = block[row, i] = np.float64(observation[i])
        square += x * x
        x = max(min((x - mean[i]) * scale[i], highest[i]), lowest[i])
        for j in range(len(sums)):
            sums[j] += weights[j, i] * x
    for j in range(len(sums)):
        bias = biases[j] + (sines[j] * sin + cosines[j] * cos)
        output = (sums[j] + bias) * reach[j] + centre[j]
        action[j] = min(output, high[j]) if output > low[j] else low[j]
    return square


@functools.cache
def _kernel(action_type: str) -> Any:
    """`_step` for every observation that it may meet, so that the cache is read here or never."""
    table, number, action = types.float64[:, ::1], types.float64, getattr(types, action_type)[::1]
    signatures = [
        (observation, table, types.intp, table, table, number, number, action)
        for item in (types.float32, types.float64)
        for observation in [types.Array(item, 1, "A", readonly=True, aligned=False)]
    ]
    try:
        return numba.njit(signatures, cache=True)(_step)
    except Exception:  # nowhere to write, a full disk or a damaged cache; other errors come again
        with contextlib.suppress(Exception):
            numba.njit(_step, cache=True).recompile()  # compiles nothing, and empties the cache
        return numba.njit(signatures)(_step)

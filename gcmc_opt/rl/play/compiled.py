"""A one-layer policy's whole step in one compiled call, with the same result to the last bit.

Beside a compiled simulator, a dozen NumPy calls on tiny arrays are a third of the time.
"""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import register_jitable

from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.actions import BoxAction
from gcmc_opt.rl.policies.layers import Affine, Phase
from gcmc_opt.rl.policies.statistics import Statistics


def decider(
    layer: Affine, statistics: Statistics, box: BoxAction, block: Array, largest_square: float
) -> Callable[[np.ndarray, int, Any], np.ndarray | None]:
    """What `SinglePlayer._decider` returns, for observations of shape (n,)."""
    inputs, outputs, step = _tables(layer, statistics, box)
    size, dtype, phase = box.outputs, box.dtype, Phase(step)
    kernel = _kernel(box.dtype.name, batched=False)

    def decide(observation: np.ndarray, row: int, mask: Any = None) -> np.ndarray | None:
        sin, cos = phase.advance() if step else (0.0, 0.0)
        action = np.empty(size, dtype)
        square = kernel(observation, block, row, inputs, outputs, sin, cos, action)
        return action if square < largest_square else None

    return decide


def batch_decider(
    layers: Sequence[Affine],
    statistics: Statistics,
    box: BoxAction,
    live: np.ndarray,
    largest_square: float,
) -> Callable[[np.ndarray, Array, Any], tuple[np.ndarray, bool]]:
    """What `VectorPlay._decider` returns. A row that is not `live` gets the neutral action."""
    tables = [_tables(layer, statistics, box) for layer in layers]
    inputs, outputs, steps = (np.array(part) for part in zip(*tables, strict=True))
    neutral, kernel = (
        box.read_many(np.zeros((len(live), box.outputs))),
        _kernel(box.dtype.name, True),
    )
    beats, phases, still = steps.any(), Phase(steps), np.zeros((2, len(live)))

    def decide(observations: np.ndarray, flat: Array, mask: Any) -> tuple[np.ndarray, bool]:
        waves = phases.advance() if beats else still
        actions = neutral.copy()
        square = kernel(observations, flat, live, inputs, outputs, waves, actions)
        return actions, square < largest_square

    return decide


def _tables(layer: Affine, statistics: Statistics, box: BoxAction) -> tuple[Array, Array, float]:
    """Two of them, since each argument adds to the cost of a call; and the phase's step."""
    weights, biases, rhythm = layer
    sines, cosines, step = rhythm or (0 * biases, 0 * biases, 0.0)
    inputs = np.ascontiguousarray(np.vstack([*statistics.scaling, weights]).T)
    outputs = [biases, sines, cosines, box.reach, box.centre, box.low, box.high, biases]
    # A row of `inputs` has an input's mean, scale and two limits, and then its weights.
    return inputs, np.array(outputs), step


@register_jitable(inline="always")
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
    biases, sines, cosines, reach = outputs[0], outputs[1], outputs[2], outputs[3]
    centre, low, high, sums = outputs[4], outputs[5], outputs[6], outputs[7]
    sums[:] = -0.0  # adding to it changes no number
    square = 0.0
    for i in range(len(inputs)):
        x = block[row, i] = np.float64(observation[i])
        square += x * x
        x = max(min((x - inputs[i, 0]) * inputs[i, 1], inputs[i, 3]), inputs[i, 2])
        for j in range(len(sums)):
            sums[j] += inputs[i, 4 + j] * x
    for j in range(len(sums)):
        bias = biases[j] + (sines[j] * sin + cosines[j] * cos)
        output = (sums[j] + bias) * reach[j] + centre[j]
        action[j] = min(output, high[j]) if output > low[j] else low[j]
    return square


def _steps(
    observations: Any,
    flat: Array,
    live: Any,
    inputs: Array,
    outputs: Array,
    waves: Array,
    actions: Any,
) -> float:
    total = 0.0
    for i in range(len(live)):
        if live[i]:
            sin, cos = waves[0, i], waves[1, i]
            total += _step(observations[i], flat, i, inputs[i], outputs[i], sin, cos, actions[i])
    return total


@functools.cache
def _kernel(action_type: str, batched: bool) -> Any:
    """For every observation that it may meet, so that the cache is read here or never."""
    number, action = types.float64, getattr(types, action_type)
    table, tables, function = number[:, ::1], number[:, :, ::1], _steps if batched else _step
    rest: Any = table, types.intp, table, table, number, number, action[::1]
    if batched:
        rest = table, types.boolean[::1], tables, tables, table, action[:, ::1]
    signatures = [
        (types.Array(item, 1 + batched, "A", readonly=True, aligned=False), *rest)
        for item in (types.float32, types.float64)
    ]
    try:
        return numba.njit(signatures, cache=True)(function)
    except Exception:  # nowhere to write, a full disk or a damaged cache; other errors come again
        with contextlib.suppress(Exception):
            numba.njit(function, cache=True).recompile()  # compiles nothing, and empties the cache
        return numba.njit(signatures)(function)

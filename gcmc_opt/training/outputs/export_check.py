"""What an exported graph's input holds, and whether the graph acts as its policy does."""

from typing import Any

import numpy as np
from gymnasium import spaces

from gcmc_opt._support import extras
from gcmc_opt._support.checks import Array
from gcmc_opt.rl.policies.actions import BoxAction
from gcmc_opt.rl.policies.base import Policy

TRIALS = 64
TOLERANCE = 1e-3  # of a continuous action's range, or of its size if that is more
MOST_DIFFERENT = 0.05  # of the actions; a near tie may fall either way


def layout(space: spaces.Space, path: tuple[Any, ...] = (), start: int = 0) -> list[dict[str, Any]]:
    """The parts of the flat observation, in order. `path` has a part's keys and indices."""
    if not isinstance(space, spaces.Dict | spaces.Tuple):
        part = {"path": list(path), "start": start, "size": spaces.flatdim(space)}
        return [part | {"space": type(space).__name__, "shape": list(space.shape or ())}]
    parts = []
    for key, inner in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
        parts += layout(inner, (*path, key), start)
        start += spaces.flatdim(inner)
    return parts


def warnings(policy: Policy, model: Any) -> list[str]:
    """Tries both on inputs with the mean and the spread that training saw."""
    rng, statistics = np.random.default_rng(0), policy.statistics
    std = statistics.std if statistics.count else np.ones(statistics.mean.size)
    X = rng.normal(statistics.mean, std, (TRIALS, len(std)))
    if getattr(policy.observation_space, "dtype", None) == np.float32:
        X = X.astype(np.float32).astype(float)
    with np.errstate(over="ignore"):
        feed = {"observation": X.astype(np.float32)}
    for extra in model.graph.input[1:]:
        fill = np.ones if extra.name == "action_mask" else np.zeros
        width = extra.type.tensor_type.shape.dim[1].dim_value
        feed[extra.name] = fill((TRIALS, width), bool if fill is np.ones else np.float32)
    extras.require("onnx", "onnx")
    from onnx.reference import ReferenceEvaluator

    with np.errstate(all="ignore"):
        results: Any = ReferenceEvaluator(model).run(["action"], feed)
    theirs = results[0].reshape(TRIALS, -1).astype(float)
    ours = np.reshape([policy._actor()(x) for x in X], theirs.shape).astype(float)
    reader = policy._reader
    scale = (
        np.maximum(reader.reach, np.abs(ours - reader.centre))
        if isinstance(reader, BoxAction)
        else 0
    )
    share = (~(np.abs(ours - theirs) <= TOLERANCE * scale)).any(axis=1).mean()
    if share <= MOST_DIFFERENT:
        return []
    message = (
        f"the graph acts otherwise than the policy on {share:.0%} of inputs like those of training"
    )
    return [message + _cause(policy, X, feed["observation"], std)]


def _cause(policy: Policy, X: Array, rounded: np.ndarray, std: Array) -> str:
    lost = np.abs(rounded - X).max(axis=0) / np.where(std > 0, std, np.inf)
    if (lost[i := int(lost.argmax())]) < TOLERANCE / 10:
        return ", since it computes in single precision"
    part = [part for part in layout(policy.observation_space) if part["start"] <= i][-1]
    name = "".join(f"[{key!r}]" for key in (*part["path"], i - part["start"]))
    return (
        f": single precision cannot resolve input {i}, observation{name}, which varies by "
        f"{std[i]:.3g} about {X[:, i].mean():.3g}. "
        "Subtract its offset in the environment, and train again"
    )

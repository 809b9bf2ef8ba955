"""Wrappers that remember earlier episodes would make every score depend on what came before it."""

import contextlib
import copy
import functools
import logging
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt.rl.play import vectors

log = logging.getLogger("gcmc_opt")

PROBE_STEPS = 8
Saved = list[tuple[gymnasium.Env, dict[str, Any]]]


def repeatable(env: gymnasium.Env) -> gymnasium.Env:
    """`env`, with its normalising wrappers held still, and others that learn started anew."""
    saved: Saved = []
    for layer in _layers(env):
        if getattr(layer, "update_running_mean", False) is True:
            layer.update_running_mean = False  # type: ignore[attr-defined]
            _say(
                f"{type(layer).__name__} is held still, so that scores can be repeated. It is not "
                "needed: policies normalise what they see, and only the order of returns counts"
            )
        elif not type(layer).__module__.startswith("gymnasium."):  # its others forget at a reset
            saved.append((layer, _state(layer)))
    if not saved:
        return env
    with contextlib.suppress(Exception):  # a fault of its own shows in the first real episode
        if _remembers(env, saved):
            names = " or ".join(type(layer).__name__ for layer, _ in saved)
            _say(f"{names} keeps state between episodes, so each episode starts it anew")
            return _Anew(env, saved)
    return env


class _Anew(gymnasium.Wrapper[Any, Any, Any, Any]):
    def __init__(self, env: gymnasium.Env, saved: Saved) -> None:
        super().__init__(env)
        self._saved = saved

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        _restore(self._saved)
        return self.env.reset(seed=seed, options=options)


def _remembers(env: gymnasium.Env, saved: Saved) -> bool:
    """Whether a second try at an episode differs, and no longer does once the wrappers are new."""

    def opening() -> list[float]:
        steps = vectors.trace(env, seed=0, steps=PROBE_STEPS)
        return [x for seen, _, reward, _ in steps for x in (*seen.tolist(), reward)]

    try:
        first = opening()
        if np.array_equal(opening(), first, equal_nan=True):
            return False
        _restore(saved)
        return np.array_equal(opening(), first, equal_nan=True)
    finally:
        _restore(saved)


def _layers(env: gymnasium.Env) -> Iterator[gymnasium.Env]:
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def _state(layer: gymnasium.Env) -> dict[str, Any]:
    """The attributes that can be copied. They may point to the environments, which are not."""
    state = {}
    for name, value in vars(layer).items():
        with contextlib.suppress(Exception):
            state[name] = _copied(value, layer)
    return state


def _copied(value: Any, layer: gymnasium.Env) -> Any:
    return copy.deepcopy(value, {id(env): env for env in (*_layers(layer), layer.unwrapped)})


def _restore(saved: Saved) -> None:
    for layer, state in saved:
        vars(layer).update(_copied(state, layer))


@functools.cache
def _say(message: str) -> None:
    log.warning("%s", message)

"""Making the same environment in any process, from an id or a factory."""

import pickle
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import cloudpickle
import gymnasium
from gymnasium.envs.registration import EnvSpec, load_env_creator

import gcmc_envs  # noqa: F401  (registers the Minitaur)

EnvSource: TypeAlias = str | EnvSpec | Callable[[], gymnasium.Env]


class EnvMaker:
    """Makes an environment. When pickled, it takes this process's registry along.

    A worker never runs the main script, so it knows nothing of what was registered there, and a
    factory may ask for any id.
    """

    def __init__(self, source: EnvSource) -> None:
        if not (isinstance(source, str | EnvSpec) or callable(source)):
            raise TypeError(
                "env must be an id or a function that makes an environment, since each worker "
                f"needs its own: pass 'CartPole-v1' or lambda: MyEnv(), not {source!r}"
            )
        self._source = source

    def __call__(self) -> gymnasium.Env:
        with warnings.catch_warnings():
            # A module may register again what came along with the registry.
            warnings.filterwarnings("ignore", ".*Overriding environment")
            env = self._source() if callable(self._source) else _make(self._source)
        if not isinstance(env, gymnasium.Env):
            raise TypeError(f"the env factory must return one gymnasium.Env, got {env!r}")
        return env

    def __getstate__(self) -> dict[str, Any]:
        source = _portable(self._source) if isinstance(self._source, EnvSpec) else self._source
        specs = {}
        for name, spec in gymnasium.registry.items():
            try:
                specs[name] = cloudpickle.dumps(_portable(spec))
            except Exception:
                if name == source:  # no other entry may stand in the way
                    raise
        return {"source": source, "specs": specs}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._source = state["source"]
        for name, spec in state["specs"].items():
            try:
                gymnasium.registry[name] = pickle.loads(spec)
            except Exception:
                if name == self._source:
                    raise


def _portable(spec: EnvSpec) -> EnvSpec:
    """`spec`, with a class of the main script in place of its name."""
    if isinstance(spec.entry_point, str) and spec.entry_point.startswith("__main__:"):
        creator: Any = load_env_creator(spec.entry_point)
        return replace(spec, entry_point=creator)
    return spec


def _make(name: str | EnvSpec) -> gymnasium.Env:
    try:
        return gymnasium.make(name, disable_env_checker=True)
    except (gymnasium.error.UnregisteredEnv, gymnasium.error.DeprecatedEnv) as error:
        raise ValueError(
            f"unknown environment {name!r}: {error} If a module registers it, name it as "
            "'module:Env-v0'."
        ) from error

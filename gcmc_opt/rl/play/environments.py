"""Making the same environment in any process, from an id or a factory."""

import inspect
import pickle
import pkgutil
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import cloudpickle
import gymnasium
from gymnasium.envs.registration import (
    EnvSpec,
    find_highest_version,
    load_env_creator,
    parse_env_id,
)
from gymnasium.vector import VectorEnv

import gcmc_envs  # noqa: F401  (registers the Minitaur)
from gcmc_opt.rl.play import global_generators, vectors

_VECTOR_FORM = "_gcmc_vector_form"

EnvSource: TypeAlias = str | EnvSpec | Callable[..., gymnasium.Env | VectorEnv]


class Metered(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Calls `spend` with the number of steps before it takes them; so does its vector form."""

    def __init__(self, env: gymnasium.Env, spend: Callable[[int], None]) -> None:
        super().__init__(env)
        self.spend = spend

    def step(self, action: Any) -> Any:
        self.spend(1)
        return self.env.step(action)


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
        with warnings.catch_warnings(), global_generators.fixed():
            # A module may register again what came along with the registry.
            warnings.filterwarnings("ignore", ".*Overriding environment")
            return from_factory(self._source) if callable(self._source) else _make(self._source)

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
    for name in ("entry_point", "vector_entry_point"):
        if isinstance(entry := getattr(spec, name), str) and entry.startswith("__main__:"):
            changes: dict[str, Any] = {name: load_env_creator(entry)}
            spec = replace(spec, **changes)
    return spec


def from_factory(factory: Callable[..., Any], **arguments: Any) -> gymnasium.Env:
    """A factory of vector environments may take `num_envs`; then one is a view of its first."""

    def sized(n: int) -> Any:
        return factory(num_envs=n, **arguments)

    try:
        wanted = inspect.signature(factory).parameters.get("num_envs")
    except (TypeError, ValueError):
        wanted = None
    is_sized = wanted and wanted.default in (wanted.empty, None, 1) and "num_envs" not in arguments
    env = sized(1) if is_sized else factory(**arguments)
    if isinstance(env, VectorEnv):
        return vectors.FirstOf(env, sized if is_sized else None)
    if not isinstance(env, gymnasium.Env):
        raise TypeError(f"the env factory must return a gymnasium.Env or a VectorEnv, got {env!r}")
    return env


def from_id(name: str | EnvSpec, checked: bool = True, **arguments: Any) -> gymnasium.Env:
    """As `gymnasium.make`, and also for an id that has only a `vector_entry_point`."""
    try:
        spec = find_spec(name) if isinstance(name, str) else name
    except Exception:  # making it will say what is wrong
        spec = None
    if spec and spec.vector_entry_point and not spec.entry_point:
        make = vectors.maker(spec, **arguments)
        return vectors.FirstOf(make(1), make)
    env = gymnasium.make(name, **arguments, **({} if checked else {"disable_env_checker": True}))
    if spec and spec.vector_entry_point and not spec.additional_wrappers:
        vars(env)[_VECTOR_FORM] = vectors.maker(spec, **arguments)
    return env


def vector_form(env: gymnasium.Env) -> vectors.Maker | None:
    """What makes vector environments of the id that `env` was made from, unless it was wrapped."""
    return vars(env).get(_VECTOR_FORM)


def find_spec(source: str) -> EnvSpec:
    module, _, name = source.rpartition(":")
    if module:
        pkgutil.resolve_name(module)
    namespace, bare, version = parse_env_id(name)
    if version is None and (latest := find_highest_version(namespace, bare)) is not None:
        name += f"-v{latest}"
    return gymnasium.spec(name)


def _make(name: str | EnvSpec) -> gymnasium.Env:
    try:
        return from_id(name, checked=False)
    except (gymnasium.error.UnregisteredEnv, gymnasium.error.DeprecatedEnv) as error:
        raise ValueError(
            f"unknown environment {name!r}: {error} If a module registers it, name it as "
            "'module:Env-v0'."
        ) from error

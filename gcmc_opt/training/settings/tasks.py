"""An environment by name or factory, with its arguments and wrappers, and single episodes."""

import contextlib
import pkgutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import load_env_creator

from gcmc_opt.rl.play import environments, global_generators, single_loop
from gcmc_opt.rl.play.episodes import DEFAULT_MAX_STEPS, time_limit
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.training.settings import limits, literals, wrapper_state

MINITAUR = "gcmc/Minitaur-v0"
STEERING = "gcmc/MinitaurSteer-v0"
STEPS, STEERING_STEPS = 500_000, 4_500_000

# A policy can exploit tuned physics, so final scores are taken on the reference.
REFERENCES = {MINITAUR: "gcmc/MinitaurReference-v0", STEERING: "gcmc/MinitaurSteerReference-v0"}

Act = Callable[..., Any]
EnvSource = str | Callable[..., Any]


@dataclass(frozen=True)
class Task:
    """Makes the environment when called. The first of the `wrappers` is the innermost."""

    source: EnvSource
    arguments: Mapping[str, Any] = field(default_factory=dict)
    wrappers: Sequence[str] = ()

    def __post_init__(self) -> None:
        arguments = literals.fitted(self.arguments, self._switches)
        if arguments.get("max_episode_steps") not in (None, -1):  # Gymnasium's "no limit"
            steps = literals.literal(arguments["max_episode_steps"])
            arguments["max_episode_steps"] = limits.count("max_episode_steps", steps)
        object.__setattr__(self, "arguments", arguments)

    @property
    def name(self) -> str:
        if isinstance(self.source, str):
            return self.source
        return getattr(self.source, "__qualname__", type(self.source).__name__)

    def __str__(self) -> str:
        """The name, with all that makes this another task than the registered one."""
        changes = [f"{name}={value!r}" for name, value in self.arguments.items()]
        changes += self.wrappers
        return f"{self.name} ({', '.join(changes)})" if changes else self.name

    def varied(self, arguments: Mapping[str, Any]) -> "Task":
        """The same task with `arguments` on top of its own."""
        return replace(self, arguments={**self.arguments, **arguments})

    @global_generators.fixed()
    def __call__(self, **extra: Any) -> gymnasium.Env:
        env = self._bare({**self.arguments, **extra})
        try:
            for wrapper in self.wrappers:
                env = _wrapped(env, wrapper)
            return wrapper_state.repeatable(env)
        except BaseException:
            env.close()
            raise

    @contextlib.contextmanager
    def opened(self, **extra: Any) -> Iterator[gymnasium.Env]:
        """The environment, without the warnings that would precede a one-line error.

        It may change the current folder, which is changed back once it is closed.
        """
        with contextlib.chdir("."):
            with warnings.catch_warnings(action="ignore"):
                env = self(**extra)
            with contextlib.closing(env):
                yield env

    def _bare(self, arguments: dict[str, Any]) -> gymnasium.Env:
        if not isinstance(self.source, str):
            return environments.from_factory(self.source, **arguments)
        try:
            return environments.from_id(self.source, **arguments)
        except gymnasium.error.DependencyNotInstalled as error:
            raise ModuleNotFoundError(f"cannot make {self.name}: {error}") from error
        except gymnasium.error.Error as error:
            raise ValueError(
                f"unknown environment {self.name!r}: {error} Give a registered Gymnasium id, "
                "or MODULE:ID to import the module that registers it"
            ) from error
        except (ImportError, OSError):
            raise
        except Exception as error:
            if self.source.count(":") > 1 or self.source.startswith((":", ".")):
                raise ValueError(f"{self.name!r} is no Gymnasium id, nor MODULE:ID") from error
            if not arguments:  # a fault of the environment's own, which needs its traceback
                raise RuntimeError(f"{self.name} failed while it was being made") from error
            cause = _cause(error).split(" was raised from the environment creator")[0]
            raise ValueError(f"cannot make {self.name} with {arguments}: {cause}") from error

    def _switches(self) -> set[str]:
        if not isinstance(self.source, str):
            return literals.switches_of(self.source)
        try:
            spec = environments.find_spec(self.source)
            creator: Any = spec.entry_point or spec.vector_entry_point
            creator = load_env_creator(creator) if isinstance(creator, str) else creator
        except Exception:  # making it will say what is wrong
            return set()
        names = {name for name, value in spec.kwargs.items() if isinstance(value, bool)}
        return names.union(*map(literals.switches_of, (creator, gymnasium.make)))


def _wrapped(env: gymnasium.Env, typed: str) -> gymnasium.Env:
    """`env` in the wrapper `MODULE:NAME`, or `MODULE:NAME:KEY=VALUE`."""
    module, name, *settings = [*literals.split(typed, ":"), ""]
    if not (module and name):
        raise ValueError(
            f"a wrapper is MODULE:NAME, as in gymnasium.wrappers:ClipAction; got {typed!r}"
        )
    try:
        wrapper = pkgutil.resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise ValueError(f"cannot load the wrapper {typed}: {error}") from error
    options = literals.assignments(filter(None, settings))
    options = literals.fitted(options, lambda: literals.switches_of(wrapper))
    try:
        wrapped = wrapper(env, **options)
    except Exception as error:
        raise ValueError(f"cannot apply the wrapper {typed}: {_cause(error)}") from error
    if not isinstance(wrapped, gymnasium.Env):
        raise TypeError(f"the wrapper {typed} must return an environment, got {wrapped!r}")
    return wrapped


def _cause(error: Exception) -> str:
    """The words of a KeyError or a failed assertion do not stand by themselves."""
    return str(error) if isinstance(error, TypeError | ValueError) else repr(error)


def reference(source: EnvSource) -> EnvSource:
    """The environment on which a policy trained on `source` should be judged."""
    return REFERENCES.get(source, source) if isinstance(source, str) else source


def default_steps(source: EnvSource) -> int:
    """The budget of a run that states none."""
    return STEERING_STEPS if source == STEERING else STEPS


def registered(name: Any) -> Any:
    """The registered id that `name` spells in any case, or else `name`."""
    matches = [known for known in gymnasium.registry if known.lower() == str(name).lower()]
    return matches[0] if len(matches) == 1 else name


def fresh_seeds(seed: int, number: int, stream: int = 0) -> list[int]:
    """Episode seeds that have nothing to do with those of training, or of another stream."""
    sequence = np.random.SeedSequence([0x5C07E, stream, seed])
    return (sequence.generate_state(number) >> 1).tolist()  # they fit a C int


def rewards(
    env: gymnasium.Env, act: Act, seed: int, longest: int = DEFAULT_MAX_STEPS
) -> Iterator[float]:
    """Play one episode, pausing after each step. `longest` stands in for a missing time limit."""
    if reset := getattr(act, "reset", None):
        reset()
    takes_masks = isinstance(act, Policy)

    def choose(observation: Any, mask: Any) -> Any:
        return act(observation, mask) if takes_masks and mask is not None else act(observation)

    with global_generators.kept():
        for _, reward, _, _ in single_loop.steps(env, choose, seed, time_limit(env) or longest):
            yield reward


def play(
    env: gymnasium.Env, act: Act, seeds: Iterable[int], longest: int = DEFAULT_MAX_STEPS
) -> tuple[list[float], list[int]]:
    """The return and the length of an episode for each seed."""
    returns, lengths = [], []
    for seed in seeds:
        episode = list(rewards(env, act, seed, longest))
        returns.append(sum(episode))
        lengths.append(len(episode))
    return returns, lengths

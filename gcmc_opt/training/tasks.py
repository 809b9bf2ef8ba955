"""An environment by name or factory, the policy that fits it, and single episodes."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt._support import checks
from gcmc_opt.rl import LinearPolicy, MLPPolicy
from gcmc_opt.rl.rollouts import DEFAULT_MAX_STEPS

MINITAUR = "gcmc/Minitaur-v0"
STEPS = 500_000
POLICIES = ("linear", "mlp")

# A policy can exploit tuned physics, so final scores are taken on the reference.
REFERENCES = {MINITAUR: "gcmc/MinitaurReference-v0"}

Act = Callable[[Any], Any]
EnvSource = str | Callable[..., gymnasium.Env]


@dataclass(frozen=True)
class Task:
    """Makes the environment when called."""

    source: EnvSource
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        if isinstance(self.source, str):
            return self.source
        return getattr(self.source, "__qualname__", type(self.source).__name__)

    def __call__(self, **extra: Any) -> gymnasium.Env:
        arguments = {**self.arguments, **extra}
        if not isinstance(self.source, str):
            return self.source(**arguments)
        try:
            return gymnasium.make(self.source, **arguments)
        except gymnasium.error.DependencyNotInstalled as error:
            raise ModuleNotFoundError(f"cannot make {self.name}: {error}") from error
        except gymnasium.error.Error as error:
            raise ValueError(
                f"unknown environment {self.name!r}: {error} Give a registered Gymnasium id, "
                "or MODULE:ID to import the module that registers it"
            ) from error
        except (TypeError, ValueError) as error:
            if not arguments:  # a fault of the environment's own, which needs its traceback
                raise RuntimeError(f"{self.name} failed while it was being made") from error
            cause = str(error).split(" was raised from the environment creator")[0]
            raise ValueError(f"cannot make {self.name} with {arguments}: {cause}") from error

    @contextlib.contextmanager
    def opened(self, **extra: Any) -> Iterator[gymnasium.Env]:
        """The environment, without the warnings that would precede a one-line error."""
        with warnings.catch_warnings(action="ignore"):
            env = self(**extra)
        with contextlib.closing(env):
            yield env


def reference(source: EnvSource) -> EnvSource:
    """The environment on which a policy trained on `source` should be judged."""
    return REFERENCES.get(source, source) if isinstance(source, str) else source


def registered(name: Any) -> Any:
    """The registered id that `name` spells in any case, or else `name`."""
    matches = [known for known in gymnasium.registry if known.lower() == str(name).lower()]
    return matches[0] if len(matches) == 1 else name


def layers(policy: str, hidden: Sequence[int] | None) -> list[int]:
    """The sizes of the hidden layers: none for a linear policy."""
    if checks.choice("policy", policy, POLICIES) == "mlp":
        return [checks.count("hidden", size) for size in hidden or (32, 32)]
    if hidden:
        raise ValueError("a linear policy has no hidden layers; drop hidden, or choose policy mlp")
    return []


def new_policy(env: gymnasium.Env, hidden: Sequence[int] | None, seed: int) -> Any:
    spaces = env.observation_space, env.action_space
    return MLPPolicy(*spaces, hidden=tuple(hidden), seed=seed) if hidden else LinearPolicy(*spaces)


def fresh_seeds(seed: int, number: int, stream: int = 0) -> list[int]:
    """Episode seeds that have nothing to do with those of training, or of another stream."""
    sequence = np.random.SeedSequence([0x5C07E, stream, seed])
    return (sequence.generate_state(number) >> 1).tolist()  # they fit a C int


def rewards(env: gymnasium.Env, act: Act, seed: int) -> Iterator[float]:
    """Play one episode, pausing after each step."""
    observation, _ = env.reset(seed=seed)
    for _ in range((env.spec and env.spec.max_episode_steps) or DEFAULT_MAX_STEPS):
        observation, reward, terminated, truncated, _ = env.step(act(observation))
        yield float(reward)
        if terminated or truncated:
            return


def play(env: gymnasium.Env, act: Act, seeds: Iterable[int]) -> tuple[list[float], list[int]]:
    """The return and the length of an episode for each seed."""
    episodes = [list(rewards(env, act, seed)) for seed in seeds]
    return [sum(episode) for episode in episodes], [len(episode) for episode in episodes]

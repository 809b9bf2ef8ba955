"""The policy that a run starts from: a new one by name, or one from a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import gymnasium

from gcmc_opt._support import checks
from gcmc_opt.rl import LinearPolicy, MLPPolicy, OscillatorPolicy, RecurrentPolicy, load_policy
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.policies.feedforward import FEW_INPUTS
from gcmc_opt.rl.policies.spaces import observation_size
from gcmc_opt.rl.policies.steered import SteeredOscillatorPolicy
from gcmc_opt.training.run_files import POLICY
from gcmc_opt.training.settings import limits

POLICIES = ("linear", "mlp", "oscillator", "recurrent")
SMALL_NETWORK, LARGE_NETWORK = (8,), (32, 32)
# A steered oscillator's limits, where the environment has a `dt`: in Hz, and in steps a cycle.
FASTEST_STRIDE, FEWEST_STEPS = 4.9, 4.0


def layers(
    policy: str, hidden: Sequence[int] | None, env: gymnasium.Env | None = None
) -> list[int]:
    """The sizes of an mlp's hidden layers, or the one size of a recurrent policy's state.

    The defaults follow from `env`; without it they are left open.
    """
    if checks.choice("policy", policy, POLICIES) in ("mlp", "recurrent"):
        if env and not hidden:
            few = policy == "recurrent" or observation_size(env.observation_space) <= FEW_INPUTS
            hidden = SMALL_NETWORK if few else LARGE_NETWORK
        sizes = limits.few("hidden", list(hidden or ()))
        if policy == "recurrent" and len(sizes) > 1:
            raise ValueError(f"the recurrent policy has one hidden layer, not {len(sizes)}")
        return [limits.count("hidden", size) for size in sizes]
    if hidden:
        raise ValueError(
            f"the {policy} policy has no hidden layers; drop hidden, or choose policy mlp"
        )
    return []


def new_policy(
    env: gymnasium.Env,
    policy: str,
    hidden: Sequence[int] | None,
    seed: int,
    normalize: bool,
    mirror: bool = False,
) -> Policy:
    """A policy that suits the commands of `env`, and with `mirror` its mirror, once checked."""
    spaces, declared = (env.observation_space, env.action_space), env.metadata
    common: dict[str, Any] = {"normalize": normalize}
    common["mirror"] = declared["mirror"] if mirror else None
    if policy == "mlp":
        return MLPPolicy(*spaces, layers(policy, hidden, env), seed=seed, **common)
    if policy == "recurrent":
        return RecurrentPolicy(*spaces, layers(policy, hidden, env)[0], seed=seed, **common)
    if policy == "oscillator" and (commands := declared.get("commands")) is not None:
        if isinstance(dt := getattr(env.unwrapped, "dt", None), float) and dt > 0:
            common["shortest_period"] = max(1 / (FASTEST_STRIDE * dt), FEWEST_STEPS)
        return SteeredOscillatorPolicy(*spaces, commands, **common)
    return (OscillatorPolicy if policy == "oscillator" else LinearPolicy)(*spaces, **common)


def policy_path(run: Path) -> Path:
    """The policy file of a run folder, or else `run` itself."""
    path = run / POLICY if run.is_dir() else run
    if not path.is_file():
        raise ValueError(f"there is no {path}; give the folder of a run, or a policy file")
    return path


def stored_policy(run: Path) -> Policy:
    return load_policy(policy_path(run))


def settings_of(policy: Policy) -> dict[str, Any]:
    """The settings that would make a policy of this shape."""
    tree = policy.to_tree()
    kind = "oscillator" if tree["type"] == "steered" else tree["type"]
    shape = {"policy": kind, "hidden": tree.get("hidden")}
    shape |= {"mirror": True} if policy.mirror else {}
    return shape | {"normalize": policy.normalize}

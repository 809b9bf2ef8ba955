"""A stored policy in its environment, and its score there."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt.rl.play import global_generators
from gcmc_opt.rl.play.episodes import Terms, success_rate
from gcmc_opt.rl.play.single_loop import SinglePlayer
from gcmc_opt.rl.policies.base import Policy
from gcmc_opt.rl.symptoms import Symptoms
from gcmc_opt.training.outputs.robot_scores import RobotScores
from gcmc_opt.training.run_files import CONFIG
from gcmc_opt.training.settings import config_files, networks, tasks
from gcmc_opt.training.settings.tasks import Task


def open_policy(
    run: Path,
    env: str | None,
    env_args: Mapping[str, Any],
    wrappers: Sequence[str] = (),
    run_args: bool = True,
) -> tuple[Policy, Task]:
    """The policy in a run folder or a policy file, and the environment to play it in.

    That is `env`, or else the one that the run scored on. The run's arguments go only to its own
    environment and to the reference for it, and only with `run_args`. Its wrappers shaped what
    the policy sees, so they go to any, unless others are given.
    """
    path = networks.policy_path(run)
    policy = networks.stored_policy(path)
    env = env and tasks.registered(env)
    if stored := config_files.beside(path):
        own = stored.get("env", tasks.MINITAUR)
        if run_args and env in (None, own, tasks.reference(own)):
            env_args = {
                **stored.get("env_args", {}),
                **stored.get("score_env_args", {}),
                **env_args,
            }
        env, wrappers = env or own, wrappers or stored.get("wrappers", ())
    if not env:
        raise ValueError(f"{path} has no run's {CONFIG} beside it; name its environment with --env")
    return policy, Task(env, env_args, [name for name in wrappers if name != "none"])


@contextlib.contextmanager
def fitting(task: Task, policy: Policy) -> Iterator[gymnasium.Env]:
    with task.opened() as env:
        policy.check_spaces(env.observation_space, env.action_space)
        yield env


def score(env: gymnasium.Env, policy: Policy, episodes: int, seed: int) -> dict[str, Any]:
    """Play the episodes as training does, so that one which meets a NaN fails here too."""
    watched = RobotScores(env)
    with global_generators.kept():
        play, terms = SinglePlayer(watched, policy, None), Terms(policy.statistics)
        played = [play(terms, policy.params, each) for each in range(seed, seed + episodes)]
    Symptoms().of_episodes(played)
    returns, lengths = [episode.total for episode in played], [episode.length for episode in played]
    mean, std = float(np.mean(returns)), float(np.std(returns))
    result: dict[str, Any] = {"mean": mean, "std": std, "returns": returns, "lengths": lengths}
    if not math.isnan(rate := success_rate(played)):
        result["success_rate"] = rate
    return result | watched.entries(episodes)

"""sb3-contrib's ARS and Stable-Baselines3's PPO, as entrants of a comparison."""

import contextlib
import copy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt._support import extras
from gcmc_opt.comparison.budget import Budget, BudgetSpent
from gcmc_opt.comparison.plan import Setup, Trial
from gcmc_opt.optimizers.registry import directions
from gcmc_opt.rl.rollouts import as_number
from gcmc_opt.training import literals
from gcmc_opt.training.tasks import Act, Task

NAMES = ("ars", "ppo")
PPO_ENVIRONMENTS = 8  # one pass of the network serves them all


def algorithm(name: str) -> Any:
    library = extras.require("sb3_contrib" if name == "ars" else "stable_baselines3", "sb3")
    return getattr(library, name.upper())


def checked_options(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """`options` with their words read."""
    return literals.fitted(options, lambda: literals.switches_of(algorithm(name)))


class Sb3Learner:
    """The library's defaults with observation normalisation, scaled by `sigma0` and `popsize`."""

    def __init__(self, name: str, task: Task, setup: Setup, trial: Trial) -> None:
        make, hidden = algorithm(name), setup.hidden
        import torch
        from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

        torch.set_num_threads(1)
        options, budget, seed = dict(trial.options), trial.steps, trial.seed
        sigma0, popsize = options.pop("sigma0"), options.pop("popsize", 16)
        self._budget = budget
        copies = PPO_ENVIRONMENTS if name == "ppo" else 1
        meter = Budget(budget)
        plain = DummyVecEnv([lambda: _plain(meter.metered(task))] * copies)
        # It scales rewards by their discounted sum, so it needs the algorithm's own discount.
        discount = {"gamma": options["gamma"]} if "gamma" in options else {}
        self._env = VecNormalize(
            plain, norm_obs=setup.normalize, norm_reward=name == "ppo", **discount
        )
        with task.opened() as env:
            self._space, (_, self._actions) = env.observation_space, _from_zero(env.action_space)
        if name == "ars":
            if setup.policy == "oscillator":
                raise ValueError("it has no oscillator; compare it with --policy linear or mlp")
            if not isinstance(plain.action_space, gymnasium.spaces.Box | gymnasium.spaces.Discrete):
                raise ValueError(f"sb3-contrib's ARS cannot act in {plain.action_space}")
            # The library's 0.02 and 0.05 for step and noise are kept in proportion.
            recipe = {
                "policy": "MlpPolicy" if hidden else "LinearPolicy",
                "delta_std": sigma0,
                "learning_rate": 0.4 * sigma0,
                "n_delta": directions(popsize),
                "zero_policy": not hidden,
                "policy_kwargs": (
                    {"net_arch": list(hidden), "activation_fn": torch.nn.Tanh}
                    if hidden
                    else {"with_bias": True}
                ),
            }
        else:
            # sigma0 = 0.1 and popsize = 16 give the defaults: 3e-4, and 2,048 steps an update.
            recipe = {
                "policy": "MlpPolicy",
                "learning_rate": 3e-3 * sigma0,
                "n_steps": max(2, min(128 * popsize, budget) // copies),
            }
        self._model = make(env=self._env, seed=seed, device="cpu", **{**recipe, **options})

    def learn(self, note: Callable[[int, Act], None]) -> Act:
        """Train within the budget, calling `note(steps, act)` after each update."""
        from stable_baselines3.common.callbacks import BaseCallback

        model, env, budget = self._model, self._env, self._budget
        kept: list[Any] = []

        def updated() -> None:
            if model.num_timesteps <= budget:
                kept[:] = copy.deepcopy((model.policy.state_dict(), vars(env).get("obs_rms")))
                note(model.num_timesteps, self._act)

        class Callback(BaseCallback):
            _on_rollout_start = _on_training_end = staticmethod(updated)

            def _on_step(self) -> bool:
                return True

        # ARS asks no callback whether to go on within an episode, so the environment stops it.
        with contextlib.suppress(BudgetSpent):
            model.learn(budget, callback=Callback(), log_interval=None)
        weights, statistics = kept
        if statistics is not None:
            env.obs_rms = statistics
        model.policy.load_state_dict(weights)
        return self._act

    def _act(self, observation: Any) -> Any:
        flat = np.asarray(gymnasium.spaces.flatten(self._space, observation))
        action = self._model.predict(self._env.normalize_obs(flat), deterministic=True)[0]
        return self._actions(action.item() if action.ndim == 0 else action)

    def save(self, stem: Path) -> None:
        """In the library's own formats, so that its own tools load them."""
        self._model.save(f"{stem}.zip")
        self._env.save(f"{stem}.vecnormalize.pkl")

    def close(self) -> None:
        self._env.close()


def _plain(env: gymnasium.Env) -> gymnasium.Env:
    """`env` as the library takes it: flat observations, plain rewards, actions from 0."""
    space, actions = _from_zero(env.action_space)
    env = gymnasium.wrappers.FlattenObservation(gymnasium.wrappers.TransformReward(env, as_number))
    if space is env.action_space:
        return env
    return gymnasium.wrappers.TransformAction(env, actions, space)


def _from_zero(space: Any) -> tuple[Any, Callable[[Any], Any]]:
    """A flat space that counts from 0, and the way from its actions back to those of `space`."""
    spaces = gymnasium.spaces
    if isinstance(space, spaces.Discrete):
        return spaces.Discrete(int(space.n)), lambda action: int(action) + int(space.start)
    if isinstance(space, spaces.MultiDiscrete):
        flat, start = spaces.MultiDiscrete(space.nvec.ravel()), space.start
    elif isinstance(space, spaces.MultiBinary):
        flat, start = spaces.MultiBinary(spaces.flatdim(space)), 0  # type: ignore[assignment]
    else:
        return space, lambda action: action
    return flat, lambda action: (np.reshape(action, space.shape) + start).astype(space.dtype)

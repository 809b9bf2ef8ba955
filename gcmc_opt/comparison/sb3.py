"""sb3-contrib's ARS and Stable-Baselines3's PPO, as entrants of a comparison."""

import contextlib
import copy
import operator
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt._support import extras
from gcmc_opt.comparison.budget import Budget, BudgetSpent
from gcmc_opt.comparison.plan import Options, Setup, Trial
from gcmc_opt.comparison.recipes import PPO_RATE, Recipe
from gcmc_opt.rl.play import as_number
from gcmc_opt.training.settings import literals
from gcmc_opt.training.settings.tasks import Act, Task

NAMES = ("ars", "ppo")
PPO_ENVIRONMENTS = 8  # one pass of the network serves them all


def algorithm(name: str) -> Any:
    library = extras.require("sb3_contrib" if name == "ars" else "stable_baselines3", "sb3")
    return getattr(library, name.upper())


def checked_options(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """`options` with their words read."""
    return literals.fitted(options, lambda: literals.switches_of(algorithm(name)))


class Sb3Learner:
    """A `recipe` over the library's defaults, scaled by `sigma0` and `popsize`."""

    def __init__(
        self, name: str, task: Task, setup: Setup, trial: Trial, recipe: Recipe | None = None
    ) -> None:
        make = algorithm(name)
        import torch
        from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

        torch.set_num_threads(1)
        options, recipe, self._budget = dict(trial.options), dict(recipe or {}), trial.steps
        copies = recipe.pop("copies", PPO_ENVIRONMENTS if name == "ppo" else 1)
        normalize = recipe.pop("normalize", True)
        meter = Budget(trial.steps)
        plain = DummyVecEnv([lambda: _plain(meter.metered(task))] * copies)
        with task.opened() as env:
            self._space, (_, self._actions) = env.observation_space, _from_zero(env.action_space)
        if name == "ars":
            from gcmc_opt.comparison.ars import QuickARS

            make, arguments = QuickARS, _ars_arguments(recipe, options, setup, plain.action_space)
        else:
            arguments = _ppo_arguments(recipe, options, copies, trial.steps)
        # It scales rewards by their discounted sum, so it needs the algorithm's own discount.
        discount = {"gamma": arguments["gamma"]} if "gamma" in arguments else {}
        self._env = VecNormalize(
            plain,
            training=name == "ppo",
            norm_obs=setup.normalize and normalize,
            norm_reward=name == "ppo" and normalize,
            **discount,
        )
        self.options = _shown(arguments) | {"n_envs": copies, "norm_obs": self._env.norm_obs}
        self._model = make(env=self._env, seed=trial.seed, device="cpu", **arguments)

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


def _shown(arguments: Options) -> Options:
    """The library's arguments as a report can print them."""
    shown: Options = {}
    for name, value in arguments.items():
        if isinstance(value, dict):
            shown |= _shown(value)
        elif isinstance(value, partial):
            shown[name] = f"{value.args[0]:g} falling to 0"
        else:
            shown[name] = (
                f"{value:g}" if type(value) is float else getattr(value, "__name__", value)
            )
    return shown


def _ars_arguments(recipe: Recipe, options: Options, setup: Setup, actions: Any) -> Options:
    import torch

    if setup.policy in ("oscillator", "recurrent"):
        raise ValueError(f"it has no {setup.policy} policy; compare it with --policy linear or mlp")
    if not isinstance(actions, gymnasium.spaces.Box | gymnasium.spaces.Discrete):
        raise ValueError(f"sb3-contrib's ARS cannot act in {actions}")
    # With no recipe, as in a folder of format 1 or 2, all directions are kept.
    recipe = {"n_delta": 8, "n_top": 8, "delta_std": 0.05, "learning_rate": 0.02} | recipe
    sigma0, popsize = options.pop("sigma0"), options.pop("popsize", 2 * recipe["n_delta"])
    if popsize % 2:
        raise ValueError(f"its candidates come in pairs; try a popsize of {popsize + 1}")
    pairs, bias = options.get("n_delta", popsize // 2), recipe.pop("bias", True)
    network = {"net_arch": list(setup.hidden), "activation_fn": torch.nn.Tanh}
    scaled = {
        "policy": "MlpPolicy" if setup.hidden else "LinearPolicy",
        "delta_std": sigma0,
        "learning_rate": sigma0 * recipe["learning_rate"] / recipe["delta_std"],
        "n_delta": pairs,
        "n_top": max(1, round(pairs * recipe["n_top"] / recipe["n_delta"])),
        "zero_policy": not setup.hidden,
        "policy_kwargs": network if setup.hidden else {"with_bias": bias},
    }
    return recipe | scaled | options


def _ppo_arguments(recipe: Recipe, options: Options, copies: int, budget: int) -> Options:
    import torch

    network = dict(recipe.pop("policy_kwargs", {}))
    if "layers" in recipe:
        network["net_arch"] = recipe.pop("layers")
    if "activation" in recipe:
        network["activation_fn"] = getattr(torch.nn, recipe.pop("activation"))
    # The library's default is 2,048 steps an update.
    if "popsize" in options or "n_steps" not in recipe:
        recipe["n_steps"] = 128 * options.pop("popsize", 16) // copies
    recipe["n_steps"] = max(2, min(recipe["n_steps"], budget // copies))
    recipe["learning_rate"] = PPO_RATE * options.pop("sigma0")
    for name in recipe.pop("falling", ()):
        # The schedule is called with the share of the run that is left.
        recipe[name] = partial(operator.mul, recipe[name])
    return {"policy": "MlpPolicy", "policy_kwargs": network} | recipe | options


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
    elif isinstance(space, spaces.Box) and space.dtype.kind != "f":
        real = spaces.Box(space.low.astype(np.float32), space.high.astype(np.float32))
        return real, lambda action: np.clip(np.rint(action), space.low, space.high).astype(
            space.dtype
        )
    else:
        return space, lambda action: action
    return flat, lambda action: (np.reshape(action, space.shape) + start).astype(space.dtype)

"""sb3-contrib's ARS and Stable-Baselines3's PPO, as entrants of a comparison."""

import copy
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from gcmc_opt._support import extras
from gcmc_opt.comparison.plan import Trial
from gcmc_opt.optimizers.registry import directions
from gcmc_opt.training.tasks import Act, Task

NAMES = ("ars", "ppo")
PPO_ENVIRONMENTS = 8  # one pass of the network serves them all


class Sb3Learner:
    """The library's defaults with observation normalisation, scaled by `sigma0` and `popsize`."""

    def __init__(self, name: str, task: Task, hidden: Sequence[int], trial: Trial) -> None:
        library = extras.require("sb3_contrib" if name == "ars" else "stable_baselines3", "sb3")
        import torch
        from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

        torch.set_num_threads(1)
        options, budget, seed = dict(trial.options), trial.steps, trial.seed
        sigma0, popsize = options.pop("sigma0"), options.pop("popsize", 16)
        self._budget = budget
        copies = PPO_ENVIRONMENTS if name == "ppo" else 1
        plain = DummyVecEnv([lambda: gymnasium.wrappers.FlattenObservation(task())] * copies)
        self._env = VecNormalize(plain, norm_reward=name == "ppo")
        self._space = plain.envs[0].env.observation_space  # type: ignore[attr-defined]
        if name == "ars":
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
        algorithm = getattr(library, name.upper())
        self._model = algorithm(env=self._env, seed=seed, device="cpu", **{**recipe, **options})

    def learn(self, note: Callable[[int, Act], None]) -> Act:
        """Train within the budget, calling `note(steps, act)` after each update."""
        from stable_baselines3.common.callbacks import BaseCallback

        model, env, budget = self._model, self._env, self._budget
        kept: list[Any] = []

        def updated() -> None:
            if model.num_timesteps <= budget:
                kept[:] = copy.deepcopy((model.policy.state_dict(), env.obs_rms))
                note(model.num_timesteps, self._act)

        class Callback(BaseCallback):
            _on_rollout_start = _on_training_end = staticmethod(updated)

            def _on_step(self) -> bool:
                return self.num_timesteps <= budget

        model.learn(budget, callback=Callback(), log_interval=None)
        weights, env.obs_rms = kept
        model.policy.load_state_dict(weights)
        return self._act

    def _act(self, observation: Any) -> Any:
        flat = np.asarray(gymnasium.spaces.flatten(self._space, observation))
        action = self._model.predict(self._env.normalize_obs(flat), deterministic=True)[0]
        return action.item() if action.ndim == 0 else action

    def save(self, stem: Path) -> None:
        """In the library's own formats, so that its own tools load them."""
        self._model.save(f"{stem}.zip")
        self._env.save(f"{stem}.vecnormalize.pkl")

    def close(self) -> None:
        self._env.close()

"""sb3-contrib's ARS with its episodes played in NumPy. Importing this needs the `sb3` extra.

The library's own loop spends ten times a Minitaur's step on a linear policy, which would make the
comparison of seconds one of PyTorch's overhead. It also lets the statistics drift between the two
halves of a pair; here they change after each update, as in Mania et al.'s V2.
"""

from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import torch
from sb3_contrib import ARS

from gcmc_opt._support.checks import Array


class QuickARS(ARS):
    """For one environment under `VecNormalize(training=False)`. What it saves is a plain ARS."""

    def evaluate_candidates(
        self, candidate_weights: torch.Tensor, callback: Any, async_eval: Any
    ) -> torch.Tensor:
        callback.on_rollout_start()
        scaler: Any = self.get_vec_normalize_env()
        env, seen = scaler.venv.envs[0], scaler.obs_rms.copy() if scaler.norm_obs else None
        returns = np.zeros(len(candidate_weights))
        for index, weights in enumerate(candidate_weights):
            act = actor(self.policy, weights.numpy(), scaler)
            for _ in range(self.n_eval_episodes):
                total, observations = _episode(env, act)
                returns[index] += total + self.alive_bonus_offset * len(observations)
                self.num_timesteps += len(observations)
                if seen:
                    seen.update(observations)
        if seen:
            scaler.obs_rms = seen
        callback.on_rollout_end()
        return torch.as_tensor(returns, dtype=torch.float32)


def actor(policy: Any, weights: np.ndarray, scaler: Any) -> Callable[[Array], Any]:
    """What `policy.predict` would do with these `weights`, on an observation not yet scaled."""
    stages: list[Callable[[Array], Array]] = []
    if scaler.norm_obs:
        mean, std = scaler.obs_rms.mean, np.sqrt(scaler.obs_rms.var + scaler.epsilon)
        most = scaler.clip_obs
        stages.append(lambda x: np.maximum(np.minimum((x - mean) / std, most), -most))
    rest = weights.astype(float)
    for module in policy.action_net:
        if isinstance(module, torch.nn.Linear):
            matrix, rest = np.split(rest, [module.weight.numel()])
            stages.append(matrix.reshape(module.weight.shape).dot)
            if module.bias is not None:
                bias, rest = np.split(rest, [module.out_features])
                stages.append(bias.__add__)
        else:
            stages.append(_ACTIVATIONS[type(module)])
    finish = _action_maker(policy)

    def act(x: Array) -> Any:
        for stage in stages:
            x = stage(x)
        return finish(x)

    return act


_ACTIVATIONS: dict[type, Callable[[Array], Array]] = {
    torch.nn.Tanh: np.tanh,
    torch.nn.ReLU: lambda x: np.maximum(x, 0),
}


def _action_maker(policy: Any) -> Callable[[Array], Any]:
    space = policy.action_space
    if isinstance(space, gymnasium.spaces.Discrete):
        return lambda x: int(x.argmax())
    low, high, shape, dtype = space.low, space.high, space.shape, space.dtype
    if policy.squash_output:
        return lambda x: policy.unscale_action(x.reshape(shape)).astype(dtype)
    return lambda x: np.maximum(np.minimum(x.reshape(shape), high), low).astype(dtype)


def _episode(env: gymnasium.Env, act: Callable[[Array], Any]) -> tuple[float, Array]:
    """Its return, and the observations that were acted on."""
    (observation, _), seen, total, over = env.reset(), [], 0.0, False
    while not over:
        seen.append(observation)
        observation, reward, terminated, truncated, _ = env.step(act(observation))
        total, over = total + float(reward), terminated or truncated
    return total, np.array(seen, dtype=float)

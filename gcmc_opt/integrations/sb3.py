"""GCMC as an algorithm of Stable-Baselines3."""

import copy
import io
import pathlib
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from gymnasium import spaces

from gcmc_opt._support import checks, versions
from gcmc_opt._support.checks import Array
from gcmc_opt._support.extras import require
from gcmc_opt.integrations import _state_text
from gcmc_opt.optimizers import GCMC
from gcmc_opt.optimizers.gcmc.optimizer import default_popsize
from gcmc_opt.rl.play import infos as info_reading
from gcmc_opt.rl.play import masks
from gcmc_opt.rl.policies import actions as action_reading
from gcmc_opt.rl.policies import masking
from gcmc_opt.rl.symptoms import Symptoms

require("sb3_contrib", "sb3")

import torch  # noqa: E402
from sb3_contrib.ars.policies import ARSLinearPolicy, ARSPolicy  # noqa: E402
from stable_baselines3.common.base_class import BaseAlgorithm  # noqa: E402
from stable_baselines3.common.callbacks import BaseCallback  # noqa: E402
from stable_baselines3.common.policies import BasePolicy  # noqa: E402
from stable_baselines3.common.save_util import load_from_zip_file  # noqa: E402
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback  # noqa: E402

from gcmc_opt.integrations import _sb3_policies  # noqa: E402

__all__ = ["GCMCAlgorithm"]

_VERSION = 2  # a model is written in the lowest version that can hold it
_ENTRY = "gcmc"  # of the zip's `data`
_NET_ARCH = (32,)
_ACTION_SPACES = (spaces.Box, spaces.Discrete, spaces.MultiDiscrete, spaces.MultiBinary)


class GCMCAlgorithm(BaseAlgorithm):
    """Searches the weights of a deterministic policy with `GCMC`, from whole episodes.

    ```python
    model = GCMCAlgorithm("LinearPolicy", "CartPole-v1", seed=0).learn(50_000)
    action, _ = model.predict(observation)
    ```

    `model.policy` always holds the mean of the search, so that is what callbacks evaluate and save.
    Training obeys an environment's action masks, and `predict` takes them as `MaskablePPO`'s does.

    Callbacks run at every step, a generation counts as a rollout, and `learn` finishes the
    generation that reaches `total_timesteps`. Candidates are ranked by their rewards before any
    `VecNormalize`. `model.optimizer` is the `GCMC`; `set_parameters`, or another `sigma0` or
    `popsize`, starts a new one from the policy's weights.

    Args:
        policy: `"LinearPolicy"` or `"MlpPolicy"`, the networks of sb3-contrib's ARS; or a
            `BasePolicy` class that is built from the two spaces and `policy_kwargs`.
        env: An id, an environment or a `VecEnv`, with episodes that end, and Box, Discrete,
            MultiDiscrete or MultiBinary actions. Each environment of a `VecEnv` runs another
            candidate.
        sigma0: The first standard deviation of the weights.
        popsize: The candidates in a generation. By default that of `GCMC`, rounded up to a multiple
            of the number of environments.
        n_eval_episodes: The episodes for each candidate. A generation shares their seeds.
        policy_kwargs: For `"MlpPolicy"`, `net_arch` (by default `[32]`) and `activation_fn`; for
            both, `with_bias` and `squash_output`.
        stats_window_size: How many episodes the logged means cover.
        tensorboard_log: The folder for TensorBoard's logs.
        verbose: 1 prints the log.
        seed: An int or None.
        device: Where the policy runs. It sees one observation at a time, which suits the CPU.
    """

    policy_aliases: ClassVar[dict[str, type[BasePolicy]]] = {
        "LinearPolicy": ARSLinearPolicy,
        "MlpPolicy": ARSPolicy,
    }

    def __init__(
        self,
        policy: str | type[BasePolicy],
        env: GymEnv | str | None,
        *,
        sigma0: float = 0.1,
        popsize: int | None = None,
        n_eval_episodes: int = 1,
        policy_kwargs: dict[str, Any] | None = None,
        stats_window_size: int = 100,
        tensorboard_log: str | None = None,
        verbose: int = 0,
        seed: int | None = None,
        device: torch.device | str = "cpu",
        _init_setup_model: bool = True,
    ) -> None:
        if isinstance(policy, str):
            policy = self.policy_aliases[checks.choice("policy", policy, self.policy_aliases)]
        if env is None and _init_setup_model:
            raise ValueError("env must be an id, an environment or a VecEnv, got None")
        defaults = {"net_arch": list(_NET_ARCH)} if policy is ARSPolicy else {}
        super().__init__(
            policy,
            env,
            learning_rate=0.0,
            policy_kwargs=defaults | (policy_kwargs or {}),
            stats_window_size=stats_window_size,
            tensorboard_log=tensorboard_log,
            verbose=verbose,
            device=device,
            support_multi_env=True,
            seed=None if seed is None else checks.count("seed", seed, minimum=0),
            supported_action_spaces=_ACTION_SPACES,
        )
        self.sigma0, self.popsize, self.n_eval_episodes = sigma0, popsize, n_eval_episodes
        self._search: _Search
        if _init_setup_model:
            self._setup_model()

    @property
    def optimizer(self) -> GCMC:
        """The search, for its `result` and `plot`."""
        return self._search.optimizer

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int | None = 1,
        tb_log_name: str = "GCMC",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Train to the end of the generation that reaches `total_timesteps`.

        The search goes on from where it was. If the policy's weights, `sigma0` or `popsize` have
        been changed from outside, a new one starts from the weights.

        Args:
            total_timesteps: The least number of environment steps.
            callback: Called at every step of the environment. A generation counts as a rollout.
            log_interval: The generations between two entries of the log; None for no log.
            tb_log_name: The name of the run in TensorBoard.
            reset_num_timesteps: Count the steps from 0 again.
            progress_bar: Show one.
        """
        if self.env is None:
            raise ValueError("learn needs an environment: use load(path, env=...) or set_env(env)")
        self._check_settings()
        total_timesteps, callback = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar
        )
        callback.on_training_start(locals(), globals())
        actors = [copy.deepcopy(self.policy).eval() for _ in range(self.n_envs)]
        symptoms = Symptoms()
        while self.num_timesteps < total_timesteps:
            if self._outdated() or "diverging" in self.optimizer.stop():
                self._start_search()
            callback.on_rollout_start()
            if not self._collect(actors, callback):
                break
            callback.on_rollout_end()
            if not self._outdated():  # a callback may have set the weights
                symptoms.of_returns(self._search.tell(self.n_eval_episodes))
                self.policy.load_from_vector(self.optimizer.mean)
            self._n_updates += 1
            self._update_current_progress_remaining(self.num_timesteps, total_timesteps)
            if log_interval and self._n_updates % log_interval == 0:
                self.dump_logs()
        callback.on_training_end()
        return self

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """Stable-Baselines3's `predict`. It takes only actions that `action_masks` allows."""
        if action_masks is None:
            return super().predict(observation, state, episode_start, deterministic)
        if not isinstance(self.policy, ARSPolicy):
            raise ValueError('action masks need "LinearPolicy" or "MlpPolicy"')
        batch, is_batch = self.policy.obs_to_tensor(observation)
        actions = _sb3_policies.masked_actions(self.policy, batch, action_masks)
        return actions if is_batch else actions.squeeze(axis=0), state

    def set_parameters(
        self, load_path_or_dict: Any, exact_match: bool = True, device: torch.device | str = "auto"
    ) -> None:
        """Stable-Baselines3's `set_parameters`. A stored model's weights keep their meaning."""
        if not isinstance(load_path_or_dict, dict):
            data, load_path_or_dict, _ = load_from_zip_file(load_path_or_dict, device=device)
            version = (data or {}).get(_ENTRY, {"version": 1})["version"]
            if versions.check("the saved model", version, _VERSION) < self._format:
                self._build_policy(version)
        super().set_parameters(load_path_or_dict, exact_match, device)

    def dump_logs(self) -> None:
        """Write the recent episodes, the speed and the step size to the logger."""
        record = self.logger.record
        if self.ep_info_buffer:
            record("rollout/ep_rew_mean", np.mean([info["r"] for info in self.ep_info_buffer]))
            record("rollout/ep_len_mean", np.mean([info["l"] for info in self.ep_info_buffer]))
        if self.ep_success_buffer:
            record("rollout/success_rate", np.mean(self.ep_success_buffer))
        seconds = max(time.time_ns() - self.start_time, 1) / 1e9
        record("time/fps", int((self.num_timesteps - self._num_timesteps_at_start) / seconds))
        record("time/time_elapsed", int(seconds), exclude="tensorboard")
        record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")
        record("time/iterations", self._n_updates, exclude="tensorboard")
        record("train/std", float(self.optimizer.result.stds.mean()))
        self.logger.dump(step=self.num_timesteps)

    def save(
        self,
        path: str | pathlib.Path | io.BufferedIOBase,
        exclude: Iterable[str] | None = None,
        include: Iterable[str] | None = None,
    ) -> None:
        """Write Stable-Baselines3's usual zip, with the whole search in it."""
        setattr(
            self,
            _ENTRY,
            {"version": self._format, "search": _state_text.dumps(**vars(self._search))},
        )
        try:
            super().save(path, exclude, include)
        finally:
            delattr(self, _ENTRY)

    @classmethod
    def load(
        cls,
        path: str | pathlib.Path | io.BufferedIOBase,
        env: GymEnv | None = None,
        device: torch.device | str = "cpu",
        *args: Any,
        **kwargs: Any,
    ) -> Self:
        """Stable-Baselines3's `load`, on the CPU by default, as a new model is.

        With `device="auto"` it takes a GPU where there is one.
        """
        return super().load(path, env, device, *args, **kwargs)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_search", "_format"]

    def _setup_model(self) -> None:
        if isinstance(self.observation_space, spaces.Dict | spaces.Tuple):
            raise ValueError(
                "Dict and Tuple observations are not supported: wrap the environment in "
                "gymnasium.wrappers.FlattenObservation"
            )
        self._check_settings()
        self.set_random_seed(self.seed)
        if stored := vars(self).pop(_ENTRY, None):  # `load` has put it there
            self._build_policy(versions.check("the saved model", stored["version"], _VERSION))
            optimizer, notes = _state_text.loads(stored["search"], "the saved model")
            self._search = _Search(optimizer, **notes)
        else:
            both = self.observation_space, self.action_space
            self._build_policy(
                _sb3_policies.version_needed(self.policy_class, *both, **self.policy_kwargs)
            )
            self._start_search()

    def _build_policy(self, version: int) -> None:
        self._format = version
        self.policy = _sb3_policies.build(
            self.policy_class,
            self.observation_space,
            self.action_space,
            version,
            **self.policy_kwargs,
        ).to(self.device)
        if isinstance(self.policy, ARSPolicy):
            # Start from neutral actions. Hidden layers stay random, or the start is a saddle.
            layers = [part for part in self.policy.modules() if isinstance(part, torch.nn.Linear)]
            for weights in layers[-1].parameters():
                torch.nn.init.zeros_(weights)

    def _check_settings(self) -> None:
        self.sigma0 = checks.positive("sigma0", self.sigma0)
        self.n_eval_episodes = checks.count("n_eval_episodes", self.n_eval_episodes)
        if self.popsize is not None:
            self.popsize = checks.count("popsize", self.popsize, minimum=2)

    def _start_search(self) -> None:
        rng = np.random.default_rng(None if self.seed is None else [self.seed, self._n_updates])
        weights, popsize = self.policy.parameters_to_vector(), self.popsize
        if popsize is None:
            popsize = default_popsize(len(weights))
            popsize += -popsize % self.n_envs
        optimizer = GCMC(weights, self.sigma0, popsize=popsize, maximize=True, seed=rng)
        self._search = _Search(optimizer, [self.sigma0, self.popsize], int(rng.integers(2**31)), [])

    def _outdated(self) -> bool:
        mean = self.optimizer.mean.astype(np.float32)
        same_weights = np.array_equal(mean, self.policy.parameters_to_vector())
        return not same_weights or self._search.settings != [self.sigma0, self.popsize]

    def _collect(self, actors: list[BasePolicy], callback: BaseCallback) -> bool:
        """Run the episodes that the generation still lacks. False if a callback stopped it."""
        search = self._search
        X = search.optimizer.ask()
        wanted = len(X) * self.n_eval_episodes
        while len(search.returns) < wanted:
            episodes = range(len(search.returns), len(search.returns) + self.n_envs)
            for actor, episode in zip(actors, episodes, strict=True):
                actor.load_from_vector(X[episode % len(X)])
            seeds = [search.episode_seed(episode // len(X)) for episode in episodes]
            returns = self._run_episodes(actors, seeds, wanted - episodes[0], callback)
            if returns is None:
                return False
            search.returns += returns.tolist()
        return True

    def _run_episodes(
        self, actors: list[BasePolicy], seeds: list[int], needed: int, callback: BaseCallback
    ) -> Array | None:
        """One episode in each of the first `needed` environments. The others only keep step."""
        env, normalizer = self.env, self._vec_normalize_env
        assert env is not None
        env.seed(seeds[0])
        env.unwrapped._seeds = list(seeds)  # `seed` can only give each environment another seed
        new_obs = env.reset()
        running, returns = np.arange(self.n_envs) < needed, np.zeros(self.n_envs)
        read_masks, latest = self._mask_source(), list(env.unwrapped.reset_infos)
        while running.any():
            actions = self._act(actors, new_obs, read_masks and read_masks(latest))
            new_obs, rewards, dones, infos = env.step(actions)
            if read_masks:  # an environment that is done has been reset
                latest = [
                    env.unwrapped.reset_infos[i] if d else infos[i] for i, d in enumerate(dones)
                ]
            self.num_timesteps += self.n_envs
            # Normalised rewards would change their unit from one candidate to the next.
            earned = rewards if normalizer is None else normalizer.get_original_reward()
            np.add(returns, earned, out=returns, where=running)
            # An environment that only keeps step plays short episodes more often than long ones.
            counted = np.flatnonzero(running)
            said = [{"is_success": info_reading.success(infos[i])} | infos[i] for i in counted]
            self._update_info_buffer(said, dones[counted])
            running &= np.logical_not(dones)
            callback.update_locals(locals())
            if not callback.on_step():
                return None
        return returns[:needed]

    def _mask_source(self) -> Callable[[list[Any]], Any] | None:
        """From each environment's latest `info` to the table of their masks, or to None."""
        env = self.env
        if env is None or not masks.takes_masks(self.action_space):
            return None
        reader, has_method = (
            action_reading.action_reader(self.action_space),
            env.has_attr(masks.METHOD),
        )

        def read(infos: list[Any]) -> Any:
            given = (
                env.env_method(masks.METHOD) if has_method else [i.get(masking.KEY) for i in infos]
            )
            return masks.table([masks.chosen(None, mask, reader) for mask in given], reader)

        return read

    def _act(self, actors: list[BasePolicy], observations: Any, allowed: Any = None) -> np.ndarray:
        """What each actor's `predict` would give, without the checks that take most of its time."""
        batch = torch.as_tensor(observations, device=self.device)
        if allowed is not None and isinstance(self.policy, ARSPolicy):
            each: Any = zip(actors, batch.split(1), allowed, strict=True)
            return np.concatenate([_sb3_policies.masked_actions(*item) for item in each])
        if allowed is not None:
            warnings.warn(
                'action masks are ignored: only "LinearPolicy" and "MlpPolicy" obey them',
                stacklevel=1,
            )
        with torch.no_grad():
            outputs = [actor._predict(batch[i : i + 1], True) for i, actor in enumerate(actors)]
        space = self.action_space
        actions = torch.cat(outputs).cpu().numpy().reshape(-1, *(space.shape or ()))
        if not isinstance(space, spaces.Box):
            return actions
        if self.policy.squash_output:
            return self.policy.unscale_action(actions)
        return np.clip(actions, space.low, space.high)


@dataclass
class _Search:
    """What training needs beside the policy. The names of the fields are part of the format."""

    optimizer: GCMC
    settings: list[Any]  # the sigma0 and popsize that it began with
    seed: int
    returns: list[float]  # of the generation that is out; episode k is of row k % popsize

    def episode_seed(self, repeat: int) -> int:
        key = [self.seed, self.optimizer.result.iterations, repeat]
        return int(np.random.default_rng(key).integers(2**31))

    def tell(self, repeats: int) -> Array:
        """Finish the generation, and return each candidate's mean return."""
        X = self.optimizer.ask()
        returns = np.reshape(self.returns[: repeats * len(X)], (repeats, len(X)))
        means: Array = returns.mean(axis=0)
        self.optimizer.tell(X, means)
        self.returns = []
        return means

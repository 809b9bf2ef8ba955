import csv
import io
import itertools
import json
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3.common import callbacks, logger
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

from gcmc_opt.integrations.sb3 import GCMCAlgorithm
from tests.cli import stage
from tests.rl import test_masks

SAMPLE = Path(__file__).parents[1] / "samples" / "sb3-model-v1.zip"


class Copycat(gymnasium.Env):
    """Pays for an action equal to `GAINS @ observation`. Episodes differ in length."""

    GAINS = np.array([[0.5, -0.3]])
    observation_space = spaces.Box(-1, 1, (2,))
    action_space = spaces.Box(-2, 2, (1,))

    def __init__(self):
        self.seeds = []

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.seeds += [] if seed is None else [seed]
        self.left = self.np_random.integers(3, 6)
        return self.observe(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        reward = -float(np.sum((action - self.GAINS @ self.state) ** 2))
        self.left -= 1
        return self.observe(), reward, self.left == 0, False, {"is_success": True}

    def observe(self):
        self.state = self.np_random.uniform(-1, 1, 2).astype(np.float32)
        return self.state


def copycat(n_envs=1, policy="LinearPolicy", seed=0, **options):
    return GCMCAlgorithm(policy, make_vec_env(Copycat, n_envs), seed=seed, **options)


def weights(model):
    return model.policy.parameters_to_vector().tolist()


def generations(model, n):
    for _ in range(n):
        model.learn(1, reset_num_timesteps=False)
    return model


@pytest.mark.parametrize("policy", ["LinearPolicy", "MlpPolicy"])
def test_the_defaults_balance_cartpole(policy):
    model = GCMCAlgorithm(policy, "CartPole-v1", seed=0)
    assert isinstance(model, BaseAlgorithm)
    env = make_vec_env("CartPole-v1", 5, seed=100)
    enough = callbacks.StopTrainingOnRewardThreshold(475)
    model.learn(150_000, callbacks.EvalCallback(env, enough, eval_freq=4000, verbose=0))
    assert model.num_timesteps < 150_000


def test_the_known_optimum_is_found():
    model = GCMCAlgorithm("LinearPolicy", Copycat(), seed=0).learn(3000)
    np.testing.assert_allclose(weights(model), Copycat.GAINS[0], atol=0.05)
    one, state = model.predict(np.array([1, 0]))
    many, _ = model.predict(np.eye(2))
    assert (one.shape, many.shape, state) == ((1,), (2, 1), None)
    assert evaluate_policy(model, Monitor(Copycat()))[0] > -0.02


@pytest.mark.parametrize("n_envs", [2, 3, 16])
def test_the_number_of_environments_changes_nothing(n_envs):
    one, many = (generations(copycat(n, popsize=5, n_eval_episodes=2), 4) for n in (1, n_envs))
    assert weights(one) == weights(many) != [0, 0]


def test_a_generation_shares_its_seeds():
    env = Copycat()
    generations(GCMCAlgorithm("LinearPolicy", env, popsize=4, n_eval_episodes=2, seed=0), 3)
    assert sorted(env.seeds.count(seed) for seed in set(env.seeds) - {0}) == [4] * 6


def test_the_default_population_fills_the_environments():
    assert copycat(8).optimizer.popsize % 8 == 0


@pytest.mark.parametrize(
    ("policy", "env"),
    [("LinearPolicy", "Pendulum-v1"), ("MlpPolicy", "Pendulum-v1"), ("MlpPolicy", "FrozenLake-v1")],
)
def test_candidates_act_as_predict_does(policy, env):
    model = GCMCAlgorithm(policy, env, popsize=2, sigma0=2, seed=0)
    steps = []

    def watch(names, _):
        steps.append((names["new_obs"], names["actions"], names["dones"][0]))
        return not names["dones"][0]

    model.learn(1, watch)
    model.policy.load_from_vector(model.optimizer.ask()[0])
    assert len(steps) > 1
    for (observation, _, _), (_, action, _) in itertools.pairwise(steps):
        np.testing.assert_array_equal(model.predict(observation)[0], action)


def test_the_seed_decides_the_run():
    a, b, c = (weights(copycat(1, "MlpPolicy", seed).learn(100)) for seed in (1, 1, 2))
    assert a == b != c


def test_callbacks_see_every_step_and_can_stop_training():
    model = copycat(2)
    limit = callbacks.StopTrainingOnMaxEpisodes(20)
    model.learn(10**9, limit)
    assert model.num_timesteps == 2 * limit.n_calls
    assert len(model.ep_info_buffer) == 40


def test_logger_and_progress_bar(tmp_path, capsys):
    model = copycat()
    model.set_logger(logger.configure(str(tmp_path), ["csv"]))
    model.learn(300, log_interval=2, progress_bar=True)
    model.logger.close()
    rows = list(csv.DictReader((tmp_path / "progress.csv").read_text().splitlines()))
    assert len(rows) == model.optimizer.result.iterations // 2
    assert 3 <= float(rows[-1]["rollout/ep_len_mean"]) <= 5
    assert float(rows[-1]["rollout/success_rate"]) == 1
    assert "100%" in capsys.readouterr().out


@pytest.mark.parametrize("policy", ["LinearPolicy", "MlpPolicy"])
def test_a_checkpoint_from_inside_a_generation_resumes_exactly(policy, tmp_path):
    model = copycat(1, policy, popsize=6)
    model.learn(200, callbacks.CheckpointCallback(101, str(tmp_path)))
    loaded = GCMCAlgorithm.load(tmp_path / "rl_model_101_steps", env=make_vec_env(Copycat, 2))
    assert loaded.num_timesteps == 101
    generations(loaded, model.optimizer.result.iterations - loaded.optimizer.result.iterations)
    assert weights(loaded) == weights(model)


def test_a_model_loaded_without_an_environment():
    network = {"net_arch": [3, 3], "activation_fn": torch.nn.Tanh}
    model = copycat(1, "MlpPolicy", policy_kwargs=network).learn(100)
    model.save(file := io.BytesIO())
    loaded = GCMCAlgorithm.load(file)
    np.testing.assert_array_equal(loaded.predict(np.eye(2))[0], model.predict(np.eye(2))[0])
    with pytest.raises(ValueError, match="set_env"):
        loaded.learn(1)
    loaded.set_env(Copycat())
    assert weights(loaded.learn(100)) == weights(model.learn(100))


def test_weights_and_settings_from_outside_start_a_new_search():
    trained, model = copycat().learn(1000), copycat(sigma0=1e-4).learn(50)
    model.set_parameters(trained.get_parameters())
    np.testing.assert_allclose(weights(model.learn(1)), weights(trained), atol=1e-3)
    model.save(file := io.BytesIO())
    loaded = GCMCAlgorithm.load(file, Copycat(), popsize=12).learn(1)
    assert loaded.optimizer.result.evaluations == 12


def test_the_search_sees_rewards_as_they_were_before_normalisation():
    env = VecNormalize(make_vec_env(Copycat), norm_obs=False)
    model = GCMCAlgorithm("LinearPolicy", env, seed=0)
    assert weights(model.learn(200)) == weights(copycat().learn(200))


def test_vecnormalize_with_evaluation_and_checkpoints(tmp_path):
    env, test_env = (VecNormalize(make_vec_env(Copycat, 2, seed)) for seed in (0, 1))
    test_env.training = False
    evaluation = callbacks.EvalCallback(test_env, eval_freq=500, best_model_save_path=str(tmp_path))
    checkpoints = callbacks.CheckpointCallback(1500, str(tmp_path), save_vecnormalize=True)
    GCMCAlgorithm("LinearPolicy", env, seed=0).learn(3000, [evaluation, checkpoints])
    env = VecNormalize.load(
        tmp_path / "rl_model_vecnormalize_3000_steps.pkl", make_vec_env(Copycat, seed=2)
    )
    assert evaluation.best_mean_reward > -0.05
    assert evaluate_policy(GCMCAlgorithm.load(tmp_path / "best_model"), env)[0] > -0.05


def test_a_model_of_format_1_goes_on():
    model = GCMCAlgorithm.load(SAMPLE, gymnasium.make("CartPole-v1"))
    before = model.optimizer.result.iterations
    assert evaluate_policy(model, make_vec_env("CartPole-v1", seed=0), 2)[0] > 100
    assert generations(model, 1).optimizer.result.iterations == before + 1 > 1


@pytest.mark.parametrize(
    ("change", "message"), [({"version": 3}, "upgrade gcmc-opt"), ({"search": "{"}, "is damaged")]
)
def test_newer_and_damaged_models_are_refused(change, message):
    with zipfile.ZipFile(SAMPLE) as sample, zipfile.ZipFile(file := io.BytesIO(), "w") as changed:
        data = json.loads(sample.read("data"))
        data["gcmc"] |= change
        changed.writestr("data", json.dumps(data))
        changed.writestr("policy.pth", sample.read("policy.pth"))
    with pytest.raises(ValueError, match=message):
        GCMCAlgorithm.load(file)


@pytest.mark.parametrize("name", ["sigma0", "popsize", "n_eval_episodes", "seed"])
def test_bad_settings(name):
    with pytest.raises(ValueError, match=name):
        copycat(**{name: -1})


def test_unknown_policies_and_nested_observations_are_refused():
    with pytest.raises(ValueError, match="did you mean 'MlpPolicy'"):
        copycat(policy="MLPPolicy")
    with pytest.raises(ValueError, match="FlattenObservation"):
        GCMCAlgorithm(
            "MlpPolicy",
            gymnasium.wrappers.TimeAwareObservation(gymnasium.make("CartPole-v1"), flatten=False),
        )


def test_only_the_episodes_that_count_are_logged():
    def make():  # each episode lasts 1 or 40 steps, by its environment
        env = Copycat()
        env.step = lambda action: (env.observe(), 1.0, next(env.ends), False, {})
        reset, length = env.reset, next(kinds)

        def restart(**options):
            env.ends = iter([False] * (length - 1) + [True])
            return reset(**options)

        env.reset = restart
        return env

    kinds = iter([1, 40])
    model = GCMCAlgorithm("LinearPolicy", make_vec_env(make, 2), popsize=4, seed=0).learn(1)
    assert sorted(info["r"] for info in model.ep_info_buffer) == [1, 1, 40, 40]


@pytest.mark.parametrize("policy", ["LinearPolicy", "MlpPolicy"])
@pytest.mark.parametrize("kind", [stage.Dials, stage.Lamps])
def test_several_choices_and_bits(kind, policy, tmp_path):
    def make():
        return Monitor(gymnasium.wrappers.TransformReward(kind(), lambda reward: reward.item()))

    options = {"net_arch": [4]} if policy == "MlpPolicy" else None
    GCMCAlgorithm(policy, make(), policy_kwargs=options, seed=0).learn(4000).save(tmp_path / "a")
    model = GCMCAlgorithm.load(tmp_path / "a")
    returns, lengths = evaluate_policy(model, make(), 30, return_episode_rewards=True)
    assert sum(returns) / sum(lengths) > 1.3  # of 2; guessing earns 1


def test_loading_stays_on_the_cpu_where_there_is_a_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert GCMCAlgorithm.load(SAMPLE).device.type == "cpu"


class Thermostat(gymnasium.Env):
    """Pays for an action of 22 plus twice the observation."""

    def __init__(self, seen=None, dtype=np.float32):
        self.observation_space = seen or spaces.Discrete(3, start=-1)
        self.action_space = spaces.Box(18, 26, (1,), dtype)

    def reset(self, *, seed=None, options=None):
        self.time = 0
        return self.observe(), {}

    def step(self, action):
        assert self.action_space.contains(action)
        reward, self.time = -abs(action[0] - 20.0 - 2 * self.time), self.time + 1
        return self.observe(), float(reward), self.time == 3, False, {}

    def observe(self):
        return self.time % 3 + self.observation_space.start


@pytest.mark.parametrize("dtype", [np.float32, np.int64])
def test_a_box_far_from_zero_and_observations_with_a_start(dtype, tmp_path):
    model = GCMCAlgorithm("LinearPolicy", Thermostat(dtype=dtype), seed=0).learn(900)
    model.save(tmp_path / "model.zip")
    for each in (model, GCMCAlgorithm.load(tmp_path / "model.zip")):
        assert each.predict(np.array([-1, 0, 1]))[0].ravel() == pytest.approx([20, 22, 24], abs=0.5)


def test_stored_models_of_both_versions_keep_their_actions():
    """Each has the weights 19, 21 and 30 for a `Discrete(3)`; the second has them over 100."""
    old, new = (SAMPLE.with_name(f"sb3-model-box-v{version}.zip") for version in (1, 2))
    model = GCMCAlgorithm("LinearPolicy", Thermostat(spaces.Discrete(3)))
    model.set_parameters(old)
    for each in (model, GCMCAlgorithm.load(old)):
        assert each.predict(np.arange(3))[0].ravel().tolist() == [19, 21, 26]
    found = GCMCAlgorithm.load(new).predict(np.arange(3))[0].ravel()
    assert found == pytest.approx([22.76, 22.84, 23.2])


@pytest.mark.parametrize("env", [test_masks.Shelf, test_masks.ShelfByMethod])
def test_masks_are_obeyed(env):
    model = GCMCAlgorithm("MlpPolicy", make_vec_env(env, 3), seed=0).learn(300)  # or it raises
    only = np.eye(5, dtype=bool)
    assert model.predict(np.zeros((5, 5)), action_masks=only)[0].tolist() == [0, 1, 2, 3, 4]
    assert model.predict(np.zeros(5), action_masks=only[3])[0] == 3


def test_success_is_logged_under_either_name_and_equal_returns_are_warned_of(caplog):
    class Sparse(Thermostat):
        def step(self, action):
            observation, _, ended, *_ = super().step(action)
            return observation, 0.0, ended, False, {"success": ended}

    GCMCAlgorithm("LinearPolicy", Thermostat(), popsize=4, seed=0).learn(72)
    assert not caplog.text
    model = GCMCAlgorithm("LinearPolicy", Sparse(), popsize=4, seed=0).learn(72)
    assert list(model.ep_success_buffer) == [True] * 24
    assert caplog.text.count("nothing to learn from") == 1

"""ARS and PPO: their published settings, and our quick episodes against the library's own."""

import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.envs.registration import EnvSpec
from sb3_contrib import ARS
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from gcmc_opt.comparison import recipes
from gcmc_opt.comparison.ars import QuickARS, actor
from gcmc_opt.comparison.plan import Plan, Setup, Trial
from gcmc_opt.comparison.sb3 import Sb3Learner
from gcmc_opt.experiments import compare
from gcmc_opt.training.settings.tasks import Task
from tests.cli.stage import ENV, Echo

KNOWN = tomllib.loads(Path(recipes.__file__).with_suffix(".toml").read_text())


def recipe(algorithm, name, **arguments):
    env = Echo()
    env.spec = EnvSpec(name, kwargs=arguments)
    return recipes.find(algorithm, env)


def model(algorithm, found, **options):
    options = {"sigma0": recipes.sigma0_of(algorithm, found)} | options
    setup, trial = Setup(ENV, {}, ENV, "linear", [], 10**5, 1), Trial(algorithm, options, 10**5, 0)
    return Sb3Learner(algorithm, Task(ENV), setup, trial, found)._model


def test_ars_on_hopper_has_the_settings_of_its_paper():
    ars = model("ars", recipe("ars", "Hopper-v5"))
    assert (ars.n_delta, ars.n_top, ars.alive_bonus_offset) == (8, 4, -1)
    assert (ars.delta_std_schedule(1), ars.learning_rate) == pytest.approx((0.025, 0.01))
    assert recipe("ars", "Hopper-v4", healthy_reward=0)["alive_bonus_offset"] == 0
    assert "alive_bonus_offset" not in recipe("ars", "mine/Hopper-v0")


@pytest.mark.parametrize(
    ("options", "kept"), [({}, 4), ({"popsize": 40}, 10), ({"n_delta": 2}, 1), ({"n_top": 8}, 8)]
)
def test_ars_keeps_the_better_half_elsewhere(options, kept):
    assert model("ars", recipe("ars", "Other-v0"), **options).n_top == kept


def test_an_old_folder_keeps_the_settings_that_it_began_with():
    ars, ppo = model("ars", {}), model("ppo", {})
    assert (ars.n_delta, ars.n_top, ars.learning_rate) == (8, 8, pytest.approx(0.04))
    assert (ppo.n_envs, ppo.n_steps, ppo.learning_rate) == (8, 256, pytest.approx(3e-4))


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch")
@pytest.mark.parametrize(("algorithm", "name"), [(a, name) for a in KNOWN for name in KNOWN[a]])
def test_every_recipe_reaches_the_library(algorithm, name):
    found = recipe(algorithm, f"{name}-v0")
    made = model(algorithm, found)
    for key in {"gamma", "gae_lambda", "n_steps", "n_epochs", "n_delta", "n_top"} & found.keys():
        assert getattr(made, key) == found[key]
    rate, end = found.get("learning_rate", 3e-4), 0 if "falling" in found else 1
    schedule = made.lr_schedule(1), made.lr_schedule(0)
    assert schedule == pytest.approx((rate, end * rate), rel=0.005)
    assert made.get_vec_normalize_env().norm_obs == found.get("normalize", True)


def test_a_folder_holds_the_recipe_and_a_plain_model(tmp_path):
    effort = {"steps": 512, "seeds": 1, "tuning_seeds": 0, "episodes": 1, "workers": 1}
    compare("CartPole-v1", "ppo,ars", out=tmp_path, **effort)
    assert Plan.load(tmp_path).entrants["ppo"].recipe["gae_lambda"] == 0.8
    assert ARS.load(next(tmp_path.glob("runs/ars/*.zip")), device="cpu").n_top == 4


@pytest.mark.parametrize("env", ["Pendulum-v1", "Acrobot-v1"])
@pytest.mark.parametrize(
    ("policy", "network"),
    [
        ("LinearPolicy", {}),
        ("LinearPolicy", {"with_bias": True}),
        ("MlpPolicy", {"net_arch": [5, 4]}),
        ("MlpPolicy", {"net_arch": [5], "activation_fn": torch.nn.Tanh}),
    ],
)
def test_the_quick_actor_is_the_librarys_policy(env, policy, network):
    rng, scaler = np.random.default_rng(0), VecNormalize(DummyVecEnv([lambda: Task(env)()]))
    ars, size = ARS(policy, scaler, policy_kwargs=network), scaler.observation_space.shape
    scaler.obs_rms.update(rng.normal(1, 0.3, (9, *size)))
    weights = rng.normal(0, 0.3, ars.n_params).astype(np.float32)
    ars.policy.load_from_vector(weights)
    act = actor(ars.policy, weights, scaler)
    for x in rng.normal(0, 2, (30, *size)):
        assert act(x) == pytest.approx(ars.predict(scaler.normalize_obs(x))[0], abs=1e-4)


class SameStart(gymnasium.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=3)


def test_quick_episodes_give_the_librarys_updates():
    def trained(kind):
        plain = DummyVecEnv([lambda: SameStart(Task("Pendulum-v1", {"max_episode_steps": 20})())])
        env = VecNormalize(plain, training=False, norm_obs=False, norm_reward=False)
        options = {"n_delta": 4, "n_top": 2, "alive_bonus_offset": -1, "seed": 0, "device": "cpu"}
        return kind("LinearPolicy", env, **options).learn(480, log_interval=None)

    ours, theirs = trained(QuickARS), trained(ARS)
    assert ours.num_timesteps == theirs.num_timesteps == 480
    assert ours.weights.abs().max() > 0.01
    np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-3)


class Counter(Echo):
    action_space = gymnasium.spaces.Box(-3, 3, (2,), np.int64)

    def step(self, action):
        assert self.action_space.contains(action)
        return super().step(action)


def test_on_an_integer_box_they_act_in_whole_numbers(tmp_path):
    options = {"steps": 200, "seeds": 1, "tuning_seeds": 0, "episodes": 1, "workers": 1}
    assert [row["failed"] for row in compare(Counter, ["ars", "ppo"], out=tmp_path, **options)] == [
        0,
        0,
    ]

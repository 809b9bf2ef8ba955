"""`--mirror`, the steered oscillator, falls and sweeps, on the command line."""

import json
import tomllib

import gymnasium
import numpy as np
import pytest
from PIL import Image

from gcmc_opt import LinearPolicy, load_policy
from gcmc_opt.rl.policies import SteeredOscillatorPolicy
from tests.cli.stage import gcmc, refusal, score

WALKING, STEERING = "gcmc/Minitaur-v0", "gcmc/MinitaurSteer-v0"
SHORT = "--env-arg", "max_episode_steps=30", "--workers", 1


def train(folder, *words):
    result = gcmc("train", "--out", folder, *SHORT, *words)
    assert result.exit_code == 0, result.output
    return load_policy(folder / "last.npz")


@pytest.mark.parametrize("optimizer", ["gcmc", "cma", "openai-es"])
def test_a_mirrored_run_treats_both_sides_alike(tmp_path, optimizer, no_plots):
    policy = train(tmp_path, "--mirror", "--optimizer", optimizer, "--steps", 1200)
    seen = np.random.default_rng(0).normal(policy.statistics.mean, policy.statistics.std / 3)
    motors = np.array([5, 4, 7, 6, 1, 0, 3, 2])
    image = np.append(seen[[*motors, *motors + 8, *motors + 16]], seen[24:] * [-1, 1, -1, 1])
    assert policy.params.size == 8 * 29 / 2 and policy(seen).any()
    np.testing.assert_allclose(policy(image), policy(seen)[[2, 3, 0, 1, 6, 7, 4, 5]], atol=1e-6)


def test_steering_is_mirrored_by_default_resumes_exactly_and_starts_others(tmp_path, no_plots):
    whole, cut, later = (tmp_path / name for name in ("whole", "cut", "later"))
    policy = train(whole, STEERING, "--policy", "oscillator", "--steps", 2000)
    assert isinstance(policy, SteeredOscillatorPolicy) and policy.mirror
    assert 1 / (0.01 * policy.shortest_period) < 5
    assert tomllib.loads((whole / "config.toml").read_text())["mirror"] is True
    train(cut, STEERING, "--policy", "oscillator", "--steps", 700)
    assert "MinitaurSteerReference" in gcmc("train", "--resume", cut, "--steps", 2000).output
    np.testing.assert_equal(load_policy(cut / "last.npz").to_tree(), policy.to_tree())
    assert train(later, "--init", whole, "--steps", 1).mirror == policy.mirror
    assert "drop mirror" in refusal("train", "--init", whole, "--no-mirror")


def test_the_mirror_is_used_only_where_it_is_wanted_and_declared(tmp_path, no_plots):
    assert train(tmp_path / "a", WALKING, "--steps", 1).mirror is None
    assert train(tmp_path / "b", STEERING, "--no-mirror", "--steps", 1).mirror is None
    assert "declares no mirror" in refusal(
        "train", "CartPole-v1", "--mirror", "--out", tmp_path / "c"
    )
    assert not (tmp_path / "c").exists()


@pytest.fixture
def standing(tmp_path):
    env = gymnasium.make(WALKING)
    LinearPolicy(env.observation_space, env.action_space).save(tmp_path / "still.npz")
    return tmp_path / "still.npz", "--env", WALKING, "--env-arg", "max_episode_steps=200"


def test_a_sweep_equals_an_eval_at_each_value_and_counts_the_falls(standing, tmp_path):
    swept = score(*standing, "--sweep", "pushes=0,(0,4),9")
    assert swept["argument"] == "pushes"
    for row, value in zip(swept["scores"], [0, [0, 4], 9], strict=True):
        alone = score(*standing, "--env-arg", f"pushes={json.dumps(value)}")
        assert row == {"value": value} | {key: alone[key] for key in alone.keys() - {"env_args"}}
        assert row["falls"] == np.mean(np.less(row["lengths"], 200))
    assert 0 == swept["scores"][0]["falls"] < swept["scores"][1]["falls"] < 1
    with Image.open(tmp_path / "still-sweep-pushes.png") as picture:
        assert picture.size == (770, 550)
    share = f"{swept['scores'][1]['falls']:.0%}"
    assert f"{share} end in a fall" in gcmc("eval", *standing, "--env-arg", "pushes=(0,4)").output
    table = gcmc("eval", *standing, "--sweep", "pushes=(0,4)").stdout.splitlines()
    assert table[1].split()[::4] == ["pushes", "falls"] and table[2].endswith(share)


def test_a_bad_sweep_is_refused_before_any_episode(standing):
    for words, cause in [
        (["--sweep", "latency"], "NAME=A,B"),
        (["--sweep", "latency=0,20"], "latency must be from 0 to 1 s"),
        (["--sweep", "latancy=0"], "did you mean 'latency'"),
        (["--sweep", "latency=0", "--out", "plot.doc"], "choose from .png"),
        (["--out", "plot.png"], "give --sweep"),
    ]:
        assert cause in refusal("eval", *standing, *words)

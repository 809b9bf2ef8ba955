"""What a run finds out by itself: its step size, and when a score is worth its steps."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box

from gcmc_opt import load_policy
from tests.cli import stage
from tests.cli.stage import gcmc, outcome

pytestmark = pytest.mark.usefixtures("no_plots")


class Target(gymnasium.Env):
    """One step, which costs the distance of the actions from `goal`, counted in whole `grain`s."""

    def __init__(self, inputs=1, goal=0.0, grain=1e-9):
        self.observation_space, self.action_space = (
            Box(-1, 1, (inputs,)),
            Box(-np.inf, np.inf, (2,)),
        )
        self.goal, self.grain = goal, grain

    def reset(self, *, seed=None, options=None):
        return np.zeros(self.observation_space.shape, np.float32), {}

    def step(self, action):
        distance = np.round(np.abs(action - self.goal).sum() / self.grain) * self.grain
        return self.reset()[0], -distance, True, False, {}


gymnasium.register("Target-v0", Target, max_episode_steps=1)


def said(out, *words, steps=400):
    result = gcmc("train", "Target-v0", "--out", out, "--steps", steps, "--workers", 1, *words)
    assert result.exit_code == 0, result.output
    return result.stderr


def test_a_step_that_only_does_harm_shrinks_unless_it_was_given(tmp_path):
    words = "--policy", "mlp", "--env-arg", "inputs=7"
    assert "step size of 0.05: hardly any" in said(tmp_path / "a", *words, steps=200)
    assert "step size" not in said(tmp_path / "b", *words, "--sigma0", 0.2, steps=200)
    assert "step size" not in said(tmp_path / "c", *words, "--env-arg", "goal=1", steps=200)


@pytest.mark.parametrize("optimizer", ["gcmc", "cma"])
def test_a_small_network_leaves_a_plateau_with_large_steps_and_resumes_exactly(tmp_path, optimizer):
    words = ["--policy", "mlp", "--optimizer", optimizer]
    words += ["--env-arg", "goal=9.", "--env-arg", "grain=9."]
    assert "small steps were gaining little" in said(tmp_path / "whole", *words)
    assert stage.score(tmp_path / "whole")["mean"] > -18  # the plateau
    said(tmp_path / "parts", *words, steps=50)
    for steps in (110, 130, 150, 400):
        gcmc("train", "--resume", tmp_path / "parts", "--steps", steps)
    gcmc("train", "--config", tmp_path / "whole" / "config.toml", "--out", tmp_path / "again")
    assert outcome(tmp_path / "parts") == outcome(tmp_path / "again") == outcome(tmp_path / "whole")


def test_a_probe_that_fails_costs_steps_and_leaves_the_search_as_it_was(tmp_path):
    def search(out, *words):
        assert "began again" not in said(out, "--policy", "mlp", *words)
        rows = outcome(out)[0]
        return [row["mean_return"] for row in rows[:18]], int(rows[17]["steps"])

    probed, steps = search(tmp_path / "probed")
    fixed, fewer = search(tmp_path / "fixed", "--sigma0", 0.1)
    assert probed == fixed
    assert steps > fewer


def test_a_rising_run_scores_little_and_still_ends_with_its_latest_policy(tmp_path):
    def scoring_steps(out, *words):
        said(out, "--env-arg", "goal=1e3", "--optimizer", "openai-es", *words, steps=437)
        row = outcome(out)[0][-2]
        return int(row["steps"]) - 16 * int(row["generation"])

    assert scoring_steps(tmp_path) < scoring_steps(tmp_path / "watched", "--target", 0) / 2
    rows, _ = outcome(tmp_path)
    best, last = (load_policy(tmp_path / name) for name in ("policy.npz", "last.npz"))
    assert best.params.tolist() == last.params.tolist()
    assert float(rows[-1]["policy_return"]) == stage.score(tmp_path)["mean"]


def test_a_policy_that_stands_still_does_not_shrink_the_step_that_hopping_needs(tmp_path):
    words = "Hopper-v5", "--policy", "mlp", "--steps", 6000, "--seed", 2, "--workers", 1
    assert "step size" not in gcmc("train", *words, "--out", tmp_path).stderr

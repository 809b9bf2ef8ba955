"""The aids, and wrappers that keep state, do not spoil a run."""

import gymnasium
import numpy as np
import pytest
from scipy import stats

from benchmarks.control import self_tuning, small_tasks
from gcmc_opt.rl.aids import aid_set, audit
from tests.cli import stage

KILN, ORDER, MACHINE = (name for name in small_tasks.TUNING[:6] if name.endswith("1-v0"))


@pytest.mark.parametrize(
    ("task", "steps", "least"), [(KILN, 40_000, 170), (ORDER, 30_000, 900), (MACHINE, 120_000, 750)]
)
def test_an_aid_that_misleads_goes_off(tmp_path, no_plots, task, steps, least):
    """With the aids left on they earn 79, 600 and 600; the best returns are 176, 3,020 and 836."""
    words = "--seed", 1, "--steps", steps, "--workers", 1, "--out", tmp_path / "run"
    said = stage.gcmc("train", task, *words).output
    assert "Aids on: " in said
    assert "the true returns rank the candidates otherwise" in said
    assert stage.score(tmp_path / "run")["mean"] > least


@pytest.mark.parametrize("optimizer", ["gcmc", "cma"])
def test_a_run_resumes_exactly_across_a_recovery(tmp_path, no_plots, optimizer):
    words = "train", ORDER, "--optimizer", optimizer, "--workers", 1, "--steps"
    assert "turned off" in stage.gcmc(*words, 16_000, "--out", tmp_path / "whole").output
    stage.gcmc(*words, 2000, "--out", tmp_path / "parts")
    for steps in range(4000, 16_001, 2000):
        stage.gcmc("train", "--resume", tmp_path / "parts", "--steps", steps)
    assert stage.outcome(tmp_path / "parts") == stage.outcome(tmp_path / "whole")


def test_agreement_is_spearmans():
    a, b = np.random.default_rng(0).integers(5, size=(2, 20)).astype(float)
    assert audit.agreement(a, b) == pytest.approx(stats.spearmanr(a, b).statistic)
    assert audit.agreement(0 * a, b) == 0


class Tiring(gymnasium.RewardWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.counts = [0]

    def reward(self, reward):
        self.counts[0] += 1
        return reward / self.counts[0] ** 0.5


@pytest.mark.parametrize(
    "wrapper",
    [
        "gymnasium.wrappers:NormalizeReward",
        "gymnasium.wrappers:NormalizeObservation",
        f"{__name__}:Tiring",
    ],
)
def test_a_wrapper_with_state_leaves_scores_that_can_be_repeated(tmp_path, no_plots, wrapper):
    out = tmp_path / "run"
    stage.gcmc(
        "train",
        "CartPole-v1",
        "--wrapper",
        wrapper,
        "--steps",
        20_000,
        "--workers",
        1,
        "--out",
        out,
    )
    said = max(float(row["policy_return"]) for row in stage.outcome(out)[0])
    found = stage.score(out)
    assert np.mean(found["lengths"]) > 450
    assert found["mean"] == pytest.approx(said, rel=0.1)
    assert stage.score(out, "--seed", 9, "--episodes", 1)["returns"] == found["returns"][9:]


def test_the_environment_is_named_once():
    assert "given twice" in stage.refusal("train", "CartPole-v1", "--env", "Acrobot-v1")


def test_a_small_network_gets_no_large_step_on_the_evidence_of_short_episodes(monkeypatch):
    monkeypatch.setattr(aid_set, "FEW_INPUTS", 0)  # as on a task with more inputs
    task = "small/Voyage2-v0"  # untrained it earns 120, and with no aids 179
    assert self_tuning.measure(self_tuning.Row(task, "mlp", 100_000, 1, 10).key(7)) > 140

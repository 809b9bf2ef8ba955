"""The return that a run shows is its policy's, and the best policy is kept."""

import re

import pytest

from gcmc_opt.training.outputs import plots
from tests.cli import stage
from tests.cli.stage import ENV, gcmc, outcome, refusal, score, train

pytestmark = pytest.mark.usefixtures("no_plots")


def test_the_closing_line_has_the_return_of_the_policy(tmp_path):
    words = "--steps 6000 --optimizer gradient-es --sigma0 0.4 --workers 1"
    result = gcmc("train", ENV, "--out", tmp_path, *words.split())
    said = float(re.search(r"Finished at .* return (\S+) ", result.stdout)[1])
    assert said == pytest.approx(score(tmp_path, "--episodes", 100)["mean"], abs=0.2)
    assert float(outcome(tmp_path)[0][-1]["mean_return"]) < said - 1


def test_the_curve_is_the_policys(run, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(plots, "draw", lambda out, curves, **labels: drawn.extend(curves))
    gcmc("plot", run, "--out", tmp_path / "curve.png")
    assert drawn[0].y.tolist() == [float(row["policy_return"]) for row in outcome(run)[0]]


def test_every_step_counts_toward_the_budget(tmp_path, counter):
    assert int(outcome(train(tmp_path))[0][-1]["steps"]) == len(counter)


def test_a_run_that_only_gets_worse_keeps_its_start(run, tmp_path):
    train(tmp_path, "--init", run, "--optimizer", "openai-es", "--sigma0", 30)
    assert score(tmp_path) == score(run)
    assert score(tmp_path / "last.npz")["mean"] < score(run)["mean"] - 1


def test_a_target_stops_the_run_and_a_higher_one_extends_it(tmp_path):
    rows, _ = outcome(train(tmp_path, "--target", -3, steps=10**6))
    assert float(rows[-1]["policy_return"]) >= -3
    assert int(rows[-1]["steps"]) < 5000
    assert "a larger --target" in gcmc("train", "--resume", tmp_path).output
    assert outcome(tmp_path)[0] == rows
    assert "Reached the target" in gcmc("train", "--resume", tmp_path, "--target", -0.3).output
    assert outcome(tmp_path)[0][: len(rows)] == rows != outcome(tmp_path)[0]


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("--option target=200", "--target"),
        ("--optimizer cma --option ftarget=-200", "--target"),
        ("--option max_evaluations=50", "--steps"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(tmp_path, words, flag):
    assert f"use {flag}" in refusal("train", ENV, "--out", tmp_path, *words.split())


def test_a_given_step_size_is_kept_and_a_chosen_one_is_stored(run, tmp_path):
    assert stage.settings(train(tmp_path / "a", "--sigma0", 0.07, steps=1))["sigma0"] == 0.07
    assert stage.settings(train(tmp_path / "b", "--no-aids", steps=1))["sigma0"] == 0.1
    assert stage.settings(run)["sigma0"] == 0.2


@pytest.mark.parametrize("episode", [1, 3, 12, 13])
def test_an_error_while_scoring_loses_nothing(run, tmp_path, cue, episode):
    """The start is scored in episodes 1 and 2, and the first generation's mean from 12 on."""
    out = tmp_path / "run"
    cue.write_text(f"raise {episode}")
    assert gcmc("train", ENV, "--out", out, "--steps", 2000, "--workers", 1).exit_code == 1
    cue.unlink()
    assert gcmc("train", "--resume", out).exit_code == 0
    assert outcome(out) == outcome(run)


def test_an_aided_run_is_the_same_when_extended_and_on_more_workers(tmp_path):
    words = ["--env-arg", "max_episode_steps=200", "--policy", "oscillator", "--popsize", 4]
    for out, steps, workers in [("whole", 6000, 2), ("part", 3000, 1)]:
        gcmc("train", "--out", tmp_path / out, "--steps", steps, "--workers", workers, *words)
    gcmc("train", "--resume", tmp_path / "part", "--steps", 6000)
    assert outcome(tmp_path / "part") == outcome(tmp_path / "whole")
    assert {row["horizon"] for row in outcome(tmp_path / "part")[0]} == {"150", "200"}

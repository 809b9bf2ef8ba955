import json
import os
import shlex
import signal

import pytest

from gcmc_opt.comparison import drawing
from tests.cli import stage
from tests.cli.stage import ENV, gcmc, refusal
from tests.rl import toys

SMALL = [ENV, "--steps", 600, "--seeds", 3, "--grid", "0.1,0.3", "--tuning-seeds", 1]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(drawing, "draw", lambda *args, **kwargs: None)


def returns(folder):
    paths = folder.glob("runs/*/*.json")
    return {path.relative_to(folder): json.loads(path.read_text())["returns"] for path in paths}


def test_a_stopped_comparison_on_two_workers_ends_as_a_whole_one(tmp_path, cue, launch):
    whole, out = tmp_path / "whole", tmp_path / "stopped"
    result = gcmc("compare", *SMALL, "--workers", 1, "--out", whole)
    assert result.exit_code == 0
    assert "P(beats cma)" in result.stdout

    cue.write_text("hang 40")  # the environments of a run begin to count anew
    process = launch("compare", *SMALL, "--tuning-steps", 100, "--workers", 2, "--out", out)
    toys.wait_for(lambda: len(stage.hanging(tmp_path)) == 2)
    assert "another process" in refusal("compare", "--out", out)
    assert "Unfinished" in gcmc("compare", "--out", out, "--report").stdout
    os.killpg(process.pid, signal.SIGINT)
    output = process.communicate()[0]
    assert process.returncode == 130
    assert "Traceback" not in output
    assert not any(map(toys.alive, stage.hanging(tmp_path)))

    cue.unlink()
    assert len(returns(out)) == 4
    again = shlex.split(output.splitlines()[-1])[1:]
    assert gcmc(*again, "--tuning-steps", 600, "--workers", 2).exit_code == 0
    assert returns(whole).items() <= returns(out).items()


def test_widening_and_stale_runs_from_the_command_line(tmp_path):
    words = "--workers", 1, "--out", tmp_path
    low = "--optimizers", "gcmc", "--no-aids", "--grid", "1e-4,1e-3"
    assert "lies at an end of the grid" in gcmc("compare", *SMALL, *low, *words).stdout
    assert "lies at an end of the grid" not in gcmc("compare", "--widen", *words).stdout

    path = next(tmp_path.glob("runs/*/*seed=1000000.json"))
    path.write_text(path.read_text().replace('"the optimizer": "', '"the optimizer": "old'))
    assert "made 1 of the runs of gcmc" in gcmc("compare", "--report", *words).stdout
    assert "Stale" not in gcmc("compare", "--redo-stale", *words).stdout


def test_failed_runs_give_an_exit_code_and_can_be_retried(tmp_path, cue):
    words = "compare", *SMALL, "--workers", 1, "--out", tmp_path / "out"
    cue.write_text("raise 5")
    result = gcmc(*words)
    assert result.exit_code == 1
    assert "3 (3 failed)" in result.stdout
    assert "the gearbox broke" in result.stdout
    cue.unlink()
    assert gcmc(*words).exit_code == 1
    assert gcmc(*words, "--retry-failed").exit_code == 0


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("Nothing-v0", "unknown environment"),
        ("CartPole-v1 --optimizers gcmc,cmaes", "did you mean 'cma'"),
        ("CartPole-v1 --optimizers gcmc:colour=red", "colour"),
        ("CartPole-v1 --optimizers gcmc:coupling=none", "choose from"),
        ("CartPole-v1 --optimizers ,", "name at least one"),
        ("CartPole-v1 --final-env Acrobot-v1", "observation space"),
        ("CartPole-v1 --grid 0.1,-1", "grid must be a positive"),
        ("CartPole-v1 --seeds 1e9", "limited to 1,000"),
        ("CartPole-v1 --threshold high", "threshold"),
        ("CartPole-v1 --threshold nan", "threshold"),
        ("--report", "holds no comparison"),
    ],
)
def test_bad_input_is_reported_before_anything_starts(tmp_path, words, advice):
    assert advice in refusal("compare", *words.split(), "--out", tmp_path / "out")
    assert not list(tmp_path.iterdir())

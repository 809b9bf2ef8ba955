"""However a run is stopped, it ends as one that never was."""

import os
import shlex
import shutil
import signal

import pytest

from tests.cli import stage
from tests.cli.stage import ENV, forked, gcmc, outcome, refusal, train
from tests.rl import toys

pytestmark = pytest.mark.usefixtures("no_plots")


def start(out, workers=1):
    return "train", ENV, "--out", out, "--steps", 2000, "--workers", workers


def finish(out, *words):
    result = gcmc("train", "--resume", out, "--workers", 1, *words)
    assert result.exit_code == 0, result.output
    return outcome(out)


def exit_code(process):
    process.join(120)
    return process.exitcode


@pytest.mark.parametrize("saving_share", [float("inf"), 1e-9], ids=["each", "first"])
def test_a_kill_before_any_file_operation(run, tmp_path, saving_share):
    """With the second share, progress.csv is ahead of the checkpoint."""
    resumed = 0
    for operation in range(0, 40, 1 if saving_share > 1 else 4):
        out = tmp_path / str(operation)
        process = forked(*start(out), kill_at=operation, saving_share=saving_share)
        assert exit_code(process) == -signal.SIGKILL
        if (out / "config.toml").exists():
            resumed += 1
            assert finish(out) == outcome(run)
        else:
            assert outcome(train(out, steps=2000)) == outcome(run)
        assert not list(out.glob(".*.tmp"))
    assert resumed >= 8


def test_kills_of_a_run_that_is_itself_resumed(run, tmp_path):
    out = train(tmp_path / "run", steps=300)
    for operation in range(0, 32, 3):
        process = forked("train", "--resume", out, "--steps", 2000, kill_at=operation)
        assert exit_code(process) == -signal.SIGKILL
    assert finish(out) == outcome(run)


@pytest.mark.parametrize("share", [0.1, 0.6, 0.9, 0.999])
def test_a_kill_in_the_middle_of_a_checkpoint(run, tmp_path, share):
    size = int(share * (run / "checkpoint.npz").stat().st_size)
    assert exit_code(forked(*start(tmp_path), cut_at=size)) == -signal.SIGXFSZ
    assert [draft.stat().st_size for draft in tmp_path.glob(".*.tmp")] == [size]
    assert finish(tmp_path) == outcome(run)


def test_half_a_row_of_progress(run, tmp_path):
    with open(train(tmp_path) / "progress.csv", "a") as file:
        file.write("99,12")
    assert finish(tmp_path, "--steps", 2000) == outcome(run)


def test_a_full_disk_leaves_the_last_checkpoint(run, tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"
    size = (run / "checkpoint.npz").stat().st_size - 100
    assert exit_code(forked(*start(out), cut_at=size, survive=True, log=log)) == 1
    assert "checkpoint.npz: File too large" in log.read_text()
    assert "Traceback" not in log.read_text()
    assert "from generation" in gcmc("train", "--resume", out).output
    assert outcome(out) == outcome(run)


@pytest.mark.parametrize(
    "words",
    [
        "--optimizer gcmc --policy mlp --hidden 16 --episodes 2",
        "--optimizer gradient-es --sampler halton --estimator antithetic-coupled --directions 3",
        "--optimizer openai-es",
        "--optimizer cma",
        "--optimizer cma --popsize 4",
        "--optimizer cma-diagonal --policy mlp --hidden 64",
    ],
)
def test_extending_equals_a_longer_run(tmp_path, words):
    whole = outcome(train(tmp_path / "whole", *words.split(), steps=1500))
    part = train(tmp_path / "part", *words.split(), steps=500)
    assert outcome(part) != whole
    finish(part, "--steps", 1000)
    assert finish(part, "--steps", "1.5e3") == whole


def test_a_finished_run_stays_as_it_is(run, tmp_path):
    out = shutil.copytree(run, tmp_path / "moved")
    assert "a larger --steps extends it" in gcmc("train", "--resume", out).output
    assert (out / "progress.csv").read_text() == (run / "progress.csv").read_text()
    assert outcome(out) == outcome(run)


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, 2), (signal.SIGTERM, 1), (signal.SIGKILL, 2)]
)
def test_a_signal_during_rollouts(run, tmp_path, cue, launch, number, workers):
    out = tmp_path / "a run's folder"
    cue.write_text("hang 30")
    process = launch(*start(out, workers))
    toys.wait_for(lambda: stage.hanging(tmp_path))

    before = stage.contents(out)
    assert "another process" in refusal("train", "--resume", out)
    assert "already holds a run" in refusal(*start(out))
    assert stage.contents(out) == before

    os.killpg(process.pid, number)
    output = process.communicate()[0]
    toys.wait_for(lambda: not any(map(toys.alive, stage.hanging(tmp_path))))
    cue.unlink()
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert "Traceback" not in output
        assert (out / "curve.png").exists()
        name, *words = shlex.split(output.splitlines()[-1])
        assert name == "gcmc"
        saved = len(outcome(out)[0])
        assert f"from generation {saved}\n" in gcmc(*words, "--workers", 1).output
    assert finish(out) == outcome(run)


def test_an_error_in_the_environment_stops_with_its_traceback(run, tmp_path, cue):
    cue.write_text("raise 30")
    result = gcmc(*start(tmp_path / "run"))
    assert result.exit_code == 1
    assert "in obey" in result.output
    assert "the gearbox broke" in result.output
    assert "gcmc train --resume" in result.output
    cue.unlink()
    assert finish(tmp_path / "run") == outcome(run)


def test_a_hung_episode_is_played_again(run, tmp_path, cue):
    cue.write_text("hang 30 once")
    out = train(tmp_path / "run", "--timeout", 3, steps=2000)
    assert len(stage.hanging(tmp_path)) == 1
    assert outcome(out) == outcome(run)


def test_a_candidate_that_kills_every_worker_stops_the_run(run, tmp_path, cue):
    out = train(tmp_path / "run")
    cue.write_text("crash 1")
    result = gcmc("train", "--resume", out, "--steps", 2000, "--timeout", 100)
    assert result.exit_code == 1
    assert "failed 3 times; the last worker was killed by SIGKILL" in result.output
    assert "Traceback" not in result.output
    cue.unlink()
    assert finish(out) == outcome(run)


@pytest.mark.parametrize("words", ["--seed 1", "--optimizer cma", "--env-arg bonus=1"])
def test_settings_that_decide_the_result_cannot_change(run, words):
    before = stage.contents(run)
    assert "cannot go on with" in refusal("train", "--resume", run, *words.split())
    assert stage.contents(run) == before


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:900]), "cut short"),
        (lambda path: shutil.copy(path.with_name("policy.npz"), path), "of kind 'policy'"),
        (lambda path: path.unlink(), "a policy but no checkpoint.npz"),
    ],
)
def test_a_bad_checkpoint_is_named_and_nothing_is_overwritten(run, tmp_path, damage, cause):
    out = shutil.copytree(run, tmp_path / "run")
    damage(out / "checkpoint.npz")
    before = stage.contents(out)
    line = refusal("train", "--resume", out)
    assert "checkpoint.npz" in line
    assert cause in line
    assert stage.contents(out) == before

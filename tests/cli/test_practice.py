"""Environments, tools and typing of the user's own."""

import json
import os
import shutil
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from gcmc_opt import load_policy
from tests.cli import stage
from tests.cli.stage import ENV, gcmc, outcome, refusal, score, settings, train

pytestmark = pytest.mark.usefixtures("no_plots")
TIP = "tests.cli.stage:Tip"
BRIEF = ["--steps", 300, "--seeds", 1, "--tuning-seeds", 0, "--workers", 1]


def test_version():
    assert gcmc("--version").stdout == f"gcmc {metadata.version('gcmc-opt')}\n"


def test_init_takes_the_weights_the_statistics_and_the_task(tmp_path):
    words = ["--policy", "mlp", "--hidden", 4, "--env-arg", "bonus=1", "--optimizer", "cma"]
    first, second = train(tmp_path / "first", *words), tmp_path / "second"
    words = ["--steps", 1, "--sigma0", 1e-9, "--workers", 1, "--optimizer", "cma"]
    assert gcmc("train", "--init", first, "--out", second, *words).exit_code == 0
    before, after = load_policy(first / "policy.npz"), load_policy(second / "last.npz")
    assert after.params == pytest.approx(before.params, abs=1e-7)
    assert after.statistics.count > before.statistics.count > 500
    assert (settings(second)["env"], settings(second)["env_args"]) == (ENV, {"bonus": 1})
    shutil.rmtree(first)
    assert gcmc("train", "--resume", second, "--steps", 500).exit_code == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("CartPole-v1", "was made for the observation space"),
        ("--policy mlp", "has policy = 'linear'"),
        ("--hidden 3", "has hidden = None"),
    ],
)
def test_init_refuses_another_shape(run, tmp_path, words, cause):
    assert cause in refusal("train", "--init", run, "--out", tmp_path / "new", *words.split())
    assert not list(tmp_path.iterdir())


def test_wrappers_are_kept_and_apply_in_order(tmp_path):
    train(tmp_path, "--wrapper", f"{TIP}:amount=2", "--wrapper", f"{TIP}:double=yes", steps=1)
    wrapped, bare = score(tmp_path), score(tmp_path, "--wrapper", "none")
    assert wrapped["mean"] == pytest.approx(2 * (bare["mean"] + 2 * np.mean(bare["lengths"])))
    assert float(outcome(tmp_path)[0][0]["min_return"]) > 0


def test_a_wrapper_may_change_the_spaces(tmp_path):
    train(tmp_path, "--wrapper", "gymnasium.wrappers:FrameStackObservation:stack_size=2", steps=1)
    assert load_policy(tmp_path / "policy.npz").observation_space.shape == (2, 3)
    assert gcmc("render", tmp_path).exit_code == 0
    assert "wrappers are not in the graph" in gcmc("export", tmp_path).stderr


def test_no_normalize(tmp_path):
    policy = load_policy(train(tmp_path, "--no-normalize") / "last.npz")
    assert (policy.normalize, policy.statistics.count) == (False, 0)


def test_training_on_one_variant_and_scoring_on_another(tmp_path):
    train(tmp_path, "--env-arg", "bonus=-50", "--score-env-arg", "bonus=50", steps=1)
    (row,) = outcome(tmp_path)[0]
    assert float(row["max_return"]) < -200 < 200 < float(row["policy_return"])
    assert "Echo-v0 (bonus=50): return" in gcmc("eval", tmp_path).stdout
    scored, plain = score(tmp_path), score(tmp_path, "--no-run-args")
    assert scored["env_args"] == {"bonus": 50}
    assert scored["mean"] - plain["mean"] == pytest.approx(50 * np.mean(plain["lengths"]))


def test_compare_honours_them_and_keeps_them(tmp_path):
    words = ["--wrapper", f"{TIP}:amount=100", "--score-env-arg", "bonus=1000", "--no-normalize"]
    words += ["--env-arg", "note=(1, None)", "--optimizers", "gcmc:bounds=(-9, 9):model=no"]
    assert gcmc("compare", ENV, "--out", tmp_path, *BRIEF, *words).exit_code == 0
    assert gcmc("compare", "--out", tmp_path, "--seeds", 2, "--workers", 1).exit_code == 0
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("runs/*/*.json")]
    assert [round(sum(run["returns"]) / sum(run["lengths"]), -1) for run in runs] == [1100] * 2
    assert not any(load_policy(path).normalize for path in tmp_path.glob("runs/*/*.npz"))


def test_tensorboard_has_each_row_once_after_a_kill_and_a_resume(tmp_path):
    train(tmp_path, "--tensorboard", steps=400)
    checkpoint = (tmp_path / "checkpoint.npz").read_bytes()
    gcmc("train", "--resume", tmp_path, "--steps", 800)
    (tmp_path / "checkpoint.npz").write_bytes(checkpoint)  # the events are now ahead of it
    gcmc("train", "--resume", tmp_path, "--steps", 1200)
    points = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("policy/return")
    rows, _ = outcome(tmp_path)
    assert [point.step for point in points] == [int(row["steps"]) for row in rows]
    assert [p.value for p in points] == pytest.approx([float(r["policy_return"]) for r in rows])


def test_tensorboard_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboardX", None)
    assert "'tensorboard' extra" in refusal("train", ENV, "--tensorboard", "--out", tmp_path)
    assert not list(tmp_path.iterdir())


def test_typed_values_reach_the_environment_again_on_resuming(tmp_path, monkeypatch):
    notes = []
    monkeypatch.setattr(stage.Echo, "heard", notes.append)
    train(tmp_path, "--env-arg", "note=(None, 9., [true], {1: nan})", steps=1)
    notes.clear()
    assert gcmc("train", "--resume", tmp_path, "--steps", 200).exit_code == 0
    score(tmp_path)
    assert set(map(repr, notes)) == {"(None, 9.0, [True], {1: nan})"}


@pytest.mark.parametrize("resume", [False, True])
def test_a_run_that_learnt_nothing_can_start_again_with_other_settings(run, tmp_path, resume):
    failing = ["--steps", 2000, "--workers", 1, "--env-arg", "bonus=much"]
    assert gcmc("train", ENV, "--out", tmp_path, *failing).exit_code == 1
    if resume:
        assert gcmc("train", "--resume", tmp_path, "--env-arg", "bonus=0").exit_code == 0
    else:
        train(tmp_path, steps=2000)
    assert outcome(tmp_path) == outcome(run)


@pytest.mark.parametrize("env", ["Dials-v0", "Lamps-v0"])
def test_several_choices_and_bits_with_a_reward_in_an_array(tmp_path, env):
    env = f"tests.cli.stage:{env}"
    gcmc("train", env, "--out", tmp_path / "run", "--steps", 4000, "--workers", 1)
    result = score(tmp_path / "run")
    assert sum(result["returns"]) / sum(result["lengths"]) > 1.7  # of 2; guessing earns 1
    assert gcmc("render", tmp_path / "run").exit_code == 0
    words = ["--optimizers", "ppo:n_steps=8:batch_size=32", "--out", tmp_path / "both"]
    assert gcmc("compare", env, *BRIEF, *words).exit_code == 0


DEEP, LONG = "[" * 4000 + "]" * 4000, "9" * 5000


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["train", "--env-arg", f"a={DEEP}"], "limit is 20 levels"),
        (["train", "--option", "a={" + "b." * 4000 + "c=1}"], "limit is 20 levels"),
        (["train", "--seed", LONG], "limit is 400"),
        (["train", "--seed", "9" * 300], "limited to"),
        (["train", "--env-arg", "a=" + "-" * 200_000], "limit is 100,000"),
        (["train", "--env-arg", "a=(1,"], "cannot read"),
        (["train", "--env-arg", "randomize=perhaps"], "true or false"),
        (["train", "--env-arg", "max_episode_steps=1e30"], "limited to"),
        (["train", "--episodes", "1e10"], "limited to 100,000"),
        (["train", "--episodes", "1e5"], "popsize times episodes"),
        (["train", "--steps", "1e308"], "limited to"),
        (["train", "--workers", "5000"], "limit on one machine"),
        (["train", "--timeout", "1e308"], "limited to"),
        (["train", "--sigma0", "1e308"], "limited to"),
        (["train", "--target", "9" * 390], "finite number"),
        (["train", "--policy", "mlp", "--hidden", "1," * 200], "limit is 100"),
        (["train", "--wrapper", "Tip"], "MODULE:NAME"),
        (["train", "--wrapper", "nowhere:Tip"], "No module named 'nowhere'"),
        (["train", "--wrapper", "builtins:id"], "must return an environment"),
        (["train", "--wrapper", f"{TIP}:colour=red"], "colour"),
        (["train", "--score-env-arg", "colour=red", "--workers", 1], "colour"),
        (["train", "--init", "nowhere"], f"there is no {os.path.abspath('nowhere')};"),
        (["train", "--optimizer", "cma", "--option", "CMA_mu=f(x)"], "cma cannot start"),
        (["train", "--optimizer", "cma", "--option", "popsize_factor=1e9"], "above the limit"),
        (["train", "a:b:c"], "no Gymnasium id"),
        (["train", "FrozenLake-v1", "--env-arg", "map_name=9x9"], "KeyError('9x9')"),
        (["train", "CartPole-v1", "--policy", "oscillator"], "needs Box actions"),
        (["compare", "--optimizers", f"gcmc:a={DEEP}"], "limit is 20 levels"),
        (["compare", "--optimizers", "gcmc:target=3"], "no say in training"),
        (["compare", "--episodes", "1e10"], "limited to 100,000"),
        (["compare", "--workers", "1e9"], "limited to"),
    ],
    ids=lambda value: str(value)[:50],
)
def test_refusals_before_anything_is_written(tmp_path, words, cause):
    assert cause in refusal(*words, "--out", tmp_path / "new")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words", ["eval --episodes 1e10", "render --seconds 1e308", "render --fps 1e9"]
)
def test_limits_of_playback(run, words):
    assert "is limited to" in refusal(*words.split(), run)


@pytest.mark.parametrize("line", [f"a = {DEEP}", f"seed = {LONG}", "a." * 4000 + "a = 1"], ids=len)
def test_limits_in_a_file(tmp_path, line):
    (tmp_path / "mine.toml").write_text(line)
    assert "the limit is" in refusal("train", "--config", tmp_path / "mine.toml")


def test_mujoco_without_a_display_gives_a_film_or_one_line(tmp_path):
    gcmc("train", "InvertedPendulum-v5", "--steps", 1, "--workers", 1, "--out", tmp_path)
    unset = ("DISPLAY", "WAYLAND_DISPLAY", "MUJOCO_GL")
    variables = {name: value for name, value in os.environ.items() if name not in unset}
    command = [sys.executable, "-m", "gcmc_opt.cli", "render", tmp_path, "--seconds", "0.2"]
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    if done.returncode == 0:
        with Image.open(tmp_path / "policy.gif") as film:
            assert np.ptp(np.asarray(film.convert("L"))) > 50
    else:
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
        assert "libosmesa6" in done.stderr
    done = subprocess.run(command, env=variables | {"MUJOCO_GL": "chalk"}, capture_output=True)
    assert done.stderr.startswith(b"error: cannot film InvertedPendulum-v5: MUJOCO_GL=chalk")

import json
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import gcmc_opt
from tests.cli import stage
from tests.cli.stage import ENV, gcmc, outcome, refusal, train


def test_a_run_folder(run):
    names = {path.name for path in run.iterdir() if not path.name.startswith(".")}
    assert names == {
        "config.toml",
        "progress.csv",
        "policy.npz",
        "last.npz",
        "checkpoint.npz",
        "curve.png",
    }
    rows, _ = outcome(run)
    assert [int(row["generation"]) for row in rows] == list(range(1, len(rows) + 1))
    assert int(rows[-2]["steps"]) < 2000 <= int(rows[-1]["steps"])


@pytest.mark.parametrize("aids", [True, False])
def test_it_is_the_loop_that_a_user_would_write(tmp_path, no_plots, aids):
    rows, *_ = outcome(train(tmp_path, "--aids" if aids else "--no-aids"))
    policy = gcmc_opt.LinearPolicy(stage.Echo.observation_space, stage.Echo.action_space)
    with gcmc_opt.PolicyEvaluator(ENV, policy, workers=1, seed=0, aids=aids) as evaluate:
        sigma0, model = (evaluate.sigma0, False) if aids else (0.1, None)
        opt = gcmc_opt.GCMC(policy.params, sigma0, maximize=True, model=model, seed=0)
        for row in rows:
            X = opt.ask()
            opt.tell(X, evaluate(X))
            assert float(row["max_return"]) == evaluate.returns.max()
    np.testing.assert_array_equal(gcmc_opt.load_policy(tmp_path / "last.npz").params, opt.mean)


@pytest.mark.parametrize("optimizer", ["gcmc", "gradient-es", "openai-es", "cma", "cma-diagonal"])
def test_every_optimizer_learns(tmp_path, no_plots, optimizer):
    train(tmp_path, "--optimizer", optimizer, steps=4000)
    # Doing nothing costs 2/3 a step, or 5 an episode.
    assert json.loads(gcmc("eval", tmp_path, "--json").stdout)["mean"] > -1


def test_without_arguments_it_trains_the_minitaur(tmp_path, monkeypatch, no_plots):
    monkeypatch.chdir(tmp_path)
    result = gcmc("train", "--steps", 1, "--popsize", 2, "--workers", 1)
    assert "--env gcmc/MinitaurReference-v0" in result.stdout
    assert "return" in result.stderr
    assert "0:00:00 left" in result.stderr
    policy = gcmc_opt.load_policy(tmp_path / "runs/Minitaur-v0-gcmc-1/policy.npz")
    assert policy.params.shape == (232,)


def test_flags_override_the_config(tmp_path, no_plots):
    typed = f'ENV = "{ENV}"\r\nSteps = 5e2\r\nseed = 3\r\n[env_args]\r\nbonus = 2\r\n'
    (tmp_path / "mine.toml").write_bytes(typed.encode("utf-16"))
    out = tmp_path / "run"
    gcmc("train", "--config", tmp_path / "mine.toml", "--seed", 4, "--workers", 1, "--out", out)
    stored = tomllib.loads((out / "config.toml").read_text())
    assert (stored["steps"], stored["seed"], stored["env_args"]) == (500, 4, {"bonus": 2})
    gcmc("train", "--config", out / "config.toml", "--out", tmp_path / "again")
    assert outcome(tmp_path / "again") == outcome(out)


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("CartPol-v1", "Did you mean: `CartPole`"),
        ("nowhere:Env-v0", "No module named 'nowhere'"),
        ("tests.cli.stage:Switchboard-v0", "Box"),
        ("CartPole-v1 --optimizer cmaes", "did you mean 'cma'"),
        ("CartPole-v1 --policy lstm", "choose from linear, mlp"),
        ("CartPole-v1 --optimizer gradient-es --sampler ortho", "choose from iid"),
        ("CartPole-v1 --sampler iid", "choose the optimizer gradient-es"),
        ("CartPole-v1 --hidden 8", "choose policy mlp"),
        ("CartPole-v1 --steps many", "steps must be a whole number"),
        ("CartPole-v1 --steps 0", "at least 1"),
        ("CartPole-v1 --sigma0 nan", "sigma0 must be a positive"),
        ("CartPole-v1 --option colour=red", "colour"),
        ("CartPole-v1 --optimizer cma --option colour=red", "colour"),
        ("CartPole-v1 --optimizer cma --popsize 1e9", "GB of memory"),
        ("CartPole-v1 --optimizer cma --policy mlp --hidden 200,200", "choose cma-diagonal"),
        ("CartPole-v1 --env-arg colour=red", "colour"),
        ("CartPole-v1 --env-arg colour", "NAME=VALUE"),
        ("CartPole-v1 --backend mpi", "choose from local, ray"),
        ("CartPole-v1 --address 127.0.0.1:1", "'ray' backend"),
        ("CartPole-v1 --config missing.toml", "missing.toml"),
        ("--resume elsewhere", "drop --config and --out"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, words, advice):
    assert advice in refusal("train", *words.split(), "--workers", 1, "--out", tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_folder_in_use_is_left_alone(run, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for out, advice in [(run, "--resume"), (tmp_path, "not empty"), (run / "curve.png", "a file")]:
        before = stage.contents(run) | stage.contents(tmp_path)
        assert advice in refusal("train", ENV, "--out", out)
        assert stage.contents(run) | stage.contents(tmp_path) == before
    assert "no run to resume" in refusal("train", "--resume", tmp_path)


def test_a_fault_in_making_the_environment_keeps_its_traceback(tmp_path):
    with pytest.raises(RuntimeError) as raised:
        gcmc("train", "tests.cli.stage:Unbuildable-v0", "--out", tmp_path)
    assert "upside down" in str(raised.value.__cause__)


def test_control_characters_in_names_do_not_reach_the_terminal(tmp_path, no_plots):
    result = gcmc("train", ENV, "--steps", 1, "--workers", 1, "--out", tmp_path / "[red]\x1b[2J")
    assert "\x1b" not in result.output
    assert "[red]\\x1b[2J" in result.output


def test_help_loads_no_simulator_and_a_module_in_this_folder_is_found(tmp_path):
    (tmp_path / "mine.py").write_text("raise SystemExit('found')")
    script = """
import contextlib, sys
from gcmc_opt.cli import main
sys.argv = ["gcmc", "train", "--help"]
with contextlib.suppress(SystemExit):
    main()
assert not {"pybullet", "numba", "cma", "matplotlib", "torch", "ray"} & set(sys.modules)
sys.argv = ["gcmc", "train", "mine:Env-v0"]
main()
"""
    command = [sys.executable, "-P", "-c", script]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "--optimizer" in result.stdout
    assert result.stderr == "found\n"

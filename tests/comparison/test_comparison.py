import csv
import json
import os
import signal
import sys

import gymnasium
import numpy as np
import pytest
from PIL import Image

from gcmc_opt import GCMC, load_policy
from gcmc_opt.comparison import drawing
from gcmc_opt.comparison.plan import Setup, Trial
from gcmc_opt.comparison.sb3 import Sb3Learner
from gcmc_opt.experiments import compare, report
from gcmc_opt.training.settings.tasks import Task
from tests.cli.stage import ENV, Echo, contents

SMALL = {"steps": 600, "seeds": 2, "tuning_seeds": 0, "workers": 1}
DRAW = drawing.draw


class Still:
    """Asks for good candidates, but keeps its mean where it is put."""

    def __init__(self, x0, sigma0, seed, popsize=4):
        self.mean, self.popsize = x0 + sigma0 - 0.3, popsize

    def ask(self):
        return np.tile([0.58, 0, 0, 0, 0.58, 0, 0, 0], (self.popsize, 1))

    def tell(self, X, values):
        pass


def runs(folder, name):
    found = [json.loads(path.read_text()) for path in folder.glob("runs/*/*.json")]
    return sorted((run for run in found if run["name"] == name), key=lambda run: run["seed"])


def scores(folder, name):
    return [run["score"] for run in runs(folder, name)]


def read(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_the_files_of_a_comparison(tmp_path, monkeypatch):
    monkeypatch.setattr(drawing, "draw", DRAW)
    name = "=1+1 | <b>$x^$"
    rows = compare(ENV, {"cma": "cma", name: Still}, out=tmp_path, **SMALL)
    assert [row["optimizer"] for row in rows] == ["cma", name]
    assert rows[0]["iqm"] == pytest.approx(np.mean(scores(tmp_path, "cma")))
    assert [row["p_beats_baseline"] for row in rows] == [None, 0]
    assert [row["optimizer"] for row in read(tmp_path / "summary.csv")] == ["cma", f"'{name}"]
    assert len(read(tmp_path / "runs.csv")) == 4
    text = (tmp_path / "report.md").read_text()
    assert r"=1+1 \| &lt;b>\$x^\$" in text
    assert "Too few seeds" in text
    assert "reach -1" in text
    assert all(Image.open(tmp_path / name).width > 500 for name in ("steps.png", "time.png"))
    assert report(tmp_path) == rows


def test_a_run_is_scored_by_its_mean_on_the_final_environment(tmp_path):
    def judge():
        return Echo(bonus=100)

    compare(Echo, {"still": Still}, final_env=judge, grid=[0.3], out=tmp_path, **SMALL, episodes=99)
    for run in runs(tmp_path, "still"):
        # Its mean does nothing, which costs 2/3 a step; its candidates cost almost nothing.
        assert sum(run["returns"]) / sum(run["lengths"]) == pytest.approx(100 - 2 / 3, abs=0.07)
        assert max(run["curve"]["return"]) < 0
    assert not any(load_policy(path).params.any() for path in tmp_path.glob("runs/*/*.npz"))


def test_either_sign_of_a_factory_equals_the_named_optimizer(tmp_path):
    entrants = {
        "named": "gcmc",
        "up": lambda x0, sigma0, seed: GCMC(x0, sigma0, maximize=True, seed=seed),
        "down": lambda x0, sigma0, seed: GCMC(x0, sigma0, seed=seed),
    }
    compare(ENV, entrants, out=tmp_path, aids=False, **SMALL)
    assert scores(tmp_path, "named") == scores(tmp_path, "up") == scores(tmp_path, "down")
    assert "order is not settled" in (tmp_path / "report.md").read_text()


def test_tuning_picks_the_best_setting_on_other_seeds(tmp_path):
    effort = {"grid": [0.03, 0.3, 0.9], "popsizes": [None, 6], "tuning_seeds": 2}
    effort |= {"tuning_steps": 100, "final_env": lambda: Echo(bonus=100)}
    (row,) = compare(ENV, {"still": Still}, out=tmp_path, **SMALL | effort)
    assert row["setting"] == "sigma0=0.3"
    assert [score > 0 for score in scores(tmp_path, "still")] == [True] * 2 + [False] * 12
    table = read(tmp_path / "runs.csv")
    tuning, reported = (
        [line["seed"] for line in table if line["stage"] == stage]
        for stage in ("tuning", "reported")
    )
    assert (len(tuning), reported) == (12, ["0", "1"])
    assert not set(tuning) & set(reported)
    assert "**sigma0=0.3**" in (tmp_path / "report.md").read_text()


def test_no_population_gets_past_the_budget(tmp_path):
    names = ["gcmc:popsize=4", "cma:popsize=30", "cma:popsize=200"]
    compare(ENV, names, out=tmp_path, aids=False, **SMALL)
    for name, popsize in zip(names, (4, 30, 200), strict=True):
        assert all(600 - 10 * popsize < run["steps_used"] <= 600 for run in runs(tmp_path, name))
    assert "less than one generation of cma:popsize=200" in (tmp_path / "report.md").read_text()


def test_a_rising_policy_is_kept_when_no_steps_are_left_to_score_it(tmp_path):
    options = SMALL | {"steps": 2000, "seeds": 12, "episodes": 2, "curve_episodes": 1}
    compare("CartPole-v1", "gcmc", out=tmp_path, **options)
    untrained = 12  # steps before the pole falls, if the cart is always pushed one way
    assert min(run["score"] for run in runs(tmp_path, "gcmc")) > untrained


def test_only_what_is_missing_is_run_and_seed_by_seed(tmp_path):
    compare(ENV, "gcmc", out=tmp_path, final_env=ENV, **SMALL)
    before, lines = contents(tmp_path / "runs"), []
    compare(optimizers="gcmc,cma", out=tmp_path, seeds=3, workers=1, log=lines.append)
    assert [(line.split()[1], line.split()[4]) for line in lines[1:]] == [
        ("cma", "0:"),
        ("cma", "1:"),
        ("gcmc", "2:"),
        ("cma", "2:"),
    ]
    assert before.items() <= contents(tmp_path / "runs").items()
    with pytest.raises(ValueError, match="steps = 600, not 700"):
        compare(out=tmp_path, steps=700)


def test_the_minitaur_is_judged_on_the_reference_unless_told_otherwise(tmp_path):
    tiny = SMALL | {"steps": 1, "seeds": 1, "episodes": 1, "env_args": {"max_episode_steps": 3}}
    for final_env, name in [(None, "MinitaurReference"), ("gcmc/Minitaur-v0", "Minitaur")]:
        compare(optimizers="gcmc", out=tmp_path / name, final_env=final_env, **tiny)
        compare(out=tmp_path / name)
        assert f"episodes of gcmc/{name}-v0" in (tmp_path / name / "report.md").read_text()


def test_a_run_that_raises_or_crashes_stays_in_the_table(tmp_path):
    def fragile(x0, sigma0, seed):
        if seed == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return GCMC(x0, sigma0 / (seed - 1), seed=seed)

    effort = SMALL | {"seeds": 3, "workers": 2}
    rows = compare(ENV, {"cma": "cma", "fragile": fragile}, out=tmp_path, **effort)
    rows = {row["optimizer"]: row for row in rows}
    assert [(rows[name]["seeds"], rows[name]["failed"]) for name in ("cma", "fragile")] == [
        (3, 0),
        (3, 2),
    ]
    assert rows["fragile"]["p_beats_baseline"] <= 1 / 3
    crashed, raised, _ = runs(tmp_path, "fragile")
    assert "SIGKILL" in crashed["error"]
    assert "in fragile" in raised["trace"]


def test_a_missing_extra_is_named_before_anything_starts(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(ImportError, match="'sb3' extra"):
        compare(ENV, "gcmc,ars", out=tmp_path, **SMALL)
    assert not list(tmp_path.iterdir())


def test_a_newer_or_cut_file_is_named(tmp_path):
    compare(ENV, "gcmc", out=tmp_path, **SMALL)
    path = next(tmp_path.glob("runs/*/*.json"))
    for end, cause in [('": 5}', "newer"), ("", "damaged"), ('": 1}', "damaged")]:
        path.write_text('{"format' + end)
        with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
            report(tmp_path)


@pytest.mark.parametrize("name", ["ars", "ppo:n_steps=16"])
def test_the_library_baselines_learn_within_the_budget(tmp_path, name):
    pytest.importorskip("sb3_contrib")
    compare(ENV, name, out=tmp_path, grid=[0.3], **SMALL | {"steps": 1500, "seeds": 1})
    (run,) = runs(tmp_path, name)
    assert 1300 < run["steps_used"] <= 1500
    assert sum(run["returns"]) / sum(run["lengths"]) > -0.4  # -2/3 for doing nothing


@pytest.mark.parametrize("name", ["ars", "ppo", "gcmc"])
def test_discrete_spaces(tmp_path, name):
    pytest.importorskip("sb3_contrib")

    def lake():
        return gymnasium.make("FrozenLake-v1", max_episode_steps=4)

    (row,) = compare(lake, name, out=tmp_path, policy="mlp", **SMALL | {"steps": 128, "seeds": 1})
    assert (row["failed"], row["iqm"]) == (0, 0)  # the goal is six steps away


@pytest.mark.parametrize("name", ["ars", "ppo", "gcmc", "cma"])
def test_the_budget_holds_where_episodes_have_no_end(tmp_path, name):
    steps = []

    class Endless(Echo):
        def step(self, action):
            steps.append(action)
            return self.x, 0.0, False, False, {}

    def log(line):
        if "runs to do" in line:  # so far the task was only being recognised
            steps.clear()

    compare(Endless, name, out=tmp_path, episodes=1, log=log, **SMALL | {"seeds": 1, "steps": 200})
    # Training, the curve's first and last points, and the final score.
    assert 200 < len(steps) <= 4 * 200


def test_ppo_scales_rewards_with_its_own_discount():
    setup, options = Setup(ENV, {}, ENV, "linear", [], 600, 1), {"sigma0": 0.1, "gamma": 0.9}
    learner = Sb3Learner("ppo", Task(ENV), setup, Trial("ppo", options, 600, 0))
    assert learner._model.gamma == learner._model.get_vec_normalize_env().gamma == 0.9


def test_a_final_environment_that_lacks_a_package_is_named_before_any_training(tmp_path):
    def reference():
        raise ModuleNotFoundError("it needs pybullet.")

    with pytest.raises(ImportError, match=f"needs pybullet. `--final-env {ENV}` scores on"):
        compare(ENV, "gcmc", final_env=reference, out=tmp_path, **SMALL)
    assert not list(tmp_path.iterdir())


def test_with_the_mirror_every_factory_searches_half_the_parameters(tmp_path):
    sizes = []

    def make(x0, sigma0, seed):
        sizes.append(len(x0))
        return GCMC(x0, sigma0, seed=seed)

    tiny = SMALL | {"steps": 1, "seeds": 1, "episodes": 1, "env_args": {"max_episode_steps": 20}}
    for mirror in (True, False):
        out, env = tmp_path / str(mirror), "gcmc/Minitaur-v0"
        compare(env, {"mine": make}, out=out, final_env=env, mirror=mirror, **tiny)
        assert ("mirrored linear policy" in (out / "report.md").read_text()) == mirror
    assert sizes[0] == pytest.approx(sizes[1] / 2, rel=0.1)
    with pytest.raises(ValueError, match="mirror = False, not True"):
        compare(out=out, mirror=True)
    with pytest.raises(ValueError, match="declares no mirror"):
        compare(ENV, out=tmp_path / "none", mirror=True)

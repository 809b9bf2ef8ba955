"""Several tasks in one folder."""

import csv
import shutil
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from scipy import stats

from gcmc_opt.comparison import curves, scales, schedule, study
from gcmc_opt.experiments import compare, report
from tests.cli.stage import ENV, gcmc, refusal
from tests.comparison.toys import QUICK, Fixed, Target, by_name, runs, text

SAMPLES = Path(__file__).parent.parent / "samples"
TASKS = {"near": partial(Target, best=0.2), "far": partial(Target, best=0.8, scale=100)}
RANGES = {"near": (-1, 0), "far": (-100, 0)}
STILL = QUICK | {"steps": 40, "aids": False}


def plays(*actions):
    """An optimizer whose run with seed i plays the action i."""
    return lambda x0, sigma0, seed: Fixed(x0, sigma0, seed, actions[seed])


def truth(actions):
    return 1 - (np.array(actions) - [[0.2], [0.8]]) ** 2


def read(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_rows_over_all_tasks_are_the_true_ones(tmp_path):
    ours, theirs = (0.5, 0.4, 0.9, 0.1), (0.0, 0.3, -0.5, 0.65)
    entrants, effort = {"theirs": plays(*theirs), "ours": plays(*ours)}, STILL | {"seeds": 4}
    best, other = compare(TASKS, entrants, out=tmp_path, score_ranges=RANGES, **effort)
    assert (best["optimizer"], best["tasks"], best["seeds"]) == ("ours", 2, 4)
    assert best["iqm"] == pytest.approx(stats.trim_mean(truth(ours).ravel(), 0.25))
    assert other["iqm"] == pytest.approx(stats.trim_mean(truth(theirs).ravel(), 0.25))
    assert best["low"] < best["iqm"] < best["high"]
    assert 0.5 < best["p_beats_baseline"] < best["p_high"]
    assert report(tmp_path / "far")[0]["iqm"] == pytest.approx(-12.5)

    table = [line for line in read(tmp_path / "runs.csv") if line["optimizer"] == "ours"]
    assert [float(line["normalised"]) for line in table] == pytest.approx(truth(ours).ravel())
    points = read(tmp_path / "curves.csv")
    assert list(points[0]) == ["env", "optimizer", "seed", "steps", "seconds", "return"]
    assert len(points) == sum(len(run["curve"]["steps"]) for run in runs(tmp_path).values())
    last = [p for p in points if (p["env"], p["optimizer"], p["seed"]) == ("far", "ours", "3")][-1]
    assert (last["steps"], float(last["return"])) == ("40", pytest.approx(-49))


def test_the_default_scale_is_stated_and_stays_when_an_optimizer_or_a_seed_is_added(tmp_path):
    (first,) = compare(TASKS, {"first": plays(0.4, 0.5, 0.7)}, out=tmp_path, **STILL)
    before = [scales.of(plan) for plan in study.load(tmp_path).plans.values()]
    # Under uniform actions the mean is -(1/3 + best²).
    assert [scale.lowest for scale in before] == pytest.approx([-0.373, -97.3], rel=0.5)
    assert [scale.highest for scale in before] == [0, 0]
    assert "highest score of near, far is only a guess" in text(tmp_path)
    assert "(random actions)" in text(tmp_path)
    assert by_name(compare(TASKS, {"best": plays(0.2, 0.8)}, out=tmp_path))["first"] == first
    compare(TASKS, {"first": plays(0.4, 0.5, 0.7)}, out=tmp_path, seeds=3, workers=1)
    assert [scales.of(plan) for plan in study.load(tmp_path).plans.values()] == before


@pytest.mark.parametrize(
    ("pay", "highest"),
    [
        (lambda action, fell: 1.0, 50),  # for each step that it survives
        (lambda action, fell: float(fell and action > 0.9), 1),  # once, and seldom
        (lambda action, fell: 0.0, 1),
    ],
)
def test_the_guess_of_a_highest_score_suits_the_kind_of_reward(tmp_path, pay, highest):
    class Walk(Target):
        def step(self, action):
            return np.zeros(1), pay(action[0], action[0] > 0.8), action[0] > 0.8, False, {}

    spec = gymnasium.envs.registration.EnvSpec("Walk-v0", Walk, max_episode_steps=50)
    compare([lambda: gymnasium.make(spec)], {"a": Fixed}, out=tmp_path, **STILL | {"seeds": 1})
    assert scales.of(study.load(tmp_path).plans["Walk-v0"]).highest == highest


def test_what_is_added_later_gives_what_one_call_gives(tmp_path):
    effort, ranges = QUICK | {"steps": 60, "tuning_seeds": 1}, {"score_ranges": RANGES}
    whole = compare(TASKS, "gcmc,cma", out=tmp_path / "whole", **effort, **ranges)
    out = tmp_path / "grown"
    compare(TASKS["near"], "gcmc", out=out, **effort | {"seeds": 1})
    kept = list(runs(out).values())
    compare({"near": TASKS["near"]}, "cma", out=out, workers=1)
    assert all(run in runs(out / "near").values() for run in kept)
    assert not (out / "runs").exists()

    rows = by_name(compare({"far": TASKS["far"]}, "gcmc", out=out, workers=1))
    assert (rows["cma"]["tasks"], rows["cma"]["iqm"]) == (1, None)
    assert "cma has no run on far" in text(out)
    compare({"far": TASKS["far"]}, out=out, seeds=2, workers=1)
    assert "only the first 1 runs of gcmc" in text(out)
    assert compare(TASKS, out=out, seeds=2, workers=1, **ranges) == whole


def test_a_task_has_settings_of_its_own_and_a_new_one_gets_the_shared_ones(tmp_path):
    tasks = {"rich": {"env": ENV, "env_args": {"bonus": 5.0}, "steps": 80}, ENV: {}}
    compare(tasks, "cma", out=tmp_path, **QUICK | {"steps": 50, "seeds": 1})
    compare("CartPole-v1", out=tmp_path, workers=1)
    compare("rich", out=tmp_path, seeds=2, workers=1)
    plans = study.load(tmp_path).plans
    assert {label: (p.setup.steps, p.entrants["cma"].seeds) for label, p in plans.items()} == {
        "rich": (80, 2),
        ENV: (50, 1),
        "CartPole-v1": (50, 1),
    }
    assert "475 (the registered threshold)" in text(tmp_path)
    shutil.rmtree(tmp_path / "rich")
    assert report(tmp_path)[0]["tasks"] == 2


def test_the_curve_has_the_scale_of_the_environment_that_it_was_measured_on(tmp_path):
    for name, held_out in (("plain", None), ("held", {"bonus": -50})):
        compare(
            TASKS, {"a": plays(0.5, 0.6)}, out=tmp_path / name, final_env_args=held_out, **STILL
        )
    plain, held = (curves.of_study(study.load(tmp_path / x), ["a"], 1) for x in ("plain", "held"))
    assert held[0].y == pytest.approx(plain[0].y)
    assert 0.5 < held[0].y[-1] < 1


def test_a_scale_that_does_not_suit_is_avoided_or_named(tmp_path):
    tasks = {"shifted": {"env": ENV, "env_args": {"bonus": 1.0}}, "narrow": Target}
    compare(tasks, {"a": Fixed}, out=tmp_path, score_ranges={"narrow": (0, 0.01)}, **STILL)
    assert "registered" not in text(tmp_path)
    assert "Scores on narrow lie far outside" in text(tmp_path)


def test_tasks_that_are_one_in_other_units_are_named_unless_their_seeds_differ(tmp_path):
    entrants, effort = {"a": plays(*np.linspace(0, 0.7, 10))}, STILL | {"seeds": 5, "steps": 20}
    for first in (0, 5):
        tasks = {"a": Target, "b": {"env": partial(Target, scale=9), "first_seed": first}}
        compare(tasks, entrants, out=tmp_path / str(first), **effort)
        assert ("not independent evidence" in text(tmp_path / str(first))) == (first == 0)
    assert [int(line["seed"]) for line in read(tmp_path / "5" / "runs.csv")] == list(range(10))


def test_failing_where_it_does_badly_does_not_help_an_optimizer(tmp_path):
    entrants = {"plain": plays(0.5, -0.2, -0.2), "fragile": plays(0.5)}
    effort = STILL | {"seeds": 3, "score_ranges": RANGES}
    rows = by_name(compare(TASKS, entrants, out=tmp_path, **effort))
    assert rows["fragile"]["failed"] == 4
    assert "(2 failed)" in (tmp_path / "tasks.tex").read_text()
    assert rows["fragile"]["iqm"] == pytest.approx(0.91 / 4)
    assert rows["fragile"]["p_beats_baseline"] == pytest.approx(2.5 / 9)


def test_no_worker_waits_for_the_tuning_of_another_task(tmp_path, monkeypatch):
    def one_hangs_back(arenas, queue, size):
        slow = queue.take()
        for index, trial in iter(queue.take, None):
            yield (index, trial), arenas[index].run(trial)
        yield slow, arenas[slow[0]].run(slow[1])

    monkeypatch.setattr(schedule, "_results", one_hangs_back)
    effort, lines = STILL | {"tuning_seeds": 1, "grid": [0.1, 0.2]}, []
    compare(TASKS, {"a": Fixed}, out=tmp_path, log=lines.append, **effort)
    assert [(line.split()[1], "tuning" in line) for line in lines[1:]] == [
        *[("near:", True), ("far:", True), ("far:", True)],
        *[("far:", False), ("far:", False), ("near:", True)],
    ]


def test_functions_are_labelled_by_name_arguments_or_what_they_make():
    sources = [Target, partial(Target, best=0.1), lambda: Target(), "cartpole-v1"]
    assert list(study.labelled(sources)) == [
        *("Target", "Target (best=0.1)", "Target-2", "CartPole-v1")
    ]


def test_labels_that_are_no_file_names_get_folders_of_their_own(tmp_path):
    labels = ["../up", "A/b", "a b", "runs", "report.md", "字"]
    compare(dict.fromkeys(labels, Target), {"a": Fixed}, out=tmp_path, **STILL | {"seeds": 1})
    assert len(list(tmp_path.glob("*/comparison.json"))) == len(labels)
    assert list(study.load(tmp_path).plans) == labels


def test_the_command_line(tmp_path):
    words = "--steps", 100, "--seeds", 2, "--episodes", 1, "--tuning-seeds", 1, "--workers", 1
    words += (
        "--optimizers",
        "cma,gcmc:coupling=iid",
        "--grid",
        0.1,
        "--baseline",
        "gcmc:coupling=iid",
    )
    words += "--grids", "gcmc:coupling=iid:curvature=yes,no", "--score-range", f"{ENV}=-9,0"
    result = gcmc("compare", ENV, "CartPole-v1", *words, "--curve-episodes", 2, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert "P(beats gcmc:coupling=iid)" in result.stdout
    assert "-9 (given)" in result.stdout
    assert "curvature=False" in text(tmp_path / "CartPole-v1")


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("CartPole-v1 Nothing-v0", "Nothing-v0: unknown environment"),
        ("CartPole-v1 cartpole-v1", "given twice"),
        ("CartPole-v1 Pendulum-v1 --env-arg g=9", "CartPole-v1: cannot make"),
        ("CartPole-v1 Pendulum-v1 --score-range Pendulum=0,1", "did you mean 'Pendulum-v1'"),
        ("CartPole-v1 Pendulum-v1 --score-range CartPole-v1=5,5", "the lower first"),
        ("CartPole-v1 --score-range CartPole-v1=0,5", "several tasks"),
        ("CartPole-v1 --baseline ars", "unknown baseline"),
        ("CartPole-v1 --grids popsize=4,8", "NAME:KEY=X,X"),
        ("CartPole-v1 --final-env-arg colour=red", "colour"),
        ("CartPole-v1 --curve-episodes 0", "curve_episodes"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, words, advice):
    assert advice in refusal("compare", *words.split(), "--out", tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:.*Stale")
def test_a_task_is_added_to_a_folder_of_the_first_release(tmp_path):
    folder = shutil.copytree(SAMPLES / "comparison-v1", tmp_path / "old")
    before = report(folder)
    rows = compare({ENV: {"steps": 100}}, out=folder, workers=1)
    assert [(row["tasks"], row["seeds"]) for row in rows] == [(2, 2)] * 2
    assert report(folder / "CartPole-v1") == before


@pytest.mark.filterwarnings("ignore:.*Stale")
def test_the_sample_of_format_4_is_reported_and_goes_on(tmp_path):
    """It was made by

    gcmc compare CartPole-v1 Pendulum-v1 --optimizers gradient-es,cma --steps 300 --seeds 2
        --episodes 2 --curve-episodes 1 --tuning-seeds 1 --grid 0.3 --baseline gradient-es
        --grids gradient-es:relative_rate=1.0,2.0 --env-arg max_episode_steps=10
        --final-env-arg max_episode_steps=20 --score-range Pendulum-v1=-200,0
    """
    folder = shutil.copytree(SAMPLES / "comparison-v4", tmp_path / "old")
    stored = read(folder / "summary.csv")
    for row, then in zip(report(folder), stored, strict=True):
        for column in ("iqm", "p_beats_baseline"):
            assert row[column] == (pytest.approx(float(then[column])) if then[column] else None)
    assert {row["seeds"] for row in compare(out=folder, seeds=3, workers=1)} == {3}

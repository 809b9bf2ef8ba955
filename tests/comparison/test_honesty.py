"""The table says what was done, on tasks and optimizers whose truth is known."""

import argparse
import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from gcmc_opt import GCMC
from gcmc_opt._support import files
from gcmc_opt.comparison import factories
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.experiments import compare, report
from tests.cli.stage import ENV, gcmc
from tests.comparison.toys import QUICK, Fixed, Target, by_name, resave, runs, text

SAMPLES = Path(__file__).parent.parent / "samples"


def test_a_held_out_task_decides_nothing(tmp_path):
    effort = QUICK | {"steps": 400, "tuning_seeds": 1, "grid": [0.1, 0.3]}
    compare(Target, "gcmc", out=tmp_path / "plain", **effort)
    (row,) = compare(Target, "gcmc", out=tmp_path / "held", final_env_args={"best": 0.2}, **effort)
    assert row["iqm"] == pytest.approx(-(0.6**2), abs=0.02)
    plain, held = (
        [path.read_bytes() for path in sorted((tmp_path / name).rglob("*.npz"))]
        for name in ("plain", "held")
    )
    assert plain == held != []
    told = text(tmp_path / "held")
    assert "episodes of Target (best=0.2). Returns on the training environment decided" in told
    assert "held out" in told
    assert "held out" not in text(tmp_path / "plain")


@pytest.mark.parametrize("again", [{}, {"final_env_args": {"best": 0.2}}])
def test_choices_that_were_made_on_the_scoring_task_are_named(tmp_path, again):
    effort = QUICK | {"seeds": 1, "tuning_seeds": 1}
    compare(Target, "gcmc", out=tmp_path, score_env_args={"best": 0.2}, **effort | again)
    told = text(tmp_path)
    assert "on Target (best=0.2) decided the tuned settings and the policy that a run keeps" in told
    assert "Mean scores on Target (best=0.2)" in told
    assert "no test of transfer" in told
    assert "training environment" not in told
    assert "held out" not in told


@pytest.mark.parametrize("curve_episodes", [None, 1])
def test_an_optimizer_that_never_moves_reaches_nothing(tmp_path, curve_episodes):
    task = partial(Target, best=0, bonus=27, noise=12)
    effort = QUICK | {"seeds": 5, "episodes": 100, "curve_episodes": curve_episodes, "aids": False}
    (row,) = compare(task, {"still": Fixed}, out=tmp_path, threshold=30, **effort)
    assert (row["steps_to_reach"], row["seconds_to_reach"]) == (math.inf, math.inf)
    assert row["low"] < 27 < row["high"]
    points = [y for run in runs(tmp_path).values() for y in run["curve"]["return"]]
    assert np.std(points) == pytest.approx(12 / math.sqrt(curve_episodes or 20), rel=0.3)
    assert report(tmp_path, threshold=-50)[0]["steps_to_reach"] == 0


def test_the_steps_to_reach_are_those_of_a_known_jump(tmp_path):
    class Jumper(Fixed):
        told = 0

        def tell(self, X, values):
            self.told += len(X)
            self.mean = np.full_like(self.mean, 0.8 * (self.told >= 120))

    (row,) = compare(Target, {"j": Jumper}, out=tmp_path, threshold=-0.1, aids=False, **QUICK)
    assert (row["share_reached"], row["steps_to_reach"]) == (1, 120)


def test_two_that_are_the_same_are_level(tmp_path):
    task, effort = partial(Target, noise=0.3), QUICK | {"seeds": 5, "steps": 60}
    rows = by_name(compare(task, {"a": "cma", "b": "cma"}, out=tmp_path, baseline="b", **effort))
    assert rows["a"]["p_low"] < rows["a"]["p_beats_baseline"] == 0.5 < rows["a"]["p_high"]
    assert rows["b"]["p_beats_baseline"] is None
    assert "order is not settled" in text(tmp_path)
    assert by_name(report(tmp_path, baseline="a"))["a"]["p_beats_baseline"] is None
    assert by_name(report(tmp_path)) == rows


@pytest.mark.parametrize("name", ["gradient-es", "gradient-es:estimator=vanilla"])
def test_the_units_of_the_rewards_do_not_matter_to_gradient_es(tmp_path, name):
    scores = [
        compare(partial(Target, scale=k), name, out=tmp_path / str(k), **QUICK)[0]["iqm"] / k
        for k in (1e-4, 1, 1e4)
    ]
    assert scores == pytest.approx([scores[1]] * 3)
    assert scores[1] > -0.2  # it starts at -0.64


def test_grids_tune_any_option_of_any_optimizer(tmp_path):
    entrants = {"es": "gradient-es:sampler=iid", "cma": "cma", "mine": Fixed}
    grids = {
        "gradient-es": {"learning_rate": np.array([1e-4, 0.2, 1e-3])},
        "cma": {"sigma0": [0.2], "CMA_active": [True, False], "popsize": [None, 6]},
        "mine": {"action": [0, 0.8, 1.0]},
    }
    effort = QUICK | {"seeds": 1, "tuning_seeds": 1, "grid": [0.1], "steps": 100, "aids": False}
    rows = by_name(compare(Target, entrants, out=tmp_path, grids=grids, **effort))
    assert rows["es"]["setting"] == "learning_rate=0.2, sampler=iid, sigma0=0.1"
    assert rows["mine"]["setting"] == "action=0.8, sigma0=0.1"
    plan = Plan.load(tmp_path)
    assert [len(plan.tuning(name)) for name in entrants] == [3, 4, 3]
    assert r"best learning\_rate of es lies at an end" in text(tmp_path)
    assert "did not all get the same tuning" in text(tmp_path)
    assert by_name(compare(Target, {"new": "gcmc"}, out=tmp_path))["es"] == rows["es"]
    assert Plan.load(tmp_path).entrants["new"].grids == {}


@pytest.mark.parametrize(
    ("grids", "advice"),
    [
        ({"cmaes": {"popsize": [4]}}, "the optimizers are gcmc, cma:popsize=5, mine"),
        ({"gcmc": {"colour": ["red"]}}, "(?s)cannot start gcmc.*colour"),
        ({"mine": {"colour": ["red"]}}, "cannot start mine.*colour"),
        ({"gcmc": {"coupling": "iid"}}, "needs a list"),
        ({"gcmc": {"coupling": []}}, "no value"),
        ({"gcmc": {"sigma0": [0]}}, "positive"),
        ({"gcmc": {"seed": [1, 2]}}, "no say"),
        ({"mine": {"action": [print]}}, "cannot store"),
        ({"cma:popsize=5": {"popsize": [4]}}, "fixed popsize"),
        ({"learning_rate": [1]}, "must map labels"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_starts(tmp_path, grids, advice):
    entrants = {"gcmc": "gcmc", "cma:popsize=5": "cma:popsize=5", "mine": Fixed}
    with pytest.raises((TypeError, ValueError), match=advice):
        compare(Target, entrants, out=tmp_path, grids=grids, **QUICK | {"tuning_seeds": 1})
    assert not list(tmp_path.iterdir())


def test_the_report_shows_the_options_that_each_row_really_had(tmp_path):
    class Mine(GCMC):
        pass

    entrants = {"gcmc": "gcmc", "mine": partial(Mine, popsize=6), "es": "openai-es"}
    rows = by_name(compare(Target, entrants, out=tmp_path, grid=[0.1], **QUICK | {"seeds": 1}))
    assert "model=False" in rows["gcmc"]["options"]
    assert rows["mine"]["options"] == "factory=Mine, popsize=6, sigma0=0.1"
    assert "learning_rate=0.03, popsize=16, sampler=iid" in rows["es"]["options"]
    assert "model=False" in text(tmp_path)


def test_a_factory_with_other_arguments_is_stale_and_one_that_is_absent_is_named(tmp_path):
    compare(ENV, {"cma": "cma", "mine": partial(Fixed, action=0.1)}, out=tmp_path, **QUICK)
    with pytest.warns(RuntimeWarning, match="Stale.*the optimizer's arguments.*mine"):
        compare(ENV, {"mine": partial(Fixed, action=0.2)}, out=tmp_path)
    compare(out=tmp_path, seeds=3, workers=1)
    assert "runs are missing for mine. To make those of mine, pass its factory" in text(tmp_path)


def _family(value):
    """Factories that use `value` in every way but in their source."""
    table, parsed, array = {"rate": value}, argparse.Namespace(rate=value), np.array([value])

    class Configured:
        def __init__(self):
            self.rate = value

        def __call__(self):
            pass

    def helper():
        return value

    prompt = {"__name__": "prompt"}
    exec(f"def typed(): return {value}", prompt)
    exec(f"RATE = {value}\ndef reads(): return RATE", prompt)
    captured = [lambda: value, lambda: table, lambda: parsed, lambda: array, lambda: helper()]
    given = [partial(Fixed, action=value), partial(Fixed, [value]), lambda rate=value: rate]
    return [*captured, *given, Configured(), Configured, prompt["typed"], prompt["reads"]]


def test_a_digest_follows_the_values_that_a_factory_uses():
    first, again, other = ([*map(factories.digest, _family(x))] for x in (0.1, 0.1, 0.2))
    assert first == again
    assert [a != b for a, b in zip(first, other, strict=True)] == [True] * len(first)


def test_a_log_that_a_factory_keeps_is_no_change():
    calls = []

    def make():
        calls.append(make)

    before = factories.digest(make)
    make()
    assert factories.digest(make) == before


def test_a_report_names_the_policy_takes_a_threshold_and_needs_no_writing(tmp_path, monkeypatch):
    compare(ENV, "gcmc", out=tmp_path, policy="recurrent", **QUICK | {"seeds": 1})
    assert "recurrent (8) policy" in text(tmp_path)
    result = gcmc("compare", "--out", tmp_path, "--report", "--threshold", -20, "--seeds", 9)
    assert "reach -20" in result.stdout
    assert "reach -20" in text(tmp_path)
    assert "ignores seeds" in result.stderr

    def refuse(path):
        raise PermissionError(13, "Permission denied", str(path))

    monkeypatch.setattr(files, "atomic_write", refuse)
    result = gcmc("compare", "--out", tmp_path, "--report")
    assert (result.exit_code, "reach -1" in result.stdout) == (0, True)
    assert "Wrote" not in result.stdout
    assert result.stderr.startswith("warning: the report could not be written")
    with pytest.warns(RuntimeWarning, match="Permission denied"):
        assert report(tmp_path)[0]["seeds"] == 1


@pytest.mark.parametrize("tasks", [Target, [Target, partial(Target, best=1.0)]])
def test_files_that_another_program_has_saved_give_the_same_report(tmp_path, tasks):
    entrants = {"z": "gradient-es:learning_rate=1.0", "mine": Fixed, "a": "gcmc:sigma0=1"}
    effort = QUICK | {"tuning_seeds": 1, "grid": [1, 2], "steps": 40, "env_args": {"scale": 2.0}}
    rows = compare(tasks, entrants, out=tmp_path, grids={"mine": {"action": [1.0, 0]}}, **effort)
    written = {path: path.read_bytes() for path in tmp_path.rglob("*.[mct][dse]*")}
    resave(tmp_path)
    assert report(tmp_path) == rows
    assert {path: path.read_bytes() for path in written} == written != {}
    lines = []
    assert compare(tasks, entrants, out=tmp_path, log=lines.append, **effort) == rows
    assert lines == []


def test_so_do_those_of_format_3(tmp_path):
    folder = shutil.copytree(SAMPLES / "comparison-v3-policies", tmp_path / "old")
    rows = report(folder)
    resave(folder, sort_keys=False)
    assert report(folder) == rows
    assert [row["seeds"] for row in rows] == [2, 2, 2]


def test_every_optimizer_gets_the_aids_choice_of_a_step_size_unless_its_own_is_fixed(tmp_path):
    sizes = []

    def watched(x0, sigma0, seed):
        sizes.append(sigma0)
        return Fixed(x0, sigma0, seed, popsize=4)

    entrants = {"cma": "cma", "fixed": "cma:sigma0=0.1", "mine": watched}
    rows = by_name(compare(Target, entrants, out=tmp_path, policy="mlp", **QUICK | {"seeds": 1}))
    assert ["adapted" in rows[name]["options"] for name in entrants] == [True, False, True]
    assert len({*sizes}) > 1
    assert all(run["steps_used"] <= QUICK["steps"] for run in runs(tmp_path).values())


def test_a_budget_below_a_generation_gets_one_note_and_no_advice_that_cannot_help(tmp_path):
    effort = QUICK | {"seeds": 1, "steps": 20, "aids": False}
    compare("CartPole-v1", ["gcmc", "cma"], out=tmp_path, **effort)
    assert "- The budget is less than one generation of gcmc, cma.\n" in text(tmp_path)


def test_copies_of_a_task_that_share_a_world_are_warned_of(tmp_path):
    class Crowded(Target):
        bodies = 0

        def __init__(self):
            super().__init__()
            Crowded.bodies += 1

        def reset(self, *, seed=None, options=None):
            self.bonus = Crowded.bodies
            return super().reset(seed=seed)

        def close(self):
            Crowded.bodies -= 1

    with pytest.warns(RuntimeWarning, match="share one world"):
        compare(Crowded, "gcmc", out=tmp_path, **QUICK | {"seeds": 1, "steps": 20})


def test_a_run_in_which_no_candidate_had_a_return_has_failed(tmp_path):
    class Blind(Target):
        def step(self, action):
            return np.full(1, np.inf), *super().step(action)[1:]

    (row,) = compare(Blind, "gcmc", out=tmp_path, aids=False, **QUICK | {"steps": 20})
    assert (row["failed"], row["iqm"]) == (2, None)
    assert "is inf after step 1" in text(tmp_path)

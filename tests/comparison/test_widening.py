"""Tuning beyond the ends of a grid, on made-up scores with a known best σ0."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcmc_opt.comparison.notes import caveats
from gcmc_opt.comparison.plan import Entrant, Plan, Setup
from gcmc_opt.comparison.summary import summarise
from gcmc_opt.experiments import compare
from tests.cli.stage import ENV

GRID = [0.05, 0.1, 0.2]


def tuned(folder, peak, widen=True, popsizes=(None,), options=None):
    entrant = Entrant("gcmc", options or {}, 5, GRID, [*popsizes], 2, 9, widen=widen)
    plan = Plan(folder, Setup("env", {}, "env", "linear", [], 9, 1), None, {"a": entrant})
    rest = {"steps_used": 9, "seconds": 1, "cpu_seconds": 1, "curve": {}}
    while trials := list(plan.pending(["a"])):
        for trial in trials:
            plan.record(trial, {"score": -abs(math.log(trial.options["sigma0"] / peak)), **rest})
    return plan


@settings(derandomize=True, max_examples=15, deadline=None)
@given(power=st.integers(-4, 4), popsizes=st.sampled_from([[None], [None, 8]]))
def test_the_grid_grows_to_one_point_past_the_best(tmp_path_factory, power, popsizes):
    plan = tuned(tmp_path_factory.mktemp("plan"), 0.1 * 2**power, popsizes=popsizes)
    assert plan.chosen("a")["sigma0"] == pytest.approx(0.1 * 2**power)
    assert len(plan.tuning("a")) == 2 * len(popsizes) * (3 + abs(power))
    assert caveats(plan, summarise(plan)) == []


@pytest.mark.parametrize(("widen", "last"), [(False, 0.2), (True, 3.2)])
def test_a_winner_that_stays_at_an_end_is_named(tmp_path, widen, last):
    plan = tuned(tmp_path, 1000, widen)
    assert plan.chosen("a") == {"sigma0": last}
    assert "lies at an end of the grid" in caveats(plan, summarise(plan))[0]


def test_a_fixed_step_size_is_not_widened(tmp_path):
    plan = tuned(tmp_path, 1000, popsizes=[None, 8], options={"sigma0": 0.2})
    assert (len(plan.tuning("a")), caveats(plan, summarise(plan))) == (4, [])


def test_a_comparison_widens_and_remembers_to(tmp_path):
    effort = {"steps": 600, "seeds": 1, "tuning_seeds": 1, "episodes": 1, "workers": 1}
    compare(ENV, "gcmc", out=tmp_path, grid=[1e-4, 1e-3], aids=False, widen=True, **effort)
    compare(optimizers="cma", out=tmp_path, workers=1)
    plan = Plan.load(tmp_path)
    assert all(plan.chosen(name)["sigma0"] >= 0.01 for name in ("gcmc", "cma"))
    with pytest.raises(TypeError, match="widen must be True or False"):
        compare(out=tmp_path, widen="no")

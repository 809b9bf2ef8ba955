import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

pytest.importorskip("cocoex")

from benchmarks import report
from benchmarks.functions import coco, designs, jobs, measures, tables
from benchmarks.functions.problem import Finished, Key, Problem

outcomes = st.lists(st.integers(1, 100), min_size=1, max_size=4).map(
    lambda hits: " ".join(map(str, [100, 4, *sorted(hits)]))
)
cells = st.lists(st.lists(outcomes, min_size=3, max_size=3), min_size=2, max_size=2)


def line(**settings):
    """f(x) = x, with the targets 3, 2 and 1."""
    region = (np.zeros(1), np.ones(1))
    return Problem(Key(1, 1, 1), sum, 0, region, 1.0, targets=np.array([3, 2, 1]), **settings)


def test_a_target_costs_its_whole_generation_and_none_counts_past_the_budget():
    problem = line(budget=6)
    problem.generation([[2.5], [9]])
    problem.generation([[9], [np.nan], [2]])
    with pytest.raises(Finished):
        problem.generation([[0], [0]])
    assert problem.outcome() == "6 3 2 5"


def test_violations_count_as_error():
    problem = line(budget=9, constraints=lambda x: [1 - x[0], -7])
    problem.constrained([[-4]])
    problem.constrained([[-1.5]])
    assert problem.hits == [2]


def test_a_speed_up_worked_by_hand():
    # 40/10, then a miss at twice the budget over 50; neither reached the third target.
    assert measures.gain([["100 3 40"]], [["100 3 10 50"]]).value == pytest.approx(4)
    assert measures.gain([["8", "1", "99"]], [["2", "2", "7"]]).value == pytest.approx(4)


@given(cells, cells)
def test_swapping_the_sides_inverts_the_gain_and_its_interval(a, b):
    there, back = measures.gain(a, b), measures.gain(b, a)
    assert there == pytest.approx((1 / back.value, 1 / back.high, 1 / back.low))


def test_the_interval_of_three_instances_covers_the_truth():
    rng, held = np.random.default_rng(0), 0
    for _ in range(100):
        a, b = (
            [
                [f"1000000 1 {round(cost)}" for cost in cell]
                for cell in mean * rng.lognormal(size=(24, 3))
            ]
            for mean in (2000, 1000)
        )
        gain = measures.gain(a, b)
        held += gain.low <= 2 <= gain.high
    assert 88 <= held < 100


def test_busy_workers_finish_jobs_at_the_rate_of_theory():
    problem, told = line(budget=10**9, workers=8, timed=True, lost=0.1), []
    jobs.keep_busy(
        problem, lambda: (0, [9]), lambda *_: told.append(1), lambda: problem.time > 1000
    )
    assert problem.evaluations == pytest.approx(8 * 1000 / math.exp(0.5), rel=0.06)
    assert len(told) == pytest.approx(0.9 * problem.evaluations, rel=0.02)


@pytest.mark.parametrize("every", [1, 2])
def test_walls_hold_the_optimum_back(every):
    problem = coco.walled(Key(1, 4, 1), every=every)
    x0, bounds = problem.start()[0], np.transpose(problem.bounds)
    inside = optimize.minimize(problem.f, x0, bounds=bounds)
    assert inside.fun == pytest.approx(problem.optimum, abs=1e-6)
    assert np.isclose(inside.x[:, None], bounds).sum() == 4 // every
    assert optimize.minimize(problem.f, x0).fun < problem.optimum - 0.1


@pytest.mark.parametrize(
    ("name", "x0"),
    [
        ("pressure vessel", [13, 7, 42, 180]),
        ("welded beam", [0.2, 3.5, 9, 0.2]),
        ("tension spring", [0.052, 0.36, 11]),
    ],
)
def test_slsqp_finds_each_designs_published_cost(name, x0):
    design = designs.DESIGNS[name]
    units = np.array(x0, dtype=float)
    sizes = np.maximum(np.abs(design.limits(0.9 * units)), 1e-3)
    found = optimize.minimize(
        lambda x: design.cost(x * units) / design.best_known,
        np.ones(len(units)),
        method="SLSQP",
        bounds=np.transpose([design.lower / units, design.upper / units]),
        constraints={"type": "ineq", "fun": lambda x: -np.array(design.limits(x * units)) / sizes},
        tol=1e-10,
    )
    assert found.fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", tables.TABLES)
def test_the_published_table_follows_from_the_committed_runs(name):
    pages = (report.ROOT / "docs").glob("*.md")
    assert tables.TABLES[name]() in "".join(page.read_text(encoding="utf-8") for page in pages)

"""Functions that fail, mislead, or have few points."""

import numpy as np
import pytest
from scipy import optimize

from gcmc_opt import GCMC


@pytest.mark.parametrize("model", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_rows_with_no_value_follow_their_constraints_in(seed, model):
    opt = GCMC([3, 3, 3], 0.5, seed=seed, model=model, target=-0.999, max_evaluations=3000)
    seen = []
    opt.optimize(
        lambda x: seen.append(x @ x <= 1) or (x[0] if x @ x <= 1 else np.nan),
        constraints=lambda x: x @ x - 1,
    )
    assert "target" in opt.stop()
    assert seen.index(True) < 150


@pytest.mark.parametrize("seed", [15, 24, 26, 1, 2])
def test_a_retreat_goes_to_a_row_that_had_a_value(seed):
    opt = GCMC(np.zeros(5), 1, seed=seed, target=1e-6, max_evaluations=3000)
    opt.optimize(lambda x: (x[0] - 3) ** 2 + x[1:] @ x[1:] if x[0] > 1.5 else np.nan)
    assert "target" in opt.stop()


@pytest.mark.parametrize("seed", range(6))
def test_a_search_that_ends_infeasible_goes_back_to_its_best_feasible_row(seed):
    opt = GCMC([-1], 1, seed=seed, max_evaluations=5000)
    opt.optimize(lambda x: -x[0], constraints=lambda x: x * ((x - 2) ** 2 + 0.3))
    assert opt.feasible
    assert opt.result.fbest == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_false_minimum_of_the_violation_does_not_use_up_the_budget(seed, asynchronous):
    opt = GCMC([-1, 0], 1, seed=seed, max_evaluations=600, target=1e-4)
    opt.optimize(
        lambda x: -x[0] + x[1] ** 2,
        constraints=lambda x: x[0] * ((x[0] - 2) ** 2 + 0.3),
        asynchronous=asynchronous,
    )
    assert "target" in opt.stop()


@pytest.mark.parametrize("seed", range(3))
def test_a_feasible_start_is_found_again_after_first_steps_that_were_too_wide(seed):
    def island(x):
        return min(50 * (x @ x - 0.01), 0.3 + 0.05 * ((x[0] - 2) ** 2 + x[1] ** 2))

    opt = GCMC([0, 0], 1, seed=seed, max_evaluations=600, target=1e-6)
    opt.optimize(lambda x: (x[0] - 0.05) ** 2 + x[1] ** 2, constraints=island)
    assert "target" in opt.stop()


def test_a_start_far_from_the_feasible_region_is_not_taken_for_a_trap():
    opt = GCMC([-1e9, 0], 1, seed=0, max_evaluations=3000, target=1e-6, model=False)
    opt.optimize(lambda x: x[1] ** 2, constraints=lambda x: -x[0])
    assert "target" in opt.stop()
    assert not opt._fallback.returns


def test_a_thousand_constraints_cost_no_more_evaluations_than_a_hundred():
    t = np.linspace(0, 1, 500)
    powers, ones = np.vander(t, 3), np.ones((500, 1))
    A, b = np.block([[powers, -ones], [-powers, -ones]]), np.r_[np.exp(t), -np.exp(t)]
    least = optimize.linprog([0, 0, 0, 1], A, b, bounds=(None, None)).fun
    opt = GCMC([0, 0, 0, 3], 1, seed=0, target=least + 1e-4, max_evaluations=80)
    assert "target" in opt.optimize(lambda x: x[3], constraints=lambda x: A @ x - b).stop()


@pytest.mark.parametrize("seed", range(3))
def test_one_integer_is_not_asked_twice_while_others_are_left(seed):
    seen = []
    opt = GCMC([50], 25, bounds=(0, 100), integer_variables=[0], seed=seed)
    opt.optimize(lambda x: seen.append(x[0]) or (x[0] - 30) ** 2)
    assert opt.result.fbest == 0
    assert len(seen) - len(set(seen)) <= 7  # probes for noise, and the last generation


def test_a_small_lattice_ends_when_it_is_used_up_though_rows_are_always_out():
    opt = GCMC([1, 1], 1, bounds=(0, 3), integer_variables=[0, 1], seed=0)
    out, seen = list(opt.ask(2)), set()
    while not opt.stop():
        seen.add(tuple(x := out.pop(0)))
        opt.tell([x], [x @ x])
        out += list(opt.ask(1))
    assert len(seen) == 16
    assert opt.result.evaluations <= 18


def test_wins_and_losses_do_not_end_worse_than_they_began():
    def chance(x):
        return 1 - (1 + np.sum((x + 2) ** 2, axis=-1)) ** -2.0

    for seed in range(14):
        rng, opt = (
            np.random.default_rng(seed),
            GCMC([-1.6] * 4, 0.3, seed=seed, max_evaluations=3000),
        )
        opt.optimize(lambda X, rng=rng: rng.random(len(X)) < chance(X), vectorized=True)
        assert chance(opt.mean) < 0.7


@pytest.mark.parametrize("d", [3, 8])
def test_a_minimum_on_the_edge_of_failure_is_found(d):
    def f(x):
        return np.nan if x.sum() > d / 2 else np.sum((x - 1) ** 2)

    opt = GCMC(np.zeros(d), 0.5, seed=0, target=d / 4 + 1e-5, max_evaluations=200 * d)
    assert "target" in opt.optimize(f).stop()

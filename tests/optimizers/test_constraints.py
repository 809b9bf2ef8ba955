"""Constraints that are evaluated with f, against closed forms and SLSQP."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import gcmc_opt
from gcmc_opt import GCMC, BernoulliES, GradientES
from tests.optimizers.test_gcmc import each


def f(x):
    return x @ x


def half_space(x):
    """Then the least f is 1, at 0.5 in each of four coordinates."""
    return [2 - x.sum()]


def solve(g, x0=(3, -1, 2, 1), objective=f, asynchronous=False, **options):
    opt = GCMC(x0, 1, **{"seed": 0, "max_evaluations": 20_000} | options)
    return opt.optimize(objective, constraints=g, asynchronous=asynchronous)


@each
@pytest.mark.parametrize("x0", [(3, -1, 2, 1), (-30, -10, -20, -10)], ids=["feasible", "far out"])
@pytest.mark.parametrize("scales", [(1, 1), (1e-9, 1e9)])
def test_two_active_constraints(form, x0, scales):
    opt = solve(lambda x: np.array([1 - x[0], 2 - x[1]]) * scales, x0, target=5 + 1e-6, **form)
    assert opt.stop() == {"target": 5 + 1e-6}
    assert opt.feasible
    assert (opt.result.xbest[:2] >= [1, 2]).all()


@pytest.mark.parametrize("model", [True, False])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_line_on_a_ball(model, asynchronous):
    opt = solve(lambda x: x @ x - 1, objective=np.sum, model=model, asynchronous=asynchronous)
    assert list(opt.stop()) == ["converged"]
    assert -2 <= opt.result.fbest < -2 + 1e-6


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_more_constraints_than_variables_against_slsqp(seed):
    rng = np.random.default_rng(seed)
    A, b, centre = rng.normal(size=(12, 3)), rng.uniform(0.5, 2, 12), 3 * rng.normal(size=3)

    def distance(x):
        return f(x - centre)

    limits = optimize.LinearConstraint(A, ub=b)
    peer = optimize.minimize(distance, np.zeros(3), constraints=limits, tol=1e-10).fun
    opt = solve(lambda x: A @ x - b, (5, 5, 5), distance, target=peer + 1e-6, max_evaluations=600)
    assert "target" in opt.stop()


@pytest.mark.parametrize("model", [True, False])
@pytest.mark.parametrize("slack", [0, 1e-6])
def test_an_equality_as_two_inequalities(model, slack):
    opt = solve(lambda x: np.array([1, -1]) * (x[0] * x[1] - 1) - slack, (3, 1, 2), model=model)
    np.testing.assert_allclose(np.abs(opt.mean), [1, 1, 0], atol=1e-3)
    assert abs(opt.result.xbest[:2].prod() - 1) <= slack + 1e-9
    assert opt.result.fbest == pytest.approx(2, abs=1e-3)


@each
@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf])
def test_a_constraint_that_is_not_finite_in_places(form, odd):
    opt = solve(lambda x: [*half_space(x), odd if x[0] > 0.7 else -1], (0, 0, 3, 3), **form)
    assert opt.feasible
    assert 1 <= opt.result.fbest < 1 + 1e-6


@each
def test_a_constraint_that_only_says_yes_or_no(form):
    opt = solve(lambda x: x.sum() < 2, **form)
    assert opt.feasible
    assert opt.result.fbest < 1.2  # from 15


@each
def test_when_nothing_is_feasible(form):
    rows = []
    opt = solve(lambda x: rows.append(x) or [1 + f(x - 2), -1], target=1e9, **form)
    assert "infeasible" in opt.stop()
    assert not {"target", "max_evaluations"} & set(opt.stop())
    assert not opt.feasible
    assert 1 + f(opt.result.xbest - 2) == min(1 + f(x - 2) for x in rows) < 1.001


@pytest.mark.parametrize("model", [True, False])
def test_with_integers_bounds_and_restarts(model):
    options = {"integer_variables": [0], "bounds": ([0, 0.9, -5, -5], 5), "restarts": 1}
    opt = solve(lambda x: [4.3 - x.sum()], (3, 1, 2, 1), model=model, **options)
    np.testing.assert_allclose(opt.result.xbest, [1, 1.1, 1.1, 1.1], atol=1e-3)


def test_under_noise():
    rng = np.random.default_rng(0)
    opt = solve(half_space, objective=lambda x: rng.normal(f(x), 0.3), max_evaluations=5000)
    np.testing.assert_allclose(opt.mean, 0.5, atol=0.15)


def test_every_way_to_give_them_is_the_same(tmp_path):
    def make():
        return GCMC([3, -1, 2, 1], 1, maximize=True, max_evaluations=90, seed=0)

    by_hand = make()
    while not by_hand.stop():
        X = by_hand.ask()
        by_hand.save(tmp_path / "opt.npz")
        by_hand = gcmc_opt.load(tmp_path / "opt.npz")
        by_hand.tell(
            X[::-1], [-f(x) for x in X[::-1]], constraints=[half_space(x) for x in X[::-1]]
        )
    for opt in (
        make().optimize(lambda x: -f(x), constraints=half_space, workers=2),
        make().optimize(lambda x, a: (-f(x), a - x.sum()), args=(2,), constraints=True),
        make().optimize(
            lambda X: [-f(x) for x in X], constraints=lambda X: 2 - X.sum(axis=1), vectorized=True
        ),
    ):
        np.testing.assert_equal(tuple(opt.result), tuple(by_hand.result))
    assert by_hand.result.fbest == pytest.approx(-1, abs=1e-4)


def test_known_rows_count_by_feasibility_first():
    opt = GCMC(np.zeros(4), 1, target=2, seed=0)
    opt.inject([[0] * 4, [0.1] * 4], [0, 0.04], constraints=[2, 1.6])
    assert (opt.result.fbest, opt.feasible, opt.stop()) == (0.04, False, {})
    opt.inject([[1] * 4], [4], constraints=[-2])
    assert (opt.result.fbest, opt.feasible) == (4, True)
    assert opt.optimize(f, constraints=half_space).stop() == {"target": 2}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda G: np.c_[G, G], "earlier rows had 1, and these have 2"),
        (lambda G: None, "earlier rows had 1, and these have 0"),
        (lambda G: G[1:], "for each of the"),
        (lambda G: ["a"] * len(G), "real numbers"),
    ],
)
def test_bad_constraints_change_nothing(spoil, message):
    opt, twin = (solve(half_space, max_evaluations=20) for _ in range(2))
    X = opt.ask()
    with pytest.raises((ValueError, TypeError), match=message):
        opt.tell(X, np.ones(len(X)), constraints=spoil(np.ones(len(X))))
    for one in opt, twin:
        one.max_evaluations = 60
        one.optimize(f, constraints=half_space)
    np.testing.assert_equal(tuple(opt.result), tuple(twin.result))


@pytest.mark.parametrize("opt", [GradientES([0.5], 0.1), BernoulliES([0.5])])
def test_other_optimizers_refuse_them(opt):
    with pytest.raises(ValueError, match="cannot honour constraints"):
        opt.optimize(pytest.fail, constraints=pytest.fail)
    X = opt.ask()
    with pytest.raises(ValueError, match="cannot honour constraints"):
        opt.tell(X, X[:, 0], constraints=X)

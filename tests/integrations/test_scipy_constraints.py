import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

from gcmc_opt.integrations.scipy._constraints import Constraints
from tests.integrations.test_scipy import Watched, minimize, sphere

DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, top: top - x.sum(), "args": (1,)},
        [{"type": "eq", "fun": lambda x: x[0] - 2 * x[1]}],
        LinearConstraint([[1, 1], [1, -1]], [0, 0.5], [1, np.inf]),
        LinearConstraint(sparse.csr_array([[1.0, 2.0]]), 1, 1),
        DISC,
        (NonlinearConstraint(np.exp, 0, [2, 1.2]), {"type": "ineq", "fun": lambda x: x[0]}),
    ],
)
def test_every_form_agrees_with_slsqp(constraints):
    problem = {"args": np.array([2, 3]), "constraints": constraints}
    expected = optimize.minimize(sphere, [4, -4], method="SLSQP", tol=1e-12, **problem)
    result = minimize(sphere, [4, -4], **problem)
    assert result.success
    assert result.maxcv <= 1e-8
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)


@given(st.floats(-9, 9), st.sampled_from([-np.inf, -1, 2]), st.sampled_from([2, 5, np.inf]))
def test_maxcv_is_the_distance_to_the_allowed_range(value, lower, upper):
    g, maxcv, _ = Constraints(NonlinearConstraint(sum, lower, upper), 1, 0).at(np.array([value]))
    assert maxcv == abs(value - np.clip(value, lower, upper))
    assert (g <= 0).all() == (lower <= value <= upper)


def test_without_a_feasible_point_x_is_the_least_infeasible():
    f = Watched()
    result = minimize(f, [3, 3], constraints=[DISC, LinearConstraint([1, 0], 2)])
    assert (result.success, result.status) == (False, 4)
    assert result.maxcv == pytest.approx(max(result.x @ result.x - 1, 2 - result.x[0]))
    least = min(f.points, key=lambda x: max(x @ x - 1, 0) + max(2 - x[0], 0))
    np.testing.assert_array_equal(result.x, least)


def test_integers_with_bounds_and_a_constraint_agree_with_milp():
    cost, whole = np.array([-5, -4, -3.5]), [1, 1, 0]
    limits = {"bounds": optimize.Bounds(0, 4.5), "constraints": LinearConstraint([3, 2, 2], ub=12)}
    f = Watched(cost.dot)
    result = minimize(f, [0.3, 0, 0], {"integrality": whole}, **limits)
    assert result.success
    assert result.fun == pytest.approx(optimize.milp(cost, integrality=whole, **limits).fun)
    assert set(np.ravel([x[:2] for x in f.points])) <= {0, 1, 2, 3, 4}


def test_all_integers_without_bounds():
    result = minimize(sphere, [0, 0, 0], {"integrality": True}, args=np.array([7.2, -3.4, 0]))
    assert (result.success, result.x.tolist()) == (True, [7, -3, 0])


def test_a_constraint_whose_length_changes_is_named():
    with pytest.raises(ValueError, match=r"constraints\[0\] must return 1 values, but gave 2"):
        minimize(sphere, [0, 0], constraints={"type": "eq", "fun": lambda x: x if x.any() else 0})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraints": {"type": "less", "fun": sum}}, "'type'"),
        ({"constraints": {"type": "eq"}}, "'fun'"),
        ({"constraints": [DISC, sum]}, r"constraints\[1\] must be a dict"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns"),
        ({"constraints": NonlinearConstraint(sum, 1, 0)}, "no number lies between"),
        ({"constraints": NonlinearConstraint(sum, [0, 0], [1, 1, 1])}, "2 lower sides"),
        ({"options": {"catol": -1}}, "catol"),
        ({"options": {"integrality": [0, 2]}}, "integrality"),
        ({"options": {"integrality": [1, 1, 1]}}, "integrality"),
        ({"options": {"integrality": 1}, "bounds": [(0, 1), (0.2, 0.8)]}, r"integer.*bounds\[1\]"),
    ],
)
def test_bad_arguments_cost_no_evaluation(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(pytest.fail, [0, 0], **arguments)


def test_fun_is_not_called_where_keep_feasible_forbids_it():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)

    def f(x):
        assert x @ x <= 1
        return x.sum()

    result = minimize(f, [2, 2], constraints=disc)
    assert (result.success, result.fun) == (True, pytest.approx(-np.sqrt(2), abs=1e-6))


def test_a_constraint_with_no_numbers_is_ignored():
    empty = {"type": "ineq", "fun": lambda x: []}
    result = minimize(lambda x: x @ x, [1, 2], constraints=empty)
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-9))

import numpy as np
import pytest
from scipy import stats

from gcmc_opt.estimators import block_mean

X = np.random.default_rng(0).uniform(0, 10, 200_000)


def test_the_interval_is_students_over_the_block_means():
    values = X[:60].reshape(12, 5)
    estimate = block_mean(values)
    expected = stats.ttest_1samp(values.mean(axis=1), 0).confidence_interval(0.9)
    assert estimate.interval(0.9) == pytest.approx(tuple(expected))
    assert (estimate.samples, estimate.degrees_of_freedom) == (60, 11)


@pytest.mark.parametrize(("given", "c", "left"), [(-1, -1, 0.822), (None, -10, 0.0625)])
def test_a_control_variate_leaves_the_known_share_of_the_variance(given, c, left):
    estimate = block_mean(X**2, X, 5, given)
    assert estimate.value == pytest.approx(100 / 3, abs=3 * estimate.standard_error)
    assert estimate.coefficients == pytest.approx([c], rel=0.01)
    share = (estimate.standard_error / block_mean(X**2).standard_error) ** 2
    assert share == pytest.approx(left, rel=0.01)


def test_a_fitted_estimate_is_the_intercept_of_a_regression():
    x = X[:12]
    line, estimate = stats.linregress(x - 5, x**2), block_mean(x**2, x, 5)
    assert estimate.value == pytest.approx(line.intercept)
    assert estimate.standard_error == pytest.approx(line.intercept_stderr)
    assert estimate.degrees_of_freedom == 10


def test_several_controls_may_differ_in_units_and_repeat_each_other():
    x = X[:30]
    controls = np.column_stack([1e-9 * x, 1e9 * x**2, x, np.ones(30)])
    estimate = block_mean(2 * x + 3 * x**2, controls, [5e-9, 1e11 / 3, 5, 1])
    assert estimate.value == pytest.approx(110)
    assert estimate.degrees_of_freedom == 27


def test_given_coefficients_may_differ_for_each_output():
    x = X[:30].reshape(10, 3)
    estimate = block_mean(np.stack([x, 2 * x], axis=-1), x, 5, [[-1, -2]])
    np.testing.assert_allclose(estimate.value, [5, 10])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: block_mean([[1, 2, 3]]), "at least 2 blocks"),
        (lambda: block_mean(X[:9], X[:8], 5), "controls must have shape"),
        (lambda: block_mean(X[:9], X[:9], 5, [1, 2]), "2 coefficients for 1 control_means"),
        (lambda: block_mean(X[:9], X[:9], 5, [[1, 2]]), "coefficients must have shape"),
        (lambda: block_mean(X[:9]).interval(95), "level must be between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

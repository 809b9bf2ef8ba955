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
    assert estimate.degrees_of_freedom == 10


def test_a_fitted_estimate_has_the_sandwich_error_and_the_jackknifes_bias():
    x = X[:12]
    estimate, design = block_mean(x**2, x, 5), np.column_stack([np.ones(12), x - 5])
    inverse = np.linalg.pinv(design)
    variances = (x**2 - design @ inverse @ x**2) ** 2 / (1 - np.diag(design @ inverse))
    assert estimate.standard_error**2 == pytest.approx((inverse * variances @ inverse.T)[0, 0])
    others = [np.delete(x, i) for i in range(12)]
    left_out = [stats.linregress(y - 5, y**2).intercept for y in others]
    assert estimate._bias == pytest.approx(11 * (np.mean(left_out) - estimate.value))


def test_a_control_that_only_one_block_has_seen():
    rare = 1.0 * (np.arange(30) == 3)
    estimate = block_mean(X[:30], rare, 0.01)
    assert estimate.standard_error == pytest.approx(block_mean(X[:30]).standard_error, rel=0.15)


@pytest.mark.parametrize("scale", [1e-290, 1e-170, 1e160, 1e306])
@pytest.mark.parametrize("controls", [(), (X[:60], 5), (1e-200 * X[:60], 5e-200)])
def test_the_relative_error_is_the_same_at_any_scale(scale, controls):
    values = np.column_stack([X[:60] ** 2, scale * X[:60] ** 2])[:, None]
    controls = controls and (controls[0][:, None], controls[1])
    estimate = block_mean(values, *controls)
    for plain, scaled in (estimate.value, estimate.standard_error, *estimate.interval()):
        assert scaled / scale == pytest.approx(plain)


def test_masked_samples_are_left_out():
    x = np.where(X[:40] > 7, np.nan, X[:40])
    kept = x[np.isfinite(x)]
    for values in (np.ma.masked_invalid(x), list(np.ma.masked_invalid(x))):
        estimate = block_mean(values)
        assert estimate.interval() == pytest.approx(
            tuple(stats.ttest_1samp(kept, 0).confidence_interval())
        )
        assert (estimate.samples, estimate.degrees_of_freedom) == (len(kept), len(kept) - 1)


def test_each_output_has_its_own_mask():
    values = np.ma.masked_greater(X[:240].reshape(10, 8, 3), 6)
    estimate = block_mean(values)
    np.testing.assert_allclose(estimate.value, values.mean(axis=(0, 1)))
    assert estimate.standard_error[1] == pytest.approx(block_mean(values[..., 1]).standard_error)


@pytest.mark.parametrize("controlled", [False, True])
def test_intervals_cover_where_masks_leave_blocks_of_unequal_size(controlled):
    covered = []
    for x in X[:120_000].reshape(-1, 40, 5):
        low, high = block_mean(np.ma.masked_greater(x, 4), *(x, 5) * controlled).interval()
        covered.append(low < 2 < high)
    assert 0.93 < np.mean(covered) < 0.98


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
        (lambda: block_mean(np.ma.array([1, 2], mask=[0, 1])), "that are not masked"),
        (lambda: block_mean(X[:9], np.ma.masked_all(9), 5), "masked at every sample"),
        (lambda: block_mean(X[:9], X[:8], 5), "controls must have shape"),
        (lambda: block_mean(X[:9], X[:9], 5, [1, 2]), "2 coefficients for 1 control_means"),
        (lambda: block_mean(X[:9], X[:9], 5, [[1, 2]]), "coefficients must have shape"),
        (lambda: block_mean(X[:9]).interval(95), "level must be between 0 and 1"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

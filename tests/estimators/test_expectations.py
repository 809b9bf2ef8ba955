import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt.estimators import expectation, expectations, expected_difference
from gcmc_opt.estimators.gaussian import transport

MEAN = np.array([0.5, -1.0, 0.2])
COV = np.array([[1.0, 0.6, 0.0], [0.6, 2.0, -0.5], [0.0, -0.5, 0.5]])
A = np.array([0.3, 0.2, -0.4])
EXACT = np.cos(A @ MEAN + 1) * np.exp(-A @ COV @ A / 2)


def wave(x):
    return np.cos(x @ A + 1)


def coverage(runs, **options):
    rng = np.random.default_rng(0)
    estimates = [
        expectation(wave, MEAN, COV, vectorized=True, seed=rng, **options) for _ in range(runs)
    ]
    low, high = np.array([estimate.interval() for estimate in estimates]).T
    return np.mean((low < EXACT) & (high > EXACT))


@pytest.mark.parametrize("pairing", [None, "antithetic", "inverse-length"])
@pytest.mark.parametrize("sampler", ["iid", "orthogonal", "halton"])
def test_95_percent_intervals_cover_about_95_percent(sampler, pairing):
    assert 0.915 < coverage(500, n=384, sampler=sampler, pairing=pairing) < 0.975


def test_intervals_cover_with_sobol_points():
    assert 0.89 < coverage(150, n=256, sampler="sobol", blocks=8) < 0.99


def test_intervals_cover_with_coefficients_fitted_to_few_blocks():
    options = {"controls": lambda x: x, "control_means": MEAN}
    assert 0.92 < coverage(500, n=960, blocks=8, **options) < 0.975


@pytest.mark.parametrize(
    ("f", "exact", "d"),
    [
        (lambda s: np.exp(s / 2), np.exp(1 / 8), 1),
        (lambda s: -np.exp(s / 2), -np.exp(1 / 8), 3),
        (lambda s: np.maximum(s, 0), (2 * np.pi) ** -0.5, 1),
        (np.tanh, 0, 1),
    ],
)
def test_intervals_cover_where_a_fitted_control_leaves_a_skewed_residual(f, exact, d):
    options = {"controls": lambda x: x, "control_means": np.zeros(d), "vectorized": True}
    covered, rng = [], np.random.default_rng(0)
    for _ in range(1000):
        estimate = expectation(
            lambda x: f(x.sum(axis=1)), np.zeros(d), 1 / d, 64, "iid", seed=rng, **options
        )
        low, high = estimate.interval()
        covered.append(low < exact < high)
    assert 0.93 < np.mean(covered) < 0.985  # it only ever widens Student's interval


@pytest.mark.parametrize("scale", [1e-170, 1e160])
def test_the_relative_error_is_the_same_at_any_scale(scale):
    plain, scaled = (
        expectation(lambda x, a=a: a * np.exp(x[0]), 0, 1, 64, seed=0) for a in (1, scale)
    )
    assert scaled.standard_error / scale == pytest.approx(plain.standard_error)


@pytest.mark.parametrize(
    ("d", "options"),
    [
        (1, {"blocks": 16}),
        (1, {}),
        (1, {"controls": np.sum, "control_means": 0}),
        (100, {"blocks": 2}),
    ],
)
def test_memory_does_not_grow_with_the_samples(d, options, monkeypatch):
    def peak(n):
        tracemalloc.start()
        estimate = expectation(
            lambda x: np.cos(x[0] * slopes), np.zeros(d), 1, n, seed=0, **options
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert estimate.samples == n
        assert np.abs(estimate.value - np.exp(-(slopes**2) / 2)).max() < 0.06
        return most

    monkeypatch.setattr(expectations, "_CHUNK", 20_000)
    monkeypatch.setattr(expectations, "_MOST_SUMS", 20_000)
    slopes = np.linspace(0.1, 1, 100)
    small = peak(1024)
    assert peak(6144) < 1.2 * small


def test_blocks_that_share_a_sum_give_the_same_value_and_intervals_that_cover(monkeypatch):
    apart = expectation(wave, MEAN, COV, 300, "iid", seed=0)
    monkeypatch.setattr(expectations, "_MOST_SUMS", 70)
    shared = expectation(wave, MEAN, COV, 300, "iid", seed=0)
    assert (shared.value, shared.degrees_of_freedom) == (pytest.approx(apart.value), 69)
    assert 0.92 < coverage(300, n=100, sampler="iid") < 0.98


def test_a_block_that_is_drawn_in_parts_stays_coupled(monkeypatch):
    monkeypatch.setattr(expectations, "_CHUNK", 40)
    with pytest.warns(UserWarning, match="not Gaussian"):
        estimate = expectation(
            lambda x: x[0] + x[1] ** 2,
            np.zeros(3),
            1,
            120,
            "orthogonal-fixed",
            "antithetic",
            blocks=2,
            seed=0,
        )
    assert (estimate.value, estimate.samples) == (pytest.approx(1), 120)


def test_the_standard_error_sees_when_a_coupling_helps_and_when_it_hurts():
    def error(f):
        return expectation(
            f, 0, 1, 4000, "iid", "antithetic", vectorized=True, seed=0
        ).standard_error

    assert error(lambda x: x[:, 0]) == 0
    assert error(lambda x: x[:, 0] ** 2) == pytest.approx(np.sqrt(2 / 2000), rel=0.1)


@pytest.mark.parametrize(
    ("cov", "matrix"),
    [(COV, COV), (2.0, 2 * np.eye(3)), ([1, 0, 3], np.diag([1, 0, 3])), (np.outer(A, A),) * 2],
)
def test_any_form_of_covariance_and_array_values(cov, matrix):
    estimate = expectation(lambda x: np.outer(x - MEAN, x - MEAN), MEAN, cov, 3000, seed=0)
    assert (np.abs(estimate.value - matrix) <= 4 * estimate.standard_error).all()
    assert estimate.standard_error.max() < 0.1


def test_one_number_stands_for_the_mean_of_every_coordinate():
    assert expectation(np.sum, 2, COV, 64, pairing="antithetic", seed=0).value == pytest.approx(6)
    assert expected_difference(np.sum, np.sum, 2, COV, 64, mean_g=1, seed=0).value == pytest.approx(
        3
    )


@given(st.integers(1, 6), st.integers(1, 8), st.integers(0, 3))
def test_a_covariance_of_any_rank_and_units_is_reproduced(d, rank, decades):
    rng = np.random.default_rng(d + rank)
    root = rng.standard_normal((rank, d)) * np.logspace(0, 4 * decades, d)
    cov = root.T @ root
    factor = transport(np.zeros(d), cov)(np.eye(d))
    scale = np.outer(*[np.sqrt(cov.diagonal())] * 2)
    np.testing.assert_allclose(factor.T @ factor / scale, cov / scale, atol=1e-9)


def test_rounding_errors_in_a_singular_covariance_are_accepted():
    points = np.random.default_rng(0).standard_normal((3, 8))
    rounded = np.cov(points.T).astype(np.float32)
    conditioned = COV - np.outer(COV[1], COV[1]) / COV[1, 1] - np.diag([0, 1e-16, 0])
    for cov in (rounded, conditioned, np.zeros((2, 2))):
        factor = transport(np.zeros(len(cov)), cov)(np.eye(len(cov)))
        np.testing.assert_allclose(factor.T @ factor, cov, atol=1e-6)


@given(st.integers(2, 150), st.sampled_from(["iid", "orthogonal", "halton", "sobol"]))
def test_no_more_than_n_evaluations_are_spent(half, sampler):
    calls = []
    estimate = expectation(
        lambda x: calls.append(x) or 1.0, MEAN, 1, 2 * half, sampler, "antithetic", seed=0
    )
    assert 0.93 * 2 * half < len(calls) == estimate.samples <= 2 * half


def test_vectorizing_and_chunking_change_nothing(monkeypatch):
    whole = expectation(wave, MEAN, COV, 300, vectorized=True, seed=0)
    monkeypatch.setattr(expectations, "_CHUNK", 70)
    monkeypatch.setattr(expectations, "_FIRST_POINTS", 7)
    pieces = expectation(wave, MEAN, COV, 300, seed=0)
    assert pieces.interval() == pytest.approx(whole.interval())


def test_f_may_change_its_argument_and_reuse_its_result():
    buffer = np.empty(3)

    def f(x):
        buffer[:] = x
        x[:] = 0
        return buffer

    estimate = expectation(f, MEAN, COV, 96, controls=f, control_means=MEAN, seed=0)
    np.testing.assert_allclose(estimate.value, MEAN)
    np.testing.assert_allclose(estimate.coefficients, -np.eye(3), atol=1e-12)


def test_a_control_that_the_coupling_integrates_exactly_is_left_out():
    arguments = (wave, MEAN, COV, 240, "orthogonal", "antithetic")
    plain = expectation(*arguments, blocks=40, seed=0)
    helped = expectation(*arguments, blocks=40, controls=lambda x: x, control_means=MEAN, seed=0)
    assert helped.interval() == pytest.approx(plain.interval())


@pytest.mark.parametrize("sampler", ["orthogonal-fixed", "hadamard"])
def test_samplers_that_are_not_gaussian_warn_and_are_exact_on_quadratics(sampler):
    with pytest.warns(UserWarning, match="not Gaussian"):
        estimate = expectation(lambda x: x @ x, np.ones(4), 2, 128, sampler, "antithetic", seed=0)
    assert estimate.value == pytest.approx(12)


def test_common_random_numbers_resolve_a_small_difference():
    mean, cov = MEAN + 0.001, 1.001 * COV
    exact = EXACT - np.cos(A @ mean + 1) * np.exp(-A @ cov @ A / 2)
    gap = expected_difference(wave, wave, MEAN, COV, 600, mean_g=mean, cov_g=cov, seed=0)
    assert abs(gap.value - exact) < 3 * gap.standard_error
    assert gap.standard_error < expectation(wave, MEAN, COV, 600, seed=0).standard_error / 500


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cov": [[1, 2], [2, 1]]}, "not positive semi-definite: its least eigenvalue is -1"),
        ({"cov": [[1e6, 0], [0, -1e-3]]}, "not positive semi-definite"),
        ({"cov": [[1e6, 2], [2, 1e-6]]}, "not positive semi-definite"),
        ({"cov": [[1e-18, 1.5e-6], [1.5e-6, 1e6]]}, "0 and 1 have a correlation of 1.5"),
        ({"cov": [1, -1]}, "not positive semi-definite: a variance is -1"),
        ({"cov": [[1, 0.5], [0, 1]]}, r"not symmetric: \[0, 1\] is 0.5"),
        ({"cov": np.eye(3)}, "2 x 2 matrix"),
        ({"cov": np.inf}, "cov must be finite"),
        ({"mean": [0, np.nan]}, "mean must be finite"),
        ({"n": 1}, "n must be at least 2"),
        ({"n": 7, "pairing": "antithetic"}, "n must be even"),
        ({"n": 8, "blocks": 5, "pairing": "antithetic"}, "n must be at least 10"),
        ({"blocks": 1}, "blocks must be a whole number of at least 2"),
        ({"f": lambda x: np.inf}, "values of f must be finite"),
        ({"f": np.ma.log, "seed": 0}, "values of f must be finite, got a masked entry"),
        ({"f": np.ma.log, "seed": 0, "vectorized": True}, "got a masked entry"),
        ({"f": lambda x: []}, "at least one number"),
        ({"f": np.sum, "vectorized": True}, "one row for each"),
        ({"controls": np.sum}, "controls need control_means"),
        ({"control_means": 0}, "need controls"),
        ({"controls": np.abs, "control_means": [1, 1], "blocks": 3}, "at least 4 blocks"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        expectation(**{"f": np.sum, "mean": [0, 0], "cov": 1, "n": 64} | change)


def test_impossible_correlations_among_tiny_variances_get_a_warning():
    cov = [[1e-18, 1.5e-18, 0], [1.5e-18, 1e-18, 0], [0, 0, 1e6]]
    with pytest.warns(UserWarning, match="taken for rounding errors"):
        expectation(np.sum, 0, cov, 8, seed=0)


def test_controls_of_the_wrong_shape_cost_no_evaluation_of_f():
    with pytest.raises(ValueError, match="controls must have shape"):
        expectation(pytest.fail, [0, 0], 1, 64, controls=np.abs, control_means=[1, 1, 1])


def test_the_two_sides_of_a_difference_must_match():
    with pytest.raises(ValueError, match="same shape"):
        expected_difference(np.sum, np.abs, MEAN, COV, 32)
    with pytest.raises(ValueError, match="mean_g must have mean's length"):
        expected_difference(np.sum, np.sum, MEAN, COV, 32, mean_g=[0])

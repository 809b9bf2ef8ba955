import numpy as np
import pytest

from gcmc_opt import sample
from gcmc_opt.estimators import gaussian_gradient, gradients
from gcmc_opt.sampling.pairings import draw

X, SIGMA = np.array([0.3, -0.2, 0.5]), 0.5
SLOPE = np.array([0.5, -1.0, 0.25])


def wave(x):
    return np.sin(x @ SLOPE) + 0.3


@pytest.mark.parametrize("estimator", gradients.ESTIMATORS)
@pytest.mark.parametrize("sampler", ["iid", "orthogonal", "halton", "sobol"])
def test_estimates_reach_the_gradient_of_the_smoothed_function(sampler, estimator):
    rows = gradients.perturbations(np.random.default_rng(0), 40_000, 3, sampler, estimator)
    exact = SLOPE * np.cos(X @ SLOPE) * np.exp(-(SIGMA**2) * (SLOPE @ SLOPE) / 2)
    estimate = gradients.combine(estimator, rows, wave(X + SIGMA * rows), SIGMA)
    np.testing.assert_allclose(estimate, exact, atol=0.025)


@pytest.mark.parametrize(
    ("estimator", "pairing", "baseline", "evaluations"),
    [
        ("vanilla", None, 0, 4),
        ("forward", None, wave(X), 5),
        ("antithetic", "antithetic", 0, 8),
        ("antithetic-coupled", "inverse-length", wave(X), 9),
    ],
)
def test_each_estimator_follows_its_formula(estimator, pairing, baseline, evaluations):
    calls = []

    def f(x):
        calls.append(x)
        return wave(x)

    rows = sample(4, 3, pairing=pairing, seed=0)
    expected = sum((wave(X + SIGMA * e) - baseline) * e for e in rows) / (len(rows) * SIGMA)
    np.testing.assert_allclose(
        gaussian_gradient(f, X, SIGMA, 4, estimator=estimator, seed=0), expected
    )
    assert len(calls) == gradients.evaluations(4, estimator) == evaluations


@pytest.mark.parametrize(("m", "d"), [(1, 4), (6, 6), (6, 10), (4, 20)])
@pytest.mark.parametrize("sampler", ["iid", "orthogonal", "orthogonal-fixed"])
def test_the_error_on_a_linear_function_has_its_closed_form(sampler, m, d):
    slope = np.ones(d) / np.sqrt(d)
    sets = draw(np.random.default_rng(0), m, d, sampler, "antithetic", (6000,))
    estimates = np.array([gradients.combine("antithetic", e, e @ slope, 1.0) for e in sets])
    errors = ((estimates - slope) ** 2).sum(axis=1)
    exact = {"iid": d + 1, "orthogonal": d + 2 - m, "orthogonal-fixed": d - m}[sampler] / m
    assert errors.mean() == pytest.approx(exact, abs=4 * errors.std() / np.sqrt(6000) + 1e-12)


@pytest.mark.parametrize("sampler", ["orthogonal-fixed", "hadamard"])
def test_a_whole_basis_gives_the_exact_gradient_of_a_quadratic(sampler):
    x = np.arange(8.0)
    np.testing.assert_allclose(
        gaussian_gradient(lambda x: x @ x, x, 0.1, 8, sampler, seed=0), 2 * x, atol=1e-10
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": 0}, "sigma must be a positive"),
        ({"x": [[1, 2]]}, "x must be a number or a non-empty vector"),
        ({"estimator": "central"}, "unknown estimator"),
        ({"f": lambda x: x}, "f must return one number"),
        ({"f": lambda x: np.nan}, "values of f must be finite"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        gaussian_gradient(**{"f": wave, "x": X, "sigma": 0.1, "m": 2} | change)


@pytest.mark.parametrize("buffer", [np.empty(()), np.empty(1), [0.0]])
def test_f_may_reuse_its_result(buffer):
    def reusing(x):
        buffer[0 if np.ndim(buffer) else ()] = wave(x)
        return buffer

    expected = gaussian_gradient(wave, X, SIGMA, 5, seed=0)
    assert gaussian_gradient(reusing, X, SIGMA, 5, seed=0).tolist() == expected.tolist()

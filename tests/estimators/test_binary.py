import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt.estimators import bernoulli_gradient, binary
from gcmc_opt.estimators.binary import ESTIMATORS, PAIRED

COUNTS = [(e, n) for e in ESTIMATORS for n in (2, 3, 8) if n % 2 == 0 or e not in PAIRED]
TABLE = np.random.default_rng(0).standard_normal(16)


def lookup(b):
    """A random function of four bits, so that they interact at every order."""
    return TABLE[(b @ [1, 2, 4, 8]).astype(int)]


def toy(b):
    return (b[..., 0] - 0.499) ** 2


def enumerated(f, p):
    bits = np.array(list(itertools.product([0.0, 1.0], repeat=len(p))))
    return (np.where(bits, p, 1 - p).prod(axis=1) * f(bits)) @ (bits - p)


def estimates(f, p, n, estimator, draws):
    bits, scores = binary.draw_bits(np.random.default_rng(0), np.tile(p, (draws, 1)), n, estimator)
    return binary.combine(scores, f(bits))


@pytest.mark.parametrize("p", [[0.1, 0.5, 0.7, 0.35], [0, 1, 0.005, 0.995]])
@pytest.mark.parametrize(("estimator", "n"), COUNTS)
def test_the_mean_is_the_gradient_found_by_enumeration(estimator, n, p):
    found = estimates(lookup, p, n, estimator, 30_000)
    error = found.std(axis=0) / np.sqrt(len(found))
    assert (np.abs(found.mean(axis=0) - enumerated(lookup, np.array(p))) <= 4 * error).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_f_gets_n_bit_vectors_and_gives_the_gradient(estimator):
    p, seen = np.array([0.2, 0.6, 0.5, 0.9]), []

    def f(b):
        seen.append(b)
        return lookup(b)

    found = bernoulli_gradient(f, p, 4000, estimator, seed=0)
    np.testing.assert_allclose(found, enumerated(lookup, p), atol=0.03)
    assert np.shape(seen) == (4000, 4)
    assert np.isin(seen, [0, 1]).all()
    np.testing.assert_allclose(np.mean(seen, axis=0), p, atol=0.03)


@pytest.mark.parametrize(
    ("estimator", "variance"),
    [
        ("loorf", 6.3e-8),
        ("arm", 6.8e-8),
        ("disarm", 5.9e-8),
        ("arms-gaussian", 2.3e-8),
        ("arms-dirichlet", 9.2e-9),
    ],
)
def test_the_toy_problem_has_the_known_variances(estimator, variance):
    assert estimates(toy, [0.3], 4, estimator, 100_000).var() == pytest.approx(variance, rel=0.04)


@pytest.mark.parametrize("estimator", ["arms-dirichlet", "arms-gaussian"])
def test_arms_with_two_samples_is_disarm(estimator):
    arms, disarm = (estimates(toy, [0.8], 2, name, 20_000) for name in (estimator, "disarm"))
    np.testing.assert_allclose(np.unique(arms.round(12)), np.unique(disarm.round(12)))
    assert (arms == 0).mean() == pytest.approx((disarm == 0).mean(), abs=0.02)


@pytest.mark.filterwarnings("error")
@given(st.floats(0, 1), st.sampled_from(COUNTS))
def test_the_estimate_is_finite_for_any_probability(p, count):
    estimator, n = count
    p = [p, 0, 1, 5e-324, 1e-17, 1 - 1e-16, 0.5]
    found = bernoulli_gradient(np.sum, p, n, estimator, seed=0)
    assert np.abs(found).max() < 10


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_certain_bit_has_no_gradient(estimator):
    found = bernoulli_gradient(lambda b: b @ [1, 2, 3, 5], [0, 1, 0.5, 0.5], 8, estimator, seed=0)
    assert not found[:2].any()
    assert found[2:].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 1.2], 4), r"in \[0, 1\], but p\[1\] is 1.2"),
        (([-0.1], 4), r"p\[0\] is -0.1"),
        (([np.nan], 4), "p must be finite"),
        (([], 4), "non-empty vector"),
        (([0.5], 1), "n must be a whole number of at least 2"),
        (([0.5], 3, "disarm"), "n must be even"),
        (([0.5], 4, "arms"), "unknown estimator 'arms'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        bernoulli_gradient(np.sum, *arguments)


def test_f_may_reuse_its_result():
    out = np.empty(())
    found = bernoulli_gradient(lambda b: np.sum(b, out=out), [0.3, 0.6], 8, seed=0)
    assert found.tolist() == bernoulli_gradient(np.sum, [0.3, 0.6], 8, seed=0).tolist()
    assert found.any()

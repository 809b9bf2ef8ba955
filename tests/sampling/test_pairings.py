import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gcmc_opt import sample
from gcmc_opt.sampling.directions import FIXED_LENGTH, SAMPLERS
from gcmc_opt.sampling.pairings import length_ratio

schemes = given(st.integers(1, 12), st.integers(1, 20), st.sampled_from(list(SAMPLERS)))


@schemes
def test_an_antithetic_partner_is_the_negative(m, d, sampler):
    rows = sample(m, d, sampler, seed=0)
    np.testing.assert_array_equal(sample(m, d, sampler, "antithetic", 0), np.vstack([rows, -rows]))


@schemes
def test_an_inverse_length_partner_is_opposite_and_at_the_opposite_quantile(m, d, sampler):
    rows, partners = np.split(sample(m, d, sampler, "inverse-length", seed=0), 2)
    expected = -rows
    if sampler not in FIXED_LENGTH:
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        expected *= stats.chi(d).isf(stats.chi(d).cdf(lengths)) / lengths
    np.testing.assert_allclose(partners, expected, rtol=1e-8)


@pytest.mark.parametrize("d", [1, 2, 50])
def test_inverse_length_partners_are_gaussian(d):
    partners = sample(5000, d, "iid", "inverse-length", seed=0)[5000:]
    assert stats.kstest(partners[:, 0], "norm").pvalue > 1e-3
    assert stats.kstest(np.linalg.norm(partners, axis=1), stats.chi(d).cdf).pvalue > 1e-3


@pytest.mark.parametrize("d", [2, 64, 100_000])
def test_both_tails_keep_their_digits(d):
    ends = np.array([stats.chi(d).ppf(1e-100), stats.chi(d).isf(1e-100)])
    np.testing.assert_allclose(ends * length_ratio(ends**2, d), ends[::-1], rtol=1e-9)


def test_impossible_lengths_get_finite_partners():
    assert np.isfinite(length_ratio(np.array([0.0, 1e300]), 3)).all()

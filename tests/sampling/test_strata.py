import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gcmc_opt.sampling import uniforms

METHODS = ["stratified", "systematic"]


@given(st.integers(1, 200), st.sampled_from(METHODS))
def test_each_interval_holds_one_number(n, method):
    assert sorted(np.floor(n * uniforms(n, method=method, seed=n))) == list(range(n))


@pytest.mark.parametrize("method", METHODS)
def test_each_number_is_uniform(method):
    for row in uniforms(3, 4000, method, seed=0):
        assert stats.kstest(row, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(("method", "power"), [("stratified", 3), ("systematic", 2)])
def test_the_variance_of_the_mean_has_its_closed_form(method, power):
    means = uniforms(10, 20_000, method, seed=0).mean(axis=0)
    assert means.var() == pytest.approx(1 / (12 * 10**power), rel=0.04)


def test_an_unknown_method_is_refused():
    with pytest.raises(ValueError, match="stratified, systematic"):
        uniforms(4, method="latin")

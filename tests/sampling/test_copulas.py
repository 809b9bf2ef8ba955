import numpy as np
import pytest
from scipy import stats

from gcmc_opt.sampling import copulas


@pytest.mark.parametrize("n", [2, 3, 8])
@pytest.mark.parametrize(
    ("copula", "correlation"),
    [
        (copulas.dirichlet, copulas.dirichlet_correlation),
        (copulas.gaussian, copulas.gaussian_correlation),
    ],
)
def test_the_numbers_are_uniform_and_their_bits_have_the_stated_correlation(copula, correlation, n):
    u = copula(np.random.default_rng(0), n, (100_000,))
    assert stats.kstest(u[-1, :10_000], "uniform").pvalue > 1e-3
    q = np.array([0.05, 0.3, 0.5])
    measured = [np.corrcoef(u[:2] < level)[0, 1] for level in q]
    np.testing.assert_allclose(correlation(q, n), measured, atol=0.01)


@pytest.mark.parametrize("n", [3, 4, 8, 100])
def test_the_dirichlet_copula_repels_more_than_its_inversion(n):
    q = np.linspace(0.001, 0.499, 200)
    inverted = ((2 * (1 - q) ** (1 / (n - 1)) - 1) ** (n - 1) - (1 - q) ** 2) / (q * (1 - q))
    assert (copulas.dirichlet_correlation(q, n) < inverted).all()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from scipy.stats import qmc

from gcmc_opt import sample
from gcmc_opt.sampling import directions, quasi
from gcmc_opt.sampling.directions import FIXED_LENGTH, SAMPLERS

GAUSSIAN = [name for name in SAMPLERS if name not in FIXED_LENGTH]
SHAPES = [(3, 3), (5, 2), (2, 13)]  # by QR, in several blocks, and by Cholesky


def sets(sampler, m, d):
    count = 500 if sampler == "sobol" else 4000
    return SAMPLERS[sampler](np.random.default_rng(0), m, d, (count,))


@pytest.mark.parametrize(("m", "d"), SHAPES)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_row_has_mean_zero_and_identity_covariance(sampler, m, d):
    rows = sets(sampler, m, d)
    error = len(rows) ** -0.5
    assert np.abs(rows.mean(axis=0)).max() < 4 * error
    assert np.abs(np.einsum("sij,sik->ijk", rows, rows) / len(rows) - np.eye(d)).max() < 6 * error


@pytest.mark.parametrize(("m", "d"), SHAPES)
@pytest.mark.parametrize("sampler", GAUSSIAN)
def test_every_row_is_gaussian(sampler, m, d):
    for row in sets(sampler, m, d).swapaxes(0, 1):
        assert stats.kstest(row[:, 0], "norm").pvalue > 1e-4
        assert stats.kstest(row.sum(axis=1) / np.sqrt(d), "norm").pvalue > 1e-4
        assert stats.kstest(np.linalg.norm(row, axis=1), stats.chi(d).cdf).pvalue > 1e-4


@pytest.mark.parametrize("d", [3, 20])
def test_orthogonal_lengths_are_independent_of_each_other_and_of_the_directions(d):
    rows = sets("orthogonal", 3, d)
    lengths = np.linalg.norm(rows, axis=-1)
    correlations = np.corrcoef(np.hstack([lengths, (rows[:, :, 0] / lengths) ** 2]).T)
    assert np.abs(correlations[:3] - np.eye(3, 6)).max() < 0.06


@given(st.integers(1, 40), st.integers(1, 70), st.sampled_from(["orthogonal", "orthogonal-fixed"]))
def test_rows_are_orthogonal_within_each_block(m, d, sampler):
    rows = sample(m, d, sampler, seed=m * d)
    assert rows.shape == (m, d)
    for start in range(0, m, d):
        gram = rows[start : start + d] @ rows[start : start + d].T
        lengths = gram.diagonal() if sampler == "orthogonal" else np.full(len(gram), d)
        np.testing.assert_allclose(gram, np.diag(lengths), atol=1e-10)


def test_blocks_are_independent():
    rows = sets("orthogonal-fixed", 6, 3)
    cosines = np.einsum("si,si->s", rows[:, 0], rows[:, 3]) / 3
    assert stats.kstest(cosines, stats.uniform(-1, 2).cdf).pvalue > 1e-3  # Archimedes


def test_haar_rows_have_the_law_of_scipys_orthogonal_group():
    rng = np.random.default_rng(0)
    ours = np.array([directions.haar_rows(rng, 4, 4) for _ in range(1500)])
    theirs = stats.ortho_group.rvs(4, size=1500, random_state=rng)
    traces = [np.trace(matrices, axis1=1, axis2=2) for matrices in (ours, theirs)]
    assert stats.ks_2samp(*traces).pvalue > 1e-3
    assert abs(np.linalg.det(ours).mean()) < 0.1


@pytest.mark.parametrize("sampler", ["orthogonal-fixed", "hadamard"])
def test_a_few_long_rows_need_no_square_matrix(sampler):
    d = 2**17
    rows = sample(4, d, sampler, seed=0)
    np.testing.assert_allclose(rows @ rows.T / d, np.eye(4), atol=1e-12)


@pytest.mark.parametrize("order", [1, 2, 32, 64, 2048])
def test_the_fast_transform_multiplies_by_scipys_hadamard_matrix(order):
    rows = np.random.default_rng(0).standard_normal((2, 3, order))
    expected = rows @ linalg.hadamard(order, float) / np.sqrt(order)
    np.testing.assert_allclose(directions.walsh_hadamard(rows), expected, atol=1e-12)


def test_cut_hadamard_rows_are_only_nearly_orthogonal():
    rows = sample(50, 232, "hadamard", seed=0)
    squared_cosines = (rows @ rows.T / 232)[np.triu_indices(50, 1)] ** 2
    # Independent rows have 1/d, and the cut keeps the share of it that it removes from the rows.
    assert squared_cosines.mean() * 232 == pytest.approx(1 - 232 / 256, rel=0.25)


@pytest.mark.parametrize(
    ("sampler", "m", "column"),
    [("sobol", 32, 0), ("sobol", 32, 4), ("halton", 32, 0), ("halton", 27, 1), ("halton", 11, 4)],
)
def test_quasi_random_points_fill_every_stratum(sampler, m, column):
    cells = np.floor(m * stats.norm.cdf(sample(m, 5, sampler, seed=0)[:, column]))
    assert sorted(cells) == list(range(m))


def test_halton_points_are_as_even_as_scipys():
    ours = [qmc.discrepancy(stats.norm.cdf(points)) for points in sets("halton", 30, 5)[:150]]
    theirs = [qmc.discrepancy(qmc.Halton(5, rng=seed).random(30)) for seed in range(150)]
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3


def test_the_sieve_finds_enough_primes():
    known = [n for n in range(2, 550) if all(n % k for k in range(2, n))]
    assert [quasi.primes(n) for n in range(1, 101)] == [known[:n] for n in range(1, 101)]
    assert quasi.primes(10_000)[-1] == 104_729


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_state_of_the_generator_alone_decides_the_rows(sampler):
    rng = np.random.default_rng(5)
    state = rng.bit_generator.state
    first, second = sample(5, 3, sampler, seed=rng), sample(5, 3, sampler, seed=rng)
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(sample(5, 3, sampler, seed=5), first)
    rng.bit_generator.state = state
    np.testing.assert_array_equal(sample(5, 3, sampler, seed=rng), first)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((0, 3), ValueError, "m must be a whole number of at least 1"),
        ((2, 2.5), ValueError, "d must be a whole number"),
        (("2", 3), TypeError, "m must be a whole number"),
        ((2, 3, "orthogonl"), ValueError, "did you mean 'orthogonal'"),
        ((2, 3, "iid", "mirrored"), ValueError, "unknown pairing.*antithetic, inverse-length"),
        ((2, 3, "iid", None, -1), ValueError, "seed"),
        ((2, 30_000, "sobol"), ValueError, "at most 21201 dimensions"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        sample(*arguments)

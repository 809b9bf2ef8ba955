"""The measures against other code, and with them the theorems of Rowland et al. (2018)."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import distance

from gcmc_opt import sample
from gcmc_opt.sampling import kernel_energy, squared_mmd, star_discrepancy
from gcmc_opt.sampling.pairings import draw


def sets(count, n, d, sampler, pairing=None):
    m = n // 2 if pairing else n
    return draw(np.random.default_rng(0), m, d, sampler, pairing, (count,))


def rbf(x, y, lengthscale):
    return np.exp(-distance.cdist(x, y, "sqeuclidean") / (2 * lengthscale**2))


def laplace(r):
    return np.exp(-r)


def test_star_discrepancy_is_the_kolmogorov_smirnov_statistic():
    batch = sets(3, 40, 2, "iid")
    expected = [stats.kstest(rows @ [0.6, -0.8], "norm").statistic for rows in batch]
    np.testing.assert_allclose(star_discrepancy(batch, [3, -4]), expected)
    first_axis = stats.kstest(batch[0, :, 0], "norm").statistic
    assert star_discrepancy(batch[0]) == pytest.approx(first_axis)


def test_kernel_energy_sums_over_ordered_pairs():
    rows = sample(7, 3, seed=0)
    assert kernel_energy(rows, 2) == pytest.approx(rbf(rows, rows, 2).sum() - 7)
    assert kernel_energy(rows, 2, laplace) == pytest.approx(
        2 * laplace(distance.pdist(rows) / 2).sum()
    )
    assert kernel_energy(rows[:1]) == 0


def test_squared_mmd_agrees_with_quadrature():
    nodes, weights = np.polynomial.hermite_e.hermegauss(25)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    rows = sample(5, 2, seed=0)
    points = np.vstack([rows, grid])
    signed = np.concatenate([np.full(5, 0.2), -np.outer(weights, weights).ravel() / (2 * np.pi)])
    assert squared_mmd(rows, 1.5) == pytest.approx(signed @ rbf(points, points, 1.5) @ signed)


def test_figure_1_couplings_lower_the_discrepancy_and_sobol_is_lowest():
    def mean(*scheme, count=6000):
        return star_discrepancy(sets(count, 40, 4, *scheme), np.ones(4)).mean()

    assert mean("iid") > mean("orthogonal") > mean("orthogonal", "antithetic")
    assert mean("iid") > mean("iid", "antithetic") > mean("orthogonal", "antithetic")
    assert mean("orthogonal") > mean("sobol", count=300)


@pytest.mark.parametrize(
    "scheme", [("iid", None), ("orthogonal", None), ("orthogonal", "inverse-length")]
)
def test_theorems_2_4_and_2_8_energy_gives_the_error_on_a_gaussian_process(scheme):
    n, d, count = 4, 4, 20_000
    batch = sets(count, n, d, *scheme)
    # Each set gets a function of its own, as a random Fourier series with the RBF kernel of
    # lengthscale 2 for its covariance. Its integral is known term by term.
    rng = np.random.default_rng(1)
    frequencies = rng.standard_normal((count, d, 16)) / 2
    a, b = rng.standard_normal((2, count, 16)) / 4
    phases = batch @ frequencies
    estimates = (a * np.cos(phases).mean(axis=1) + b * np.sin(phases).mean(axis=1)).sum(axis=1)
    errors = (estimates - (a * np.exp(-(frequencies**2).sum(axis=1) / 2)).sum(axis=1)) ** 2

    independent = (4 / 6) ** (d / 2)  # E K(x, y), the same for every coupling
    from_energy = (n + kernel_energy(batch, 2).mean()) / n**2 - independent
    assert errors.mean() == pytest.approx(from_energy, rel=0.05)
    assert errors.mean() == pytest.approx(squared_mmd(batch, 2).mean(), rel=0.05)


@pytest.mark.parametrize("d", [2, 5])
def test_theorem_2_9_no_other_pair_has_less_energy_than_inverse_lengths(d):
    best = sets(20_000, 2, d, "iid", "inverse-length")
    first, partner = best[:, 0], best[:, 1]
    lengths = np.linalg.norm(first, axis=1, keepdims=True)
    rivals = {
        "equal lengths": -first,
        "independent lengths": -first / lengths * lengths[::-1],
        "other directions": np.roll(partner, 1, axis=1),
        "independent": first[::-1],
    }
    least = kernel_energy(best, kernel=laplace).mean()
    for name, rival in rivals.items():
        energy = kernel_energy(np.stack([first, rival], axis=1), kernel=laplace).mean()
        assert energy > 1.1 * least, name


@pytest.mark.parametrize("kernel", [None, lambda r: 1 / (1 + r**2)])
def test_theorem_2_10_orthogonal_directions_are_best_for_antithetic_pairs(kernel):
    best = sets(500, 6, 3, "orthogonal", "antithetic")
    rows = best[:, :3]
    for bend in (0.01, 0.3, 100):
        bent = rows + bend * np.random.default_rng(1).standard_normal(rows.shape)
        bent *= np.sqrt((rows**2).sum(-1) / (bent**2).sum(-1))[..., None]
        rival = np.concatenate([bent, -bent], axis=1)
        assert (kernel_energy(best, 1, kernel) < kernel_energy(rival, 1, kernel)).all()


@pytest.mark.parametrize(
    ("b", "inverse_wins"), [(0.3, False), (0.7, False), (0.8, True), (3, True)]
)
def test_appendix_8_1_without_convexity_the_best_pair_depends_on_the_law(b, inverse_wins):
    # Lengths are uniform on [0, b], and K = exp(-r²), which is concave at short range.
    r = b * (np.arange(2000) + 0.5) / 2000
    equal, inverse = (
        kernel_energy(np.stack([r, -other], axis=1)[..., None], 0.5**0.5).mean() / 2
        for other in (r, b - r)
    )
    assert inverse == pytest.approx(np.exp(-(b**2)))
    assert (inverse < equal) == inverse_wins


def test_appendix_8_2_no_coupling_is_best_for_every_function():
    def errors(f):
        batches = [sets(20_000, 2, 2, "iid", pairing) for pairing in (None, "antithetic")]
        return [((f(x[..., 0], x[..., 1]).mean(axis=1) - 0.5) ** 2).mean() for x in batches]

    assert errors(lambda x, y: y > 0) == pytest.approx([1 / 8, 0], abs=0.004)
    assert errors(lambda x, y: x * y > 0) == pytest.approx([1 / 8, 1 / 4], abs=0.004)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: star_discrepancy([1.0, 2.0]), r"shape \(n, d\)"),
        (lambda: star_discrepancy(np.eye(2), [0, 0]), "non-zero vector of length 2"),
        (lambda: star_discrepancy(np.eye(2), [1, 0, 0]), "non-zero vector of length 2"),
        (lambda: kernel_energy([[np.nan]]), "samples must be finite"),
        (lambda: squared_mmd(np.eye(2), 0), "lengthscale must be a positive"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

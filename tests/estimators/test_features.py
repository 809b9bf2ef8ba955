import numpy as np
import pytest
from sklearn.metrics.pairwise import rbf_kernel

from gcmc_opt import sample
from gcmc_opt.estimators import fourier_features

POINTS = np.random.default_rng(0).standard_normal((20, 16))
KERNEL = rbf_kernel(POINTS, gamma=1 / (2 * 5**2))


def squared_error(m, sampler, seed):
    features = fourier_features(POINTS, sample(m, 16, sampler, seed=seed), 5)
    return ((features @ features.T - KERNEL) ** 2).mean()


def test_independent_frequencies_have_the_known_error_and_orthogonal_ones_less():
    iid, orthogonal = (
        np.mean([squared_error(32, sampler, seed) for seed in range(200)])
        for sampler in ("iid", "orthogonal")
    )
    assert iid == pytest.approx(((1 - KERNEL**2) ** 2).mean() / (2 * 32), rel=0.08)
    assert orthogonal < 0.6 * iid


def test_many_features_give_scikit_learns_kernel():
    assert squared_error(8000, "orthogonal", 0) < 1e-4


def test_frequencies_must_match_the_points():
    with pytest.raises(ValueError, match=r"got \(20, 16\) and \(4, 3\)"):
        fourier_features(POINTS, sample(4, 3))

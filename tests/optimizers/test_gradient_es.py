import numpy as np
import pytest

from gcmc_opt import GradientES

SLOPE = np.array([1.0, -2.0, 0.5, 3.0])


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("estimator", ["forward", "antithetic", "antithetic-coupled"])
def test_a_whole_basis_gives_the_exact_step(estimator, maximize):
    opt = GradientES(
        np.zeros(4),
        0.1,
        directions=4,
        sampler="orthogonal-fixed",
        estimator=estimator,
        maximize=maximize,
        seed=0,
    )
    assert opt.gradient is None
    X = opt.ask()
    opt.tell(X, X @ SLOPE + 7)
    np.testing.assert_allclose(opt.gradient, SLOPE)
    np.testing.assert_allclose(opt.mean, (0.01 if maximize else -0.01) * SLOPE)


def test_openai_es_follows_torchs_adam_on_centred_ranks():
    torch = pytest.importorskip("torch")
    opt = GradientES(np.ones(4), 0.1, sampler="iid", step="adam", shaping="rank", seed=0)
    x = torch.ones(4, dtype=torch.float64)
    adam = torch.optim.Adam([x], lr=0.01)
    for _ in range(20):
        X = opt.ask()
        values = np.exp(X) @ SLOPE
        ranks = values.argsort().argsort() / 15 - 0.5
        x.grad = torch.tensor(ranks @ (X - opt.mean) / (16 * 0.1**2))
        adam.step()
        opt.tell(X, values)
    np.testing.assert_allclose(opt.mean, x, atol=1e-6)


@pytest.mark.parametrize(
    "sampler", ["iid", "orthogonal", "orthogonal-fixed", "hadamard", "halton", "sobol"]
)
@pytest.mark.parametrize("d", [1, 2, 10])
def test_it_converges_on_a_sphere(sampler, d):
    opt = GradientES(np.ones(d), 0.1, sampler=sampler, learning_rate=0.1, seed=0)
    assert list(opt.optimize(lambda x: (x - 3) @ (x - 3)).stop()) == ["converged"]
    np.testing.assert_allclose(opt.mean, 3, atol=1e-8)


def test_units_that_differ_by_1e12():
    units = np.array([1e-6, 1, 1e6])
    opt = GradientES(0 * units, 0.1 * units, step="adam", learning_rate=2e4, seed=0)
    opt.optimize(lambda x: ((x / units - 1) ** 2).sum(), iterations=600)
    np.testing.assert_allclose(opt.mean / units, 1, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_adam_ignores_the_scale_of_f(scale):
    def mean(factor):
        opt = GradientES(np.ones(4), 0.1, step="adam", seed=0)
        return opt.optimize(lambda x: factor * (x @ x), iterations=30).mean

    np.testing.assert_allclose(mean(scale), mean(1), atol=1e-9)


def test_too_large_a_learning_rate_is_named():
    opt = GradientES(np.ones(4), 0.1, learning_rate=50, seed=0).optimize(lambda x: x @ x)
    assert "learning_rate" in opt.stop()["diverging"]
    assert np.isfinite(opt.mean).all()

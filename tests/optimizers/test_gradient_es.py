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


@pytest.mark.parametrize("sampler", ["orthogonal", "orthogonal-fixed"])
@pytest.mark.parametrize("scale", [1e-7, 1e-12, 1e-200])
def test_too_small_a_learning_rate_is_named(scale, sampler):
    def run(rate):
        opt = GradientES(np.ones(4), 0.1, sampler=sampler, learning_rate=rate, seed=0)
        return opt.optimize(lambda x: scale * (x @ x))

    slow, suited = run(0.01), run(0.1 / scale)
    assert list(slow.stop()) == ["stalled"]
    assert "learning_rate is too small" in slow.stop()["stalled"]
    assert slow.result.iterations == 10
    assert list(suited.stop()) == ["converged"]
    np.testing.assert_allclose(suited.mean, 0, atol=1e-8)


def test_a_start_near_the_minimum_does_not_blame_the_learning_rate():
    opt = GradientES(np.full(4, 1e-8), 0.1, learning_rate=0.1, seed=0).optimize(lambda x: x @ x)
    assert list(opt.stop()) == ["converged"]


@pytest.mark.parametrize(
    ("sigma", "d", "asynchronous"),
    [(0.01, 1, False), (0.1, 5, True), (1, 1, False), (10, 5, False)],
)
@pytest.mark.parametrize("options", [{}, {"directions": 2}, {"step": "adam", "shaping": "rank"}])
def test_it_leaves_a_region_of_failures_for_a_plateau(options, sigma, d, asynchronous):
    opt = GradientES(np.ones(d), sigma, seed=0, **options)
    opt.optimize(lambda x: np.nan if x[0] > 0 else 1.0, iterations=70, asynchronous=asynchronous)
    assert opt.mean[0] <= 0
    assert opt.result.fbest == 1


def test_it_comes_back_from_a_step_into_failures_and_goes_on():
    def f(x):
        return np.nan if x[0] < -1 else np.sqrt(1e-4 + x @ x) + 200 * max(x[0] - 1, 0)

    opt = GradientES([1.05], 0.1, learning_rate=0.1, seed=0).optimize(f, iterations=1)
    assert opt.mean[0] < -2
    assert abs(opt.optimize(f, iterations=60).mean[0]) < 0.1


def test_failures_at_random_do_not_throw_the_mean_about():
    rng = np.random.default_rng(0)
    opt = GradientES(np.ones(20), 0.1, step="adam", shaping="rank", seed=0)
    opt.optimize(lambda x: np.nan if rng.random() < 0.3 else x @ x, iterations=500)
    assert opt.mean @ opt.mean < 0.02  # a sample lies at 0.2

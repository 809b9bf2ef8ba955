import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from gcmc_opt import GCMC
from gcmc_opt.optimizers.gcmc import model, surrogate


@pytest.mark.parametrize("rising", [lambda q: 1e250 * q - 3e250, np.sqrt], ids=["bowl", "cone"])
def test_the_fit_finds_the_centre(rising):
    rng = np.random.default_rng(0)
    M, centre = np.eye(4) + 0.3 * rng.normal(size=(4, 4)), np.array([0.5, -0.3, 0.2, 0.4])
    Z = rng.normal(size=(40, 4)) * 0.7
    costs = rising((((Z - centre) @ M) ** 2).sum(axis=1))
    quadratic = model.fit(Z, costs, np.eye(4), np.zeros((4, 4)))
    np.testing.assert_allclose(quadratic.minimum(3), centre, atol=0.05)
    assert np.corrcoef(quadratic.H.ravel(), (M @ M.T).ravel())[0, 1] > 0.99


@given(st.integers(0, 10**6), st.floats(0.1, 5))
def test_the_minimum_is_as_low_as_slsqps(seed, radius):
    rng = np.random.default_rng(seed)
    H = rng.normal(size=(3, 3))
    quadratic = model.Quadratic(rng.normal(size=3), H + H.T + rng.uniform(0, 5) * np.eye(3))
    ball = {"type": "ineq", "fun": lambda z: radius**2 - z @ z}
    peer = optimize.minimize(quadratic, np.zeros(3), constraints=ball).x
    peer *= min(1, radius / np.linalg.norm(peer))
    z = quadratic.minimum(radius)
    assert np.linalg.norm(z) <= 1.01 * radius
    assert quadratic(z) <= quadratic(peer) + 1e-9


@given(st.permutations(range(9)))
def test_kendall_is_scipys(order):
    a, b = np.arange(9.0), np.array(order, dtype=float)
    assert surrogate.kendall(a, b) == pytest.approx(stats.kendalltau(a, b).statistic)


def test_a_model_that_forecasts_nothing_is_seldom_fitted(monkeypatch):
    fits, fit = [], model.fit
    monkeypatch.setattr(model, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    opt = GCMC(np.zeros(10), 1, seed=0)
    for _ in range(300):
        X = opt.ask()
        opt.tell(X, [hash(tuple(x)) % 1000 for x in X])  # deterministic, so no noise is seen
    assert 0 < len(fits) < 30


@pytest.mark.parametrize("used", [1, 5])
def test_parameters_that_f_ignores_stay_near_and_let_the_run_end(used):
    opt = GCMC(np.zeros(6), 1, seed=0).optimize(lambda x: ((x[:used] - 1) ** 2).sum())
    assert list(opt.stop()) == ["converged"]
    assert opt.result.fbest < 1e-18
    assert np.abs(opt.mean).max() < 1000

"""Noise, bounds and large populations, on inputs that once went wrong, beside `cma`."""

import numpy as np
import pytest
from scipy.optimize import rosen

from gcmc_opt import GCMC

CENTRE = np.array([0.1, 0.9, 0.2, 0.8, 0.15])


def spoilt(y, rng):
    return np.where(rng.random(len(y)) < 0.5, y * (1 + 100 * rng.random(len(y))), y)


# f, what is told, x0, sigma0, the budget, and the options of both optimizers
CASES = {
    "noise near bounds": (
        lambda X: ((X - CENTRE) ** 2).sum(axis=-1),
        lambda y, rng: rng.normal(y, 0.05),
        *(np.full(5, 0.5), 0.25, 2000, {"bounds": [0, 1]}),
    ),
    "a skewed bowl": (
        lambda X: (np.expm1(2 * X) - 2 * X).sum(axis=-1),
        lambda y, rng: rng.normal(y),
        *(np.zeros(2), 1.0, 3000, {}),
    ),
    "wins and losses": (
        lambda X: -np.expm1(-((X - 1) ** 2).sum(axis=-1)),
        lambda y, rng: 1.0 * (rng.random(len(y)) < y),
        *(np.full(5, 0.6), 0.3, 3000, {}),
    ),
    "outliers": (lambda X: rosen(X.T), spoilt, np.zeros(5), 0.5, 3000, {}),
    "a large population": (
        lambda X: ((np.where(X > 0, 1000, 1) * X) ** 2).sum(axis=-1),
        lambda y, rng: y,
        *(np.ones(10), 1.0, 20_000, {"popsize": 100}),
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_the_mean_is_as_good_as_cmas(case):
    cma = pytest.importorskip("cma")
    f, told, x0, sigma0, budget, options = case

    def error(opt, seed):
        rng = np.random.default_rng(seed)
        while opt.result.evaluations < budget and not opt.stop():
            X = opt.ask()
            opt.tell(X, list(told(f(np.array(X)), rng)))
        return f(opt.result.xfavorite)

    def peer(seed):
        return cma.CMAEvolutionStrategy(x0, sigma0, {"seed": seed, "verbose": -9, **options})

    ours = [error(GCMC(x0, sigma0, seed=seed, **options), seed) for seed in range(1, 8)]
    theirs = [error(peer(seed), seed) for seed in range(1, 8)]
    assert np.median(ours) <= np.median(theirs)


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("model", [True, False])
@pytest.mark.parametrize("d", [1, 3])
def test_a_deterministic_f_is_seldom_asked_twice(d, model, asynchronous):
    rows = []
    for seed in range(3):
        opt = GCMC(np.full(d, 0.5), 0.3, bounds=(0, 1), model=model, seed=seed)
        opt.optimize(lambda x, s=seed: rows.append((s, *x)) or -x.sum(), asynchronous=asynchronous)
        np.testing.assert_allclose(opt.result.xbest, 1, atol=1e-10)
        assert not opt.noisy
    assert len(set(rows)) > 0.9 * len(rows)


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_run_stops_once_its_mean_has_settled(seed):
    rng, opt = np.random.default_rng(seed), GCMC([1, 1], 0.5, max_evaluations=50_000, seed=seed)
    opt.optimize(lambda X: rng.normal((X**2).sum(axis=1), 0.1), vectorized=True)
    assert list(opt.stop()) == ["stalled"]
    assert opt.noisy
    assert opt.mean @ opt.mean < 0.1 / 50


def test_a_restart_under_noise_keeps_the_mean():
    rng, opt = np.random.default_rng(0), GCMC([1, 1], 0.5, restarts=1, seed=0)
    first = opt.popsize
    opt.optimize(lambda x: rng.normal(x @ x, 0.1), callback=lambda o: o.popsize > first)
    assert opt.popsize == 2 * first
    assert opt.mean @ opt.mean < 0.1 / 50


def test_bounds_that_the_samples_touch_cost_little():
    M = (
        np.logspace(0, 2, 6)[:, None]
        * np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    )

    def evaluations(bounds):
        runs = (GCMC(np.full(6, -3), 2, bounds=bounds, target=1e-8, seed=k) for k in range(5))
        return sum(
            o.optimize(lambda x: ((M @ (x - 3.5)) ** 2).sum()).result.evaluations for o in runs
        )

    assert evaluations((-5, 5)) < 1.25 * evaluations(None)


@pytest.mark.parametrize("model", [True, False])
@pytest.mark.parametrize(("name", "tolerance"), [("tolx", 1e-3), ("tolfun", 1e-6)])
def test_a_tolerance_ends_the_run_early_and_near(name, tolerance, model):
    def f(x):
        return np.cosh(x - 1).sum() - 4

    full, early = (
        GCMC(np.zeros(4), 1, model=model, seed=0, **kw) for kw in ({}, {name: tolerance})
    )
    assert early.optimize(f).stop() == {name: tolerance}
    assert early.result.evaluations < 0.8 * full.optimize(f).result.evaluations
    np.testing.assert_allclose(early.result.xbest, 1, atol=3e-3)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "1e-3", [1, 2]])
def test_a_bad_tolerance(value):
    with pytest.raises((ValueError, TypeError), match="tolx"):
        GCMC([0], 1, tolx=value)

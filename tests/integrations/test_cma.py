import pickle

import cma
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gcmc_opt import GCMC
from gcmc_opt.integrations.cma import CoupledRandn


def strategy(d, seed=0, **options):
    options = {"randn": CoupledRandn(seed=seed), "verbose": -9, **options}
    return cma.CMAEvolutionStrategy(d * [1.0], 0.5, options)


def test_cma_asks_orthogonal_steps():
    steps = np.array(strategy(10).ask()) - 1
    units = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    # cma starts from a covariance that is 1e-4 away from the identity.
    np.testing.assert_allclose(units @ units.T, np.eye(10), atol=1e-3)


def test_a_pairing_mirrors_the_steps():
    steps = np.array(strategy(10, randn=CoupledRandn("orthogonal", "antithetic")).ask()) - 1
    np.testing.assert_allclose(steps[:5], -steps[5:], atol=1e-12)


def test_pure_noise_leaves_the_step_size_as_independent_samples_do():
    def log_sigma(seed, **scheme):
        es, rng = strategy(10, randn=CoupledRandn(seed=seed, **scheme)), np.random.default_rng(seed)
        return np.log(es.optimize(lambda x: rng.normal(), iterations=60).sigma)

    plain, coupled, mirrored = (
        np.mean([log_sigma(seed, **scheme) for seed in range(8)])
        for scheme in ({"sampler": "iid"}, {}, {"pairing": "antithetic"})
    )
    assert abs(coupled - plain) < 0.7 < plain - mirrored


@given(st.integers(0, 13), st.integers(1, 6), st.sampled_from([None, "antithetic"]))
def test_every_shape_is_served(n, d, pairing):
    randn = CoupledRandn(pairing=pairing, seed=0)
    assert randn(n, d).shape == (n, d)
    assert randn(d).shape == (d,)


def test_each_row_of_an_odd_population_is_standard_normal():
    randn = CoupledRandn(pairing="antithetic", seed=0)
    draws = np.array([randn(5, 2) for _ in range(1000)])
    for row in draws.transpose(1, 0, 2):
        assert stats.kstest(row[:, 0], "norm").pvalue > 1e-3
        assert stats.kstest((row**2).sum(axis=1), stats.chi2(2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"popsize": 5},
        {"popsize": 21},
        {"bounds": [-1, 2]},
        {"CMA_diagonal": True},
        {"AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaTPA},
    ],
    ids=str,
)
def test_cma_converges(options):
    es = strategy(4, ftarget=1e-9, **options).optimize(cma.ff.sphere)
    assert es.result.fbest <= 1e-9


def test_fmin2_with_restarts():
    options = {"randn": CoupledRandn(seed=0), "verbose": -9, "tolfun": 1e-6}
    x, _ = cma.fmin2(cma.ff.rosen, [0, 0], 0.5, options, restarts=1)
    np.testing.assert_allclose(x, 1, atol=1e-2)


def test_the_seed_decides_the_run_and_survives_pickling():
    a, b, c = (strategy(4, seed).optimize(cma.ff.elli, iterations=5) for seed in (0, 0, 1))
    b = pickle.loads(b.pickle_dumps())
    asked = a.ask()
    np.testing.assert_array_equal(asked, b.ask())
    assert not np.allclose(asked, c.ask())


def test_bad_arguments():
    with pytest.raises(ValueError, match="did you mean 'orthogonal'"):
        CoupledRandn("ortogonal")
    with pytest.raises(TypeError, match=r"randn\(n, d\)"):
        CoupledRandn()(2, 3, 4)


def by_optimize(es, f):
    es.optimize(f)


def by_ask_and_tell(es, f):
    while not es.stop():
        solutions = es.ask()
        es.tell(solutions, [f(s) for s in solutions])
        es.disp()


def by_ask_and_eval(es, f):
    while not es.stop():
        es.tell(*es.ask_and_eval(f))


def by_pickling_half_way(es, f):
    es.optimize(f, iterations=10)
    return pickle.loads(pickle.dumps(es)).optimize(f)


@pytest.mark.parametrize(
    "loop", [by_optimize, by_ask_and_tell, by_ask_and_eval, by_pickling_half_way]
)
def test_the_loops_of_cma_need_only_another_constructor(loop, capsys):
    es = GCMC(4 * [0.5], 0.2, seed=0)
    es = loop(es, cma.ff.elli) or es
    result = es.result_pretty()
    assert result.fbest == es.result[1] < 1e-9
    np.testing.assert_allclose(es.result[5], 0, atol=1e-4)
    assert f"{result.evaluations} evaluations" in capsys.readouterr().out


def test_the_result_has_the_fields_of_cma():
    theirs = strategy(3).optimize(cma.ff.sphere, iterations=2).result
    ours = GCMC(3 * [1.0], 0.5, seed=0).optimize(cma.ff.sphere, iterations=2).result
    for name in ours._fields[:-1]:
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))

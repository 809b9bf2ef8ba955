"""Each recipe of docs/from-cma.md, beside what `cma` does."""

import pickle
import warnings

import numpy as np
import pytest

import gcmc_opt
from gcmc_opt import GCMC, BernoulliES, GradientES

with warnings.catch_warnings(action="ignore"):
    import cma

X0, SIGMA0, BEST = [0.5, 1.0, -1.0], 0.4, np.array([1.3, -0.6, 2.2])


def f(x, shift=0):
    return float(np.sum([1, 3, 9] * (np.asarray(x) - BEST - shift) ** 2))


@pytest.fixture(autouse=True)
def apart(tmp_path, monkeypatch):
    """cma writes files, and seeds NumPy's global generator."""
    monkeypatch.chdir(tmp_path)
    state = np.random.get_state()  # noqa: NPY002
    yield
    np.random.set_state(state)  # noqa: NPY002


def options(**more):
    return {"seed": 1, "verbose": -9} | more


def theirs(**more):
    return cma.CMAEvolutionStrategy(X0, SIGMA0, options(**more))


def ours(x0=X0, sigma0=SIGMA0, **more):
    return GCMC(x0, sigma0, seed=1, **more)


def agree(*points, at=BEST, atol=1e-4):
    for point in points:
        np.testing.assert_allclose(point, at, atol=atol)


@pytest.fixture(params=[theirs, ours])
def es(request):
    return request.param()


def test_the_loop_is_the_same(es, capsys):
    while not es.stop():
        es.tell(*es.ask_and_eval(f))
        es.disp()
    es.result_pretty()
    agree(es.result.xbest, es.result[0], es.result[5], es.mean)
    assert es.result[1] == es.result.fbest == f(es.result.xbest)
    assert es.result[3] == es.result[4] * es.popsize >= es.result[2]
    assert capsys.readouterr().out


def test_the_results_fields_and_what_stands_in_for_cmas_attributes():
    a, b = theirs(popsize=6).optimize(f, iterations=3), ours(popsize=6).optimize(f, iterations=3)
    for i, name in enumerate(b.result._fields):
        for result in (a.result, b.result):
            np.testing.assert_equal(getattr(result, name), result[i])
    assert (a.countevals, a.countiter) == (b.result.evaluations, b.result.iterations) == (18, 3)
    assert (a.best.f, b.result.fbest) == (f(a.best.x), f(b.result.xbest))
    np.testing.assert_allclose(theirs().stds, ours().result.stds, rtol=1e-3)


def test_optimize_takes_the_same_arguments(es):
    seen = []
    es.optimize(f, iterations=4, args=(1,), callback=lambda es: seen.append(es.result.iterations))
    assert seen == [1, 2, 3, 4]
    assert es.result.fbest == f(es.result.xbest, 1)


def test_assigning_to_mean_and_sigma(es):
    es.mean = np.array([5.0, 6, 7])
    es.mean += 1
    es.sigma = 2e-3
    es.sigma *= 0.5
    X = np.array(es.ask(500))
    agree(X.mean(axis=0), at=[6, 7, 8], atol=2e-4)
    agree(X.std(axis=0), at=1e-3)


def test_the_mean_is_a_copy():
    es = ours()
    es.mean[:] = 5
    assert es.mean.tolist() == X0


def test_an_injected_point_is_among_the_next_rows():
    a, b = theirs().optimize(f, iterations=1), ours().optimize(f, iterations=1)
    a.inject([BEST], force=True)
    b.inject([BEST])
    for es in (a, b):
        assert min(map(f, es.ask())) < 1e-20


def test_known_values_move_the_search():
    a, b = theirs(), ours()
    X = np.random.default_rng(0).normal(BEST, 0.3, (10 * a.popsize, 3))
    values = [f(x) for x in X]
    a.feed_for_resume(list(X), values)
    b.inject(X, values)
    for es in (a, b):
        assert es.result.fbest == min(values)
        assert f(es.optimize(f, iterations=1).mean) < f(X0) / 4


def test_resuming():
    a, b = theirs().optimize(f, iterations=3), ours().optimize(f, iterations=3)
    b.save("es.npz")
    for es in (
        pickle.loads(a.pickle_dumps()),
        pickle.loads(pickle.dumps(b)),
        gcmc_opt.load("es.npz"),
    ):
        assert es.result.iterations == 3
        agree(es.optimize(f).result.xbest)


def test_restarts_double_the_population():
    x, a = cma.fmin2(f, X0, SIGMA0, options(popsize=6), restarts=1)
    b = ours(popsize=6, restarts=1).optimize(f)
    agree(x, b.result.xbest)
    assert a.popsize == b.popsize == 12


def test_constraints_have_the_same_sign():
    def g(x):
        return [x[0] - 1]

    x, _ = cma.fmin_con2(f, X0, SIGMA0, g, options=options())
    agree(x, ours().optimize(f, constraints=g).result.xbest, at=[1, *BEST[1:]])


def test_a_function_of_many_rows():
    def many(X):
        return [f(x) for x in X]

    x, _ = cma.fmin2(None, X0, SIGMA0, options(), parallel_objective=many)
    agree(x, ours().optimize(many, vectorized=True).result.xbest)


def test_workers():
    a = theirs().optimize(cma.ff.sphere, iterations=40, n_jobs=2)
    b = ours().optimize(cma.ff.sphere, iterations=40, workers=2)
    agree(a.result.xbest, b.result.xbest, at=0, atol=1e-2)


def test_printing_every_tenth_generation(capsys):
    for run in (
        lambda: theirs().optimize(f, iterations=20, verb_disp=10),
        lambda: ours().optimize(f, iterations=20, callback=lambda es: es.disp(10)),
    ):
        run()
        assert {"10", "20"} <= set(capsys.readouterr().out.split())


def test_the_budget_and_raising_it():
    a, b = theirs(maxfevals=40, popsize=6), ours(max_evaluations=40, popsize=6)
    assert (a.optimize(f).result.evaluations, b.optimize(f).result.evaluations) == (42, 36)
    a.opts.set({"maxfevals": 70})
    b.max_evaluations = 70
    assert (a.optimize(f).result.evaluations, b.optimize(f).result.evaluations) == (72, 66)


def test_ways_to_end_a_run():
    def done(es):
        return es.result.iterations == 3

    assert theirs(maxiter=3).optimize(f).countiter == 3
    assert theirs(termination_callback=lambda es: es.countiter == 3).optimize(f).countiter == 3
    assert ours().optimize(f, callback=done).result.iterations == 3
    a, b = theirs(ftarget=0.01).optimize(f), ours(target=0.01).optimize(f)
    assert (a.stop(), b.stop()) == ({"ftarget": 0.01}, {"target": 0.01})


@pytest.mark.parametrize(
    ("their", "our", "reason", "at"),
    [
        ({"bounds": [0, [1, 9, 9]]}, {"bounds": (0, [1, 9, 9])}, None, [1, 0, 2.2]),
        ({"CMA_diagonal": True}, {"diagonal": True}, None, BEST),
        ({"integer_variables": [2]}, {"integer_variables": [2]}, None, [1.3, -0.6, 2]),
        ({"tolx": 1e-4}, {"tolx": 1e-4}, "tolx", BEST),
        ({"tolfun": 1e-6}, {"tolfun": 1e-6}, "tolfun", BEST),
    ],
)
def test_options_with_the_same_meaning(their, our, reason, at):
    start = [0.5, 1.0, 1.0]
    for es in cma.CMAEvolutionStrategy(start, SIGMA0, options(**their)), ours(start, **our):
        agree(es.optimize(f).result.xbest, at=at, atol=1e-3)
        assert reason is None or reason in es.stop()


def test_a_standard_deviation_for_each_coordinate():
    stds = [1, 10, 0.01]
    for es in theirs(CMA_stds=stds), ours(sigma0=SIGMA0 * np.array(stds)):
        np.testing.assert_allclose(np.std(es.ask(1000), axis=0), [0.4, 4, 0.004], rtol=0.1)


def test_fixed_variables():
    x0, lower, upper = list(X0), [None] * 3, [None] * 3
    x0[1] = lower[1] = upper[1] = 7.0
    for es in theirs(fixed_variables={1: 7.0}), ours(x0, bounds=(lower, upper)):
        assert {x[1] for x in es.ask()} == {7.0}
        agree(es.optimize(f).result.xbest, at=[1.3, 7, 2.2])


def test_the_model_the_noise_and_the_sign():
    x, _ = cma.fmin_lq_surr2(f, X0, SIGMA0, options(ftarget=1e-9))
    agree(x, ours(maximize=True).optimize(lambda x: -f(x)).result.xbest)
    rng = np.random.default_rng(0)

    def noisy(x):
        return f(x) + 0.1 * rng.normal()

    handler = cma.NoiseHandler(3)
    _, a = cma.fmin2(noisy, X0, SIGMA0, options(maxfevals=1000), noise_handler=handler)
    b = ours(max_evaluations=1000).optimize(noisy)
    agree(a.result.xfavorite, b.result.xfavorite, atol=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GCMC(X0, 1, maxfevals=100), "'maxfevals': write max_evaluations="),
        (lambda: GCMC(X0, 1, {"ftarget": 0, "seed": 1}), "write target=.*\n.*write seed="),
        (lambda: GCMC(X0, 1, inopts={"maxiter": 5}), "not as a dict.\n.*iterations= to optimize"),
        (lambda: GCMC(X0, 1, cma.CMAOptions()), "'CMA_stds': .* sigma0 times"),
        (lambda: GCMC(X0, 1, max_evaluation=9), "did you mean max_evaluations="),
        (lambda: GCMC(X0, 1, CMA_elitist=True), "no such option"),
        (lambda: GradientES(X0, 1, CMA_diagonal=True), "GradientES got .*\n.*no such option"),
        (lambda: BernoulliES([0.5], {"maxfevals": 9}), "write max_evaluations="),
    ],
)
def test_cmas_names_are_answered_with_ours(call, message):
    with pytest.raises(TypeError, match=message):
        call()

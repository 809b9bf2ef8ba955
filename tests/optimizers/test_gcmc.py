"""GCMC on the problems that people bring."""

import tracemalloc

import numpy as np
import pytest
from scipy.stats import ortho_group

from gcmc_opt import GCMC
from gcmc_opt.optimizers.gcmc import distribution
from gcmc_opt.optimizers.gcmc.shapes import DiagonalShape
from gcmc_opt.space.space import Space

FORMS = {"default": {}, "plain": {"model": False}, "diagonal": {"diagonal": True}}
each = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def sphere(X):
    return ((X - 1) ** 2).sum(axis=-1)


def solve(f, x0, sigma0=1.0, **options):
    opt = GCMC(x0, sigma0, **{"seed": 0, "max_evaluations": 30_000} | options)
    return opt.optimize(f, vectorized=True).result


def test_a_sweep_is_one_orthogonal_basis_of_mirrored_pairs():
    opt, steps = GCMC(np.zeros(12), 1, popsize=7, model=False, seed=0), []
    for _ in range(4):
        X = opt.ask()
        np.testing.assert_array_equal(X[:3], -X[3:6])
        np.testing.assert_array_equal(X[6], 0)
        steps += list(X[:3] / np.linalg.norm(X[0]))
        opt.tell(X, np.zeros(7))  # a plateau leaves the mean and the shape alone
    np.testing.assert_allclose(np.array(steps) @ np.array(steps).T, np.eye(12), atol=1e-12)


@pytest.mark.parametrize("model", [True, False])
def test_the_samples_take_the_shape_of_a_rotated_ellipsoid(model):
    M = np.logspace(0, 3, 6)[:, None] * ortho_group.rvs(6, random_state=0)
    opt = GCMC(np.ones(6), 1, model=model, target=1e-12, seed=0)
    opt.optimize(lambda x: ((M @ x) ** 2).sum())
    assert "target" in opt.stop()
    assert np.linalg.cond(M @ opt._start.shared.distribution.shape.A) < (100 if model else 5)


def test_the_diagonal_form_learns_the_scales():
    scales = np.logspace(0, 3, 40)
    result = solve(lambda X: sphere(X * scales), np.zeros(40), diagonal=True, target=1e-9)
    assert result.fbest <= 1e-9
    assert np.corrcoef(np.log(result.stds), -np.log(scales))[0, 1] > 0.95


@pytest.mark.parametrize("function", [1, 8, 10, 13])
def test_it_needs_under_two_thirds_of_cmas_evaluations(function):
    pytest.importorskip("cocoex")
    from benchmarks.functions import conditions, measures, problem, runs, solvers

    keys = [problem.Key(function, 5, instance) for instance in (4, 5, 6)]
    peer, ours = (
        [[runs.run(solver, *conditions.BBOB, key) for key in keys]]
        for solver in (solvers.CMA, solvers.GCMC)
    )
    assert measures.speed_up(peer, ours).value > 1.5


@each
@pytest.mark.parametrize("d", [1, 2, 7])
@pytest.mark.parametrize("popsize", [None, 2, 3, 4, 9, 100, 101])
def test_any_dimension_and_population(form, d, popsize):
    result = solve(sphere, np.full(d, -2.0), popsize=popsize, target=1e-10, **form)
    assert result.fbest <= 1e-10


@each
def test_units_that_differ_by_1e12(form):
    units = np.logspace(-6, 6, 5)
    result = solve(lambda X: sphere(X / units), 3 * units, units, **form)
    np.testing.assert_allclose(result.xbest / units, 1, atol=1e-8)


@each
@pytest.mark.parametrize("sigma0", [1e-8, 1e6])
def test_a_sigma0_that_is_far_off(form, sigma0):
    assert solve(sphere, np.zeros(5), sigma0, target=1e-9, **form).fbest <= 1e-9


@each
@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_extreme_values(form, scale):
    result = solve(lambda X: scale * (1 + sphere(X)), np.zeros(5), **form)
    np.testing.assert_allclose(result.xbest, 1, atol=1e-5)
    assert list(result.stop) == ["converged"]


@each
@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("x0", [0.5, -0.8], ids=["beside", "within"])
def test_a_region_of_failures(form, failure, x0):
    def f(X):
        return np.where((X[:, :2] < 0).any(axis=1), failure, sphere(X))

    assert 0 <= solve(f, np.full(4, x0), 0.5, target=1e-9, **form).fbest <= 1e-9


@each
def test_whole_generations_may_fail(form):
    opt = GCMC(np.zeros(5), 1, target=1e-9, max_evaluations=9000, seed=0, **form)
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, sphere(X) * (np.nan if opt.result.iterations % 10 < 3 else 1))
    assert "target" in opt.stop()


@each
def test_it_leaves_a_plateau_and_descends_steps(form):
    result = solve(lambda X: np.floor(sphere(X / 9 + 0.5) * 5), np.zeros(3), 0.01, **form)
    assert result.fbest == 0


@each
def test_under_noise_the_mean_goes_on_improving(form):
    errors = np.zeros((3, 2))
    for seed in range(3):
        rng, opt = np.random.default_rng(seed), GCMC(np.zeros(8), 1, seed=seed, **form)
        for stage, budget in enumerate([1000, 10_000]):
            opt.max_evaluations = budget
            opt.optimize(lambda X, rng=rng: sphere(X) + rng.normal(size=len(X)), vectorized=True)
            assert list(opt.stop()) == ["max_evaluations"]
            errors[seed, stage] = sphere(opt.mean)
    early, late = errors.mean(axis=0)
    assert late < min(early / 2, 0.05)  # the noise is 1, and the theory's factor is 4.6


@each
@pytest.mark.parametrize(
    ("f", "reason"),
    [
        (sphere, "converged"),
        (lambda X: sphere(X) + 100, "converged"),
        (lambda X: np.ones(len(X)), "flat"),
        (lambda X: X[:, 0], "diverging"),
        (lambda X: np.full(len(X), np.nan), "failed"),
        (lambda X: np.random.default_rng(abs(hash(X[0, 0]))).random(len(X)), "stalled"),
    ],
)
def test_stop_names_the_reason(form, f, reason):
    assert list(solve(f, np.zeros(4), **form).stop) == [reason]


def test_restarts_grow_the_population_and_keep_the_best():
    def rastrigin(X):
        return (X**2 + 10 - 10 * np.cos(2 * np.pi * X)).sum(axis=-1)

    once = solve(rastrigin, np.full(4, 3.0), 2)
    opt, sizes, best = GCMC(np.full(4, 3.0), 2, restarts=6, seed=0), set(), np.inf
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, rastrigin(X))
        sizes.add(len(X) // 2)
        best = min(best, rastrigin(X).min())
    assert sorted(sizes) == [min(sizes) * 2**k for k in range(7)]
    assert opt.result.fbest == best < 1e-8 < once.fbest


def test_memory_is_linear_in_a_large_dimension():
    x0 = np.zeros(200_000)
    tracemalloc.start()
    opt = GCMC(x0, 0.01, seed=0).optimize(lambda x: x.sum(), iterations=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert opt.mean.sum() < 0
    assert peak < 5 * opt.ask().nbytes


@pytest.mark.parametrize(("d", "fade"), [(30, 1), (120, 0.5), (400, 0.4)])
def test_sigma_fades_by_a_bounded_factor_in_many_dimensions(monkeypatch, d, fade):
    constants = distribution.constants
    # With endless damping the path has no say, and the fade is all that is left.
    monkeypatch.setattr(
        distribution, "constants", lambda *size: constants(*size)._replace(ds=np.inf)
    )
    rng = np.random.default_rng(0)
    state = distribution.Distribution(
        Space(None, np.zeros(0, int)),
        np.zeros(d),
        np.ones(d),
        DiagonalShape(d, 10, "sweep"),
        False,
    )
    for _ in range(2 * d):
        state.update(state.draw(rng, 10), rng.random(20))
    assert state.sigma == pytest.approx(fade, rel=1e-4)


def test_a_sigma0_that_is_too_small_outgrows_the_fade():
    assert solve(sphere, np.zeros(200), 1e-4, target=1e-6).fbest <= 1e-6


@pytest.mark.parametrize(("d", "patience"), [(10, 8), (200, 20)])
def test_the_first_noise_probe_waits_for_a_whole_sweep(d, patience):
    opt, probes = GCMC(np.zeros(d), 1, popsize=20, model=False, seed=0), []
    for generation in range(patience + 3):
        X = opt.ask()
        if (X[-1] == X[-2]).all():
            probes.append(generation)
        opt.tell(X, generation + np.linspace(0, 1, 20))  # only the first median is a record
    assert probes == [1 + patience]

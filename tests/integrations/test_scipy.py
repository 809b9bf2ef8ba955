import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning, rosen

from gcmc_opt.integrations.scipy import gcmc


def sphere(x, centre=0.0):
    return np.sum((x - centre) ** 2)


def minimize(f, x0, options=None, **arguments):
    return optimize.minimize(
        f, x0, method=gcmc, options={"seed": 0, **(options or {})}, **arguments
    )


class Watched:
    def __init__(self, f=sphere):
        self.f, self.points, self.values = f, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.values.append(self.f(x))
        return self.values[-1]


def test_rosenbrock_gives_a_full_result():
    f = Watched(rosen)
    result = minimize(f, [-1.2, 1])
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)
    assert result.fun == rosen(result.x) == min(f.values)
    assert result.nfev == len(f.values) > result.nit > 0
    assert result.message in repr(result)


def test_no_option_is_required():
    result = optimize.minimize(sphere, 0, args=3.0, method=gcmc)
    assert result.x == pytest.approx([3], abs=1e-4)


def test_the_seed_decides_the_run():
    a, b, c = (minimize(rosen, [0, 0], {"seed": seed, "maxiter": 9}).fun for seed in (1, 1, 2))
    assert a == b != c


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (3, None), (None, None)],
        np.array([(-np.inf, 1), (3, np.inf), (-np.inf, np.inf)]),
        Bounds([-np.inf, 3, -9], [1, np.inf, 9]),
        Bounds([1, 3, -1e20], [1, 4, 1e20]),
    ],
)
def test_bounds_agree_with_lbfgsb_and_are_never_left(bounds):
    f = Watched(lambda x: sphere(x, 2))
    expected = optimize.minimize(f.f, [1, 3.5, 0], bounds=bounds).x
    result = minimize(f, [1, 3.5, 0], bounds=bounds, tol=1e-7)
    np.testing.assert_allclose(result.x, expected, atol=1e-4)
    assert all(x[0] <= 1 and x[1] >= 3 for x in f.points)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [([(0, 1), (3, 4)], [1, 3]), (Bounds(-1, 1), [1, 1]), ([(-1, 1)], [1, 1])],
)
def test_two_pairs_are_pairs_and_one_is_for_all(bounds, expected):
    result = minimize(sphere, np.subtract(expected, [0.5, 0]), args=2, bounds=bounds, tol=1e-6)
    np.testing.assert_allclose(result.x, expected, atol=1e-4)


def test_a_start_outside_the_bounds_is_moved_inside():
    f = Watched()
    with pytest.warns(OptimizeWarning, match="outside the bounds") as caught:
        minimize(f, [5, 0.5], {"maxiter": 1}, bounds=[(0, 1)] * 2)
    assert f.points[0].tolist() == [1, 0.5]
    assert caught[0].filename == __file__


def test_bounds_that_fix_everything():
    result = minimize(sphere, [1, 2], bounds=[(1, 1), (2, 2)])
    assert (result.success, result.fun, result.nfev, result.nit) == (True, 5, 1, 0)


@given(st.integers(1, 30), st.integers(2, 9))
def test_maxfev_is_met_exactly(maxfev, popsize):
    f = Watched()
    result = minimize(f, [1, 2, 3], {"maxfev": maxfev, "popsize": popsize})
    assert result.nfev == len(f.values) == maxfev
    assert result.nit == (maxfev - 1) // popsize
    assert (result.success, result.status, result.fun) == (False, 1, min(f.values))


@pytest.mark.parametrize("maxiter", [0, 3])
def test_maxiter(maxiter):
    result = minimize(sphere, [1, 2], {"maxiter": maxiter, "maxfev": np.inf})
    assert (result.success, result.status, result.nit) == (False, 2, maxiter)


def test_tol_trades_digits_for_evaluations():
    loose, tight = (minimize(sphere, [1, 2, 3], tol=tol) for tol in (1e-2, 1e-8))
    assert loose.success
    assert loose.nfev < tight.nfev
    assert np.abs(loose.x).max() < 0.1
    assert np.abs(tight.x).max() < 1e-7


def test_tol_is_not_met_by_small_units_alone():
    result = minimize(lambda x: sphere(x * 1e9, 1), [0, 0], {"sigma0": 1e-9}, tol=1e-6)
    assert result.fun < 1e-5


def test_sigma0_sets_the_first_steps():
    f = Watched()
    minimize(f, [0, 0], {"sigma0": [1e-3, 1e3], "maxiter": 1, "popsize": 200})
    np.testing.assert_allclose(np.std(f.points, axis=0), [1e-3, 1e3], rtol=0.3)


def test_both_forms_of_callback():
    points, results = [], []
    old = minimize(sphere, [1, 2], {"maxiter": 4}, callback=points.append)

    def callback(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 4:
            raise StopIteration

    new = minimize(sphere, [1, 2], callback=callback)
    np.testing.assert_array_equal(points, [result.x for result in results])
    assert [result.fun for result in results] == [sphere(x) for x in points]
    assert (new.success, new.status, new.nit, new.fun) == (False, 99, 4, old.fun)


def test_functions_and_callbacks_may_overwrite_their_argument():
    def f(x):
        value, x[:] = sphere(x, 1), 7
        return np.array([value])

    result = minimize(f, [0, 0], tol=1e-6, callback=lambda x: x.fill(9))
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_a_start_without_a_value():
    result = minimize(lambda x: sphere(x, 1) if x[0] > 0 else np.nan, [0, 0], tol=1e-6)
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("f", [lambda x: np.nan, lambda x: x[0]], ids=["no value", "no minimum"])
def test_hopeless_searches_are_no_success(f):
    result = minimize(f, [0, 0])
    assert (result.success, result.status) == (False, 3)


def test_as_the_local_search_of_basinhopping():
    local = {"method": gcmc, "tol": 1e-5, "options": {"seed": 0}}
    result = optimize.basinhopping(sphere, [1, 2], niter=1, minimizer_kwargs=local, rng=0)
    assert result.fun < 1e-8


@pytest.mark.parametrize("seed", range(8))
def test_a_fit_whose_parameters_differ_in_scale(seed):
    t = np.linspace(77, 790, 14)

    def misfit(x):
        with np.errstate(over="ignore"):
            return sphere(x[0] * np.expm1(-x[1] * t), 239 * np.expm1(-0.00055 * t))

    result = minimize(misfit, [500, 1e-4], {"seed": seed})
    assert result.success
    np.testing.assert_allclose(result.x, [239, 0.00055], rtol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_success_is_at_a_local_minimum_even_if_the_search_strays(seed):
    def rastrigin(x):
        return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))

    result = minimize(rastrigin, [0.05, 0.05], {"seed": seed}, bounds=[(-5.12, 5.12)] * 2)
    assert result.success
    np.testing.assert_allclose(result.x, optimize.minimize(rastrigin, result.x).x, atol=1e-5)


@pytest.mark.parametrize("tiny", [1e-300, 1e-14, 1e-9])
def test_a_start_near_zero_does_not_freeze_its_coordinate(tiny):
    result = minimize(lambda x: sphere(x, 3) + 1, [1, tiny], tol=1e-7)
    assert result.success
    np.testing.assert_allclose(result.x, 3, atol=1e-4)


@pytest.mark.parametrize("maxfev", [1999, 2000])
def test_under_noise_x_is_the_mean_and_not_the_luckiest_point(maxfev):
    rng = np.random.default_rng(0)
    f = Watched(lambda x: sphere(x) + rng.normal())
    result = minimize(f, np.ones(5), {"maxfev": maxfev})
    assert sphere(result.x) < sphere(f.points[np.argmin(f.values)]) / 2
    assert (result.fun, result.x.tolist()) == (f.values[-1], f.points[-1].tolist())
    assert result.nfev == len(f.values) <= maxfev


def test_what_goes_unused_is_warned_of():
    with pytest.warns(RuntimeWarning, match="jac") as caught:
        result = minimize(lambda x: (sphere(x), 2 * x), [1, 2], {"maxiter": 0}, jac=True)
    assert (result.fun, caught[0].filename) == (5, __file__)
    with pytest.warns(OptimizeWarning, match="Unknown solver options: maxfun"):
        minimize(sphere, [1, 2], {"maxiter": 0, "maxfun": 3})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1)] * 3}, r"2 \(low, high\) pairs"),
        ({"bounds": (0, 1)}, r"2 \(low, high\) pairs"),
        ({"bounds": [(0, 1), (1, 0)]}, r"bounds\[1\]"),
        ({"bounds": [(0, np.nan)] * 2}, "each bound"),
        ({"tol": -1}, "tol"),
        ({"callback": 3}, "callback"),
        ({"options": {"maxfev": 0}}, "maxfev"),
        ({"options": {"sigma0": 0}}, "sigma0"),
    ],
)
def test_bad_arguments_cost_no_evaluation(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(pytest.fail, [0, 0], **arguments)

"""SciPy's ways of calling `least_squares` and `curve_fit`, checked against SciPy."""

import inspect

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import OptimizeWarning

from gcmc_opt.integrations.scipy import curve_fit, least_squares

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
T = np.linspace(0, 4, 40)
DATA = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * RNG.normal(size=40)
SIGMA = RNG.uniform(0.03, 0.1, 40)
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def model(t, height, rate, base):
    return height * np.exp(-rate * t) + base


def model_jac(t, height, rate, base):
    return np.column_stack([np.exp(-rate * t), -height * t * np.exp(-rate * t), np.ones_like(t)])


def residuals(p, t=T, data=DATA):
    return model(t, *p) - data


def jacobian(p, t=T, data=DATA):
    return model_jac(t, *p)


@pytest.mark.parametrize("ours", [least_squares, curve_fit])
def test_the_arguments_are_in_scipys_order(ours):
    theirs = list(inspect.signature(getattr(optimize, ours.__name__)).parameters)
    assert list(inspect.signature(ours).parameters)[: len(theirs)] == theirs


@pytest.mark.parametrize("jac", ["2-point", "3-point", jacobian])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), optimize.Bounds(0, [2.3, 5, 5])])
@pytest.mark.parametrize(
    "loss",
    [
        "linear",
        "soft_l1",
        "huber",
        "cauchy",
        "arctan",
        lambda z: np.array([z / (1 + z), (1 + z) ** -2, -2 / (1 + z) ** 3]),
    ],
)
def test_the_result_is_scipys(jac, bounds, loss):
    data, calls = DATA + (np.arange(40) % 9 == 4), []
    options = {"loss": loss, "f_scale": 0.2, "args": (T,), "kwargs": {"data": data}}
    theirs = optimize.least_squares(residuals, [2, 1, 0.6], jac, bounds, **options, **TIGHT)

    def counted(p, t, data):
        calls.append(p)
        return residuals(p, t, data)

    ours = least_squares(counted, [2, 1, 0.6], jac, bounds, **options)
    assert ours.keys() - theirs.keys() == {"covariance", "stderr", "noise"}
    assert (ours.success, ours.nfev) == (True, len(calls))
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-8)
    for field in ("x", "fun", "jac", "grad", "optimality", "active_mask"):
        np.testing.assert_allclose(ours[field], theirs[field], atol=3e-4, err_msg=field)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lm"},
        {"x_scale": "jac"},
        {"x_scale": [1e-6, 1, 1e6]},
        {"diff_step": 1e-4},
        {"ftol": None, "xtol": None, "gtol": None},
        {"jac": lambda p: sparse.csr_array(jacobian(p))},
        {"bounds": ([0, None, 0], None), "seed": None, "tr_options": {}, "workers": None},
    ],
)
def test_options_leave_the_answer_alone(options):
    fit = least_squares(residuals, [1, 1, 1], **options)
    assert fit.success
    np.testing.assert_allclose(fit.x, optimize.least_squares(residuals, [1] * 3).x, rtol=1e-5)


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_x_scale_gives_proportions(size):
    with pytest.warns(OptimizeWarning, match="do not determine"):
        fit = least_squares(lambda x: x.sum() - 14, [0, 0, 0], x_scale=size * np.array([1, 2, 3]))
    np.testing.assert_allclose(fit.x, [1, 4, 9], rtol=1e-6)  # the nearest root, in those scales


def test_a_users_jacobian_saves_calls_and_a_wrong_one_is_named():
    right = least_squares(residuals, [1, 1, 1], jacobian)
    assert right.nfev < 15
    for factor in (-1, 2):
        with pytest.warns(OptimizeWarning, match=r"jac is not the slope of fun by x\[1\],"):
            fit = least_squares(residuals, [1, 1, 1], lambda p, f=factor: jacobian(p) * [1, f, 1])
        np.testing.assert_allclose([fit.x, fit.stderr], [right.x, right.stderr], rtol=1e-3)


def test_equal_bounds_fix_a_parameter():
    fit = least_squares(residuals, [1, 1.3, 1], bounds=([0, 1.3, 0], [9, 1.3, 9]))
    x, covariance = optimize.curve_fit(lambda t, a, b: model(t, a, 1.3, b), T, DATA)
    np.testing.assert_allclose(fit.x, [x[0], 1.3, x[1]], rtol=1e-6)
    np.testing.assert_allclose(fit.covariance[::2, ::2], covariance, rtol=1e-4)
    assert fit.stderr[1] == 0


def test_the_callback(capsys):
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        if intermediate_result.nit == 2:
            raise StopIteration

    fit = least_squares(residuals, [1, 1, 1], callback=callback, verbose=2)
    assert (fit.status, fit.success, [each.nit for each in seen]) == (-2, False, [1, 2])
    np.testing.assert_array_equal([seen[-1].fun, fit.fun], [residuals(fit.x)] * 2)
    assert seen[0].cost > seen[1].cost == fit.cost and seen[0].nfev < seen[1].nfev
    assert len(capsys.readouterr().out.splitlines()) == 4


def test_every_budget_is_kept():
    whole, first = least_squares(residuals, [1, 1, 1]), residuals([1, 1, 1])
    for budget in range(4, whole.nfev + 4):
        fit = least_squares(residuals, [1, 1, 1], max_nfev=budget)
        assert fit.nfev <= budget and fit.cost <= first @ first / 2
        np.testing.assert_allclose(fit.jac, jacobian(fit.x), atol=2e-3)
        if fit.success:
            assert fit.cost == pytest.approx(whole.cost, rel=1e-7)
        else:
            assert (fit.status, fit.nfev) == (0, budget) and np.isnan(fit.stderr).all()
    assert fit.success


def test_a_function_may_reuse_its_arrays():
    out = np.empty(40)

    def in_place(p):
        out[:], p[:] = residuals(p), 0
        return out

    fits = least_squares(in_place, [1, 1, 1]), least_squares(residuals, [1, 1, 1])
    np.testing.assert_array_equal(*(fit.x for fit in fits))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"jac": "cs"}, "jac"),
        ({"jac": lambda p: jacobian(p).T}, r"jac must return .* \(40, 3\)"),
        ({"jac_sparsity": np.ones((40, 3))}, "jac_sparsity"),
        ({"tr_solver": "lsmr"}, "tr_solver"),
        ({"tr_options": {"regularize": True}}, "tr_options"),
        ({"workers": 2}, "workers"),
        ({"method": "newton"}, "method"),
        ({"loss": "hubert"}, "did you mean 'huber'"),
        ({"loss": lambda z: z}, "loss must return"),
        ({"f_scale": 0}, "f_scale"),
        ({"x_scale": [1, 2]}, "x_scale"),
        ({"restarts": -1}, "restarts"),
        ({"names": "ab"}, "names"),
        ({"bounds": (2, 3)}, "outside"),
        ({"bounds": (1, 1)}, "nothing to fit"),
        ({"nothing": 1}, "nothing"),
        ({"fun": lambda p: p * np.nan}, "not finite at x0"),
        ({"fun": lambda p: np.ma.array(residuals(p), mask=T > 3)}, "masked"),
        ({"fun": lambda p: p * 1j}, "real and imaginary"),
        ({"fun": lambda p: np.ones((2, 2))}, "vector"),
        ({"fun": lambda p: np.ones(3 + (p[0] != 1))}, "vector of 3"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        least_squares(**{"fun": residuals, "x0": [1, 1, 1]} | options)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize(
    "sigma", [None, 0.05, SIGMA, np.outer(SIGMA, SIGMA) * np.exp(-10 * np.abs(T - T[:, None]))]
)
@pytest.mark.parametrize("options", [{}, {"jac": model_jac}, {"bounds": (0, [2.3, np.inf, 5])}])
def test_curve_fit_is_scipys(sigma, absolute, options):
    given = model, list(T), DATA, None, sigma, absolute
    theirs = optimize.curve_fit(*given, bounds=options.get("bounds", (-9, 9)), ftol=1e-14)
    ours = curve_fit(*given, **options)
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-5)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3)


@pytest.mark.parametrize("shape", [(1, 3), (3, 1)])
def test_curve_fit_takes_a_start_as_a_row_or_a_column(shape):
    ours, theirs = (fit(model, T, DATA, np.ones(shape)) for fit in (curve_fit, optimize.curve_fit))
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-5)


def test_curve_fit_with_gaps_and_two_predictors():
    x, y = np.array([T, np.sin(T)]), DATA.copy()
    x[1, 3] = y[7] = np.nan
    given = lambda x, a, b, c: model(x[0], a, b, c * x[1]), x, y, [1, 1, 1], SIGMA
    ours, theirs = (
        fit(*given, nan_policy="omit", full_output=True) for fit in (curve_fit, optimize.curve_fit)
    )
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-4)
    np.testing.assert_allclose(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-3)
    for policy in (None, "raise"):
        with pytest.raises(ValueError, match="must be finite"):
            curve_fit(*given, nan_policy=policy)


def test_curve_fit_leaves_out_points_of_infinite_sigma():
    ours = curve_fit(model, T, DATA, sigma=np.where(T < 2, 1, np.inf))
    theirs = optimize.curve_fit(model, T[T < 2], DATA[T < 2])
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3)


def test_curve_fit_takes_an_image_but_not_its_transpose():
    x, image = T.reshape(5, 8), DATA.reshape(5, 8)
    np.testing.assert_array_equal(curve_fit(model, x, image)[0], curve_fit(model, x, DATA)[0])
    with pytest.raises(ValueError, match=r"like ydata, \(5, 8\); got \(8, 5\)"):
        curve_fit(model, x.T, image)


def test_curve_fit_says_what_is_wrong():
    with pytest.warns(OptimizeWarning, match="do not determine height, gain:") as caught:
        curve_fit(lambda t, height, gain, rate: model(t, height * gain, rate, 0.5), T, DATA)
    assert caught[0].filename == __file__
    with pytest.warns(OptimizeWarning, match="no more data than parameters"):
        curve_fit(model, T[::15], DATA[::15])
    with pytest.raises(RuntimeError, match="not found: The maximum number"):
        curve_fit(model, T, DATA, maxfev=10)
    for options, cause in [
        ({"f": lambda t, *p: t}, "give p0"),
        ({"ydata": DATA[1:]}, "like ydata"),
        ({"ydata": DATA * 1j}, "real and imaginary"),
        ({"ydata": []}, "empty"),
        ({"sigma": SIGMA[1:]}, "sigma must be"),
        ({"sigma": 0 * SIGMA}, "zero"),
        ({"sigma": -np.eye(40)}, "positive definite"),
        ({"epsfcn": 1e-6}, "epsfcn"),
        ({"bounds": (0, [1, 2])}, "bounds"),
    ]:
        with pytest.raises(ValueError, match=cause):
            curve_fit(**{"f": model, "xdata": T, "ydata": DATA} | options)


def test_a_start_outside_the_bounds_is_named_as_curve_fit_takes_it():
    with pytest.raises(ValueError, match=r"p0\[1\] = 5.0 lies outside"):
        curve_fit(lambda t, a, b: a * t + b, [0, 1, 2], [0, 1, 2], p0=[1, 5], bounds=(0, 2))

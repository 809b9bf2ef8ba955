"""What `least_squares` finds, and whether its verdict and its error bars can be trusted."""

import math
import warnings

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import solve_ivp
from scipy.optimize import OptimizeWarning

from benchmarks.fits import everyday, families
from benchmarks.fits.entrants import OURS, stderr
from gcmc_opt.integrations.scipy import least_squares

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(0, 5, 40)
LINE, PEAKS = np.linspace(655.8, 656.8, 80), np.linspace(90, 130, 120)


def peak(x, a, c, w):
    return a * np.exp(-(((x - c) / w) ** 2) / 2)


def line(p):
    return p[0] * T + p[1]


def decay(p):
    return p[0] * np.exp(-p[1] * T)


def misfit(model, truth, noise, seed=0):
    curve = model(np.array(truth, float))
    data = curve + noise * np.random.default_rng(seed).normal(size=len(curve))
    return lambda p: model(p) - data


def reference(residuals, truth, **options):
    fit = optimize.least_squares(residuals, truth, **everyday.TIGHT, **options)
    return fit.x, stderr(fit)


def assert_agrees(fit, x, errors, within=0.01):
    assert fit.success, fit.message
    np.testing.assert_allclose((fit.x - x) / errors, 0, atol=within)
    np.testing.assert_allclose(fit.stderr, errors, rtol=min(within, 0.05))


DECAY = misfit(decay, (3, 0.7), 0.02)
BEST, ERRORS = reference(DECAY, (3, 0.7))


@pytest.mark.parametrize(
    ("model", "truth", "start", "noise", "options"),
    [
        (lambda p: peak(LINE, *p), (2, 656.3, 0.05), (1.5, 656.325, 0.065), 0.02, {}),
        (line, (2, 3), (1, 1e-10), 0.05, {}),
        (line, (2, 3), (1e-300, 1e-30), 0.05, {}),
        (line, (7e8, 2e8), (1, 1), 1e6, {}),
        (line, (7e28, 2e28), (1, 0), 1e26, {}),
        (lambda p: 1e-9 * p[0] * T + p[1], (2e9, 3), (1e9, 1), 0.05, {"x_scale": 1.0}),
        (
            lambda p: peak(PEAKS, *p[:2], 3) + peak(PEAKS, *p[2:], 3),
            (2, 104, 1, 116),
            (1.5, 105, 1.5, 115),
            0.02,
            {},
        ),
        (decay, (3, 0.7), (0, 0), 0.02, {}),
        (decay, (3, 0.7), (0, 0), 0.02, {"bounds": (0, 9)}),
    ],
)
def test_scales_come_from_the_residuals(model, truth, start, noise, options):
    residuals = misfit(model, truth, noise)
    fit = least_squares(residuals, start, **options)
    assert_agrees(fit, *reference(residuals, truth))
    assert fit.nfev < 100


@pytest.mark.parametrize("seed", range(25))
def test_units_and_origins_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    t, truth = np.linspace(0, 3, 60), np.array([2, 0.8, 9, 0.5, 1])
    residuals = misfit(
        lambda p: p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t + p[3]) + p[4], truth, 0.05
    )
    start = truth + 0.4 * rng.uniform(-1, 1, 5)
    units = rng.choice([-1, 1], 5) * 10 ** rng.uniform(-30, 30, 5)
    origins = np.where(rng.random(5) < 0.3, -start, 10 ** rng.uniform(-3, 8, 5))
    height = 10 ** rng.uniform(-30, 30)
    plain = least_squares(residuals, start)
    fit = least_squares(
        lambda x: height * residuals(x / units - origins), (start + origins) * units
    )
    fit.x, fit.stderr = fit.x / units - origins, fit.stderr / np.abs(units)
    assert_agrees(fit, plain.x, plain.stderr)
    assert fit.nfev < 300  # a poor guess at a step costs some calls


@pytest.mark.parametrize("height", [1e-140, 1e100, 1e150])
def test_residuals_of_any_size_whose_squares_are_floats(height):
    assert_agrees(least_squares(lambda p: height * DECAY(p), [1, 1]), BEST, ERRORS)


@pytest.mark.parametrize("height", [1e-160, 1e-200])
def test_residuals_whose_squares_underflow_get_a_warning(height):
    with pytest.warns(OptimizeWarning) as caught:
        least_squares(lambda p: height * DECAY(p), [1, 1])
    assert "underflow" in str(caught[0].message)


def test_a_start_with_huge_residuals_is_not_taken_for_a_minimum():
    years = np.linspace(1990, 2020, 40)
    growth = misfit(lambda p: p[0] * np.exp(p[1] * years), (5 * math.exp(-99.5), 0.05), 0.1)
    fit = least_squares(growth, [1, 0.1], max_nfev=400)
    assert fit.cost < 1e6 and (not fit.success or fit.x[1] == pytest.approx(0.05, abs=1e-3))


@pytest.mark.parametrize("precision", everyday.PRECISIONS)
def test_everyday_fits(precision):
    for key in everyday.keys(list(families.TUNING)[:10], [precision], seeds=[0, 1]):
        assert_is_right(key)


@pytest.mark.parametrize(
    "key", ["stretched decay/rough/0", "Planck/5 digits/1", "Planck/5 digits/7"]
)
def test_ripples_and_stairs_about_a_start_near_zero_or_far_from_it(key):
    assert_is_right(key)


def assert_is_right(key):
    run = everyday.run(OURS, key)
    assert run["solved"] and run["success"] and run["errors"] and run["calls"] < 300, (key, run)


@pytest.mark.parametrize(("dtype", "within"), [(np.float32, 0.01), (np.float16, 0.3)])
def test_a_model_in_low_precision(dtype, within):
    data = decay(BEST) - DECAY(BEST)
    fit = least_squares(
        lambda p: dtype(p[0]) * np.exp(-dtype(p[1]) * T.astype(dtype)) - data, [2, 1]
    )
    assert_agrees(fit, BEST, ERRORS, within)
    assert 0.01 < fit.noise / np.finfo(dtype).eps < 3


def test_a_large_offset():
    data = 1e9 + 0.5 * T + 0.01 * np.random.default_rng(0).normal(size=40)
    x, covariance = np.polyfit(T, data - 1e9, 1, cov=True)
    fit = least_squares(lambda p: line(p) - data, [0.4, 1e9])
    assert_agrees(fit, x + np.array([0, 1e9]), np.sqrt(covariance.diagonal()))
    np.testing.assert_allclose(fit.covariance, covariance, rtol=0.01)


def test_an_adaptive_solver_at_its_default_tolerance():
    """Its result jumps by more than the data's noise, and is smooth in between."""
    t, truth = np.linspace(0, 15, 25), [1.1, 0.4, 0.4, 0.1]

    def counts(p, **options):
        def change(_, u):
            return u[0] * (p[0] - p[1] * u[1]), u[1] * (p[3] * u[0] - p[2])

        return solve_ivp(change, (0, 15), [10, 5], t_eval=t, **options).y.ravel()

    data = counts(truth, rtol=1e-8) + np.random.default_rng(3).normal(0, 0.3, 50)
    exact = least_squares(lambda p: counts(p, rtol=1e-7) - data, truth)
    with warnings.catch_warnings(action="ignore"):
        fit = least_squares(lambda p: counts(p) - data, [1, 0.35, 0.45, 0.12])
    assert fit.success and fit.noise > 1e-3
    np.testing.assert_array_equal(fit.fun, counts(fit.x) - data)
    np.testing.assert_allclose((fit.x - exact.x) / exact.stderr, 0, atol=2)
    np.testing.assert_allclose(fit.stderr, exact.stderr, rtol=0.4)


def test_a_cubic_in_raw_years():
    years = np.arange(1990.0, 2025)
    data = np.sin(years / 9) + 0.1 * np.random.default_rng(0).normal(size=35)
    fit = least_squares(lambda p: np.polyval(p, years) - data, np.zeros(4))
    x, covariance = np.polyfit(years - 2007, data, 3, cov=True)
    assert fit.success and fit.nfev < 300
    assert (fit.x[0], fit.stderr[0]) == pytest.approx((x[0], covariance[0, 0] ** 0.5), rel=1e-3)


def test_cubics_in_raw_years_are_not_taken_for_valleys():
    years, rng = np.arange(1990.0, 2025), np.random.default_rng(0)
    for data in np.sin(years / 9) + 0.1 * rng.normal(size=(30, 35)):
        fit = least_squares(lambda p, y: np.polyval(p, years) - y, np.zeros(4), args=(data,))
        x, covariance = np.polyfit(years - 2007, data, 3, cov=True)
        assert fit.success, fit.message
        assert fit.x[0] == pytest.approx(x[0], abs=0.1 * covariance[0, 0] ** 0.5)


def test_a_valley_that_runs_off_is_no_minimum():
    residuals = misfit(lambda p: decay(p) + p[2], (2, 1.3, 0.5), 0.05)
    with warnings.catch_warnings(action="ignore"):
        assert not least_squares(residuals, [1, -1, 0], restarts=0).success


def test_an_exception_fails_only_its_point():
    with pytest.warns(OptimizeWarning, match="do not determine"):
        fit = least_squares(lambda p: DECAY([p[0] * math.sqrt(p[2]), p[1]]), [1, 1, 1], restarts=3)
    assert fit.success and fit.x[1] == pytest.approx(BEST[1])
    with pytest.warns(OptimizeWarning, match="count as failed, as with ValueError at"):
        fit = least_squares(lambda p: DECAY(p) + 0 * math.sqrt(0.6 - p[1]), [2, 0.3])
    assert fit.x[1] == pytest.approx(0.6)
    with pytest.raises(KeyError):
        least_squares(lambda p: {2: DECAY(p)}[p[0]], [2, 1])


@pytest.mark.parametrize("frequency", [300, 3e4])
def test_a_ripple_is_stepped_over(frequency):
    fit = least_squares(lambda p: DECAY(p) + 0.003 * np.sin(frequency * p.sum() * (1 + T)), [1, 1])
    assert_agrees(fit, BEST, ERRORS, within=0.5)


@pytest.mark.parametrize(
    "fails", [lambda p: p[1] > BEST[1] + 1e-9, lambda p: p.sum() > BEST.sum() + 1e-6]
)
def test_a_minimum_next_to_failures(fails):
    fit = least_squares(lambda p: np.nan if fails(p) else DECAY(p), [2, 0.3])
    assert_agrees(fit, BEST, ERRORS)
    np.testing.assert_allclose(fit.jac[:, 1], -T * decay(fit.x), atol=1e-3)


def test_calls_that_fail_at_random_or_overflow():
    rng = np.random.default_rng(0)
    fit = least_squares(lambda p: np.nan if p[0] != 2 and rng.random() < 0.15 else DECAY(p), [2, 1])
    assert_agrees(fit, BEST, ERRORS)
    assert least_squares(lambda p: math.exp(p[0]) - 2, [-30]).x == pytest.approx(math.log(2))


def test_a_minimum_on_a_bound_or_on_the_edge_of_failures():
    x, errors = reference(DECAY, [2, 0.3], bounds=(0, [5, 0.6]))

    def inside(p):
        assert 0 <= p[0] <= 5 and 0 <= p[1] <= 0.6
        return DECAY(p)

    assert_agrees(fit := least_squares(inside, [2, 0.3], bounds=(0, [5, 0.6])), x, errors)
    assert (fit.x[1], list(fit.active_mask)) == (0.6, [0, 1])
    assert_agrees(least_squares(lambda p: DECAY(p) if p[1] < 0.6 else np.nan, [2, 0.3]), x, errors)
    slanted = least_squares(lambda p: DECAY(p) if p.sum() < 3.5 else np.nan, [2, 0.3])
    assert not slanted.success and "fails" in slanted.message


@pytest.mark.parametrize("kind", ["float32", "noisy", "very noisy", "outliers", "known sigma"])
def test_intervals_cover_the_truth(kind):
    rng, truth, scores = np.random.default_rng(1), np.array([3, 0.7]), []
    options = {
        "outliers": {"loss": "soft_l1", "f_scale": 0.5},
        "known sigma": {"absolute_sigma": True},
    }.get(kind, {})
    for _ in range(100):
        data = decay(truth) + 0.02 * rng.normal(size=40)
        data += (kind == "outliers") * (rng.random(40) < 0.1) * rng.normal(size=40)

        def residuals(p, data=data):
            own = {"noisy": 0.005, "very noisy": 0.03}.get(kind, 0) * rng.normal(size=40)
            return (decay(p).astype("f" if kind == "float32" else float) + own - data) / 0.02

        with warnings.catch_warnings(action="ignore"):
            fit = least_squares(residuals, [2, 1], **options)
        assert fit.success
        scores.append((fit.x - truth) / fit.stderr)
    # Both limits are about three standard deviations of these statistics.
    assert np.mean(np.abs(scores) < stats.t.ppf(0.975, 38)) > 0.89
    assert 0.82 < np.sqrt(np.mean(np.square(scores))) < 1.22


@pytest.mark.parametrize(
    ("residuals", "lost"),
    [
        (lambda p: DECAY(p[:2]), [2]),
        (lambda p: DECAY([p[0] * p[2], p[1]]), [0, 2]),
        (lambda p: DECAY([p[0] * np.exp(p[2]), p[1]]), [0, 2]),
        (lambda p: DECAY(np.float32([p[0] + p[2], p[1]])), [0, 2]),
    ],
)
def test_undetermined_parameters_are_named(residuals, lost):
    named = ", ".join("abc"[i] for i in lost)
    with pytest.warns(OptimizeWarning, match=f"do not determine {named}:") as caught:
        fit = least_squares(residuals, [1, 1, 1], names="abc")
    assert caught[0].filename == __file__
    assert fit.success and fit.nfev < 300
    assert list(np.flatnonzero(np.isinf(fit.stderr))) == lost
    assert fit.stderr[1] == pytest.approx(ERRORS[1], rel=0.01)


def test_a_parameter_that_only_fits_the_noise_is_named():
    with pytest.warns(OptimizeWarning, match=r"hardly determine x\[1\]"):
        least_squares(lambda p: decay(p[:2]) + DECAY(p[2:]), [1e-6, -2, 3, 0.7])


def test_a_plateau_is_left_or_reported():
    assert_agrees(least_squares(DECAY, [1, 500]), BEST, ERRORS)
    lost = misfit(lambda p: peak(PEAKS, *p[:3]) + p[3], (2, 104, 3, 1), 0.02)
    assert least_squares(lost, [1, 80, 2, 1]).x[1] == pytest.approx(104, abs=0.05)
    for residuals, start in [(DECAY, [1, 500]), (lost, [1] * 4), (lambda p: T, [1, 1])]:
        with pytest.warns(OptimizeWarning, match="do not determine"):
            fit = least_squares(residuals, start, restarts=0)
        assert not fit.success and "flat in" in fit.message


def test_a_saddle_is_left():
    twins = misfit(lambda p: decay(p[:2]) + decay(p[2:]), (3, 0.4, 2, 3), 0.01)
    assert sorted(least_squares(twins, [1] * 4).x[1::2]) == pytest.approx([0.4, 3], rel=0.05)
    assert abs(least_squares(lambda x: x**2 - 1, [0]).x) == pytest.approx(1)


def freudenstein_roth(x):
    return x[0] + [((5 - x[1]) * x[1] - 2) * x[1] - 13, ((x[1] + 1) * x[1] - 14) * x[1] - 29]


def powell(x):
    return x[0] + 10 * x[1], x[2] - x[3], (x[1] - 2 * x[2]) ** 2, (x[0] - x[3]) ** 2


@pytest.mark.parametrize(
    ("residuals", "start", "x"),
    [
        (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1], [1, 1]),
        (lambda x: x, [0, 0], [0, 0]),
        (powell, [3, -1, 0, 1], [0] * 4),
        (lambda x: x**2 + 1, [3], [0]),
        (lambda x: np.abs(x - 2) + 1, [5], [2]),
        (lambda x: np.sqrt(x) + 1, [5], [0]),
        (freudenstein_roth, [0.5, -2], [11.41278, -0.896805]),
    ],
)
def test_minima_that_are_exact_or_have_no_slope(residuals, start, x):
    fit = least_squares(residuals, start)
    assert fit.success and fit.nfev < 400
    np.testing.assert_allclose(fit.x, x, atol=1e-4)


def test_restarts_find_what_a_descent_misses():
    wave = misfit(lambda p: p[0] * np.sin(p[1] * T) + p[2] * np.cos(p[1] * T), (2, 6, 1), 0.1)
    options = {"bounds": ([-5, 0, -5], [5, 12, 5])}
    with pytest.warns(OptimizeWarning):
        assert least_squares(wave, [1, 2, 0], **options).x[1] < 4
    fit, again = (least_squares(wave, [1, 2, 0], restarts=10, **options) for _ in "ab")
    assert_agrees(fit, *reference(wave, (2, 6, 1)))
    np.testing.assert_array_equal(fit.x, again.x)

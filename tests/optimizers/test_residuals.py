import numpy as np
import pytest
from scipy import optimize

import gcmc_opt
from gcmc_opt import GCMC, GradientES
from gcmc_opt.optimizers.gcmc import jacobian

RNG = np.random.default_rng(0)
A, b = RNG.normal(size=(30, 5)) * [1, 10, 0.1, 3, 1], RNG.normal(size=30)
T = np.linspace(0, 4, 40)
DATA = 2.5 * np.exp(-1.3 * T) + 0.5 + 0.05 * RNG.normal(size=40)


def linear(x):
    return A @ x - b


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - DATA


def cost(x):
    return np.sum(linear(x) ** 2)


def test_a_plane_gives_its_own_jacobian():
    Z = np.random.default_rng(1).normal(size=(5, 5))
    np.testing.assert_allclose(jacobian.weights(Z, 1e-9) @ Z @ A.T, A.T, atol=1e-6)


@pytest.mark.parametrize(("asynchronous", "budget"), [(True, 25), (False, 40)])
def test_a_linear_fit_takes_a_few_sweeps(asynchronous, budget):
    opt = GCMC(np.zeros(5), 1, seed=0, max_evaluations=budget)
    opt.optimize(linear, residuals=True, asynchronous=asynchronous)
    assert opt.result.fbest == pytest.approx(np.linalg.lstsq(A, b)[1][0], rel=1e-6)


def test_a_fit_ends_by_itself_sooner_than_with_sums():
    ratios = []
    for seed in range(8):
        fit = GCMC([1, 1, 1], 0.3, seed=seed).optimize(decay, residuals=True).result
        sums = GCMC([1, 1, 1], 0.3, seed=seed).optimize(lambda p: np.sum(decay(p) ** 2)).result
        assert list(fit.stop) == ["converged"]
        np.testing.assert_allclose([fit.xbest, fit.xfavorite], [sums.xbest] * 2, rtol=1e-4)
        ratios.append(fit.evaluations / sums.evaluations)
    assert np.median(ratios) < 1


@pytest.mark.parametrize("asynchronous", [False, True])
def test_under_noise_the_favorite_is_the_fit_and_later_the_mean(asynchronous):
    rng, least = np.random.default_rng(0), 2 * optimize.least_squares(decay, [1] * 3).cost
    opt = GCMC([1, 1, 1], 0.3, seed=0)
    for budget, excess in (60, 0.1), (1500, 0.01):
        opt.max_evaluations = budget
        opt.optimize(
            lambda p: decay(p) + rng.normal(0, 0.005, 40), residuals=True, asynchronous=asynchronous
        )
        assert np.sum(decay(opt.result.xfavorite) ** 2) < (1 + excess) * least
    np.testing.assert_array_equal(opt.result.xfavorite, opt.mean)


def test_bounds_and_fixed_coordinates():
    lower, upper = np.array([-0.1, -1, 0, 0.2, -1]), np.array([0.1, 1, 0.1, 0.2, 1])
    wanted = optimize.lsq_linear(A, b, (lower, upper + 1e-12), "bvls").x
    opt = GCMC((lower + upper) / 2, 0.3, bounds=(lower, upper), seed=0, max_evaluations=40)
    opt.optimize(linear, residuals=True, asynchronous=True)
    assert opt.result.fbest == pytest.approx(cost(wanted), rel=1e-6)


def test_constraints():
    limit = {"type": "ineq", "fun": lambda x: x.sum() - 3}
    wanted = optimize.minimize(cost, np.ones(5), constraints=limit, tol=1e-12).fun
    opt = GCMC(np.zeros(5), 1, seed=0, max_evaluations=80)
    opt.optimize(linear, residuals=True, constraints=lambda x: 3 - x.sum())
    assert (opt.feasible, opt.result.fbest) == (True, pytest.approx(wanted, rel=1e-3))


def test_integers_and_failed_rows():
    truth, rng = np.array([3, -0.5, 7, 0.25, 1]), np.random.default_rng(0)

    def f(x):
        assert x[0] % 1 == x[2] % 1 == 0
        return A @ (x - truth) + (np.nan if rng.random() < 0.2 else 0) * (np.arange(30) == 3)

    opt = GCMC(np.zeros(5), 2, integer_variables=[0, 2], seed=0, target=1e-10, max_evaluations=300)
    np.testing.assert_allclose(opt.optimize(f, residuals=True).result.xbest, truth, atol=1e-3)


def test_any_order_lost_rows_injection_and_checkpoints(tmp_path):
    rng, opt, out = np.random.default_rng(0), GCMC([1, 1, 1], 0.3, seed=0), []
    opt.inject([[2, 1, 0]], residuals=[decay([2, 1, 0])])
    for _ in range(70):
        opt.save(tmp_path / "opt.npz")
        out += list(X := opt.ask(4 - len(out)))
        np.testing.assert_array_equal(gcmc_opt.load(tmp_path / "opt.npz").ask(len(X)), X)
        x = out.pop(rng.integers(4))
        if rng.random() > 0.1:
            opt.tell([x], residuals=[decay(x)])
    assert opt.result.fbest == pytest.approx(
        2 * optimize.least_squares(decay, [1] * 3).cost, rel=1e-4
    )


def test_mistakes_are_named_and_change_nothing():
    opt, twin = (
        GCMC([1, 1, 1], 0.3, seed=0).optimize(decay, residuals=True, iterations=1) for _ in "ab"
    )
    X = opt.ask()
    R = np.array([decay(x) for x in X])
    for given, cause in [
        ({"residuals": R[:, 1:]}, "earlier rows had 40, and these have 39"),
        ({"residuals": R[1:]}, "for each of the"),
        ({"values": R[:, 0]}, "were told residuals"),
        ({"values": R[:, 0], "residuals": R}, "not both"),
        ({}, "either values or residuals"),
    ]:
        with pytest.raises(ValueError, match=cause):
            opt.tell(X, **given)
    for each in (opt, twin):
        each.tell(each.ask(), residuals=R)
    np.testing.assert_array_equal(opt.ask(), twin.ask())
    for other, f, cause in [
        (GCMC([1, 1, 1], 1, maximize=True), decay, "maximize=True"),
        (GCMC([1, 1, 1], 1).optimize(sum, iterations=1), decay, "were told values"),
        (GradientES([1, 1, 1], 1), decay, "use GCMC"),
        (GCMC(np.ones(200), 1), lambda _: np.ones(50_001), "limited to"),
    ]:
        with pytest.raises(ValueError, match=cause):
            other.optimize(f, residuals=True)

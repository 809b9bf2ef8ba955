import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gcmc_opt import GCMC, GradientES

MAKERS = {
    "gcmc": GCMC,
    "plain": lambda x0, sigma0, **kw: GCMC(x0, sigma0, model=False, **kw),
    "diagonal": lambda x0, sigma0, **kw: GCMC(x0, sigma0, diagonal=True, **kw),
    "gradient": lambda x0, sigma0, **kw: GradientES(x0, sigma0 / 10, learning_rate=0.05, **kw),
}
each = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def run_inside(opt, f, lower, upper):
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, f(X))
        assert (np.clip(X, lower, upper) == X).all()
        assert (np.clip(opt.mean, lower, upper) == opt.mean).all()
    return opt.result


def distance_from(centre):
    return lambda X: ((X - np.asarray(centre)) ** 2).sum(axis=-1)


@each
@pytest.mark.parametrize(
    ("centre", "lower", "upper"),
    [
        ([3, 3, 3, 3, 3], -1, 1),
        ([3, 0.3, -0.2, -4, 0.1], -1, 1),
        ([-2, 5, 0.5, -2, 1], 0, np.inf),
        ([3, 3, -3, 0.5, 0.5], [0, -1, -np.inf, -1, 0], [0, 1, 0, 1, 0]),
    ],
    ids=["corner", "face", "one-sided", "fixed"],
)
def test_the_optimum_is_the_projection(make, centre, lower, upper):
    f = distance_from(centre)
    opt = make(np.zeros(5), 0.5, bounds=(lower, upper), max_evaluations=20_000, seed=0)
    result = run_inside(opt, f, lower, upper)
    least = f(np.clip(centre, lower, upper))
    assert min(result.fbest, f(result.xfavorite)) == pytest.approx(least, abs=1e-8, rel=0)
    assert result.stds.max() <= 0.5


@pytest.mark.parametrize("make", [GCMC, MAKERS["gradient"]])
def test_a_thousand_dimensions_from_near_a_corner(make):
    x0, f = np.full(1000, 0.999), distance_from(0.3)
    result = run_inside(make(x0, 0.3, bounds=(0, 1), max_evaluations=4000, seed=0), f, 0, 1)
    assert f(result.xfavorite) < f(x0) / 2


@pytest.mark.parametrize("model", [True, False])
def test_loose_bounds_cost_little(model):
    def evaluations(bounds):
        runs = (
            GCMC(np.full(8, 2.0), 1, bounds=bounds, target=1e-8, model=model, seed=seed)
            for seed in range(8)
        )
        return sum(opt.optimize(distance_from(0.5)).result.evaluations for opt in runs)

    assert evaluations((-5, 5)) < 1.1 * evaluations(None)


@each
@given(
    lower=st.floats(-1e6, 1e6),
    width=st.floats(1e-6, 1e6),
    share=st.floats(0, 1),
    sigma0=st.floats(1e-6, 1e9),
)
def test_any_box_holds_the_search(make, lower, width, share, sigma0):
    x0, upper = np.full(3, lower + share * width), lower + width
    opt = make(x0, sigma0, bounds=(lower, upper), max_evaluations=60, seed=0)
    np.testing.assert_allclose(opt.mean, x0, rtol=1e-12, atol=1e-9 * width)
    run_inside(opt, lambda X: X @ [1, -1, 2], lower, upper)


def test_two_pairs_are_lower_and_upper():
    opt = GCMC([1, 15], 1, bounds=[(0, 10), (2, 20)], seed=0).optimize(distance_from([9, 0]))
    np.testing.assert_allclose(opt.result.xbest, [2, 10], atol=1e-8)

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gcmc_opt import GCMC, GradientES
from tests.optimizers.test_gcmc import each


def run(opt, f, asynchronous=False):
    rows = []
    opt.max_evaluations = 30_000
    opt.optimize(lambda x: rows.append(x) or f(x), asynchronous=asynchronous)
    return np.array(rows)


@each
@pytest.mark.parametrize("weight", [1e-6, 1, 1e6])
@pytest.mark.parametrize("sigma0", [0.01, 3])
def test_no_integer_freezes_at_a_wrong_value(form, weight, sigma0):
    centre, weights = (
        np.array([17.2, 0.3, -8.9, 1.7, 0.4]),
        np.array([weight, 1, weight, 1, weight]),
    )
    opt = GCMC(np.ones(5), sigma0, integer_variables=[0, 2, -1], seed=0, **form)
    rows = run(opt, lambda x: weights @ ((x - centre) ** 2 - [0.04, 0, 0.01, 0, 0.16]))
    assert (rows[:, ::2] % 1 == 0).all()
    assert list(opt.stop()) == ["converged"]
    for answer in opt.result.xbest, opt.result.xfavorite:
        np.testing.assert_allclose(answer, [17, 0.3, -9, 1.7, 0], atol=1e-3)


@each
@pytest.mark.parametrize("asynchronous", [False, True])
def test_bits_are_found_without_repeats(form, asynchronous):
    wanted = np.random.default_rng(0).integers(2, size=20)
    opt = GCMC(np.full(20, 0.5), 0.3, bounds=(0, 1), integer_variables=range(20), seed=0, **form)
    rows = run(opt, lambda x: np.abs(x - wanted) @ np.arange(1, 21), asynchronous)
    np.testing.assert_array_equal([opt.result.xbest, opt.mean], [wanted, wanted])
    assert list(opt.stop()) == ["converged"]
    assert len(rows) < 2000
    assert len(np.unique(rows, axis=0)) > 0.95 * len(rows)


@pytest.mark.parametrize("seed", range(4))
def test_an_integer_quadratic_against_enumeration(seed):
    rng = np.random.default_rng(seed)
    M, centre = np.eye(4) + 0.5 * rng.normal(size=(4, 4)), rng.uniform(-5, 5, 4)

    def f(X):
        return (((X - centre) @ M) ** 2).sum(axis=-1)

    opt = GCMC(np.zeros(4), 2, bounds=(-4, 4), integer_variables=range(4), seed=seed)
    assert len(run(opt, f)) < 1000
    assert opt.result.fbest == pytest.approx(
        f(list(itertools.product(range(-4, 5), repeat=4))).min()
    )


@pytest.mark.parametrize("asynchronous", [False, True])
@pytest.mark.parametrize("restarts", [0, 5])
def test_a_small_lattice_is_asked_once(asynchronous, restarts):
    opt = GCMC([0, 0], 1, bounds=(0, [3, 2]), integer_variables=[0, 1], restarts=restarts, seed=0)
    rows = run(opt, lambda x: np.sin(7 * x[0] + 3 * x[1]), asynchronous)
    assert len(np.unique(rows, axis=0)) == 12
    assert len(rows) <= 12 + opt.popsize


def test_integers_under_noise():
    rng, opt = np.random.default_rng(0), GCMC(np.zeros(4), 1, integer_variables=[0, 1], seed=0)
    opt.max_evaluations = 4000
    opt.optimize(lambda x: rng.normal(((x - [6, -3, 0.5, 0.5]) ** 2).sum()))
    np.testing.assert_allclose(opt.mean, [6, -3, 0.5, 0.5], atol=0.2)


@each
@settings(max_examples=25)
@given(
    lower=st.floats(-1e6, 1e6),
    width=st.sampled_from([1, 1.5, 2.2, 1000]),
    share=st.floats(0, 1),
    sigma0=st.floats(1e-6, 1e6),
)
def test_rows_are_whole_and_within_any_bounds(form, lower, width, share, sigma0):
    x0, upper = np.full(3, lower + share * width), lower + width
    opt = GCMC(x0, sigma0, bounds=(lower, upper), integer_variables=[0, 2], seed=0, **form)
    for n in (None, 3) * 6:
        X = opt.ask(n)
        opt.tell(X, X @ [1, -1, -2])
        rows = np.vstack([X, opt.result.xbest, opt.result.xfavorite])
        assert (rows[:, ::2] % 1 == 0).all()
        assert ((lower <= rows) & (rows <= upper)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integer_variables": [2]}, "holds 2, but x0 has indices 0 to 1"),
        ({"integer_variables": [0.5]}, "must hold indices"),
        ({"integer_variables": [True, False]}, "for a mask"),
        ({"integer_variables": 1}, "a list of indices"),
        ({"integer_variables": [1], "bounds": (0.2, 0.8)}, "coordinate 1 .* hold none"),
    ],
)
def test_bad_integers(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        GCMC([0.5, 0.5], 1, **options)


def test_what_cannot_be_whole_is_refused():
    with pytest.raises(ValueError, match=r"X\[0, 1\] must be a whole number"):
        GCMC([0, 0], 1, integer_variables=[1]).inject([[0.5, 0.5]])
    with pytest.raises(TypeError, match="integer_variables"):
        GradientES([0, 0], 1, integer_variables=[1])

"""What every optimizer promises, checked on each form of each."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gcmc_opt
from gcmc_opt import GCMC, BernoulliES, GradientES

X0 = [0.6, 0.2, 0.9, 0.4, 0.7, 0.3]
MAKERS = {
    "gcmc": lambda **kw: GCMC(X0, 0.3, **kw),
    "plain": lambda **kw: GCMC(X0, 0.3, model=False, **kw),
    "diagonal": lambda **kw: GCMC(X0, 0.3, diagonal=True, **kw),
    "bounded": lambda **kw: GCMC(X0, 0.3, bounds=(0.1, [1, 1, None, 1, 1, 1]), restarts=2, **kw),
    "integers": lambda **kw: GCMC(X0, 0.3, integer_variables=[1, 4], **kw),
    "sgd": lambda **kw: GradientES(X0, 0.1, directions=3, **kw),
    "adam": lambda **kw: GradientES(
        X0, 0.1, step="adam", shaping="rank", estimator="antithetic-coupled", bounds=(0, 1), **kw
    ),
    "bernoulli": lambda **kw: BernoulliES(X0, **kw),
}
each = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def f(X):
    return ((np.asarray(X) - 0.25) ** 2) @ np.arange(1.0, 7.0) + np.sin(X).sum(axis=-1)


def advance(opt, generations, objective=f):
    for _ in range(generations):
        X = opt.ask()
        opt.tell(X, objective(X))
    return opt


def assert_same_future(a, b):
    np.testing.assert_equal(tuple(advance(a, 15).result), tuple(advance(b, 15).result))
    np.testing.assert_array_equal(a.ask(), b.ask())


@each
def test_result_agrees_with_a_log_of_the_evaluations(make):
    opt, rows = make(seed=0), []
    for _ in range(12):
        X = opt.ask()
        assert X.shape == (opt.popsize, 6)
        np.testing.assert_array_equal(opt.ask(), X)
        opt.tell(X, f(X))
        rows += zip(f(X), X, strict=True)
    best = int(np.argmin([value for value, _ in rows]))
    result = opt.result
    assert (result.fbest, result.evals_best) == (rows[best][0], best + 1)
    assert (result.evaluations, result.iterations) == (len(rows), 12)
    np.testing.assert_array_equal(result.xbest, rows[best][1])
    np.testing.assert_array_equal(result.xfavorite, opt.mean)


@each
def test_maximizing_mirrors_minimizing(make):
    low, high = advance(make(seed=1), 20), advance(make(seed=1, maximize=True), 20, lambda X: -f(X))
    np.testing.assert_array_equal(low.mean, high.mean)
    assert low.result.fbest == -high.result.fbest


@each
def test_the_global_generator_is_left_alone(make):
    before = np.random.get_state()  # noqa: NPY002
    advance(make(), 3)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@each
def test_a_generator_is_a_seed(make):
    assert_same_future(make(seed=3), make(seed=np.random.default_rng(3)))
    assert not np.array_equal(make(seed=3).ask(), make(seed=4).ask())


@each
@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize("generations", [0, 1, 23])
def test_copies_continue_bit_for_bit(make, asked, generations, tmp_path):
    def fresh():
        opt = advance(make(seed=2), generations)
        if asked:
            opt.ask()
        return opt

    fresh().save(tmp_path / "é x.npz")
    loaded = gcmc_opt.load(tmp_path / "é x.npz")
    for twin in loaded, pickle.loads(pickle.dumps(fresh())), copy.deepcopy(fresh()):
        assert_same_future(fresh(), twin)


@pytest.mark.parametrize("noise", [0, 1])
def test_saving_at_every_step_changes_nothing(noise, tmp_path):
    """Through probes, rests of the model, failures and a restart."""
    straight, saved = (GCMC([1.0, 2.0], 0.3, restarts=1, seed=0) for _ in range(2))
    rng = np.random.default_rng(0)
    for generation in range(120):
        X = straight.ask()
        np.testing.assert_array_equal(saved.ask(), X)
        values = (X**2).sum(axis=1) + 1 + noise * rng.normal(size=len(X))
        if generation % 17 == 3:
            values[:] = np.nan
        saved.save(tmp_path / "opt.npz")
        saved = gcmc_opt.load(tmp_path / "opt.npz")
        straight.tell(X, values)
        saved.tell(X, values)
    np.testing.assert_equal(tuple(saved.result), tuple(straight.result))
    assert saved.noisy == bool(noise)
    assert (saved.popsize > GCMC([1.0, 2.0], 0.3).popsize) == (not noise)


@each
@given(data=st.data())
def test_rows_may_come_back_in_any_order_and_form(make, data):
    plain, other = make(seed=5), make(seed=5)
    X = plain.ask()
    other.ask()
    order = data.draw(st.permutations(range(len(X))))
    form = data.draw(st.sampled_from([np.array, np.float32, np.ndarray.tolist, tuple]))
    column = data.draw(st.booleans())
    plain.tell(X, f(X))
    other.tell(form(X[order]), f(X)[order, None] if column else list(f(X)[order]))
    np.testing.assert_array_equal(plain.ask(), other.ask())


@each
def test_tensors_are_taken(make):
    torch = pytest.importorskip("torch")
    plain, other = advance(make(seed=5), 1), make(seed=5)
    X = other.ask()
    other.tell(torch.tensor(X, dtype=torch.float32), torch.tensor(f(X), requires_grad=True))
    assert_same_future(plain, other)


@each
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, v: (X, v[:-1]), "values must hold one number for each"),
        (lambda X, v: (X, np.c_[v, v]), "values must hold one number for each"),
        (lambda X, v: (X, [str(value) for value in v]), "values must hold real numbers"),
        (lambda X, v: (X, [None, *v[1:]]), "values must hold real numbers"),
        (lambda X, v: (X, v + 1j), "values must hold real numbers"),
        (lambda X, v: (X[:-1], v[:-1]), "X must be all the rows"),
        (lambda X, v: (X + 0.5, v), r"X\[0\] is not a row"),
        (lambda X, v: (X[[0] * len(X)], v), "told twice"),
        (lambda X, v: ([X[0][:-1], *X[1:]], v), "X must be a regular array"),
    ],
)
def test_a_bad_tell_changes_nothing(make, spoil, message):
    opt = advance(make(seed=6), 1)
    X = opt.ask()
    with pytest.raises((ValueError, TypeError), match=message):
        opt.tell(*spoil(X, f(X)))
    assert_same_future(opt, advance(make(seed=6), 1))


@each
def test_tell_needs_an_ask(make):
    opt, X = make(seed=7), make(seed=7).ask()
    with pytest.raises(ValueError, match="call ask"):
        opt.tell(X, f(X))
    assert_same_future(opt, make(seed=7))


@each
def test_arrays_are_not_shared_with_the_caller(make):
    opt = make(seed=8)
    for _ in range(5):
        opt.ask()[:] = 9
        X = opt.ask()
        values = f(X)
        opt.tell(X, values)
        for array in X, values, opt.mean, opt.result.xbest, opt.result.stds:
            array[:] = 9
    assert_same_future(opt, advance(make(seed=8), 5))


@pytest.mark.parametrize("cls", [GCMC, GradientES])
def test_arguments_are_copied(cls):
    arrays = np.array(X0), np.full(6, 0.2), np.zeros(6), np.ones(6)
    opt = cls(*arrays[:2], bounds=arrays[2:], seed=0)
    for array in arrays:
        array[:] = 7
    assert_same_future(opt, cls(X0, 0.2, bounds=(0, 1), seed=0))


@each
@given(data=st.data())
def test_no_values_poison_the_state(make, data):
    opt, finite = make(seed=9), [np.inf]
    special = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e308, -1e308, 1e-320])
    for _ in range(6):
        X = opt.ask()
        values = data.draw(st.lists(special | st.floats(-9, 9), min_size=len(X), max_size=len(X)))
        opt.tell(X, values)
        finite += [value for value in values if np.isfinite(value)]
    assert opt.result.fbest == min(finite)
    assert np.isfinite(opt.ask()).all()
    assert np.isfinite(opt.result.stds).all()


@each
def test_target_and_budget_stop_a_run(make):
    opt = make(seed=0, max_evaluations=100).optimize(f)
    assert opt.stop() == {"max_evaluations": 100}
    assert 100 - opt.popsize < opt.result.evaluations <= 100
    target = opt.result.fbest
    again = make(seed=0, target=target).optimize(f)
    assert again.stop() == {"target": target}
    assert 0 <= again.result.evaluations - opt.result.evals_best < opt.popsize

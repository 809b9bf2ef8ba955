"""`ask(n)`, `inject`, and values that come late or never."""

import heapq
import itertools
import os
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ortho_group

import gcmc_opt
from gcmc_opt import GCMC, BernoulliES, GradientES
from gcmc_opt.core import generations, trials
from tests.optimizers.test_contract import MAKERS, advance, assert_same_future, each, f

M = np.logspace(0, 2, 6)[:, None] * ortho_group.rvs(6, random_state=0)


def ellipsoid(X):
    return ((X @ M.T) ** 2).sum(axis=-1)


def uneven_workers(opt, objective, workers, lost=0.0):
    rng, jobs, clock, tickets = np.random.default_rng(0), [], 0.0, itertools.count()
    while not opt.stop():
        for x in opt.ask(workers - len(jobs)):
            heapq.heappush(jobs, (clock + rng.lognormal(), next(tickets), x))
        clock, _, x = heapq.heappop(jobs)
        if rng.random() >= lost:
            opt.tell([x], objective(x[None]))
    return opt


def own_points(opt, rng, n):
    if isinstance(opt, GCMC) and len(opt._start.shared.space.integers):
        return rng.integers(-9, 9, size=(n, 6))
    return (
        rng.integers(2, size=(n, 6))
        if isinstance(opt, BernoulliES)
        else rng.uniform(0.1, 1, (n, 6))
    )


@each
@settings(max_examples=15)
@given(
    steps=st.lists(
        st.tuples(
            st.sampled_from(["ask", "tell", "tell", "whole", "inject", "known", "save", "repeat"]),
            st.integers(1, 12),
        ),
        min_size=15,
        max_size=40,
    )
)
def test_any_interleaving_agrees_with_a_log_and_with_a_reloaded_twin(make, steps, tmp_path_factory):
    opt, twin, rng = make(seed=0), make(seed=0), np.random.default_rng(0)
    path = tmp_path_factory.mktemp("twin") / "opt.npz"
    out, told, known, waiting = [], [], [], []

    def asked(*n):
        X = opt.ask(*n)
        np.testing.assert_array_equal(twin.ask(*n), X)
        for _ in range(min(len(X), len(waiting))):
            assert (waiting.pop(0) == X).all(axis=1).any()
        return X

    def tell(X):
        for one in opt, twin:
            one.tell(X, f(X))
        told.extend(X)

    for step, n in steps:
        if step == "ask":
            out += list(asked(n))
        elif step == "tell" and out:
            rng.shuffle(out)
            tell(np.array(out[:n]))
            del out[:n]
        elif step == "whole":
            tell(asked())
        elif step in ("inject", "known"):
            X = own_points(opt, rng, n)
            for one in opt, twin:
                one.inject(X, f(X) if step == "known" else None)
            (known if step == "known" else waiting).extend(X)
        elif step == "save":
            twin.save(path)
            twin = gcmc_opt.load(path)
        elif step == "repeat" and told and not any((told[-1] == x).all() for x in out):
            with pytest.raises(ValueError, match="told twice"):
                twin.tell(told[-1:], [0.0])
        assert opt.result.evaluations == len(told)
        assert opt.result.fbest == pytest.approx(min(map(f, told + known), default=np.inf))
    assert_same_future(opt, twin)


@pytest.mark.parametrize("form", [{}, {"model": False}, {"bounds": (-1, 2)}])
@pytest.mark.parametrize(("workers", "lost"), [(1, 0), (8, 0), (4, 0.1), (40, 0)])
def test_gcmc_converges_on_uneven_workers(form, workers, lost):
    opt = GCMC(np.ones(6), 0.5, target=1e-8, max_evaluations=30_000, seed=0, **form)
    assert "target" in uneven_workers(opt, ellipsoid, workers, lost).stop()


def test_pairs_of_several_sweeps_meet_in_the_diagonal_form():
    opt = GCMC(np.ones(300), 0.1, diagonal=True, max_evaluations=9000, seed=0)
    uneven_workers(opt, lambda X: (X**2).sum(axis=1), 8)
    assert opt.mean @ opt.mean < 1


@pytest.mark.parametrize("estimator", ["vanilla", "forward", "antithetic", "antithetic-coupled"])
def test_rows_told_one_by_one_give_the_gradient_of_a_whole_generation(estimator):
    whole, single = (GradientES(np.ones(6), 0.1, estimator=estimator, seed=0) for _ in range(2))
    advance(whole, 1)
    while not single.result.iterations:
        X = single.ask(1)
        single.tell(X, f(X))
    np.testing.assert_allclose(single.gradient, whole.gradient)


def test_bits_are_found_on_uneven_workers():
    opt = BernoulliES(np.full(30, 0.5), maximize=True, target=30, max_evaluations=3000, seed=0)
    assert "target" in uneven_workers(opt, lambda X: X.sum(axis=1), 5, lost=0.1).stop()


def test_row_by_row_costs_no_more_than_whole_generations():
    def evaluations(**mode):
        runs = (GCMC(np.ones(6), 0.5, target=1e-8, seed=seed) for seed in range(4))
        return sum(opt.optimize(ellipsoid, **mode).result.evaluations for opt in runs)

    assert evaluations(asynchronous=True) <= evaluations()


@each
def test_a_very_late_value_can_be_the_best(make):
    opt = make(seed=0)
    late = opt.ask(1)
    advance(opt, 20).tell(np.float32(late), [-99])
    assert opt.result.fbest == -99
    np.testing.assert_allclose(opt.result.xbest, late[0], rtol=1e-6)


@each
def test_rows_that_never_come_back_do_not_pile_up(make, monkeypatch):
    monkeypatch.setattr(generations, "MOST_DRAWS", 20)
    monkeypatch.setattr(trials, "MOST_RETIRED", 100)
    opt, sizes = make(seed=0), []
    for _ in range(2):
        for _ in range(100):
            opt.ask(6)
        sizes.append(len(pickle.dumps(opt)))
    assert sizes[1] < 1.1 * sizes[0]


@each
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: ([X[1], X[2] + 0.5], [1, 2]), r"X\[1\] .* never asked"),
        (lambda X: ([X[1]] * 9, [1] * 9), "told twice"),
        (lambda X: (X[1], [1]), r"give one row as \[x\]"),
        (lambda X: (X[1:, :-1], [1, 2]), r"rows of 6 numbers"),
        (lambda X: (X[1:], [1]), "values must hold one number for each"),
    ],
)
def test_a_bad_tell_changes_nothing(make, spoil, message):
    opt, twin = make(seed=1), make(seed=1)
    for one in opt, twin:
        X = one.ask(3)
        one.tell(X[:1], f(X[:1]))
    with pytest.raises(ValueError, match=message):
        opt.tell(*spoil(X))
    for one in opt, twin:
        one.tell(X[1:], f(X[1:]))
    assert_same_future(opt, twin)


@pytest.mark.parametrize(
    ("name", "call", "message"),
    [
        ("gcmc", lambda opt: opt.ask(-1), "n must be a whole number"),
        ("gcmc", lambda opt: opt.ask(10**9), "above the limit"),
        ("gcmc", lambda opt: opt.inject([[np.nan] * 6]), r"X\[0, 0\] is nan"),
        ("gcmc", lambda opt: opt.inject(np.ones((2, 6)), [1]), "one number for each"),
        ("bounded", lambda opt: opt.inject(np.zeros((1, 6))), "outside its bounds"),
        ("adam", lambda opt: opt.inject(np.full((1, 6), 2), [1]), "outside its bounds"),
        ("bernoulli", lambda opt: opt.inject(np.full((1, 6), 0.5)), "only 0 and 1"),
    ],
)
def test_a_bad_ask_or_inject_changes_nothing(name, call, message):
    opt = MAKERS[name](seed=0)
    with pytest.raises(ValueError, match=message):
        call(opt)
    assert_same_future(opt, MAKERS[name](seed=0))


@pytest.mark.parametrize("form", [{}, {"model": False}, {"diagonal": True}])
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("value", [-1.0, 1e12])
def test_a_far_point_leaves_the_step_size_and_the_shape(form, known, value):
    plain, opt = (advance(GCMC(np.ones(6), 1e-3, seed=0, **form), 3, ellipsoid) for _ in range(2))
    far = np.full((1, 6), 1e6)
    opt.inject(far, [value] if known else None)
    for one in plain, opt:
        advance(one, 1, lambda X: np.where(X[:, 0] > 1e5, value, ellipsoid(X)))
    assert (np.abs(opt.mean - far).max() < 1) == (value < 0)
    assert (np.abs(np.log10(opt.result.stds / plain.result.stds)) < 1).all()


def test_known_points_save_evaluations():
    def evaluations(known):
        total = 0
        for seed in range(4):
            opt = GCMC(np.ones(6), 0.5, target=1e-6, seed=seed)
            X = np.random.default_rng(seed).normal(1, 0.5, (80, 6))
            if known:
                opt.inject(X, ellipsoid(X))
            total += opt.optimize(ellipsoid).result.evaluations
        return total

    assert evaluations(True) < 0.9 * evaluations(False)


@pytest.mark.parametrize("workers", [1, 2])
def test_asynchronous_runs_spend_exactly_the_budget(workers, tmp_path):
    def logged(x):
        with open(tmp_path / str(os.getpid()), "a") as log:
            log.write(".")
        return ellipsoid(x)

    opt = GCMC(np.ones(6), 0.5, max_evaluations=203, seed=0)
    opt.optimize(logged, workers=workers, asynchronous=True)
    assert sum(len(log.read_text()) for log in tmp_path.iterdir()) == opt.result.evaluations == 203
    assert opt.stop() == {"max_evaluations": 203}
    assert opt.result.fbest < 1e-3 * ellipsoid(np.ones(6))


@pytest.mark.parametrize("first", [False, True])
def test_an_asynchronous_run_goes_on_after_an_exception(first):
    opt, calls = GCMC(np.ones(6), 0.5, max_evaluations=100, seed=0), itertools.count(1)

    def fragile(x):
        if next(calls) == 24:
            raise OSError("licence server")
        return ellipsoid(x)

    with pytest.raises(OSError, match="licence server"):
        opt.optimize(fragile, asynchronous=first)
    assert opt.optimize(fragile, asynchronous=True).result.evaluations == 100 == next(calls) - 2


def test_a_callback_ends_the_run_in_the_generation_that_was_broken_off():
    opt, calls = GCMC(np.ones(6), 0.5, max_evaluations=100, seed=0), itertools.count(1)
    with pytest.raises(ZeroDivisionError):
        opt.optimize(lambda x: ellipsoid(x) + 1 / (next(calls) - 3))
    opt.optimize(ellipsoid, asynchronous=True, callback=lambda opt: True)
    assert (opt.result.iterations, opt.result.evaluations) == (1, opt.popsize)


@pytest.mark.parametrize("make", [GCMC, GradientES])
def test_a_generation_of_bad_injected_rows_leaves_the_mean(make):
    opt = make(np.ones(6), 1e-3, seed=0)
    X = 100 + np.random.default_rng(0).random((opt.popsize, 6))
    opt.inject(X)
    np.testing.assert_array_equal(opt.ask(), X)
    assert np.abs(advance(opt, 3).mean).max() < 2


@pytest.mark.parametrize("model", [True, False])
def test_lone_halves_of_pairs_are_enough(model):
    opt = GCMC(np.ones(6), 0.5, target=1e-3, max_evaluations=6000, model=model, seed=0)
    while not opt.stop():
        X = opt.ask(2)[:1]
        opt.tell(X, ellipsoid(X))
    assert "target" in opt.stop()


def test_guesses_that_keep_winning_do_not_keep_the_steps_from_growing():
    opt = GCMC(np.full(5, 100.0), 1e-3, seed=0, target=1e-8, max_evaluations=600)
    while not opt.stop():
        X = opt.ask(1)
        opt.tell(X, (X**2).sum(axis=1))
    assert "target" in opt.stop()

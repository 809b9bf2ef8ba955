import itertools
import os

import numpy as np
import pytest
from PIL import Image

from gcmc_opt import GCMC, GradientES
from gcmc_opt.core import history


def make(**options):
    return GCMC(np.ones(4), 0.5, seed=0, **{"max_evaluations": 100} | options)


def rosenbrock(x):
    return (100 * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (x[..., :-1] + 1) ** 2).sum(axis=-1)


def by_hand():
    opt = make()
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, rosenbrock(X))
    return tuple(opt.result)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("workers", [1, 2])
def test_it_is_the_ask_tell_loop(workers, vectorized):
    parent = os.getpid()

    def closure(x, factor):
        assert (os.getpid() == parent) == (workers == 1)
        assert x.ndim == 1 + vectorized
        value = factor * rosenbrock(x)
        x[:] = 0
        return value

    opt = make().optimize(closure, args=(1,), workers=workers, vectorized=vectorized)
    np.testing.assert_equal(tuple(opt.result), by_hand())


@pytest.mark.parametrize("budget", [20, 333, 2000])
def test_the_budget_holds_through_restarts(budget):
    calls = itertools.count(1)
    opt = make(max_evaluations=budget, restarts=9).optimize(lambda x: next(calls) * 0 + x @ x + 1)
    assert budget - opt.popsize < next(calls) - 1 == opt.result.evaluations <= budget


def test_an_exception_loses_no_evaluation():
    opt, calls = make(), itertools.count(1)

    def fragile(x):
        if next(calls) == 24:
            raise OSError("licence server")
        return rosenbrock(x)

    with pytest.raises(OSError, match="licence server"):
        opt.optimize(fragile)
    np.testing.assert_equal(tuple(opt.optimize(fragile).result), by_hand())
    assert next(calls) - 1 == opt.result.evaluations + 1


def test_an_exception_on_a_worker_comes_through():
    opt = make()
    with pytest.raises(ZeroDivisionError):
        opt.optimize(lambda x: 1 / 0, workers=2)
    np.testing.assert_equal(tuple(opt.optimize(rosenbrock).result), by_hand())


def test_a_callback_or_iterations_ends_the_run():
    opt = make().optimize(rosenbrock, callback=lambda o: o.result.iterations == 3)
    assert opt.result.iterations == 3
    assert opt.optimize(rosenbrock, iterations=2).result.iterations == 5


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        (3, {}, "f must be a function"),
        (lambda x: x, {}, "one number for each row"),
        (lambda x: None, {}, "the result of f"),
        (np.sum, {"vectorized": True}, "one number for each row"),
        (np.sum, {"workers": 0}, "workers"),
        (np.sum, {"backend": "dask"}, "unknown backend"),
        (np.sum, {"callback": 1}, "callback"),
    ],
)
def test_bad_input(f, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make().optimize(f, **options)


def test_progress_and_disp_show_the_best_value(capsys):
    opt = make().optimize(rosenbrock, progress=True)
    assert f"best {opt.result.fbest:.6g}" in capsys.readouterr().out
    opt.disp()
    shown = capsys.readouterr().out
    assert f"{opt.result.fbest:.10g}" in shown
    assert "max_evaluations" in shown


def test_the_plot_spans_a_long_run_with_a_bounded_history(tmp_path):
    opt = GradientES([1.0], 0.1, directions=1, seed=0)
    with pytest.raises(ValueError, match="nothing to plot"):
        opt.plot()
    for _ in range(3 * history.CAPACITY):
        X = opt.ask()
        opt.tell(X, X[:, 0] ** 2)
    values, step, _ = opt.plot(tmp_path / "run.png").axes
    x, best = values.lines[1].get_data()
    assert len(x) <= history.CAPACITY
    assert x[0] == 2
    assert x[-1] > 0.99 * opt.result.evaluations
    assert (np.diff(best) <= 0).all()
    np.testing.assert_allclose(step.lines[0].get_ydata(), 0.1)
    assert Image.open(tmp_path / "run.png").width > 500


def test_a_comparison_in_place_of_a_constraint_gets_a_warning():
    opt = make()
    with pytest.warns(UserWarning, match="True counts as violated"):
        opt.optimize(rosenbrock, constraints=lambda x: [x[0] <= 0.5, -1], iterations=1)
    with pytest.warns(UserWarning, match="True counts as violated"):
        opt.tell(X := opt.ask(), rosenbrock(X), X[:, :2] <= 0.5)


def test_a_masked_value_is_a_failure():
    X = (opt := make()).ask()
    values = np.arange(float(len(X)))
    opt.tell(X, np.ma.masked_less(values, 2))
    assert opt.result.fbest == 2


def test_a_pair_from_f_points_to_constraints():
    with pytest.raises(ValueError, match="constraints=True"):
        make(max_evaluations=np.inf).optimize(lambda x: (x @ x, [x[0]]))


def test_the_callback_comes_once_a_generation_and_only_true_ends_the_run():
    seen = []
    opt = make().optimize(
        rosenbrock, asynchronous=True, callback=lambda o: seen.append(o.result.iterations) or "plot"
    )
    assert (seen, opt.result.evaluations) == (list(range(1, opt.result.iterations + 1)), 100)


def test_a_call_in_which_every_job_fails_is_no_error_after_an_earlier_success():
    opt = make().optimize(rosenbrock, iterations=1)
    with pytest.warns(RuntimeWarning, match="counts as failed"):
        opt.optimize(lambda x: 1 / 0, catch=ZeroDivisionError, iterations=1)
    assert opt.result.iterations == 2

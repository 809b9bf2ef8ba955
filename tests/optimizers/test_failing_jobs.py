"""`timeout`, `catch` and `skip_infeasible`."""

import os
import time

import numpy as np
import pytest

from gcmc_opt import GCMC, BernoulliES, GradientES, Real, Tuner
from gcmc_opt.rl import WorkerError

MAKERS = {
    "GCMC": lambda: GCMC([1, 1], 1, seed=0, max_evaluations=24),
    "GradientES": lambda: GradientES([1, 1], 1, seed=0, max_evaluations=24),
    "BernoulliES": lambda: BernoulliES([0.5] * 2, seed=0, max_evaluations=24),
    "Tuner": lambda: Tuner(Real(-1, 2, shape=2), seed=0, max_evaluations=24),
}
each = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def first_time(path):
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


@each
@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_caught_exception_is_the_same_as_nan(make, asynchronous):
    def raising(x):
        return x @ x + 0 // int(x[0] < 0.9)

    with pytest.warns(RuntimeWarning, match=r"job at \[.*ZeroDivisionError"):
        caught = make().optimize(raising, catch=ArithmeticError, asynchronous=asynchronous)
    plain = make().optimize(lambda x: x @ x if x[0] < 0.9 else np.nan, asynchronous=asynchronous)
    np.testing.assert_equal(caught.result, plain.result)
    with pytest.raises(ZeroDivisionError):
        make().optimize(raising, catch=KeyError)


@each
@pytest.mark.filterwarnings("ignore:the job at")
def test_if_every_job_fails_the_first_traceback_comes_through(make):
    def misspelt(x):
        return x.summ()

    with pytest.raises(WorkerError, match=r"(?s)every job failed.*in misspelt.*summ"):
        make().optimize(misspelt, catch=Exception)


def test_catch_does_not_hide_a_result_of_the_wrong_form():
    with pytest.raises(ValueError, match="one number for each row"):
        MAKERS["GCMC"]().optimize(lambda x: x, catch=Exception)


@pytest.mark.filterwarnings("ignore:the job at")
@pytest.mark.parametrize("kind", ["constraints", "residuals"])
def test_jobs_may_fail_before_any_has_shown_how_many_numbers_it_returns(kind):
    calls = []

    def f(x):
        calls.append(1)
        assert len(calls) > 9
        return (x @ x, [1 - x[0], -1]) if kind == "constraints" else [x[0] - 1, x[1], 1]

    opt = GCMC([3, 3], 1, seed=0, max_evaluations=300).optimize(f, catch=Exception, **{kind: True})
    assert opt.result.fbest == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_job_that_kills_its_worker_fails_alone(tmp_path, asynchronous):
    def f(x):
        return os._exit(3) if first_time(tmp_path / "a") else x @ x

    with pytest.warns(RuntimeWarning, match="exited with code 3"):
        tuner = MAKERS["Tuner"]().optimize(f, workers=2, catch=KeyError, asynchronous=asynchronous)
    assert (len(tuner.trials), sum(np.isnan(row["value"]) for row in tuner.trials)) == (24, 1)


def test_a_job_that_hangs_is_given_up_also_with_one_worker(tmp_path):
    def f(x):
        time.sleep(1e4 * first_time(tmp_path / "a"))
        return os.getpid()

    with pytest.warns(RuntimeWarning, match="time limit of 2 s"):
        result = MAKERS["GCMC"]().optimize(f, timeout=2).result
    assert result.evaluations == 24
    assert result.fbest not in (os.getpid(), np.inf)


def test_a_run_that_has_met_its_target_does_not_wait(tmp_path):
    def f(x):
        time.sleep(1e4 * first_time(tmp_path / "a"))
        return x @ x

    opt = GCMC([1, 1], 1, seed=0, target=1e-3).optimize(f, workers=2, asynchronous=True)
    assert "target" in opt.stop()


@pytest.mark.parametrize("options", [{}, {"asynchronous": True}, {"vectorized": True}])
def test_infeasible_rows_are_skipped_and_cost_nothing(options):
    calls = []

    def f(x):
        calls.extend(np.atleast_2d(x))
        return x.sum(axis=-1)

    opt = GCMC([3, 3, 3], 1, seed=0, max_evaluations=150)
    opt.optimize(f, constraints=lambda x: (x * x).sum(-1) - 1, skip_infeasible=True, **options)
    assert np.linalg.norm(calls, axis=1).max() <= 1
    assert opt.result.evaluations == len(calls)
    assert calls[opt.result.evals_best - 1].sum() == opt.result.fbest
    assert opt.result.fbest == pytest.approx(-np.sqrt(3), abs=1e-4)


@pytest.mark.parametrize("g", [lambda x: x @ x + 1, lambda _: 1, lambda _: np.nan])
@pytest.mark.parametrize("name", ["GCMC", "Tuner"])
def test_skipping_ends_where_nothing_is_feasible(name, g, monkeypatch):
    monkeypatch.setattr("gcmc_opt.tuning.tuner.MOST_SKIPPED", 40)
    opt = MAKERS[name]().optimize(pytest.fail, constraints=g, skip_infeasible=True)
    assert ("infeasible" in opt.stop(), opt.result.evaluations) == (True, 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"timeout": 0}, "timeout"),
        ({"catch": "all"}, "catch"),
        ({"skip_infeasible": True}, "needs"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        MAKERS["GCMC"]().optimize(sum, **options)

"""One start of `GCMC` on a problem, by whole generations or a row at a time."""

from typing import Any

import numpy as np

from benchmarks.functions.jobs import keep_busy
from benchmarks.functions.problem import Problem
from gcmc_opt import GCMC, Real, Tuner
from gcmc_opt._support.checks import Array


def generations(problem: Problem, **options: Any) -> None:
    opt = _optimizer(problem, options)
    while not opt.stop():
        X = opt.ask()
        if problem.constraints:
            values, G = problem.constrained(X)
            opt.tell(X, values, constraints=G)
        else:
            opt.tell(X, problem.generation(X))


def any_order(problem: Problem, **options: Any) -> None:
    opt = _optimizer(problem, options)

    def ask() -> tuple[Array, Array]:
        X = opt.ask(1)
        return X, X[0]

    keep_busy(problem, ask, lambda X, value: opt.tell(X, [value]), opt.stop)


def residuals(problem: Problem, rows: int | None = None, **options: Any) -> None:
    opt = _optimizer(problem, options)
    while not opt.stop():
        X = opt.ask(rows)
        opt.tell(X, residuals=problem.fitted(X))


def tuner(problem: Problem) -> None:
    assert problem.bounds is not None
    opt = Tuner(Real(*problem.bounds), max_evaluations=problem.budget, seed=problem.start()[1])
    while not opt.stop():
        X = opt.ask()
        opt.tell(X, problem.generation(X))


def _optimizer(problem: Problem, options: dict[str, Any]) -> GCMC:
    x0, seed = problem.start()
    given: dict[str, Any] = {"bounds": problem.bounds, "popsize": problem.popsize}
    if problem.integers:
        given["integer_variables"] = problem.integers
    opt = GCMC(x0, problem.sigma0, seed=seed, **given | options)
    problem.answer = lambda: opt.result.xfavorite
    if problem.known and problem.starts == 1:
        X = problem.rng.normal(x0, problem.sigma0, (problem.known, problem.d))
        opt.inject(X, np.array([problem.f(x) for x in X]))
    return opt

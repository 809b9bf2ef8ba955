"""One start of each peer on a problem, with its own defaults and the problem's conditions."""

import contextlib
import functools
import math
from typing import Any

import cma
import numpy as np

from benchmarks.functions.jobs import keep_busy
from benchmarks.functions.problem import Problem
from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.cma import CoupledRandn

LARGE = 1e30  # what cma is told for a failure
NLOPT_TOLERANCE = 1e-12  # on x: far enough for the last target, and then a restart is better


def plain_cma(problem: Problem, coupled: bool = False, **options: Any) -> None:
    x0, sigma0, given = _cma_arguments(problem)
    if coupled:
        given["randn"] = CoupledRandn(seed=given.pop("seed"))
    es = cma.CMAEvolutionStrategy(x0, sigma0, given | options)
    problem.answer = lambda: es.result.xfavorite
    if problem.constraints:
        _augmented_lagrangian(es, problem)
    while not es.stop():
        X = es.ask()
        es.tell(X, np.nan_to_num(problem.generation(X), nan=LARGE, posinf=np.inf).tolist())


def ipop_cma(problem: Problem) -> None:
    plain_cma(problem, popsize=(4 + int(3 * math.log(problem.d))) * 2**problem.starts)


def lq_cma(problem: Problem) -> None:
    cma.fmin_lq_surr2(lambda x: float(problem.generation([x])[0]), *_cma_arguments(problem))


def _cma_arguments(problem: Problem) -> tuple[Array, float, dict[str, Any]]:
    x0, seed = problem.start()
    options: dict[str, Any] = {"seed": seed, "verbose": -9, "verb_log": 0}
    if problem.bounds:
        options["bounds"] = [side.tolist() for side in problem.bounds]
    if problem.popsize:
        options["popsize"] = problem.popsize
    if problem.integers:
        options["integer_variables"] = problem.integers
    if isinstance(problem.sigma0, float):
        return x0, problem.sigma0, options
    return x0, 1.0, options | {"CMA_stds": problem.sigma0}


def _augmented_lagrangian(es: Any, problem: Problem) -> None:
    known: dict[int, tuple[float, Array]] = {}
    fitness = cma.ConstrainedFitnessAL(
        lambda x: known[id(x)][0], lambda x: known[id(x)][1].tolist(), logging=0, archives=False
    )
    while not es.stop():
        X = es.ask()
        known.clear()
        known.update(zip(map(id, X), zip(*problem.constrained(X), strict=True), strict=True))
        es.tell(X, [fitness(x) for x in X])
        fitness.update(es)


def lra_cma(problem: Problem) -> None:
    from cmaes import CMA

    x0, seed = problem.start()
    bounds = np.transpose(problem.bounds) if problem.bounds else None
    es = CMA(x0, float(problem.sigma0), bounds=bounds, seed=seed, lr_adapt=True)
    problem.answer = lambda: np.clip(es.mean, *problem.bounds) if problem.bounds else es.mean
    while not es.should_stop():
        X = [es.ask() for _ in range(es.population_size)]
        es.tell(list(zip(X, problem.generation(X), strict=True)))


def cma_with_margin(problem: Problem) -> None:
    from cmaes import CMAwM

    x0, seed = problem.start()
    steps = np.isin(np.arange(problem.d), problem.integers).astype(float)
    cov = np.diag(np.square(problem.sigma0))
    es = CMAwM(x0, 1.0, np.transpose(problem.bounds), steps, seed=seed, cov=cov)
    while not es.should_stop():
        rounded, raw = zip(*(es.ask() for _ in range(es.population_size)), strict=True)
        es.tell(list(zip(raw, problem.generation(rounded), strict=True)))


def mirrored_modcma(problem: Problem) -> None:
    from modcma import c_maes

    x0, seed = problem.start()
    c_maes.utils.set_seed(seed)
    modules = c_maes.parameters.Modules()
    modules.active = modules.orthogonal = True
    modules.mirrored = c_maes.options.Mirror.PAIRWISE
    modules.sampler = c_maes.options.BaseSampler.UNIFORM
    # Its own restart criteria end a start; the next start is ours, as for the others.
    modules.restart_strategy = c_maes.options.RestartStrategy.STOP
    settings = c_maes.Settings(
        problem.d, modules, sigma0=problem.sigma0, x0=x0, budget=2 * problem.budget
    )
    es = c_maes.ModularCMAES(c_maes.Parameters(settings))
    values: list[float] = []

    def f(x: Array) -> float:
        values.append(float(problem.f(x)))
        return values[-1]

    running = True
    while running:
        values.clear()
        running = es.step(f)
        problem.record(np.array(values) - problem.optimum)


def powell(problem: Problem) -> None:
    """BOBYQA, or with constraints COBYLA."""
    import nlopt

    x0, _ = problem.start()
    opt = nlopt.opt(nlopt.LN_COBYLA if problem.constraints else nlopt.LN_BOBYQA, problem.d)
    if problem.constraints:
        # NLopt asks for f and for the constraints apart: together they are one evaluation.
        both = functools.lru_cache(1)(lambda *x: problem.constrained([x]))
        opt.set_min_objective(lambda x, _: float(both(*x)[0][0]))
        tolerances = np.zeros(np.size(problem.constraints(x0)))
        opt.add_inequality_mconstraint(lambda out, x, _: np.copyto(out, both(*x)[1][0]), tolerances)
    else:
        opt.set_min_objective(lambda x, _: float(problem.generation([x])[0]))
    if problem.bounds:
        opt.set_lower_bounds(problem.bounds[0])
        opt.set_upper_bounds(problem.bounds[1])
    opt.set_initial_step(problem.sigma0)
    opt.set_xtol_abs(NLOPT_TOLERANCE)
    opt.set_maxeval(problem.budget)
    with contextlib.suppress(nlopt.RoundoffLimited):
        opt.optimize(x0)


def l_bfgs_b(problem: Problem) -> None:
    """With forward differences, which did better than central ones on the tuning instances.

    So did a longer memory than its default of 10. Its default tolerances miss the last targets.
    """
    from scipy.optimize import Bounds, minimize

    budget = problem.budget
    minimize(
        lambda x: float(problem.generation([x])[0]),
        problem.start()[0],
        method="L-BFGS-B",
        bounds=Bounds(*problem.bounds) if problem.bounds else None,
        options={"maxcor": 40, "ftol": 1e-15, "gtol": 0, "maxfun": budget, "maxiter": budget},
    )


def nevergrad_cma(problem: Problem) -> None:
    """It restarts by itself."""
    import nevergrad as ng

    x0, seed = problem.start()
    space = ng.p.Array(init=x0).set_mutation(sigma=problem.sigma0)
    space.random_state.seed(seed)
    np.random.seed(seed)  # noqa: NPY002  (the cma inside it draws from there)
    opt = ng.families.ParametrizedCMA()(space, num_workers=problem.workers)
    problem.answer = lambda: opt.provide_recommendation().value

    def ask() -> tuple[Any, Array]:
        candidate = opt.ask()
        return candidate, candidate.value

    keep_busy(problem, ask, opt.tell, lambda: False)


def optuna_cma(problem: Problem) -> None:
    """It needs bounds, and takes its step as a share of their range. It never stops."""
    import optuna

    x0, seed = problem.start()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {f"x{i:02}": optuna.distributions.FloatDistribution(-5, 5) for i in range(problem.d)}
    sampler = optuna.samplers.CmaEsSampler(
        x0=dict(zip(space, x0.tolist(), strict=True)), sigma0=float(problem.sigma0) / 10, seed=seed
    )
    study = optuna.create_study(sampler=sampler)

    def ask() -> tuple[Any, Array]:
        trial = study.ask(space)
        return trial, np.array([trial.params[name] for name in space])

    keep_busy(problem, ask, study.tell, lambda: False)


def dfo_ls(problem: Problem) -> None:
    import dfols

    x0, seed = problem.start()
    np.random.seed(seed)  # noqa: NPY002  (it draws from the global generator)
    dfols.solve(
        lambda x: problem.fitted([x])[0],
        x0,
        maxfun=problem.budget + 1,
        rhoend=1e-12,
        objfun_has_noise=bool(problem.residual_noise),
        do_logging=False,
    )


def scipy_least_squares(problem: Problem) -> None:
    from scipy.optimize import least_squares

    tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
    with contextlib.suppress(ValueError):  # it refuses residuals that are not finite
        least_squares(lambda x: problem.fitted([x])[0], problem.start()[0], max_nfev=10**6, **tight)

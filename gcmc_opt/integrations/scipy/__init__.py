"""GCMC as a method of `scipy.optimize.minimize`, and in place of SciPy's fitters."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.core import arguments
from gcmc_opt.core.objective import Objective
from gcmc_opt.integrations.scipy import _arguments as given
from gcmc_opt.integrations.scipy._constraints import Constraints
from gcmc_opt.integrations.scipy._curve_fit import curve_fit
from gcmc_opt.integrations.scipy._least_squares import least_squares
from gcmc_opt.integrations.scipy._run import Run
from gcmc_opt.optimizers import GCMC

__all__ = ["curve_fit", "gcmc", "least_squares"]

_EVALUATIONS_PER_DIMENSION = 10_000


def gcmc(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    seed: Seed = None,
    sigma0: ArrayLike | None = None,
    maxfev: float | None = None,
    maxiter: float | None = None,
    popsize: int | None = None,
    integrality: ArrayLike | None = None,
    catol: float = 1e-8,
    disp: bool = False,
    **unused: Any,
) -> OptimizeResult:
    """Minimise `fun` with `GCMC`. The arguments from `seed` on go in `options`.

    ```python
    scipy.optimize.minimize(f, x0, method=gcmc, options={"seed": 0})
    ```

    Args:
        fun: Takes a point, (d,), and `args`, and returns a number.
        x0: The start, (d,). It is evaluated first, so without noise the result is never worse.
        args: Further arguments for `fun`.
        bounds: A `(low, high)` pair for each coordinate, with None for no bound, or `Bounds`.
            `fun` is never called outside them.
        constraints: A dict, a `LinearConstraint`, a `NonlinearConstraint`, or a list of those.
            `fun` is not called where one with `keep_feasible` is broken, and such a point does not
            count in `nfev`.
        tol: Stop once both the samples' standard deviations and the range of a generation's
            values are at most this. Without it the search goes on until its steps stop mattering.
        callback: `callback(xk)` or `callback(intermediate_result)`, called with the best point
            after each generation. It may raise `StopIteration`.
        seed: An int, a `Generator` or None.
        sigma0: The first standard deviation, a number or (d,). By default a quarter of the range
            where a coordinate has two bounds, and elsewhere |x0| / 2, or 0.5 where x0 is 0.
        maxfev: The most evaluations. 10,000 d if neither this nor `maxiter` is given.
        maxiter: The most generations.
        popsize: The evaluations in a generation.
        integrality: For each coordinate, whether it is a whole number.
        catol: By how much a constraint may be broken at a solution.
        disp: Print how the search ended.
        **unused: Derivatives and unknown options, which give SciPy's usual warnings.

    Returns:
        `x`, `fun`, `success`, `status`, `message`, `nfev`, `nit`, and with constraints `maxcv`.
        `x` is the best point, or under noise the mean of the search. The status is 0 for
        convergence at `x`, 1 for `maxfev`, 2 for `maxiter`, 3 if the search diverged, stalled or
        found no finite value, 4 if it found no feasible point, and 99 if the callback stopped it.
        Convergence means that up to 8 d further steps along the axes found nothing better.
    """
    given.warn_of(unused)
    x = arguments.start_point("x0", x0)
    whole = given.integer_mask(integrality, len(x))
    low, high = given.sides(bounds, len(x))
    lower, upper = given.whole_sides(low, high, whole)
    if ((x < low) | (x > high)).any():
        warnings.warn("x0 is outside the bounds, and is moved inside", OptimizeWarning, 3)
    x = np.clip(np.where(whole, x.round(), x), lower, upper)
    if sigma0 is None:
        sigma0 = given.default_sigma0(x, lower, upper, whole)
    if maxfev is None and maxiter is None:
        maxfev = _EVALUATIONS_PER_DIMENSION * len(x)

    options: dict[str, Any] = {"popsize": popsize, "seed": checks.generator(seed)}
    if np.isfinite([lower, upper]).any():
        options["bounds"] = (lower, upper)
    if whole.any():
        options["integer_variables"] = np.flatnonzero(whole).tolist()

    def optimizer(start: Array, steps: Array) -> GCMC:
        return GCMC(start, steps, **options)

    run = Run(
        Objective(fun, args, vectorized=False).at,
        Constraints(constraints, len(x), given.tolerance("catol", catol)),
        optimizer,
        lower,
        upper,
        whole,
        maxfev=given.limit("maxfev", maxfev, 1),
        maxiter=given.limit("maxiter", maxiter, 0),
        tol=None if tol is None else given.tolerance("tol", tol),
        report=given.reporter(callback),
    )
    result = run.solve(x, arguments.step_sizes(sigma0, len(x)))
    if disp:
        counts = f"{result.nit} generations, {result.nfev} evaluations"
        print(f"{result.message}\nvalue {result.fun:.10g}, {counts}")
    return result

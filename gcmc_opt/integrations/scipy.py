"""GCMC as a method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.core import arguments
from gcmc_opt.core.objective import Objective
from gcmc_opt.optimizers import GCMC

__all__ = ["gcmc"]

_EVALUATIONS_PER_DIMENSION = 10_000
_SUCCESS, _MAXFEV, _MAXITER, _GAVE_UP, _HALTED = 0, 1, 2, 3, 99  # as Nelder-Mead numbers them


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
    disp: bool = False,
    **unused: Any,
) -> OptimizeResult:
    """Minimise `fun` with `GCMC`. The arguments from `seed` on go in `options`.

    ```python
    scipy.optimize.minimize(f, x0, method=gcmc, options={"seed": 0})
    ```

    Args:
        fun: Takes a point, (d,), and `args`, and returns a number.
        x0: The start, (d,). It is evaluated first, so the result is never worse.
        args: Further arguments for `fun`.
        bounds: A `(low, high)` pair for each coordinate, with None for no bound, or `Bounds`.
            `fun` is never called outside them.
        constraints: Refused unless empty.
        tol: Stop once both the samples' standard deviations and the range of a generation's
            values are at most this. Without it the search goes on until its steps stop mattering.
        callback: `callback(xk)` or `callback(intermediate_result)`, called with the best point
            after each generation. It may raise `StopIteration`.
        seed: An int, a `Generator` or None.
        sigma0: The first standard deviation, a number or (d,). By default a quarter of the range
            where a coordinate has two bounds, and max(|x0|, 1) / 2 elsewhere.
        maxfev: The most evaluations. 10,000 d if neither this nor `maxiter` is given.
        maxiter: The most generations.
        popsize: The evaluations in a generation.
        disp: Print how the search ended.
        **unused: Derivatives and unknown options, which give SciPy's usual warnings.

    Returns:
        `x`, `fun`, `success`, `status`, `message`, `nfev` and `nit`. The status is 0 for
        convergence, 1 for `maxfev`, 2 for `maxiter`, 3 if the search diverged, stalled or found no
        finite value, and 99 if the callback stopped it.
    """
    if constraints is not None and (not hasattr(constraints, "__len__") or len(constraints)):
        raise ValueError(
            "gcmc cannot honour constraints other than bounds: add a penalty to the function or "
            "return inf where they are broken, or use method='COBYQA'"
        )
    _warn_of(unused)
    x = arguments.start_point("x0", x0)
    lower, upper = _sides(bounds, len(x))
    if ((x < lower) | (x > upper)).any():
        warnings.warn("x0 is outside the bounds, and is moved inside", OptimizeWarning, 3)
        x = np.clip(x, lower, upper)
    if maxfev is None and maxiter is None:
        maxfev = _EVALUATIONS_PER_DIMENSION * len(x)
    maxfev, maxiter = _limit("maxfev", maxfev, 1), _limit("maxiter", maxiter, 0)
    if tol is not None and (tol := arguments.number("tol", tol)) < 0:
        raise ValueError(f"tol must not be negative, got {tol}")
    report = _reporter(callback)

    opt = None
    if (lower < upper).any():
        sigma0 = _default_sigma0(x, lower, upper) if sigma0 is None else sigma0
        sides = (lower, upper) if np.isfinite([lower, upper]).any() else None
        opt = GCMC(x, sigma0, bounds=sides, popsize=popsize, seed=seed)
    run = _Run(Objective(fun, args, vectorized=False), x)
    if opt is None:
        status, message = _SUCCESS, "The bounds fix every coordinate."
    else:
        status, message = run.search(opt, maxfev, maxiter, tol, report)
    if status == _SUCCESS and not math.isfinite(run.fun):
        status, message = _GAVE_UP, "The function gave no finite value."

    if disp:
        print(f"{message}\nvalue {run.fun:.10g}, {run.nit} generations, {run.nfev} evaluations")
    return run.result(success=status == _SUCCESS, status=status, message=message)


class _Run:
    """The evaluations so far. Unlike the optimizer, it knows x0 and a generation cut short."""

    def __init__(self, objective: Objective, x0: Array) -> None:
        self.objective = objective
        self.x, self.fun = x0, objective.at(x0)
        self.nfev, self.nit = 1, 0

    def search(
        self,
        opt: GCMC,
        maxfev: float,
        maxiter: float,
        tol: float | None,
        report: Callable[[OptimizeResult], Any],
    ) -> tuple[int, str]:
        """Run to the end, and return the status and the message."""
        while self.nit < maxiter:
            X = opt.ask()
            values = [self.evaluate(x) for x in X[: int(min(len(X), maxfev - self.nfev))]]
            if len(values) < len(X):
                return _MAXFEV, "Maximum number of function evaluations has been reached."
            opt.tell(X, values)
            self.nit += 1
            try:
                report(self.result())
            except StopIteration:
                return _HALTED, "`callback` raised `StopIteration`."
            finite = [value for value in values if math.isfinite(value)]
            spread = max(finite) - min(finite) if finite else math.inf
            if tol is not None and spread <= tol and opt.result.stds.max() <= tol:
                return _SUCCESS, "Converged: the steps and the values vary by less than tol."
            if reasons := opt.stop():
                message = " ".join(f"{name.capitalize()}: {why}." for name, why in reasons.items())
                return _SUCCESS if reasons.keys() & {"converged", "flat"} else _GAVE_UP, message
        return _MAXITER, "Maximum number of iterations has been reached."

    def evaluate(self, x: Array) -> float:
        value = self.objective.at(x)
        self.nfev += 1
        if math.isfinite(value) and (value < self.fun or not math.isfinite(self.fun)):
            self.x, self.fun = x, value
        return value

    def result(self, **ending: Any) -> OptimizeResult:
        return OptimizeResult(x=self.x.copy(), fun=self.fun, nfev=self.nfev, nit=self.nit, **ending)


def _sides(bounds: Any, d: int) -> tuple[Array, Array]:
    """The lower and the upper bounds. A single pair stands for every coordinate, as in SciPy."""
    if isinstance(bounds, Bounds):
        bounds = zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)
    form = f"bounds must be Bounds or {d} (low, high) pairs, one for each coordinate"
    try:
        pairs = [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in ([(None, None)] if bounds is None else bounds)
        ]
    except (TypeError, ValueError) as error:
        raise ValueError(f"{form}; got {bounds!r}") from error
    if len(pairs) not in (1, d):
        raise ValueError(f"{form}; got {len(pairs)}")
    sides = np.array([[arguments.number("each bound", side) for side in pair] for pair in pairs])
    lower, upper = np.broadcast_to(sides, (d, 2)).T
    empty = (lower > upper) | (lower == math.inf) | (upper == -math.inf)
    if empty.any():
        i = empty.argmax()
        raise ValueError(f"no number lies within bounds[{i}] = ({lower[i]:g}, {upper[i]:g})")
    return lower, upper


def _default_sigma0(x0: Array, lower: Array, upper: Array) -> Array:
    quarter = upper / 4 - lower / 4
    # Bounds such as ±1e20 are a way to write "none", and say nothing about the scale.
    local = np.maximum(np.abs(x0), 1) / 2
    return np.where((quarter > 0) & (quarter / 1e9 < local), quarter, local)


def _limit(name: str, value: float | None, minimum: int) -> float:
    return math.inf if value is None or value == math.inf else checks.count(name, value, minimum)


def _reporter(callback: Callable[..., Any] | None) -> Callable[[OptimizeResult], Any]:
    """`minimize` tells the two forms apart only for its own methods."""
    if callback is None:
        return lambda result: None
    if not callable(callback):
        raise TypeError(f"callback must be a function, got {callback!r}")
    try:
        names = set(inspect.signature(callback).parameters)
    except ValueError:  # some built-in functions have no signature
        names = set()
    if names == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    return lambda result: callback(result.x)


def _warn_of(unused: dict[str, Any]) -> None:
    for name in ("jac", "hess", "hessp"):
        if unused.pop(name, None) is not None:
            warnings.warn(f"gcmc does not use derivatives ({name})", RuntimeWarning, 4)
    if unused:
        warnings.warn(f"Unknown solver options: {', '.join(unused)}", OptimizeWarning, 4)

"""`least_squares`, with SciPy's arguments and SciPy's result."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.core import arguments
from gcmc_opt.integrations.scipy import _arguments as given
from gcmc_opt.optimizers import GCMC
from gcmc_opt.space.box import parse_bounds

_EVALUATIONS_PER_DIMENSION = 200
_NARROW = 1e-3  # of the first steps
_STEP = math.sqrt(np.finfo(float).eps)
# SciPy's arguments that have no counterpart, each with the values that ask for nothing.
_IDLE: dict[str, tuple[Any, ...]] = {
    "jac": ("2-point",),
    "method": ("trf",),
    "gtol": (None, 1e-8),
    "loss": ("linear",),
    "f_scale": (1.0,),
    "tr_solver": (None,),
    "tr_options": (None, {}),
    "jac_sparsity": (None,),
    "workers": (None,),
}


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    bounds: Any = (-np.inf, np.inf),
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
    max_nfev: int | None = None,
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    x_scale: ArrayLike | None = None,
    diff_step: ArrayLike | None = None,
    callback: Callable[..., Any] | None = None,
    verbose: int = 0,
    seed: Seed = None,
    **others: Any,
) -> OptimizeResult:
    """Minimise half the sum of the squares of `fun`, with `GCMC` and no derivatives.

    ```python
    fit = least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1, 1], seed=0)
    ```

    Args:
        fun: Takes a point, (d,), and returns the residuals. NaN marks a point that fails.
        x0: The start, (d,). It is evaluated first, so the result is never worse.
        bounds: `(lower, upper)` or `Bounds`. `fun` is never called outside them.
        args: Further arguments for `fun`.
        kwargs: And further keyword arguments.
        max_nfev: The most calls of `fun`, with the d that make `jac`. By default 200 (d + 1).
        ftol: Stop once the samples' costs differ by less than this share of the least.
        xtol: Stop once the samples' spread is below this share of the size of x.
        x_scale: The typical change of each parameter. By default a third of its start.
        diff_step: The relative step of the differences that make `jac`. Under noise, raise it.
        callback: `callback(x)` or `callback(intermediate_result)`, after each generation. It may
            raise `StopIteration`.
        verbose: From 1, print how the search ended.
        seed: An int, a `Generator` or None.
        **others: SciPy's other arguments, such as `loss` and `jac`, are refused by name unless
            they have their default values.

    Returns:
        SciPy's fields: `x`, `cost`, `fun`, `jac`, `grad`, `optimality`, `active_mask`, `nfev`,
        `njev`, `status`, `message` and `success`. Unlike SciPy's, `nfev` counts every call.
    """
    _refuse(others)
    x = arguments.start_point("x0", np.atleast_1d(x0))
    sides = (bounds.lb.squeeze(), bounds.ub.squeeze()) if isinstance(bounds, Bounds) else bounds
    lower, upper = parse_bounds(sides, x)
    if isinstance(x_scale, str):
        raise ValueError(f"least_squares cannot honour x_scale={x_scale!r}: give numbers")
    size = np.minimum(np.where(x == 0, 1, np.abs(x)), upper / 2 - lower / 2)
    sigma0 = (
        np.where(size > 0, size / 3, 1) if x_scale is None else _positive("x_scale", x_scale, x)
    )
    relative = _STEP if diff_step is None else _positive("diff_step", diff_step, x)
    budget = _EVALUATIONS_PER_DIMENSION * (len(x) + 1)
    budget = budget if max_nfev is None else checks.count("max_nfev", max_nfev, len(x) + 1)
    tolerances = given.tolerance("ftol", ftol or 0), given.tolerance("xtol", xtol or 0)

    fit = _Fit(lambda x: fun(x, *args, **kwargs or {}), x)
    bounded = (lower, upper) if np.isfinite([lower, upper]).any() else None
    opt = GCMC(x, sigma0, bounds=bounded, seed=seed)
    opt.inject([x], residuals=[fit.fun])
    status, message = fit.search(opt, budget - len(x), *tolerances, given.reporter(callback))
    x, r = fit.x, fit.fun
    J = fit.jacobian(relative * np.maximum(np.abs(x), np.minimum(1, 3 * sigma0)), lower, upper)
    near = 1e-8 * np.maximum(1, np.abs(x))
    active, grad = (upper - x <= near).astype(int) - (x - lower <= near), J.T @ r
    result = OptimizeResult(
        x=x,
        cost=float(r @ r) / 2,
        fun=r,
        jac=J,
        grad=grad,
        optimality=float(np.abs(np.where(active * grad < 0, 0, grad)).max()),
        active_mask=active,
        nfev=fit.calls,
        njev=1,
        status=status,
        message=message,
        success=status > 0,
    )
    if verbose:
        print(f"{message}\ncost {result.cost:.10g}, {result.nfev} evaluations")
    return result


class _Fit:
    """Counts the calls, and keeps the best point with its residuals."""

    def __init__(self, fun: Callable[[Array], Any], x0: Array) -> None:
        self._fun, self.calls, self.x = fun, 0, x0
        self.fun = np.zeros(0)
        self.fun = self.at(x0)
        if not np.isfinite(self.fun).all():
            raise ValueError("the residuals are not finite at x0")

    def at(self, x: Array) -> Array:
        self.calls += 1
        r = np.atleast_1d(checks.floats("the result of fun", self._fun(x.copy())))
        if r.size == 1 and np.isnan(r).all() and self.fun.size:
            return np.full(self.fun.size, np.nan)
        if r.ndim != 1 or not r.size or self.fun.size not in (0, r.size):
            size = self.fun.size or "some"
            raise ValueError(f"fun must return a vector of {size} residuals, got shape {r.shape}")
        return r

    def search(
        self, opt: GCMC, budget: int, ftol: float, xtol: float, report: Callable[..., Any]
    ) -> tuple[int, str]:
        first = opt.result.stds + (opt.result.stds == 0)
        generations, costs = 0, deque[float](maxlen=2 * opt.popsize + 2 * len(self.x))
        while self.calls < budget:
            X = opt.ask(1)
            opt.tell(X, residuals=[r := self.at(X[0])])
            result = opt.result
            with np.errstate(over="ignore"):
                costs.append(float(r @ r))
            if result.evals_best == result.evaluations:
                self.x, self.fun = X[0], r
            if result.iterations == generations:
                continue
            generations = result.iterations
            try:
                report(OptimizeResult(x=self.x.copy(), cost=result.fbest / 2, nfev=self.calls))
            except StopIteration:
                return -2, "`callback` raised `StopIteration`."
            here = np.linalg.norm(result.xfavorite - self.x) + np.linalg.norm(result.stds)
            if here < xtol * (xtol + np.linalg.norm(self.x)):
                return 3, "`xtol` termination condition is satisfied."
            # Only once the search has narrowed, or the first minimum would always end it.
            if (result.stds < _NARROW * first).all() and np.max(costs) < (1 + ftol) * result.fbest:
                return 2, "`ftol` termination condition is satisfied."
            if result.stop:
                status = 2 if result.stop.keys() & {"converged", "flat"} else -1
                return status, " ".join(f"{k.capitalize()}: {v}." for k, v in result.stop.items())
        return 0, "The maximum number of function evaluations is exceeded."

    def jacobian(self, steps: Array, lower: Array, upper: Array) -> Array:
        """By forward differences, or backward ones where there is more room."""
        J = np.zeros((self.fun.size, len(self.x)))
        for i, step in enumerate(steps):
            x = self.x.copy()
            back = upper[i] - x[i] < min(step, x[i] - lower[i])
            x[i] = np.clip(x[i] + (-step if back else step), lower[i], upper[i])
            if x[i] != self.x[i]:
                J[:, i] = (self.at(x) - self.fun) / (x[i] - self.x[i])
        return J


def _refuse(others: dict[str, Any]) -> None:
    for name, value in others.items():
        if name not in _IDLE:
            raise TypeError(f"least_squares has no argument {name!r}")
        if not any(type(value) in (type(idle), int) and value == idle for idle in _IDLE[name]):
            raise ValueError(f"least_squares cannot honour {name}={value!r}; leave it out")


def _positive(name: str, value: ArrayLike, x: Array) -> Array:
    array = checks.floats(name, value)
    if array.shape not in ((), x.shape) or not ((array > 0) & np.isfinite(array)).all():
        raise ValueError(f"{name} must be one positive number, or {len(x)}; got {value!r}")
    return np.broadcast_to(array, x.shape)

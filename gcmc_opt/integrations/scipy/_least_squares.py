"""`least_squares`, with SciPy's arguments and SciPy's result."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array, Seed
from gcmc_opt.core import arguments
from gcmc_opt.integrations.scipy import _arguments as given
from gcmc_opt.integrations.scipy._fit.descent import Settings
from gcmc_opt.integrations.scipy._fit.function import Function
from gcmc_opt.integrations.scipy._fit.losses import Loss
from gcmc_opt.integrations.scipy._fit.result import Report
from gcmc_opt.integrations.scipy._fit.search import Search
from gcmc_opt.space.box import parse_bounds

_CALLS_PER_DIMENSION = 500


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: str | Callable[..., Any] = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: ArrayLike | None = None,
    loss: str | Callable[[Array], ArrayLike] = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: None = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: None = None,
    *,
    restarts: int | None = None,
    absolute_sigma: bool = False,
    names: Sequence[str] | None = None,
    seed: Seed = 0,
) -> OptimizeResult:
    """Minimise half the sum of the squares of `fun`, which may be noisy or rough.

    ```python
    fit = least_squares(lambda p: p[0] * np.exp(-p[1] * t) - y, [1, 1])
    fit.x, fit.stderr
    ```

    Differences use steps that are long enough to stand out from the noise, and the jumps of an
    adaptive solver count as noise. If noise still hides the slopes, up to 16 calls are averaged
    about each point, so a tighter tolerance in your solver may save time. The tolerances here are
    relative to the cost and to the measured scales, so units and origins do not matter.

    | `status` | meaning |
    |---|---|
    | 1, 2 | `x` is a local minimum, within `gtol`, `ftol` or the function's own noise. |
    | 3 | The same within `xtol`; or, as at a kink, no short step or search gains anything. |
    | 0 | `max_nfev` was reached first. |
    | -1 | The cost is flat in a parameter, the parameters ran off, or the steps met failures. |
    | -2 | The callback stopped it. |

    `success` is true for a status above 0, and `message` says more.

    Args:
        fun: Takes a point, (d,), and returns the residuals, (m,). Where the model fails, it may
            return NaN or raise a `ValueError` or an `ArithmeticError`; but not at `x0`.
        x0: The start, (d,).
        jac: A function, called like `fun`, that returns the Jacobian, (m, d). With `"2-point"`,
            differences are central only where that is needed, and with `"3-point"` always.
            `"cs"` is refused. A function is checked against `fun`: if it is wrong, a warning names
            the parameter, and differences take over.
        bounds: `(lower, upper)` or `Bounds`. `fun` is never called outside them. Equal bounds fix
            a parameter.
        method: `"trf"`, `"dogbox"` and `"lm"` all run the same method.
        ftol: Stop once the Gauss-Newton step would lower the cost by less than this share.
        xtol: Or once that step is below this share of each parameter's scale.
        gtol: Or once the cosine between the residuals and the Jacobian's span is below this.
        x_scale: The proportions of the trust region: a number, or one for each parameter. By
            default, and with `"jac"`, they are measured.
        loss: `"linear"`, `"soft_l1"`, `"huber"`, `"cauchy"`, `"arctan"`, or a function that maps
            squared residuals to the loss and its first two derivatives, (3, m).
        f_scale: The size from which a robust loss takes a residual for an outlier.
        diff_step: The shortest step of a difference, relative to the parameter. It is seldom
            needed, since the steps are measured.
        tr_solver: Refused, unless it is `"exact"`.
        tr_options: Refused.
        jac_sparsity: Refused.
        max_nfev: The most calls of `fun`, with those for differences. By default 500 (d + 1), and
            as many again for each of `restarts`.
        verbose: With 1, print how the fit ended; with 2, each step too.
        args: Further arguments for `fun` and `jac`.
        kwargs: And further keyword arguments.
        callback: `callback(x)`, or `callback(intermediate_result)` with the fields `x`, `fun`,
            `cost`, `nit` and `nfev`, after each step. It may raise `StopIteration`.
        workers: Refused.
        restarts: How many wider searches to make for a lower minimum. By default there are up to
            three, and only if the descent from `x0` stalls, or ends on a plateau or with
            undetermined parameters. Each takes about 20 (d + 1) calls, and may change a parameter's
            sign. With bounds that are not very wide, they start anywhere between them.
        absolute_sigma: The residuals have been divided by the data's standard deviations.
            Otherwise their common variance is estimated from the fit.
        names: Of the parameters, for warnings and messages.
        seed: For wider searches and for averaging: an int, a `Generator` or None.

    Returns:
        SciPy's fields: `x`, `cost`, `fun`, `jac`, `grad`, `optimality`, `active_mask`, `nfev`,
        `njev`, `status`, `message` and `success`. Unlike SciPy's, `nfev` counts every call.
        Also `covariance`, `stderr`, and `noise`: the root mean square of the function's own noise
        in a residual.
    """
    _refuse(jac, method, tr_solver, tr_options, jac_sparsity, workers)
    x = arguments.start_point("x0", np.atleast_1d(x0))
    lower, upper = parse_bounds(given.fit_bounds(bounds), x)
    if not (free := lower < upper).any():
        raise ValueError("the bounds fix every parameter, so there is nothing to fit")
    if isinstance(x_scale, str):
        checks.choice("x_scale", x_scale, ["jac"])
        x_scale = None
    settings = Settings(
        ftol=given.tolerance("ftol", ftol or 0),
        xtol=given.tolerance("xtol", xtol or 0),
        gtol=given.tolerance("gtol", gtol or 0),
        x_scale=None if x_scale is None else _positive("x_scale", x_scale, x)[free],
        diff_step=(0 * x if diff_step is None else _positive("diff_step", diff_step, x))[free],
        central=jac == "3-point",
    )
    restarts = None if restarts is None else checks.count("restarts", restarts, minimum=0)
    reserve = 0 if callable(jac) else int(free.sum())  # for the result's `jac`
    budget = _CALLS_PER_DIMENSION * (len(x) + 1) * (1 + (restarts or 0))
    budget = budget if max_nfev is None else checks.count("max_nfev", max_nfev, reserve + 1)
    absolute = arguments.flag("absolute_sigma", absolute_sigma)
    names = [f"x[{i}]" for i in range(len(x))] if names is None else list(names)
    if len(names) != len(x):
        raise ValueError(f"names must have one entry for each of the {len(x)} parameters")
    tell, rng = given.reporter(callback), checks.generator(seed)

    def bound(function: Callable[..., Any]) -> Callable[[Array], Any]:
        return lambda x: function(x, *args, **kwargs or {})

    own = bound(jac) if callable(jac) else None
    f = Function(bound(fun), own, x, (lower, upper), Loss(loss, f_scale), budget, reserve, rng)
    report = Report(f, names, tell, verbose)
    # Trial points may overflow. They then count as failed, which needs no warning.
    with np.errstate(all="ignore"):
        search = Search(f, settings, rng, report.step)
        search.run(restarts)
        return report.result(search, absolute)


def _refuse(
    jac: Any, method: str, tr_solver: Any, tr_options: Any, jac_sparsity: Any, workers: Any
) -> None:
    """SciPy's choices that have no counterpart here."""
    checks.choice("method", method, ("trf", "dogbox", "lm"))
    for name, value, is_fine in [
        ("jac", jac, callable(jac) or (isinstance(jac, str) and jac in ("2-point", "3-point"))),
        ("tr_solver", tr_solver, tr_solver in (None, "exact")),
        ("tr_options", tr_options, not tr_options),
        ("jac_sparsity", jac_sparsity, jac_sparsity is None),
        ("workers", workers, workers in (None, 1, map)),
    ]:
        if not is_fine:
            shown = reprlib.repr(value)
            raise ValueError(f"least_squares cannot honour {name}={shown}; leave it out")


def _positive(name: str, value: ArrayLike, x: Array) -> Array:
    array = checks.floats(name, value)
    if array.shape not in ((), x.shape) or not ((array > 0) & np.isfinite(array)).all():
        raise ValueError(f"{name} must be one positive number, or {len(x)}; got {value!r}")
    return np.broadcast_to(array, x.shape)

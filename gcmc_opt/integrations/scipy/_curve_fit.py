"""`curve_fit`, with SciPy's arguments and SciPy's result."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg
from scipy.optimize import OptimizeWarning

from gcmc_opt._support import checks
from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy import _arguments as given
from gcmc_opt.integrations.scipy._least_squares import least_squares
from gcmc_opt.space.box import parse_bounds


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: str | Callable[..., Any] | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *parameters)` to `ydata` with `least_squares`.

    ```python
    popt, pcov = curve_fit(lambda t, a, rate: a * np.exp(-rate * t), t, y, p0=[1, 1])
    ```

    Args:
        f: The model. It takes `xdata` and then each parameter, and returns an array like `ydata`.
        xdata: Passed to `f`; a list, tuple or array is first made an array of floats.
        ydata: The m measurements.
        p0: The start. By default 1 for each parameter of `f`, or a point within its bounds.
        sigma: The standard deviations of `ydata`, a number or m; or their covariance, (m, m).
            Infinity leaves a point out, also from the degrees of freedom.
        absolute_sigma: Take `sigma` as it is. Otherwise only its proportions count, and its size
            is estimated from the residuals.
        check_finite: Refuse data with NaN or infinities. True unless there is a `nan_policy`.
        bounds: As in `least_squares`.
        method: As in `least_squares`.
        jac: A function, called like `f`, that returns the model's Jacobian, (m, d).
        full_output: Also return a dict with `nfev` and `fvec`, the message and the status.
        nan_policy: `"omit"` leaves out the points with NaN, and `"raise"` refuses them.
        **kwargs: For `least_squares`, such as `loss` and `restarts`. `maxfev` is its `max_nfev`.
            MINPACK's `epsfcn`, `factor`, `diag` and `col_deriv` are refused.

    Returns:
        The parameters, (d,), and their covariance, (d, d).

    Raises:
        RuntimeError: No minimum was found.
    """
    for name in kwargs.keys() & {"args", "kwargs", "epsfcn", "factor", "diag", "col_deriv"}:
        raise ValueError(f"curve_fit cannot honour {name}; leave it out")
    if "maxfev" in kwargs:
        kwargs.setdefault("max_nfev", kwargs.pop("maxfev") or None)  # 0 is SciPy's default
    names = _parameter_names(f)
    if p0 is None:
        if not names:
            raise ValueError("give p0, since f's signature does not say how many parameters it has")
        p0 = _default_start(len(names), bounds)
    p0 = checks.floats("p0", p0).ravel()  # SciPy takes a row or a column too
    parse_bounds(given.fit_bounds(bounds), p0, "p0")  # so that an error has the user's word
    d = len(p0)
    kwargs.setdefault("names", names[:d] if len(names) >= d else [f"p[{i}]" for i in range(d)])
    x, y, kept = _data(xdata, ydata, check_finite, nan_policy)
    whiten = _whitener(sigma, kept)

    def residuals(p: Array) -> Array:
        model = np.asarray(f(x, *p))
        # A flat array may stand for an image, but an image of another shape is a mistake.
        shapes = {each.squeeze().shape for each in (model, y) if each.squeeze().ndim > 1}
        if model.size not in (1, y.size) or len(shapes) > 1:
            raise ValueError(f"f must return an array like ydata, {y.shape}; got {model.shape}")
        return whiten(model.ravel() - y.ravel())

    def jacobian(p: Array) -> Array:
        assert callable(jac)
        J = np.asarray(jac(x, *p))
        if J.shape != (y.size, d):
            raise ValueError(f"jac must return an array of shape {(y.size, d)}, got {J.shape}")
        return whiten(J)

    slopes = jacobian if callable(jac) else "2-point" if jac is None else jac
    fit = least_squares(
        residuals, p0, slopes, bounds, method or "trf", absolute_sigma=absolute_sigma, **kwargs
    )
    if not fit.success:
        raise RuntimeError(f"Optimal parameters not found: {fit.message}")
    if len(fit.fun) == d and np.isinf(fit.stderr).all():
        message = "there are no more data than parameters, so the covariance is unknown"
        warnings.warn(message, OptimizeWarning, 2)
    more = {"nfev": fit.nfev, "fvec": fit.fun}, fit.message, fit.status
    return (fit.x, fit.covariance, *more) if full_output else (fit.x, fit.covariance)


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    try:
        found = inspect.signature(f).parameters.values()
    except ValueError:  # some built-in functions have no signature
        return []
    return [p.name for p in found if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][1:]


def _default_start(d: int, bounds: Any) -> Array:
    """SciPy's: midway between two bounds, 1 inside a single one, and otherwise 1."""
    try:
        lower, upper = (np.broadcast_to(np.array(s, float), d) for s in given.fit_bounds(bounds))
    except (TypeError, ValueError):
        return np.ones(d)  # `least_squares` will say what is wrong with the bounds
    start, low, high = np.ones(d), np.isfinite(lower), np.isfinite(upper)
    start[low], start[high] = lower[low] + 1, upper[high] - 1
    start[low & high] = lower[low & high] / 2 + upper[low & high] / 2
    return start


def _data(
    xdata: Any, ydata: ArrayLike, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, np.ndarray]:
    """The data to fit, and which of the measurements they keep."""
    if np.iscomplexobj(ydata):
        raise ValueError("ydata must be real: join the real and imaginary parts, in f too")
    arrays = {"ydata": checks.floats("ydata", ydata)}
    if isinstance(xdata, list | tuple | np.ndarray):
        arrays["xdata"] = checks.floats("xdata", xdata)
    if nan_policy is not None:
        checks.choice("nan_policy", nan_policy, ("raise", "omit"))
    strict = nan_policy is None if check_finite is None else check_finite
    for name, array in arrays.items():
        if (strict and not np.isfinite(array).all()) or (
            nan_policy == "raise" and np.isnan(array).any()
        ):
            raise ValueError(
                f'{name} must be finite; nan_policy="omit" leaves out NaN and masked points'
            )
    x, y = arrays.get("xdata", xdata), arrays["ydata"]
    kept = np.ones(y.size, bool)
    if nan_policy == "omit":
        rows = checks.floats("xdata", x)
        if y.ndim != 1 or rows.shape[-1:] != y.shape:
            raise ValueError(
                'nan_policy="omit" needs a vector ydata, as long as xdata\'s last axis'
            )
        kept = ~(np.isnan(y) | np.isnan(rows).reshape(-1, len(y)).any(axis=0))
        x, y = rows[..., kept], y[kept]
    if not y.size:
        raise ValueError("ydata must not be empty")
    return x, y, kept


def _whitener(sigma: ArrayLike | None, kept: np.ndarray) -> Callable[[Array], Array]:
    """What makes residuals, or the rows of a Jacobian, independent and of equal variance."""
    array, m = checks.floats("sigma", 1 if sigma is None else sigma), len(kept)
    if array.size in (1, m):
        deviations = np.broadcast_to(array.ravel(), m)[kept]
        if not (np.abs(deviations) > 0).all():
            raise ValueError("sigma must not be zero or NaN")
        used = np.isfinite(deviations)  # the others would count as degrees of freedom
        if not used.any():
            raise ValueError("sigma must be finite for some of the data")
        return lambda rows: (rows[used].T / deviations[used]).T
    if array.shape != (m, m):
        raise ValueError(
            f"sigma must be a number, {m} of them, or their covariance; got shape {array.shape}"
        )
    try:
        root = linalg.cholesky(array[np.ix_(kept, kept)], lower=True)
    except ValueError as error:
        raise ValueError("sigma, as a covariance, must be finite and positive definite") from error
    return lambda rows: linalg.solve_triangular(root, rows, lower=True, check_finite=False)

"""What the user sees of a fit: its progress, its result in SciPy's form, and warnings."""

import inspect
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.covariance import covariance
from gcmc_opt.integrations.scipy._fit.descent import End, Fit
from gcmc_opt.integrations.scipy._fit.function import Function, Interrupted, Point
from gcmc_opt.integrations.scipy._fit.noise import EPSILON
from gcmc_opt.integrations.scipy._fit.search import Search

ENDINGS = {
    End.GTOL: (1, "`gtol` termination condition is satisfied."),
    End.FTOL: (2, "`ftol` termination condition is satisfied."),
    End.NOISE: (2, "No step can lower the cost by more than the function's own noise."),
    End.EXACT: (2, "The residuals have vanished."),
    End.XTOL: (3, "`xtol` termination condition is satisfied."),
    End.CORNER: (3, "Neither shorter steps nor a search without slopes found a lower cost."),
    End.STALLED: (-1, "The steps have stalled, though the slopes say that x is no minimum."),
    End.PLATEAU: (-1, "The cost is flat in {} about x, which is no minimum. Try another start."),
    End.VALLEY: (
        -1,
        "Parameters whose effects cancel have run off, and no minimum is in sight. "
        "Try another start, or centre the model's variable.",
    ),
    End.EDGE: (-1, "The steps have stalled next to points where `fun` fails. Give bounds."),
}
MOST_CHANGE = 2  # of a parameter's slope over one standard error, in units of that slope
LEAST_RESIDUAL = 1e-151  # at the start; the squares of smaller ones lose digits as they fall
OUT_OF_CALLS = 0, "The maximum number of function evaluations is exceeded."
HALTED = -2, "`callback` raised `StopIteration`."


class Halted(Interrupted):
    """The callback has asked for the end."""


class Report:
    def __init__(
        self, f: Function, names: list[str], tell: Callable[[OptimizeResult], Any], verbose: int
    ) -> None:
        self.f, self.names, self.tell, self.verbose = f, names, tell, verbose
        self.steps = 0

    def step(self, at: Point) -> None:
        self.steps += 1
        if self.verbose >= 2:
            print(f"step {self.steps:>4}  evaluations {self.f.calls:>6}  cost {at.cost:.10g}")
        fields = {"x": self.f.whole(at.x), "fun": at.r.copy(), "cost": at.cost}
        try:
            self.tell(OptimizeResult(**fields, nit=self.steps, nfev=self.f.calls))
        except StopIteration:
            raise Halted from None

    def result(self, search: Search, absolute: bool) -> OptimizeResult:
        f, at, fit, d = self.f, search.at, search.fit, len(self.names)
        J, C, active = np.zeros((len(at.r), d)), np.zeros((d, d)), np.zeros(d, int)
        if fit:
            status, message = self._ending(fit)
            J[:, f.free] = fit.linear.J
            C[np.ix_(f.free, f.free)] = covariance(fit, f.loss, absolute)
            self._caution(fit, C)
        else:
            status, message = HALTED if isinstance(search.interruption, Halted) else OUT_OF_CALLS
            J[:, f.free] = search.descent.slopes.last_resort(at)
            C[:] = np.nan
        active[f.free] = (at.x >= f.upper).astype(int) - (at.x <= f.lower)
        grad = J.T @ (f.loss.weights(at.r) * at.r)
        result = OptimizeResult(
            x=f.whole(at.x),
            cost=at.cost,
            fun=at.r,
            jac=np.sqrt(np.maximum(f.loss.curvatures(at.r), EPSILON))[:, None] * J,  # as SciPy's
            grad=grad,
            optimality=float(np.abs(np.where(active * grad < 0, 0, grad)).max()),
            active_mask=active,
            nfev=f.calls,
            njev=f.jacobians,
            status=status,
            message=message,
            success=status > 0,
            covariance=C,
            stderr=np.sqrt(C.diagonal()),
            noise=(fit or search.descent).slopes.survey.noise.size / len(at.r) ** 0.5,
        )
        if self.verbose:
            print(f"{message}\ncost {at.cost:.10g}, {f.calls} evaluations")
        return result

    def _ending(self, fit: Fit) -> tuple[int, str]:
        status, message = ENDINGS[fit.end]
        flat = [j for j, column in enumerate(fit.slopes.survey.columns) if not column.change]
        return status, message.format(self._named(self.f.free[flat]))

    def _caution(self, fit: Fit, C: Array) -> None:
        if 0 < np.abs(self.f.start.r).max() < LEAST_RESIDUAL:
            _warn("the squares of the residuals underflow at x0, so x may be wrong: scale them up")
        if wrong := fit.slopes.disputed:
            which = self._named(self.f.free[wrong])
            _warn(f"jac is not the slope of fun by {which}, so differences were used instead")
        if self.f.raised and (fit.is_at_edge or not fit.end.is_minimum):
            _warn(f"points where the function raises count as failed, as with {self.f.raised}")
        self._caution_errors(fit, np.sqrt(C.diagonal())[self.f.free])

    def _caution_errors(self, fit: Fit, errors: Array) -> None:
        m, survey = len(fit.at.r), fit.slopes.survey
        if m == len(fit.at.x):
            return  # as many equations as unknowns are solved, and nobody wants error bars
        noise = f"the function's own noise of {survey.noise.size / m**0.5:.2g}"
        advice = "If it runs a solver, tighten the tolerance"
        if lost := self._named(self.f.free[np.isinf(errors)]):
            more = f". The cause may be {noise}. {advice}" if fit.is_loud else ""
            _warn(f"the data do not determine {lost}: the standard error is infinite{more}")
        elif fit.is_blurred:
            _warn(f"the standard errors are rough, because of {noise}. {advice}")
        # Error bars rest on a straight line, which must hold for about as far as they reach.
        bends = [column.bend(2 * survey.noise.size) / abs(column.step) for column in survey.columns]
        loose = [j for j, bend in enumerate(bends) if MOST_CHANGE < errors[j] * bend < np.inf]
        if names := self._named(self.f.free[loose]):
            _warn(f"the data hardly determine {names}: the standard error is rough")

    def _named(self, indices: Iterable[int]) -> str:
        return ", ".join(self.names[i] for i in indices)


def _warn(message: str) -> None:
    """At the user's line, whether that called `least_squares` or `curve_fit`."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("gcmc_opt."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, OptimizeWarning, level)

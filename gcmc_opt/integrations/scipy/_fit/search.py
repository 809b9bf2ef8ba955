"""A whole fit: a descent from the start, and wider searches where they are needed or wanted."""

import contextlib
from collections.abc import Callable

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core import arguments
from gcmc_opt.integrations.scipy._fit.descent import Descent, End, Fit, Settings
from gcmc_opt.integrations.scipy._fit.function import Function, Interrupted, OutOfCalls, Point, norm
from gcmc_opt.optimizers import GCMC

RESCUES = 3  # wider searches while no minimum is found, unless the user says how many
CALLS = 20  # of one run of `GCMC`, for each parameter and one more
SCATTERS = (1, 4, 2, 8, 16)  # of the new starts in turn, in the scales at the user's start
WIDE, CLOSE = 0.5, 0.1  # the first steps of `GCMC` in scales: from a new start, and from a stall
MOST_REPEATS = 16
JITTER = 0.15  # in difference steps


class Search:
    """The descents of one fit. Each begins below the end of the one before.

    Attributes:
        at: The best point so far.
        fit: The verdict on that point; None while a descent is under way.
        interruption: What has ended the search early.
    """

    def __init__(
        self,
        f: Function,
        settings: Settings,
        rng: np.random.Generator,
        report: Callable[[Point], None],
    ) -> None:
        self.f, self.settings, self.rng, self._report = f, settings, rng, report
        self.fit: Fit | None = None
        self.at = f.start
        self.interruption: Interrupted | None = None
        self.descent = Descent(f, f.start, settings, self._moved)

    def run(self, restarts: int | None) -> None:
        """With None for `restarts`, search widely only while the fit is doubtful."""
        try:
            self._run(restarts)
        except Interrupted as interruption:
            self.interruption = interruption
        if self.f.jitter.any():  # the result is to hold the function's own residuals
            self.f.repeats, self.f.reserve = 1, 0
            with contextlib.suppress(Interrupted):
                self.at = self.at if (own := self.f(self.at.x)).failed else own

    def _run(self, restarts: int | None) -> None:
        first = self.descent
        self._descend()
        for turn in range(RESCUES if restarts is None else restarts):
            fit = self.fit
            assert fit is not None
            # A minimum with undetermined parameters is most often the model's own fault.
            is_enough = fit.end.is_minimum and turn > 0
            if restarts is None and (is_enough or not fit.is_doubtful):
                break
            scales = np.where(fit.linear.sizes > 0, first.first_scales, fit.scales)
            centre = self._scattered(SCATTERS[turn % len(SCATTERS)] * scales)
            self._try(self._evolve(centre, WIDE * scales))
        self._average()

    def _descend(self) -> None:
        """Run the present descent. Where it stalls, `GCMC` looks for a way on."""
        self.fit = fit = self.descent.run()
        if fit.end in (End.STALLED, End.EDGE):
            found = self._evolve(fit.at.x, CLOSE * fit.scales)
            if not self._try(found) and fit.end is End.STALLED:
                self.fit = fit._replace(end=End.CORNER)

    def _average(self) -> None:
        """Go on with the means of several calls, while noise hides the slopes."""
        f, spent = self.f, min(self.f.calls, 30 * (len(self.at.x) + 1))
        while (fit := self.fit) and f.repeats < MOST_REPEATS and f.calls_left > 6 * spent:
            if not (fit.is_loud and (fit.is_doubtful or fit.is_blurred)):
                break
            survey, calls = fit.slopes.survey, f.calls
            if f.repeats == 1 and norm(f(fit.at.x).r - fit.at.r) < survey.noise.size / 3:
                # Roughness is the same at each call, so the calls must differ a little.
                f.jitter = JITTER * survey.steps * (fit.linear.sizes > 0)
            f.repeats *= 4
            try:
                if not (start := f(fit.at.x)).failed:
                    self._begin(start, survey.noise.samples / 2 if f.jitter.any() else None)
            except OutOfCalls:
                self.fit, self.at = fit, fit.at  # a blurred verdict is better than none
                raise
            spent = f.calls - calls

    def _try(self, start: Point) -> bool:
        """Descend from a point if it is better than the fit, and say whether it was."""
        assert self.fit is not None
        if is_better := start.cost < self.fit.at.cost - 2 * self.fit.tolerance:
            self._begin(start)
        return is_better

    def _begin(self, start: Point, roughness: Array | None = None) -> None:
        self.fit, self.descent = None, Descent(self.f, start, self.settings, self._moved)
        if roughness is not None:
            self.descent.survey.roughen(start, roughness)
        self._moved(start)
        self._descend()

    def _moved(self, point: Point) -> None:
        self.at = point
        self._report(point)

    def _scattered(self, widths: Array) -> Array:
        """A new start: anywhere between two bounds, and otherwise about the user's start."""
        f = self.f
        span = f.upper - f.lower
        anywhere = f.lower + span * self.rng.random(len(span))
        near = f.start.x + widths * self.rng.standard_normal(len(span))
        return np.clip(np.where(span < 30 * widths, anywhere, near), f.lower, f.upper)

    def _evolve(self, centre: Array, widths: Array) -> Point:
        """The best point of a short run of `GCMC`, which works in units of the widths."""
        f, d = self.f, len(centre)
        best = f.start._replace(cost=np.inf)
        if d > arguments.MAX_FITTED or d * len(f.start.r) > arguments.MAX_JACOBIAN:
            return best
        widths = np.minimum(widths, (f.upper - f.lower) / 4)
        bounds = (f.lower - centre) / widths, (f.upper - centre) / widths
        opt = GCMC(
            np.zeros(d), 1, bounds=bounds if np.isfinite(bounds).any() else None, seed=self.rng
        )
        unit = (2 * f.start.cost) ** 0.5 or 1.0
        for _ in range(CALLS * (d + 1)):
            Z = opt.ask(1)
            point = f(centre + widths * Z[0])
            opt.tell(Z, residuals=[f.loss.as_squares(point.r) / unit])
            best = min(best, point, key=lambda point: point.cost)
            if opt.stop():
                break
        return best

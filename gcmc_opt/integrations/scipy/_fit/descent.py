"""Levenberg-Marquardt steps in a trust region, from one start to a verdict.

Steps use quick Jacobians. Only a thorough survey of the last point can end the descent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.function import Function, Point, norm
from gcmc_opt.integrations.scipy._fit.jacobians import Jacobian
from gcmc_opt.integrations.scipy._fit.linear import SIGNIFICANT, Linear
from gcmc_opt.integrations.scipy._fit.noise import rounding
from gcmc_opt.integrations.scipy._fit.region import Region
from gcmc_opt.integrations.scipy._fit.slopes import Slopes

SURVEY_EVERY = 12  # steps, since the scales change on the way
IN_SIGHT = 1e-4  # the gain that is left, over the cost, from which the end is near
IDLE_STEPS = 3  # in a row without a gain beyond the noise
LOUD = 3e-3  # of the residuals
MOST_BLUR = 0.35  # noise in the Jacobian shortens an error bar by half the square of this
RUN_OFF, NOISY_RUN_OFF = 1e3, 30  # times the residuals: such effects have only cancelled


class End(Enum):
    """Why a descent ended. The last four are no minima."""

    GTOL = auto()
    FTOL = auto()
    XTOL = auto()
    NOISE = auto()
    EXACT = auto()
    CORNER = auto()  # where the slopes mislead, as at a kink
    STALLED = auto()
    PLATEAU = auto()
    EDGE = auto()
    VALLEY = auto()

    @property
    def is_minimum(self) -> bool:
        return self not in (End.STALLED, End.PLATEAU, End.EDGE, End.VALLEY)


@dataclass(frozen=True)
class Settings:
    """The user's choices. The arrays have an entry for each free parameter."""

    ftol: float
    xtol: float
    gtol: float
    x_scale: Array | None
    diff_step: Array
    central: bool


class Fit(NamedTuple):
    """Where a descent ended.

    Attributes:
        tolerance: How much lower another cost must be to count as better.
        scales: For each parameter, a distance over which it matters.
        is_at_edge: Points that fail have kept the descent from going on.
    """

    at: Point
    end: End
    linear: Linear
    slopes: Slopes
    tolerance: float
    scales: Array
    is_at_edge: bool

    @property
    def is_loud(self) -> bool:
        """Whether the function's noise is large enough to hide a parameter."""
        return self.slopes.survey.noise.size > LOUD * norm(self.at.r)

    @property
    def is_blurred(self) -> bool:
        """Whether that noise leaves the error bars uncertain."""
        return self.is_loud and self.linear.blur > MOST_BLUR

    @property
    def is_doubtful(self) -> bool:
        """Whether a wider search may well find a better point."""
        return not self.end.is_minimum or (self.linear.is_singular and self.end is not End.EXACT)


class Descent:
    """`report` is called with each point that it moves to.

    Attributes:
        first_scales: For each parameter, a distance over which it matters at the start.
    """

    def __init__(
        self, f: Function, start: Point, settings: Settings, report: Callable[[Point], None]
    ) -> None:
        self.f, self.at, self.settings, self.report = f, start, settings, report
        self.slopes = Slopes(f, settings.diff_step)
        self.survey = self.slopes.survey
        self.region = Region(f, self.survey, settings.x_scale)
        self.first_scales = np.zeros(len(start.x))
        self._start, self._before = start, start
        self._anchor = start  # where the cost was last halved
        self._steps, self._last_gain = 0, 0.0

    def run(self) -> Fit:
        slopes, region, self.f.best = self.slopes, self.region, self.at
        jacobian, idle = slopes.quick(self.at, central=False), 0
        self.first_scales = self._search_scales(self._linear(jacobian))
        while True:
            linear = self._linear(jacobian)
            end, tolerance = self._arrival(linear), self._tolerance(linear)
            if end is None and idle < IDLE_STEPS and (point := region.advance(linear)):
                is_idle = self.at.cost - point.cost <= tolerance and not region.is_growing
                idle = idle + 1 if is_idle else 0
                self._move(point)
                jacobian = self._next_jacobian(linear)
            elif end and self._needs_no_survey(linear):
                return self._finish(linear, end)
            elif not self.survey.holds_at(self.at) or self._may_be_no_valley(linear, end):
                jacobian, idle = slopes.surveyed(self.at, thorough=True), 0
                region.reset()
            elif not jacobian.is_final:
                jacobian = slopes.quick(self.at, self.settings.central)
            elif end is not End.EXACT and self.f.best.cost < self.at.cost - 2 * tolerance:
                self._move(self.f.best)  # a point that only measured a slope has done better
                jacobian, idle = slopes.surveyed(self.at, thorough=True), 0
                region.reset()
            elif region.edges.release(self.at):
                idle = 0
                region.reset()
            else:
                return self._finish(linear, end)

    def _next_jacobian(self, before: Linear) -> Jacobian:
        """A survey gives one too, so the last survey is made as soon as the end is in sight."""
        slopes, gain = self.slopes, before.gain
        expected = gain * gain / max(gain, self._last_gain)
        self._steps, self._last_gain = self._steps + 1, gain
        if not (slopes.is_given or self.survey.holds_at(self.at)):
            if expected < IN_SIGHT * self.at.cost:
                return slopes.surveyed(self.at, thorough=True)
            if self._steps % SURVEY_EVERY == 0:
                return slopes.surveyed(self.at, thorough=False)
        central = self.settings.central or before.blurs(self.survey.forward_errors)
        return slopes.quick(self.at, central)

    def _linear(self, jacobian: Jacobian) -> Linear:
        return Linear(self.at, jacobian, self.survey.noise, self.f.loss, self.region.edges.bounds)

    def _tolerance(self, linear: Linear) -> float:
        return max(self.settings.ftol * linear.at.cost, SIGNIFICANT * linear.cost_noise)

    def _arrival(self, linear: Linear) -> End | None:
        """Which test for a minimum the point passes, if any."""
        settings, cost, step = self.settings, self.at.cost, np.abs(linear.newton)
        if not linear.gain:
            return End.NOISE
        if linear.gain <= settings.ftol * cost:
            return End.FTOL
        if linear.gain <= settings.gtol**2 * cost:
            return End.GTOL
        if (step <= settings.xtol * self.region.scales(linear)).all():
            return End.XTOL
        # At a multiple root the residuals vanish slowly, and the scales with them.
        is_vanishing = linear.gain > 0.99 * cost > 1e-6 * self._before.cost
        extent = np.maximum(np.abs(self.at.x - self._start.x), self.first_scales)
        return End.EXACT if is_vanishing and (step <= settings.xtol * extent).all() else None

    def _needs_no_survey(self, linear: Linear) -> bool:
        """With the user's Jacobian, one call can confirm an ordinary minimum."""
        if self.survey.columns or linear.is_singular or self.region.edges.touch(self.at):
            return False
        return bool(linear.sizes.all()) and self.slopes.confirms(self.at, linear.J)

    def _may_be_no_valley(self, linear: Linear, arrival: End | None) -> bool:
        """Whether a step that seems to run off may be just the error of a quick Jacobian."""
        if arrival is not End.NOISE or linear.is_singular or self.survey.was_made_at(self.at):
            return False
        return self._verdict(linear, arrival) is End.VALLEY

    def _search_scales(self, linear: Linear) -> Array:
        """The region's scales; but of a parameter without effect, only its size is known."""
        steps = [abs(column.step) * column.plateau for column in self.survey.columns] or 0
        guesses = np.maximum(steps, np.where(self.at.x == 0, 1, np.abs(self.at.x)) / 2)
        return np.where(linear.sizes > 0, self.region.scales(linear), guesses)

    def _move(self, point: Point) -> None:
        self._before, self.at = self.at, point
        if point.cost < self._anchor.cost / 2:
            self._anchor = point
        self.report(point)

    def _finish(self, linear: Linear, arrival: End | None) -> Fit:
        end, scales = self._verdict(linear, arrival), self._search_scales(linear)
        is_near = (np.abs(linear.newton) <= scales).all()
        if end in (End.FTOL, End.GTOL, End.XTOL, End.NOISE) and is_near:
            self._last_step(linear)
        is_at_edge = end is End.EDGE or self.region.edges.touch(self.at)
        return Fit(self.at, end, linear, self.slopes, self._tolerance(linear), scales, is_at_edge)

    def _verdict(self, linear: Linear, arrival: End | None) -> End:
        at, columns = self.at, self.survey.columns
        tiny = min(100 * norm(rounding(at, linear.J)), 1e-6 * norm(self.f.start.r))
        if arrival is End.EXACT or norm(at.r) <= tiny:
            return End.EXACT
        is_constant = not (linear.sizes.any() or any(column.second for column in columns))
        if is_constant or any(column.plateau for column in columns):
            return End.PLATEAU
        if arrival is None and linear.gain <= self._tolerance(linear):
            arrival = End.NOISE
        effects = linear.sizes * np.abs(at.x - self._anchor.x)
        is_going_on = (linear.sizes * np.abs(linear.newton)).max() > effects.max() / 10
        is_unsure = linear.is_singular or is_going_on or not arrival
        if is_unsure and effects.max() > RUN_OFF * norm(at.r):
            return End.VALLEY
        # Noise hides the slope of a valley long before rounding would.
        drift = linear.hidden_part(at.x - self.f.start.x)
        if self.survey.noise.size > LOUD * norm(at.r) and drift > NOISY_RUN_OFF * norm(at.r):
            return End.VALLEY
        return arrival or (End.EDGE if self.region.is_blocked else End.STALLED)

    def _last_step(self, linear: Linear) -> None:
        """One more call gives several digits; and under noise, it ends a bias towards the start."""
        if linear.newton.any() and self.f.calls_left >= self.f.repeats:
            last = self.f(np.clip(self.at.x + linear.newton, *self.region.edges.bounds))
            allowed = min(self.at.cost + 2 * SIGNIFICANT * linear.cost_noise, self._start.cost)
            if last.cost < allowed:
                self._move(last)

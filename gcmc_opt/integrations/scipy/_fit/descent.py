"""Levenberg-Marquardt steps in a trust region, from one start to a verdict.

Steps use quick Jacobians. Only a thorough survey of the last point can end the descent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.edges import Edges
from gcmc_opt.integrations.scipy._fit.function import Function, Point, norm
from gcmc_opt.integrations.scipy._fit.linear import SIGNIFICANT, Linear, Region
from gcmc_opt.integrations.scipy._fit.noise import Noise
from gcmc_opt.integrations.scipy._fit.slopes import Jacobian, Slopes

FIRST_RADIUS = 1.0  # in the parameters' scales
ACCEPTED, POOR, GOOD = 1e-3, 0.25, 0.75  # a step's gain, over its forecast
GROWTH = 2.5
FASTEST_FALL = 0.5  # of the scales in a step; if they fell with the residuals, steps would crawl
CORRECTIONS, LONGEST_CORRECTION = 3, 0.5  # of one step; and as a share of its length
SURVEY_EVERY = 12  # steps, since the scales change on the way
IN_SIGHT = 1e-4  # the gain that is left, over the cost, from which the end is near
IDLE_STEPS = 3  # in a row without a gain beyond the noise
APPROACH = 0.9  # the share of the way to a bound that a first step towards it may go


class End(Enum):
    """Why a descent ended. The last three are no minima."""

    GTOL = auto()
    FTOL = auto()
    XTOL = auto()
    NOISE = auto()
    EXACT = auto()
    CORNER = auto()  # where the slopes mislead, as at a kink
    STALLED = auto()
    PLATEAU = auto()
    EDGE = auto()

    @property
    def is_minimum(self) -> bool:
        return self not in (End.STALLED, End.PLATEAU, End.EDGE)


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
    """

    at: Point
    end: End
    jacobian: Jacobian
    linear: Linear
    slopes: Slopes
    tolerance: float
    scales: Array

    @property
    def is_doubtful(self) -> bool:
        """Whether a wider search may well find a better point."""
        return not self.end.is_minimum or (self.linear.is_singular and self.end is not End.EXACT)


class Descent:
    """`report` is called with each point that it moves to."""

    def __init__(
        self, f: Function, start: Point, settings: Settings, report: Callable[[Point], None]
    ) -> None:
        self.f, self.at, self.settings, self.report = f, start, settings, report
        self.slopes, self.edges = Slopes(f, settings.diff_step), Edges(f)
        self._start, self._before = start, start
        self._x_scale = settings.x_scale
        self._radius = 0.0
        self._is_blocked = False  # by points that fail, in the last try at a step
        self._approached = np.zeros(len(start.x), bool)
        self._last_gain, self._span = np.inf, 0.0

    def run(self) -> Fit:
        self.f.best = self.at
        jacobian = self.slopes.quick(self.at, central=False)
        self.first_scales = self._search_scales(self._linear(jacobian))
        steps = idle = 0
        while True:
            linear = self._linear(jacobian)
            end = self._arrival(linear)
            if end is None and idle < IDLE_STEPS and self._advance(linear):
                gained = linear.at.cost - self.at.cost > self._tolerance(linear)
                steps, idle = steps + 1, 0 if gained else idle + 1
                jacobian = self._next_jacobian(linear, steps)
            elif end and self._needs_no_survey(linear):
                return self._finish(linear, jacobian, end)
            elif not jacobian.is_final:
                if self.slopes.is_surveyed(self.at):
                    jacobian = self.slopes.quick(self.at, self.settings.central)
                else:
                    jacobian = self.slopes.survey(self.at, thorough=True)
                    self._radius, self._x_scale, idle = 0.0, None, 0
            elif end is not End.EXACT and self.f.best.cost < self.at.cost - 2 * self._tolerance(
                linear
            ):
                self._move(self.f.best)  # a point that only measured a slope has done better
                self._radius, idle = 0.0, 0
                jacobian = self.slopes.survey(self.at, thorough=True)
            elif self.edges.release(self.at):
                self._radius, idle = 0.0, 0
            else:
                return self._finish(linear, jacobian, end)

    def _next_jacobian(self, before: Linear, steps: int) -> Jacobian:
        """A survey gives one too, so the last survey is made as soon as the end is in sight."""
        slopes, gain = self.slopes, before.gain
        expected, self._last_gain = (
            gain * min(1, gain / self._last_gain) if steps > 1 else gain,
            gain,
        )
        if not (slopes.is_given or slopes.is_surveyed(self.at)):
            if expected < IN_SIGHT * self.at.cost:
                return slopes.survey(self.at, thorough=True)
            if steps % SURVEY_EVERY == 0:
                return slopes.survey(self.at, thorough=False)
        return slopes.quick(self.at, self.settings.central or before.blurs(slopes.forward_errors()))

    def _linear(self, jacobian: Jacobian) -> Linear:
        return Linear(self.at, jacobian, self.slopes.noise, self.f.loss, self.edges.bounds)

    def _tolerance(self, linear: Linear) -> float:
        return max(self.settings.ftol * linear.at.cost, SIGNIFICANT * linear.cost_noise)

    def _arrival(self, linear: Linear) -> End | None:
        """Which test for a minimum the point passes, if any."""
        settings, cost = self.settings, self.at.cost
        if not linear.gain:
            return End.NOISE
        if linear.gain <= settings.ftol * cost:
            return End.FTOL
        if linear.gain <= settings.gtol**2 * cost:
            return End.GTOL
        if (np.abs(linear.newton) <= settings.xtol * self._natural_scales(linear)).all():
            return End.XTOL
        # At a multiple root the residuals vanish slowly, and the scales with them.
        is_vanishing = linear.gain > 0.99 * cost > 1e-6 * self._before.cost
        extent = np.maximum(np.abs(self.at.x - self._start.x), self.first_scales)
        is_still = (np.abs(linear.newton) <= settings.xtol * extent).all()
        return End.EXACT if is_vanishing and is_still else None

    def _needs_no_survey(self, linear: Linear) -> bool:
        if self.slopes.columns or linear.is_singular or self.edges.touch(self.at):
            return False
        return bool(linear.sizes.all()) and self.slopes.confirms(self.at, linear.J)

    def _natural_scales(self, linear: Linear, span: float = 0) -> Array:
        """How far each parameter must move to explain the residuals, or to change its slope."""
        reach = np.divide(
            max(span, linear.norm),
            linear.sizes,
            out=np.full(len(self.at.x), np.inf),
            where=linear.sizes > 0,
        )
        scales = np.minimum(reach, self.slopes.lengths)
        return np.where((scales > 0) & (scales < np.inf), scales, 1.0)

    def _search_scales(self, linear: Linear) -> Array:
        """The natural scales; but of a parameter without effect, only its size is known."""
        steps = [abs(c.step) * c.plateau for c in self.slopes.columns] or 0
        guesses = np.maximum(steps, np.where(self.at.x == 0, 1, np.abs(self.at.x)) / 2)
        return np.where(linear.sizes > 0, self._natural_scales(linear), guesses)

    def _advance(self, linear: Linear) -> bool:
        """Try ever shorter steps until one is accepted. False if none is."""
        self._span = max(linear.norm, FASTEST_FALL * self._span)
        scales = self._natural_scales(linear, self._span)
        if self._x_scale is not None:
            scales = self._x_scale * np.max((scales / self._x_scale)[linear.moving])
        self._radius = self._radius or FIRST_RADIUS
        noise, self._is_blocked = SIGNIFICANT * linear.cost_noise, False
        for attempt in range(40):
            box = self._box()
            step, region = linear.step(scales, self._radius, box)
            forecast, length = linear.forecast(step), norm(step / scales)
            if forecast <= 0 or (attempt and forecast < min(noise, 1e-3 * linear.gain)):
                return False
            trial = self.f(self.at.x + step)
            self._is_blocked |= trial.failed
            if trial.failed and self.edges.find(self.at, trial):
                continue
            if not trial.failed:
                trial = self._corrected(linear, region, step, trial)
            # Noise is added to both sides, as by Sun and Nocedal (2023), lest it shrink the region.
            ratio = (self.at.cost - trial.cost + noise) / (forecast + noise)
            if ratio < POOR:
                self._radius = min(length, self._radius) * (0.5 if ratio > 0 else 0.3)
            elif ratio > GOOD:
                self._radius = max(self._radius, GROWTH * length)
            if ratio > ACCEPTED:
                self._approached = (trial.x <= box[0]) | (trial.x >= box[1])
                self._move(trial)
                return True
        return False

    def _corrected(self, linear: Linear, region: Region, step: Array, trial: Point) -> Point:
        """Bend a step along a curved valley, at one call a time, while that promises enough."""
        forecast, longest = linear.forecast(step), LONGEST_CORRECTION * norm(step / region.scales)
        for _ in range(CORRECTIONS):
            curved = linear.correction(step, trial, region)
            hoped = self.f.loss.cost(trial.r + linear.J @ (curved - step))
            promise = trial.cost - hoped
            least = max(SIGNIFICANT * linear.cost_noise, min(forecast / 4, trial.cost / 2))
            is_short = norm((curved - step) / region.scales) < longest
            if not (is_short and promise > least and hoped < self.at.cost):
                break
            other = self.f(self.at.x + curved)
            if trial.cost - other.cost < promise / 2:
                return min(trial, other, key=lambda point: point.cost)
            step, trial = curved, other
        return trial

    def _box(self) -> tuple[Array, Array]:
        """A bound is reached only at the second try: at zero, a model often loses a parameter."""
        x = self.at.x
        lower, upper = (
            np.where(
                self._approached | (x + APPROACH * (side - x) == x), side, x + APPROACH * (side - x)
            )
            for side in self.edges.bounds
        )
        return lower, upper

    def _move(self, point: Point) -> None:
        self._before, self.at = self.at, point
        self.report(point)

    def _finish(self, linear: Linear, jacobian: Jacobian, end: End | None) -> Fit:
        tolerance, scales = self._tolerance(linear), self._search_scales(linear)
        rounding = Noise.of(0 * self.at.r[None]).with_rounding(self.at, linear.J).size
        if end is End.EXACT or norm(self.at.r) <= 100 * rounding:
            end = End.EXACT
        elif any(column.plateau for column in self.slopes.columns) or self._is_constant(linear):
            end = End.PLATEAU
        elif end is None and linear.gain <= tolerance:
            end = End.NOISE
        elif end is None:
            end = End.EDGE if self._is_blocked else End.STALLED
        is_near = (np.abs(linear.newton) <= scales).all()
        if end in (End.FTOL, End.GTOL, End.XTOL, End.NOISE) and is_near:
            self._last_step(linear)
        return Fit(self.at, end, jacobian, linear, self.slopes, tolerance, scales)

    def _last_step(self, linear: Linear) -> None:
        """One more call gives several digits; and under noise, it ends a bias towards the start."""
        if linear.newton.any() and self.f.calls_left >= self.f.repeats:
            last = self.f(np.clip(self.at.x + linear.newton, *self.edges.bounds))
            allowed = min(self.at.cost + 2 * SIGNIFICANT * linear.cost_noise, self._start.cost)
            if last.cost < allowed:
                self._move(last)

    def _is_constant(self, linear: Linear) -> bool:
        return not (linear.sizes.any() or any(column.second for column in self.slopes.columns))

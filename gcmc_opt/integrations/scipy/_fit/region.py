"""One step of a descent: tries within a trust region, until one is accepted."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.edges import Edges
from gcmc_opt.integrations.scipy._fit.function import Function, Point, norm
from gcmc_opt.integrations.scipy._fit.linear import SIGNIFICANT, Damping, Linear
from gcmc_opt.integrations.scipy._fit.survey import Survey

FIRST_RADIUS = 1.0  # in the parameters' scales
ACCEPTED, POOR, GOOD = 1e-3, 0.25, 0.75  # a step's gain, over its forecast
LEAST_GROWTH, MOST_GROWTH = 2.5, 100
MISS = 0.003  # of the residuals: the region grows until its steps would miss by this much
FASTEST_FALL = 0.5  # of the scales in a step; if they fell with the residuals, steps would crawl
CORRECTIONS, LONGEST_CORRECTION = 3, 0.5  # of one step; and as a share of its length
APPROACH = 0.9  # the share of the way to a bound that a first step towards it may go
TRIES = 40


class Region:
    """The trust region, whose proportions are the measured scales unless the user gives others.

    Attributes:
        is_blocked: Points that fail were met in the last attempt at a step.
        is_growing: The last step did as forecast, and only the radius kept it short.
    """

    def __init__(self, f: Function, survey: Survey, x_scale: Array | None) -> None:
        self.f, self.survey, self.edges, self._x_scale = f, survey, Edges(f), x_scale
        self.is_blocked = self.is_growing = False
        self._radius, self._span = FIRST_RADIUS, 0.0
        self._approached = np.zeros(len(f.free), bool)

    def reset(self) -> None:
        """Forget what has made the steps short, which may have been the user's proportions."""
        self._radius, self._x_scale = max(self._radius, FIRST_RADIUS), None

    def scales(self, linear: Linear, span: float = 0) -> Array:
        """How far each parameter must move to explain the residuals, or to change its slope."""
        scales = np.minimum(max(span, linear.norm) / linear.sizes, self.survey.lengths)
        return np.where((scales > 0) & (scales < np.inf), scales, 1.0)

    def advance(self, linear: Linear) -> Point | None:
        """The point after a step. None if no step gains, or the function has proved rough."""
        at, noise = linear.at, SIGNIFICANT * linear.cost_noise
        self._span = max(linear.norm, FASTEST_FALL * self._span)
        scales = self.scales(linear, self._span)
        if self._x_scale is not None:
            scales = self._x_scale * np.max((scales / self._x_scale)[linear.moving])
        self.is_blocked = self.is_growing = False
        for attempt in range(TRIES):
            step, damping = linear.step(scales, self._radius, self._box(at.x))
            forecast, length = linear.forecast(step), norm(step / scales)
            if forecast <= 0 or (attempt and forecast < min(noise, 1e-3 * linear.gain)):
                return None
            trial = self.f(at.x + step)
            miss = norm(trial.r - at.r - linear.J @ step)
            self.is_blocked |= trial.failed
            if not trial.failed:
                trial = self._corrected(linear, damping, step, trial)
            elif self.edges.find(at, trial):
                continue
            # With noise on both sides, as by Sun and Nocedal (2023), it cannot shrink the region.
            ratio = (at.cost - trial.cost + noise) / (forecast + noise)
            if ratio < POOR:
                if not trial.failed and self.survey.finds_jump(at, linear.jacobian, trial):
                    return None
                self._radius = min(length, self._radius) * (0.5 if ratio > 0 else 0.3)
            elif ratio > GOOD:
                self.is_growing = not attempt and length > 0.9 * self._radius
                growth = np.clip(
                    np.sqrt(MISS * norm(at.r) / (miss + 1e-300)), LEAST_GROWTH, MOST_GROWTH
                )
                self._radius = max(self._radius, float(growth) * length)
            if ratio > ACCEPTED:
                self._approached = (trial.x <= damping.box[0]) | (trial.x >= damping.box[1])
                return trial
        return None

    def _corrected(self, linear: Linear, damping: Damping, step: Array, trial: Point) -> Point:
        """Bend a step along a curved valley, at one call a time, while that promises enough."""
        at, forecast = linear.at, linear.forecast(step)
        longest = LONGEST_CORRECTION * norm(step / damping.scales)
        for _ in range(CORRECTIONS):
            curved = linear.correction(step, trial, damping)
            hoped = self.f.loss.cost(trial.r + linear.J @ (curved - step))
            promise = trial.cost - hoped
            least = max(SIGNIFICANT * linear.cost_noise, min(forecast / 4, trial.cost / 2))
            is_short = norm((curved - step) / damping.scales) < longest
            if not (is_short and promise > least and hoped < at.cost):
                break
            other = self.f(at.x + curved)
            if trial.cost - other.cost < promise / 2:
                return min(trial, other, key=lambda point: point.cost)
            step, trial = curved, other
        return trial

    def _box(self, x: Array) -> tuple[Array, Array]:
        """A bound is reached only at the second try: at zero, a model often loses a parameter."""
        sides = np.array(self.edges.bounds)
        short = x + APPROACH * (sides - x)
        lower, upper = np.where(self._approached | (short == x), sides, short)
        return lower, upper

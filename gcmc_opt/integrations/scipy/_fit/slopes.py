"""The Jacobians of a descent: the user's own, a survey's, or quick ones at the survey's steps."""

import contextlib

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.columns import FIRST_STEP, VISIBLE, Axis
from gcmc_opt.integrations.scipy._fit.function import Function, OutOfCalls, Point, norm
from gcmc_opt.integrations.scipy._fit.jacobians import Jacobian
from gcmc_opt.integrations.scipy._fit.noise import EPSILON
from gcmc_opt.integrations.scipy._fit.survey import Survey

WRONG = 0.05  # the relative error from which the user's Jacobian is not believed


class Slopes:
    """The source of a descent's Jacobians.

    Attributes:
        disputed: The parameters for which the user's Jacobian differs from the function's slope.
    """

    def __init__(self, f: Function, diff_step: Array) -> None:
        self.f, self.survey = f, Survey(f, diff_step)
        self.disputed: list[int] = []

    @property
    def is_given(self) -> bool:
        """Whether the user's own Jacobian is in use."""
        return self.f.jac is not None and not self.disputed

    def surveyed(self, at: Point, thorough: bool) -> Jacobian:
        """That of a new survey; or the user's, if the survey does not contradict it."""
        measured = self.survey.measure(at, thorough)
        if not (self.is_given and np.isfinite(J := self.f.jacobian(at.x)).all()):
            return measured
        allowed = (WRONG + 5 * np.linalg.norm(measured.errors, axis=0)) * measured.sizes
        wrong = (np.linalg.norm(J - measured.matrix, axis=0) > allowed) & (allowed > 0)
        self.disputed = np.flatnonzero(wrong).tolist()
        return measured if self.disputed else self._given(J, thorough)

    def quick(self, at: Point, central: bool) -> Jacobian:
        """The user's Jacobian, or differences at the steps that the last survey suggests."""
        survey = self.survey
        is_final = survey.holds_at(at)
        if self.is_given and np.isfinite(J := self.f.jacobian(at.x)).all():
            return survey.record(at, self._given(J, is_final))
        if not survey.columns:
            return self.surveyed(at, thorough=False)
        if is_final and survey.smoothed:
            return survey.smoothed
        central = central or (is_final and survey.forward_errors.max() > survey.enough)
        found = [self._column(axis, central, is_final) for axis in survey.axes(at)]
        slopes, errors = zip(*found, strict=True)
        return survey.record(at, Jacobian.of(slopes, errors, is_final))

    def last_resort(self, at: Point) -> Array:
        """The matrix from the calls that were kept back: one for each parameter."""
        f, survey = self.f, self.survey
        f.jacobians, f.repeats = f.jacobians + 1, 1
        if f.jac:
            return f.jacobian(at.x)
        J = np.full((len(at.r), len(at.x)), np.nan)
        for j, axis in enumerate(survey.axes(at)):
            step = self._forward_step(j) if survey.sizes[j] else EPSILON**0.5 * axis.size
            f.reserve = len(at.x) - 1 - j
            with contextlib.suppress(OutOfCalls):
                if found := axis.forward(step):
                    J[:, j] = found[0]
        return J

    def confirms(self, at: Point, J: Array) -> bool:
        """Whether the user's Jacobian forecasts a small step in all parameters at once."""
        change = max(1e-3 * norm(at.r), 1e6 * self.survey.noise.size)
        step = change / self.survey.sizes * np.linspace(1, 2, len(at.x))
        other = self.f(np.where(at.x + step > self.f.upper, at.x - step, at.x + step))
        return norm(other.r - at.r - J @ (other.x - at.x)) < WRONG / 5 * change

    def _given(self, J: Array, is_final: bool) -> Jacobian:
        # On a plateau an exact slope is tiny and not zero, but it is of no more use.
        flat = [column.plateau for column in self.survey.columns] if is_final else False
        return Jacobian.of(np.where(flat, 0, J).T, np.full(J.shape[1], 10 * EPSILON), is_final)

    def _column(self, axis: Axis, central: bool, is_surveyed: bool) -> tuple[Array, float]:
        """One column and its error. Its step is searched for anew if the old one fails."""
        j, survey, noise = axis.index, self.survey, axis.noise
        column, size = survey.columns[j], survey.sizes[j]
        length = column.length(noise)
        if not (column.change and size):
            found = None if is_surveyed else axis.forward(FIRST_STEP * axis.size)
            if not found or norm(found[0]) * found[1] <= VISIBLE * noise:
                return 0 * column.slope, 0.0
        elif central:
            step = min((3 * noise / size) ** (1 / 3) * length ** (2 / 3), abs(column.step))
            if (new := axis.central(step)) and axis.is_straight(new):
                return new.slope, sum(new.errors(noise))
        elif found := axis.forward(self._forward_step(j)):
            slope, step = found
            if (change := norm(slope) * step) > VISIBLE * noise:
                return slope, 1.4 * noise / change + step / length / 2
        if not is_surveyed:
            survey.columns[j] = column = axis.search(None, thorough=False)
        return column.slope, sum(column.errors(noise))

    def _forward_step(self, j: int) -> float:
        column, noise = self.survey.columns[j], self.survey.noise.size
        # A parameter that was linear where it was surveyed may not be so here.
        length = min(column.length(noise), 1e3 * abs(column.step))
        return min(2 * (noise / self.survey.sizes[j] * length) ** 0.5, abs(column.step))

"""The Jacobian with its error, and what is known of the noise and the parameters' scales."""

import contextlib
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit import noise
from gcmc_opt.integrations.scipy._fit.columns import (
    CHANGE,
    CLEAR,
    FIRST_STEP,
    VISIBLE,
    Axis,
    Column,
)
from gcmc_opt.integrations.scipy._fit.function import Function, OutOfCalls, Point, norm
from gcmc_opt.integrations.scipy._fit.noise import EPSILON, Noise

ACCURACY = 1e-4  # of a column, at which error bars and the verdict need no better
MARGIN = 0.01  # the most error in a column, over the least singular value of the unit columns
QUICK_BEND, THOROUGH_BEND = 0.01, 0.15  # along the line on which the noise is measured
NEARBY = 0.5  # in difference steps: how far a survey holds
WRONG = 0.05  # the relative error from which the user's Jacobian is not believed


class Jacobian(NamedTuple):
    """The matrix, (m, d), and the relative error of each column.

    It `is_final` if a thorough survey close by vouches for it, and no better one is needed.
    """

    matrix: Array
    errors: Array
    is_final: bool = False


class Slopes:
    """Makes Jacobians. A survey finds the difference steps, which later Jacobians reuse.

    Attributes:
        columns: As the last survey found them.
        disputed: The parameters for which the user's Jacobian differs from the function's slope.
    """

    def __init__(self, f: Function, diff_step: Array) -> None:
        self.f, self._least = f, diff_step
        self.noise = Noise.of(np.zeros((1, len(f.start.r))))
        self.columns: list[Column] = []
        self.disputed: list[int] = []
        self._sizes = np.zeros(len(f.free))  # of the columns of the last Jacobian
        self._enough = ACCURACY  # the error that is small enough for that Jacobian
        self._surveyed: Point | None = None  # thoroughly

    @property
    def is_given(self) -> bool:
        """Whether the user's own Jacobian is in use."""
        return self.f.jac is not None and not self.disputed

    @property
    def lengths(self) -> Array:
        """For each parameter, the distance over which its slope changes by its own size."""
        if not self.columns:
            return np.full(len(self._sizes), np.inf)
        return np.array([column.length(self.noise.size) for column in self.columns])

    def survey(self, at: Point, thorough: bool) -> Jacobian:
        """Measure the noise and the steps anew. A verdict needs a `thorough` survey."""
        if not self.columns:
            self.noise = noise.at_point(self.f, at)
        axes, steps = self._axes(at), self._first_steps(at)
        for _ in range(3):
            assumed = self.noise.size
            self.columns = [a.search(step, thorough) for a, step in zip(axes, steps, strict=True)]
            if not self._measure_noise(at, THOROUGH_BEND if thorough else QUICK_BEND):
                steps = [abs(column.step) / 100 for column in self.columns]
                continue
            for axis in axes:
                axis.noise = self.noise.size
            low, high = sorted([assumed, self.noise.size])
            if high <= 3 * low or CLEAR * high < CHANGE * norm(at.r):
                break  # the steps did not rest on a wrong idea of the noise
            steps = self._first_steps(at)
        self._surveyed = at if thorough else None
        jacobian = self._record(at, self._from_columns(self.columns))
        if thorough and self.forward_errors().max() > self._enough:
            jacobian = self._sharpened(axes)
        elif thorough:
            jacobian = jacobian._replace(is_final=jacobian.errors.max() <= self._enough / 10)
        return self._checked(at, jacobian) if self.is_given else jacobian

    def is_surveyed(self, at: Point) -> bool:
        """Whether the last thorough survey was near enough to hold here."""
        if self._surveyed is None:
            return False
        steps = np.array([abs(column.step) for column in self.columns])
        return bool((np.abs(at.x - self._surveyed.x) <= NEARBY * steps).all())

    def quick(self, at: Point, central: bool) -> Jacobian:
        """The user's Jacobian, or differences at the steps that the last survey suggests."""
        is_final = self.is_surveyed(at)
        if self.is_given and np.isfinite(J := self.f.jacobian(at.x)).all():
            return self._record(at, self._given(J, is_final))
        if not self.columns:
            return self.survey(at, thorough=False)
        if is_final:
            central = central or self.forward_errors().max() > self._enough
        slopes, errors = zip(
            *(self._again(axis, central, is_final) for axis in self._axes(at)), strict=True
        )
        return self._record(at, Jacobian(np.transpose(slopes), np.array(errors), is_final))

    def last_resort(self, at: Point) -> Array:
        """The matrix from one call for each parameter, and no more."""
        self.f.jacobians, self.f.repeats = self.f.jacobians + 1, 1
        if self.f.jac:
            return self.f.jacobian(at.x)
        J = np.full((len(at.r), len(at.x)), np.nan)
        for j, axis in enumerate(self._axes(at)):
            step = (
                self._forward_step(j)
                if self.columns and self._sizes[j]
                else EPSILON**0.5 * axis.size
            )
            self.f.reserve = len(at.x) - 1 - j
            with contextlib.suppress(OutOfCalls):
                J[:, j] = (axis.forward(step) or [np.nan])[0]
        return J

    def forward_errors(self) -> Array:
        """The relative errors that forward differences would have."""
        sizes = np.where(self._sizes > 0, self._sizes, np.inf)
        return np.asarray(2 * np.sqrt(self.noise.size / sizes / self.lengths))

    def confirms(self, at: Point, J: Array) -> bool:
        """Whether the user's Jacobian forecasts a small step in all parameters at once."""
        change = max(1e-3 * norm(at.r), 1e6 * self.noise.size)
        step = change / self._sizes * np.linspace(1, 2, len(at.x))
        other = self.f(np.where(at.x + step > self.f.upper, at.x - step, at.x + step))
        return norm(other.r - at.r - J @ (other.x - at.x)) < WRONG / 5 * change

    def _axes(self, at: Point) -> list[Axis]:
        return [Axis(self.f, at, j, self.noise.size, least) for j, least in enumerate(self._least)]

    def _first_steps(self, at: Point) -> list[float | None]:
        wanted = max(CHANGE * norm(at.r), CLEAR * self.noise.size)
        safe = np.minimum(self.lengths, np.inf if self.columns else np.abs(at.x))
        return [
            min(wanted / size, 0.3 * length) if size else None
            for size, length in zip(self._sizes, safe, strict=True)
        ]

    def _measure_noise(self, at: Point, bend: float) -> bool:
        """False if the line shows that some step has only seemed straight."""
        columns, size = self.columns, self.noise.size
        reach = [c.step * bend / max(c.bend(size), bend) if c.change else 0 for c in columns]
        one_sided = any(column.one_sided for column in columns)
        known = self.noise if self._sizes.any() else self.noise._replace(size=0)
        found = noise.on_line(self.f, at, np.array(reach), one_sided, known) if any(reach) else None
        if found and found.size > 0.3 * max(column.change for column in columns):
            return False
        J = self._from_columns(columns).matrix
        self.noise = (found or self.noise).with_rounding(at, J)
        self._sizes = np.linalg.norm(J, axis=0)
        return True

    def _sharpened(self, axes: list[Axis]) -> Jacobian:
        """With better steps for the columns whose errors could matter."""
        columns = [
            axis.sharpen(column) if sum(column.errors(axis.noise)) > self._enough else column
            for axis, column in zip(axes, self.columns, strict=True)
        ]
        self.columns = [
            max(pair, key=lambda c: abs(c.step)) for pair in zip(self.columns, columns, strict=True)
        ]
        return self._from_columns(columns)._replace(is_final=True)

    def _checked(self, at: Point, measured: Jacobian) -> Jacobian:
        """The user's Jacobian, unless the measured one contradicts it."""
        J = self.f.jacobian(at.x)
        if not np.isfinite(J).all():
            return measured
        allowed = (WRONG + 5 * measured.errors) * self._sizes
        wrong = (np.linalg.norm(J - measured.matrix, axis=0) > allowed) & (self._sizes > 0)
        self.disputed = np.flatnonzero(wrong).tolist()
        if self.disputed:
            return measured
        return self._given(J, self._surveyed is at)

    def _given(self, J: Array, is_final: bool) -> Jacobian:
        # On a plateau an exact slope is tiny and not zero, but it is of no more use.
        flat = [column.plateau for column in self.columns] if is_final else False
        return Jacobian(np.where(flat, 0, J), np.full(J.shape[1], 10 * EPSILON), is_final)

    def _again(self, axis: Axis, central: bool, is_surveyed: bool) -> tuple[Array, float]:
        """One column and its error. Its step is searched for anew if the old one fails."""
        j, size = axis.index, self.noise.size
        column, length = self.columns[j], self.columns[j].length(size)
        if is_surveyed and not column.change:
            return column.slope, 0.0
        if central and self._sizes[j]:
            step = min((3 * size / self._sizes[j]) ** (1 / 3) * length ** (2 / 3), abs(column.step))
            if (new := axis.central(step)) and axis.is_straight(new):
                return new.slope, sum(new.errors(size))
        elif found := axis.forward(
            self._forward_step(j) if column.change else FIRST_STEP * axis.size
        ):
            slope, step = found
            is_visible = (change := norm(slope) * step) > VISIBLE * size
            if is_visible and column.change:
                return slope, 1.4 * size / change + step / length / 2
            if not (is_visible or column.change):
                return column.slope, 0.0
        if not is_surveyed:
            self.columns[j] = column = axis.search(None, thorough=False)
        return column.slope, sum(column.errors(size))

    def _forward_step(self, j: int) -> float:
        column, size = self.columns[j], self.noise.size
        if not self._sizes[j]:
            return abs(column.step)
        # A parameter that was linear where it was surveyed may not be so here.
        length = min(column.length(size), 1e3 * abs(column.step))
        return min(2 * (size / self._sizes[j] * length) ** 0.5, abs(column.step))

    def _from_columns(self, columns: list[Column]) -> Jacobian:
        errors = [sum(column.errors(self.noise.size)) for column in columns]
        return Jacobian(np.transpose([column.slope for column in columns]), np.array(errors))

    def _record(self, at: Point, jacobian: Jacobian) -> Jacobian:
        self.f.jacobians += 1
        self._sizes = np.linalg.norm(jacobian.matrix, axis=0)
        self.noise = self.noise.with_rounding(at, jacobian.matrix)
        if (alive := self._sizes > 0).any():
            values = np.linalg.svd(jacobian.matrix[:, alive] / self._sizes[alive], compute_uv=False)
            self._enough = min(ACCURACY, MARGIN * values[-1])
        return jacobian

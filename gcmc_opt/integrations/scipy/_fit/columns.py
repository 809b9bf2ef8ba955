"""One column of the Jacobian, and the search for a difference step that suits it.

The step is as long as it can be while the residuals still change in nearly a straight line, so
that rounding, noise and ripples are averaged out. It comes from the residuals: the size of the
parameter only says where to begin, and beyond which length to be careful.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit.function import Point, norm

FIRST_STEP, SAFE_STEP = 0.01, 0.3  # of the parameter's size
CHANGE = 0.2  # that a step should make, as a share of the residuals' norm
NEAR_ENOUGH = 4  # the factor by which a step may miss that
VISIBLE, CLEAR, SUDDEN, AMPLE = 2.5, 50, 100, 1e4  # changes, in units of the noise
MOST_BEND = 0.4
FAINT = 0.2  # a slope's relative error from noise
GROWTH = (30, 30, 1e2, 1e3, 1e4, 1e5, 1e6)  # of a step that changes nothing
SHELF = 8  # the factor in the step over which a ripple's effect stays level; and in the effect
TRIES = 20
UNEVEN = 0.8719  # the second point's distance: no period or grid can then fit both


class Bounded(Protocol):
    """A function of a vector, with its bounds."""

    lower: Array
    upper: Array

    def __call__(self, x: Array) -> Point: ...


class Column(NamedTuple):
    """The residuals' derivative by one parameter, from the parabola through three points.

    Attributes:
        step: The distance to the first of the points, with its sign.
        second: The norm of the second derivative times the step squared, noise included.
        spread: The noise in the slope times the step, in units of the noise in the residuals.
        plateau: The parameter matters only further off, and on one side the cost does not rise.
    """

    slope: Array
    step: float
    second: float = 0.0
    spread: float = 0.0
    one_sided: bool = False
    plateau: bool = False

    @property
    def change(self) -> float:
        return norm(self.slope) * abs(self.step)

    def bend(self, noise: float) -> float:
        """The share by which the slope changes over a step, beyond what noise would explain."""
        excess = max(self.second**2 - 6 * noise**2, 0) ** 0.5
        return excess / self.change if self.change else np.inf

    def length(self, noise: float) -> float:
        """The distance over which the slope changes by its own size, or else a lower bound."""
        if not self.change:
            return abs(self.step)
        return abs(self.step) / max(self.bend(noise), noise / self.change, 1e-12)

    def reach(self, bend: float, change: float, noise: float) -> float:
        """The step, shortened to this bend and to this change; but not to within one stair."""
        if not self.change:
            return 0.0
        change = max(change, 20 * self.second)
        return self.step * min(bend / max(self.bend(noise), bend), change / self.change)

    def errors(self, noise: float) -> tuple[float, float]:
        """The slope's relative errors from noise, and from the third derivative."""
        if not self.change:
            return 0.0, 0.0
        return self.spread * noise / self.change, self.bend(noise) ** 2 / (6 - 3 * self.one_sided)


class Axis:
    """The function along one parameter, through one point. No call is made twice."""

    def __init__(self, f: Bounded, at: Point, index: int, noise: float, least: float) -> None:
        """`least` is the shortest step that the user allows, relative to the parameter."""
        self.f, self.at, self.index, self.noise = f, at, index, noise
        self.x = float(at.x[index])
        self.size = abs(self.x) or 1.0
        self.least = max(least * abs(self.x), 4 * float(np.spacing(abs(self.x))), 1e-150)
        self.room = {1: f.upper[index] - self.x, -1: self.x - f.lower[index]}
        self.most = max(min(self.room.values()), max(self.room.values()) / 2)
        self.bump: Array | None = None  # a sample of roughness that the search has stepped over
        self._seen: dict[float, Point] = {}

    def forward(self, step: float) -> tuple[Array, float] | None:
        """The slope from one call, and the step that was taken. None if both sides fail."""
        for point in self._sides(self._allowed(step)):
            if not point.failed:
                return (point.r - self.at.r) / self._offset(point), abs(self._offset(point))
        return None

    def central(self, step: float) -> Column | None:
        """From a point on each side; or from two on one side, at a bound or next to failures."""
        step = self._allowed(step)
        points = [point for point in self._sides(step) if not point.failed]
        if one_sided := len(points) == 1:
            points.append(self._point(2 * self._offset(points[0])))
        if not points or points[1].failed:
            return None
        u, v = (self._offset(point) for point in points)
        if u == v:
            return None
        first, other = ((point.r - self.at.r) / self._offset(point) for point in points)
        slope, second = (v * first - u * other) / (v - u), 2 * norm(other - first) / abs(v - u)
        if not np.isfinite(norm(slope) + second):
            return None
        return Column(slope, u, second * u * u, 2.55 if one_sided else 0.77, one_sided)

    def search(self, step: float | None, thorough: bool) -> Column:
        """The column at a suitable step, beginning with `step`. Its slope is 0 if none shows.

        A `thorough` search goes to any length to see the parameter have an effect.
        """
        wide = self._reach(self._allowed(step or FIRST_STEP * self.size), thorough)
        flat = Column(np.zeros(len(self.at.r)), wide or FIRST_STEP * self.size)
        if wide is None:
            return flat
        if thorough and (column := self._over_bump(wide)):
            return column
        column, is_sudden = self._straighten(wide)
        self.bump = self._shelf()
        if column:
            return column
        for factor in (4, 16, 64):  # over a staircase, only longer steps are straight
            if (column := self.central(factor * wide)) and self.is_straight(column):
                return column
        # About a kink or a turning point the effect fades gradually, and both sides are worse.
        rise = VISIBLE * self.noise * norm(self.at.r)
        is_flat = min(point.cost for point in self._sides(wide)) <= self.at.cost + rise
        return flat._replace(second=self._change(wide), plateau=is_sudden or is_flat)

    def widest(self, step: float) -> Column | None:
        """The column with the least error, as the step grows from this one to a safe length."""
        best = self._straighten(step)[0]
        while step < SAFE_STEP * self.size and step < self.most:
            step = min(2.5 * step, SAFE_STEP * self.size)
            column = self.central(step)
            if column and self.is_straight(column):
                if best and sum(column.errors(self.noise)) > sum(best.errors(self.noise)):
                    break
                best = column
            elif best or not column:
                break
        return best

    def sharpen(self, column: Column) -> Column:
        """The column again, at the step that balances the two errors of a central difference."""
        if column.errors(self.noise)[0] > FAINT:  # then its bend is no guide to the best step
            column = self.widest(abs(column.step)) or column
        for _ in range(3):
            step, size = abs(column.step), norm(column.slope)
            best = (3 * self.noise / size) ** (1 / 3) * column.length(self.noise) ** (2 / 3)
            safe = max(step, SAFE_STEP * abs(self.x), 2 * CLEAR * self.noise / size)
            best = self._allowed(min(max(best, step / 1e3), safe))
            if 1 / 1.5 < best / step < 1.5:
                break
            other = self.central(best)
            if not other or sum(other.errors(self.noise)) >= sum(column.errors(self.noise)):
                break
            column = other
            if best < step:
                break
        return column

    def is_straight(self, column: Column) -> bool:
        """Whether the slope stands out from the noise, and the bend is no larger than need be."""
        if column.change <= VISIBLE * self.noise * max(1, column.spread):
            return False
        return column.bend(1.3 * self.noise) <= max(
            MOST_BEND, (3 * self.noise / column.change) ** 0.5
        )

    def _over_bump(self, step: float) -> Column | None:
        """The column at a longer step, if that is straight though this one is not."""
        near = self.central(step)
        if not near or self.is_straight(near) or 4 * step > SAFE_STEP * self.size:
            return None
        far = self.central(4 * step)
        if not (far and self.is_straight(far)):
            return None
        misses = [p.r - self.at.r - far.slope * self._offset(p) for p in self._sides(step)]
        self.bump = max(misses, key=norm) / 2**0.5 if np.isfinite(misses).all() else None
        return far

    def _shelf(self) -> Array | None:
        """A sample of roughness, if a small effect stays level over some steps and then grows."""
        for sign in (1, -1):
            found = [p for p in self._seen.values() if not p.failed and sign * self._offset(p) > 0]
            found.sort(key=lambda point: abs(self._offset(point)))
            changes = [norm(point.r - self.at.r) for point in found]
            for i, j in itertools.combinations(range(len(found)), 2):
                level = max(changes[i : j + 1])
                is_wide = self._offset(found[j]) / self._offset(found[i]) >= SHELF
                is_small = SHELF / 2 * level < min(max(changes[j:]), norm(self.at.r))
                if is_wide and is_small and VISIBLE * self.noise < level < 2 * changes[i]:
                    return (found[i].r - self.at.r) / 2**0.5
        return None

    def _straighten(self, step: float) -> tuple[Column | None, bool]:
        """The straight column with about the longest step up to this one.

        Where there is none, also say whether the effect ends suddenly as the step gets shorter.
        """
        short, long, fall = 0.0, step, 0.1
        straight, effect = None, 0.0
        for _ in range(TRIES):
            column = self.central(step)
            if column and self.is_straight(column):
                if long <= 20 * step or column.bend(self.noise) > MOST_BEND / 10:
                    return column, False
                short, straight = step, column
            elif column and max(column.change, column.second / 3) <= VISIBLE * self.noise:
                short = step
            else:
                long, effect = step, max(column.change, column.second) if column else 0.0
            if long <= self.least or long < 2 * short:
                break
            if short:
                step = (short * long) ** 0.5
            elif column and (bend := column.bend(self.noise)) < 1:
                step *= 0.5 * MOST_BEND / max(bend, MOST_BEND)
            else:
                step, fall = self._allowed(step * fall), fall**1.6
        return straight, short > 0 and effect > SUDDEN * self.noise

    def _reach(self, step: float, thorough: bool) -> float | None:
        """A step that changes the residuals by about the wanted amount; None if none does."""
        wanted = max(CHANGE * norm(self.at.r), CLEAR * self.noise)
        growth = iter(GROWTH if thorough else GROWTH[:1])
        short, long, last_slope = 0.0, np.inf, None
        for _ in range(TRIES):
            change = self._change(step)
            if change <= VISIBLE * self.noise:
                if long == np.inf and (step >= self.most or not (factor := next(growth, 0))):
                    return step if last_slope else self._before_failure() if thorough else None
                short, better = step, max(step * factor, 1e-12) if long == np.inf else long
            elif change == np.inf:
                long, better = step, step / 30
            else:
                slope = change / step
                precise = min(AMPLE * self.noise / slope, FIRST_STEP * abs(self.x))
                better = max(wanted / slope, precise) or step
                if 1 / NEAR_ENOUGH < better / step < NEAR_ENOUGH:
                    return step
                if better < step:
                    long, better = step, max(better, step / 1e4)
                else:
                    # Far from the start, go on only while the residuals follow a straight line.
                    safe = SAFE_STEP * self.size
                    if last_slope and step >= safe and not 0.7 < slope / last_slope < 1.4:
                        return self._past_shelf(step, wanted) if thorough else step
                    short, better = step, min(better, max(safe, step * (1e4 if last_slope else 3)))
                    last_slope = slope
            if long < NEAR_ENOUGH * short:
                return long
            if not short < better < long:
                better = (short * long) ** 0.5
            if (better := self._allowed(better)) == step:
                return step
            step = better
        return step

    def _past_shelf(self, step: float, wanted: float) -> float:
        """A much longer step, if the small effect of this one was only a ripple or a stair."""
        change = self._change(step)
        for factor in (10, 100, 1000) if NEAR_ENOUGH**2 * change < wanted else ():
            longer = self._allowed(factor * step)
            if SHELF * change < self._change(longer) < np.inf:
                return longer
        return step

    def _before_failure(self) -> float | None:
        """A step with an effect, between those that had none and the shortest that failed."""
        failed = [self._offset(point) for point in self._seen.values() if point.failed]
        bad = min(failed, key=abs, default=0.0)
        good = bad / 1e3
        for _ in range(8 if bad else 0):
            point = self._point(middle := np.sign(bad) * (good * bad) ** 0.5)
            if not point.failed and norm(point.r - self.at.r) > VISIBLE * self.noise:
                return float(abs(middle) / UNEVEN)
            good, bad = (good, middle) if point.failed else (middle, bad)
        return None

    def _change(self, step: float) -> float:
        """In the residuals, on the first side that shows any. Infinite if both sides fail."""
        change = np.inf
        for point in self._sides(step):
            if not point.failed and (change := norm(point.r - self.at.r)) > VISIBLE * self.noise:
                break
        return change

    def _sides(self, step: float) -> Iterator[Point]:
        """The points at this distance that are within the bounds, away from zero first."""
        sign = 1 if self.x >= 0 else -1
        if step <= self.room[sign]:
            yield self._point(sign * step)
        if step <= self.room[-sign]:
            yield self._point(-sign * step * UNEVEN)

    def _allowed(self, step: float) -> float:
        return float(min(max(step, self.least), self.most))

    def _point(self, offset: float) -> Point:
        x = self.at.x.copy()
        x[self.index] += offset
        if x[self.index] == self.x:  # between bounds that differ in the last bit
            return self.at._replace(cost=np.inf)
        if x[self.index] not in self._seen:
            self._seen[x[self.index]] = self.f(x)
        return self._seen[x[self.index]]

    def _offset(self, point: Point) -> float:
        return float(point.x[self.index] - self.x)

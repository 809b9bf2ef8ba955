"""What is known of the function about a point: its noise, and each parameter's difference step."""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.integrations.scipy._fit import noise, valleys
from gcmc_opt.integrations.scipy._fit.columns import CHANGE, CLEAR, NEAR_ENOUGH, Axis, Column
from gcmc_opt.integrations.scipy._fit.function import Function, Point, norm
from gcmc_opt.integrations.scipy._fit.jacobians import Jacobian
from gcmc_opt.integrations.scipy._fit.noise import Noise

ACCURACY = 1e-4  # of a column, at which error bars and the verdict need no better
MARGIN = 0.01  # the most error in a column, over the least singular value of the unit columns
QUICK_BEND, THOROUGH_BEND = 0.01, 0.15  # along the line on which the noise is measured
NEARBY = 0.5  # in difference steps: how far a thorough survey holds
SURPRISE = 5  # times what a smooth function could do, from which it counts as rough
HALVINGS = 5
EXPIRY = 3  # the fall in the residuals' norm after which roughness must show itself again


class Survey:
    """The measurements, as of the last call of `measure`.

    Attributes:
        sizes: The norms of the columns of the latest Jacobian.
        enough: The relative error that is small enough for that Jacobian's columns.
        roughness: Jumps, as of an adaptive solver, which a short line would miss. They count as
            noise.
        smoothed: The last Jacobian, if it needed steps too long to be worth repeating nearby.
    """

    def __init__(self, f: Function, diff_step: Array) -> None:
        self.f, self._least = f, diff_step
        self.noise = Noise.of(np.zeros((1, len(f.start.r))))
        self.columns: list[Column] = []
        self.sizes, self.enough = np.zeros(len(f.free)), ACCURACY
        self.roughness: Noise | None = None
        self.smoothed: Jacobian | None = None
        self._rough_at = 0.0  # the residuals' norm where the roughness was seen
        self._thorough_at: Point | None = None

    @property
    def steps(self) -> Array:
        return np.abs([column.step for column in self.columns])

    @property
    def lengths(self) -> Array:
        """For each parameter, the distance over which its slope changes by its own size."""
        if not self.columns:
            return np.full(len(self.sizes), np.inf)
        return np.array([column.length(self.noise.size) for column in self.columns])

    @property
    def forward_errors(self) -> Array:
        """The relative errors that forward differences would have."""
        sizes = np.where(self.sizes > 0, self.sizes, np.inf)
        return np.asarray(2 * np.sqrt(self.noise.size / sizes / self.lengths))

    def holds_at(self, at: Point) -> bool:
        """Whether the last survey was thorough, and near enough to hold at this point."""
        there = self._thorough_at
        return there is not None and bool((np.abs(at.x - there.x) <= NEARBY * self.steps).all())

    def was_made_at(self, at: Point) -> bool:
        """Whether the last survey was thorough, and of this very point."""
        return self._thorough_at is at

    def axes(self, at: Point) -> list[Axis]:
        return [Axis(self.f, at, j, self.noise.size, least) for j, least in enumerate(self._least)]

    def measure(self, at: Point, thorough: bool) -> Jacobian:
        """Find the noise and the steps anew. A verdict needs a `thorough` survey."""
        if not self.columns:
            self.noise = self.roughness or noise.at_point(self.f, at)
        if EXPIRY * norm(at.r) < self._rough_at:
            self.roughness, self._rough_at = None, 0.0
        axes = self.axes(at)
        self._find_steps(at, axes, thorough)
        self._thorough_at, self.smoothed = at if thorough else None, None
        jacobian = self.record(at, self._jacobian(self.columns))
        if not thorough:
            return jacobian
        if self.forward_errors.max() <= self.enough:
            return jacobian._replace(is_final=jacobian.errors.max() <= self.enough / 10)
        jacobian = self._sharpened(axes)
        self.smoothed = valleys.remeasured(self.f, at, jacobian, self.columns, self.noise)
        return self.smoothed or jacobian

    def record(self, at: Point, jacobian: Jacobian) -> Jacobian:
        """Take note of a new Jacobian, and return it."""
        self.f.jacobians += 1
        self.sizes = jacobian.sizes
        self.noise = self.noise.with_rounding(at, jacobian.matrix)
        if (alive := self.sizes > 0).any():
            values = np.linalg.svd(jacobian.matrix[:, alive] / self.sizes[alive], compute_uv=False)
            self.enough = min(ACCURACY, MARGIN * values[-1])
        return jacobian

    def finds_jump(self, at: Point, jacobian: Jacobian, trial: Point) -> bool:
        """Whether a short step has missed its forecast by more than a smooth function could."""
        step = trial.x - at.x
        if not self.columns or (reach := norm(step / self.steps)) > 1:
            return False
        miss = trial.r - at.r - jacobian.matrix @ step
        curve = sum(column.second for column in self.columns) * reach**2 / 2
        allowed = curve + norm(jacobian.errors @ (step * jacobian.sizes)) + self.noise.size
        if not SURPRISE * allowed < norm(miss) < norm(at.r):
            return False
        # Only a jump stays as large as the stretch that holds it is halved.
        (low, before), (high, after) = (0.0, 0 * miss), (1.0, miss)
        for _ in range(HALVINGS):
            share = (low + high) / 2
            middle = self.f(at.x + share * step).r - at.r - share * jacobian.matrix @ step
            if norm(middle - before) > norm(after - middle):
                high, after = share, middle
            else:
                low, before = share, middle
            if not norm(after - before) > 0.4 * norm(miss):
                return False
        self.roughen(at, (after - before) / 2**0.5)
        return True

    def roughen(self, at: Point, sample: Array) -> None:
        """Count this as noise from now on, whatever a line may show."""
        earlier = [self.roughness.samples] if self.roughness else []
        self.noise = self.roughness = Noise.of(np.vstack([*earlier, sample]))
        self._rough_at, self._thorough_at = norm(at.r), None

    def _find_steps(self, at: Point, axes: list[Axis], thorough: bool) -> None:
        """The steps depend on the noise, which is measured along them: so repeat until it fits."""
        steps = self._first_steps(at)
        for _ in range(3):
            assumed = self.noise.size
            self.columns = [a.search(step, thorough) for a, step in zip(axes, steps, strict=True)]
            bumps = [axis.bump for axis in axes if axis.bump is not None]
            if bumps and norm(bump := max(bumps, key=norm)) > SURPRISE * assumed:
                self.roughen(at, bump)
            if not self._measure_noise(at, THOROUGH_BEND if thorough else QUICK_BEND):
                steps = list(self.steps / 100)
                continue
            for axis in axes:
                axis.noise = self.noise.size
            low, high = sorted([assumed, self.noise.size])
            if high <= 3 * low or CLEAR * high < CHANGE * norm(at.r):
                break
            steps = self._first_steps(at)

    def _first_steps(self, at: Point) -> list[float | None]:
        wanted = max(CHANGE * norm(at.r), CLEAR * self.noise.size)
        safe = self.lengths if self.columns else np.abs(at.x)
        return [
            min(wanted / size, 0.3 * length) if size else None
            for size, length in zip(self.sizes, safe, strict=True)
        ]

    def _measure_noise(self, at: Point, bend: float) -> bool:
        """False if the line shows that some step has only seemed straight."""
        columns, size = self.columns, self.noise.size
        wanted = max(CHANGE * norm(at.r), CLEAR * size)
        reach = [column.reach(bend, NEAR_ENOUGH * wanted, size) for column in columns]
        one_sided = any(column.one_sided for column in columns)
        known = self.noise if self.sizes.any() else self.noise._replace(size=0)
        found = noise.on_line(self.f, at, np.array(reach), one_sided, known) if any(reach) else None
        plausible = min(0.3 * max(column.change for column in columns), 10 * norm(at.r))
        if found and found.size > max(3 * size, plausible):
            return False
        found = found or self.noise
        if self.roughness and found.size < self.roughness.size:
            found = self.roughness
        jacobian = self._jacobian(columns)
        self.noise, self.sizes = found.with_rounding(at, jacobian.matrix), jacobian.sizes
        return True

    def _sharpened(self, axes: list[Axis]) -> Jacobian:
        """The Jacobian with better steps for the columns whose errors could matter."""
        columns = [
            axis.sharpen(column) if sum(column.errors(axis.noise)) > self.enough else column
            for axis, column in zip(axes, self.columns, strict=True)
        ]
        self.columns = [
            max(pair, key=lambda c: abs(c.step)) for pair in zip(self.columns, columns, strict=True)
        ]
        return self._jacobian(columns)._replace(is_final=True)

    def _jacobian(self, columns: list[Column]) -> Jacobian:
        errors = [sum(column.errors(self.noise.size)) for column in columns]
        return Jacobian.of([column.slope for column in columns], errors)

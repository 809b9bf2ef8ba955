"""One run's function, its budget, and the record of when each target was reached."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gcmc_opt._support.checks import Array

BBOB_TARGETS = np.logspace(2, -8, 51)
SMALLEST_ERROR = 1e-8  # as in BBOB, a smaller error counts as this


class Key(NamedTuple):
    """Names a problem, and seeds its starts and its noise. A `d` of 0 is the function's own."""

    function: int
    d: int
    instance: int
    repeat: int = 0

    def __str__(self) -> str:
        return " ".join(map(str, self))


class Finished(Exception):
    """The budget is spent, or the last target reached."""


@dataclass
class Problem:
    """What every solver is given, and held to.

    Attributes:
        region: Starts are uniform between these corners. Where the two are one point, that is
            the first start, and later ones lie a step of `sigma0` from it.
        budget: The most evaluations, or with `timed` the most time.
        restarts: Whether a solver that stops is started again.
        noise: Turns true values into those that are told. The outcome is then the true error of
            `answer()`, and not the cost of each target.
        constraints: Feasible where all are at most 0.
        violation_weight: What a unit of violation adds to the error.
        workers: How many jobs run at once, on a simulated clock.
        lost: The chance that a job never comes back.
        known: How many evaluated points there are beforehand.
        residuals: Those of which f is the sum of squares.
        residual_noise: Each is told times 1 + this times N(0, 1). Targets go by the true value.
    """

    key: Key
    f: Callable[[Array], float]
    optimum: float
    region: tuple[Array, Array]
    sigma0: float | Array
    budget: int
    targets: Array = field(default_factory=BBOB_TARGETS.copy)
    restarts: bool = True
    bounds: tuple[Array, Array] | None = None
    popsize: int | None = None
    noise: Callable[[Array, np.random.Generator], Array] | None = None
    integers: list[int] = field(default_factory=list)
    constraints: Callable[[Array], ArrayLike] | None = None
    violation_weight: float = 1.0
    workers: int = 1
    timed: bool = False
    lost: float = 0.0
    known: int = 0
    residuals: Callable[[Array], Array] | None = None
    residual_noise: float = 0.0

    def __post_init__(self) -> None:
        self.d = len(self.region[0])
        self.evaluations = self.starts = 0
        self.time = 0.0
        self.hits: list[int] = []
        self.answer: Callable[[], Array] | None = None
        self._starts = np.random.default_rng(self.key)
        self.rng = np.random.default_rng([*self.key, 1])  # for noise and jobs

    def start(self) -> tuple[Array, int]:
        """The next x0 and seed. Every solver sees the same sequence."""
        x0 = self._starts.uniform(*self.region)
        if self.starts and np.array_equal(*self.region):
            x0 += self.sigma0 * self._starts.standard_normal(self.d)
        x0[self.integers] = x0[self.integers].round()
        self.starts += 1
        return x0, int(self._starts.integers(1, 2**31))

    def job_time(self) -> float:
        """Log-normal, with a median of 1 and σ = 1."""
        return float(self.rng.lognormal())

    def generation(self, X: ArrayLike) -> Array:
        """Evaluate rows together: a target that one reaches is charged with them all."""
        if self.timed:
            free_at = np.zeros(self.workers)
            for _ in np.asarray(X):
                free_at[free_at.argmin()] += self.job_time()
            self.time += free_at.max()
        return self.evaluate(X)

    def evaluate(self, X: ArrayLike) -> Array:
        """The values to tell, without moving the clock."""
        if self.residual_noise:
            return np.nan_to_num(np.square(self.fitted(X)).sum(axis=1), nan=np.inf, posinf=np.inf)
        values = np.array([self.f(x) for x in np.asarray(X)], dtype=float)
        self.record(values - self.optimum)
        return self.noise(values, self.rng) if self.noise else values

    def fitted(self, X: ArrayLike) -> Array:
        """The residuals to tell, (n, m)."""
        assert self.residuals is not None
        R = np.array([self.residuals(x) for x in np.asarray(X)], dtype=float)
        self.record(np.square(R).sum(axis=1) - self.optimum)
        return R * (1 + self.residual_noise * self.rng.standard_normal(R.shape))

    def constrained(self, X: ArrayLike) -> tuple[Array, Array]:
        """The values, (n,), and the constraints, (n, k)."""
        assert self.constraints is not None
        rows = np.asarray(X)
        values = np.array([self.f(x) for x in rows], dtype=float)
        G = np.array([self.constraints(x) for x in rows], dtype=float)
        violations = np.where(G <= 0, 0, self.violation_weight * G).sum(axis=1)
        self.record(np.maximum(values - self.optimum, 0) + violations)
        return values, G

    def record(self, errors: Array) -> None:
        """Count evaluations with these true errors; NaN for one that gave nothing."""
        self.evaluations += len(errors)
        cost = math.ceil(self.time) if self.timed else self.evaluations
        if cost > self.budget:
            raise Finished
        if self.noise is None:
            reached = int((np.fmin.reduce(errors) <= self.targets).sum())
            self.hits += [cost] * (reached - len(self.hits))
            if reached == len(self.targets):
                raise Finished

    def outcome(self) -> str:
        """Under noise the error; else the budget, the number of targets, and the cost of each."""
        if self.noise is None:
            return " ".join(map(str, [self.budget, len(self.targets), *self.hits]))
        assert self.answer is not None
        return f"{max(self.f(self.answer()) - self.optimum, SMALLEST_ERROR):.4g}"

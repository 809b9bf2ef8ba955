"""One start of `GCMC`: its parts, and what they learn from a generation."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import stopping
from gcmc_opt.core.draws import INJECTED, SAMPLES, Draw, Told, costs_of, joined
from gcmc_opt.optimizers.gcmc.lattice import Lattice
from gcmc_opt.optimizers.gcmc.noise import NoiseWatch
from gcmc_opt.optimizers.gcmc.pairs import Pairs, merged
from gcmc_opt.optimizers.gcmc.search import Search
from gcmc_opt.optimizers.gcmc.steering import Steering
from gcmc_opt.space.space import Space

# The kinds of draw, beside pairs and injected rows
GUESS, SPARE, PROBE, NEIGHBOUR = "guess", "spare", "probe", "neighbour"

# These were tuned on step functions and on regions of failures.
PLATEAU_GROWTH = 1.3
WIDEST_PLATEAU = 1e3  # in units of sigma0
RETREAT_SHRINK = 0.85
LUCK = 2.0  # under noise, the lead that an injected row needs, in the samples' own lead
SCOUTING = 0.1  # how fast log σ swings out while no value has been finite


class Start(Stored, record="Start"):
    """The search, with its model, its noise probes and its way past failures."""

    search: Search
    steering: Steering | None
    lattice: Lattice | None
    noise: NoiseWatch
    stds: Array
    unasked: Pairs | None  # the rest of the pairs that are handed out one by one
    last_good: Array | None  # the mean of the last generation that had a finite value
    failures: int

    def __init__(self, search: Search, model: bool) -> None:
        self.search, self.noise = search, NoiseWatch()
        self.steering = Steering(len(search.x)) if model else None
        integers = len(search.space.integers)
        self.lattice = Lattice(integers) if integers else None
        self.unasked, self.last_good, self.failures = None, None, 0
        self._settle()

    @property
    def space(self) -> Space:
        return self.search.space

    @property
    def guiding(self) -> Steering | None:
        """The steering, unless noise drowns its model."""
        return None if self.noise.drowns_model else self.steering

    @property
    def mean(self) -> Array:
        return self.space.rows(self.search.point)

    @property
    def spread(self) -> Array:
        """The standard deviations of the points as they are evaluated."""
        if self.failures:  # then the steps have shrunk for another cause than convergence
            return np.full(len(self.stds), np.inf)
        spread = self.stds * self.space.slopes(self.search.x, self.stds)
        if self.lattice:
            spread[self.space.integers[self.lattice.held]] = 0
        return spread

    def observe(self, told: Told, popsize: int) -> None:
        self.search.penalty.expect(told.constraints.shape[1])
        if self.steering:
            self.steering.observe(told, self.search, popsize)
        if self.lattice:
            self.lattice.visit(self.space.points(told.rows), self.search)

    def observe_known(self, told: Told, popsize: int) -> None:
        self.search.penalty.expect(told.constraints.shape[1])
        if self.guiding:
            self.guiding.study(told, self.search, popsize)
        if self.lattice:
            self.lattice.visit(self.space.points(told.rows), self.search)

    def penalised(self, draws: list[Draw]) -> list[Draw]:
        """Adapt the penalty to a generation, and return its draws with the penalty in the costs."""
        penalty = self.search.penalty
        if not len(penalty.weights):
            return draws
        if near := [draw for draw in draws if draw.kind in (SAMPLES, GUESS, SPARE)]:
            _, costs, G = joined([draw.told for draw in near])
            sampled = np.concatenate([[draw.kind == SAMPLES] * len(draw.rows) for draw in near])
            penalty.adapt(costs, G, sampled, len(self.search.x))
        for draw in draws:
            told = draw.told
            # A constraint with no weight yet must not let an infeasible row win.
            unweighed = (told.constraints[:, penalty.weights == 0] > 0).any(axis=1)
            draw.costs = np.where(unweighed, np.inf, penalty(told.costs, told.constraints))
        return draws

    def update(
        self, rng: np.random.Generator, draws: list[Draw], popsize: int, generation: int
    ) -> None:
        """End the generation with this number."""
        for draw in draws:
            if draw.kind == PROBE:
                self.noise.probe(draw.costs, self.search)
        if draws := [draw for draw in draws if draw.kind != PROBE]:
            if self.steering:
                self.steering.take(0)
            learnt = self._learn(draws, generation)
            if self.steering or self.lattice or any(draw.kind == INJECTED for draw in draws):
                self._follow_winner(draws, learnt, popsize, rng)
        self._settle()

    def check_integers(self, reasons: dict[str, str], rng: np.random.Generator) -> None:
        if self.lattice:
            self.lattice.settle(self.search, self.noise.drowns_model, bool(reasons), rng)
            self.stds = self.search.stds()

    def reasons(self) -> dict[str, str]:
        search = self.search
        if (self.stds / search.unit).max() > stopping.GROWTH_LIMIT:
            return {"diverging": f"the steps grew past {stopping.GROWTH_LIMIT:g} times sigma0"}
        least = stopping.STEP_TOLERANCE * np.minimum(search.unit, 1)
        spread = self.spread
        if self.lattice and self.lattice.is_alone(search):
            if self.lattice.is_spent():
                return {"converged": "no better point lies near the best"}
        elif (spread < np.maximum(least, 1e-15 * np.abs(search.x))).all():
            return {"converged": "the steps are too small to matter"}
        if self.noise.settled:
            return {"stalled": "the mean's progress is far below the noise"}
        return {}

    def _follow_winner(
        self, draws: list[Draw], learnt: bool, popsize: int, rng: np.random.Generator
    ) -> None:
        winner = min(draws, key=lambda draw: draw.costs.min())
        point = self.space.points(winner.rows[winner.costs.argmin()])
        if winner.kind == INJECTED and self._convinces(winner.costs.min()):
            self.search.move_to(point)
            self.last_good = self.search.x
        if self.lattice and not self.noise.drowns_model:
            self._follow_lattice(self.lattice, winner, point, sum(len(d.rows) for d in draws))
        if learnt and self.guiding and self.guiding.surrogate.review(self.search.penalty):
            self.guiding.steer(self.search, point if winner.kind == GUESS else None, popsize, rng)

    def _follow_lattice(self, lattice: Lattice, winner: Draw, point: Array, rows: int) -> None:
        cost, search = float(winner.costs.min()), self.search
        won = winner.kind == NEIGHBOUR and cost < np.inf
        if lattice.is_alone(search):  # then a value is not blurred by continuous coordinates
            won = lattice.is_record(point, cost, rows) and (won or lattice.local)
        if won:
            integers = self.space.integers
            lattice.moved(integers, (point - search.point)[integers])
            search.move_to(point)

    def _convinces(self, cost: float) -> bool:
        """Whether the best row of a generation is better than luck would make it."""
        if not self.noise.drowns_model:
            return cost < np.inf
        low, middle = float(self.noise.last.min()), stopping.median(self.noise.last)
        return cost < low - LUCK * (middle - low)

    def _learn(self, draws: list[Draw], generation: int) -> bool:
        """Update the search from the pairs, and say whether their values had anything to teach."""
        search, samples = self.search, [draw for draw in draws if draw.kind == SAMPLES]
        if not samples:
            return False
        costs = costs_of([draw for draw in draws if draw.kind not in (INJECTED, NEIGHBOUR)])
        low = costs.min()
        if low == np.inf:
            self._retreat()
            return False
        self.failures, self.last_good = 0, search.x
        self.noise.observe(costs)
        if self.lattice and self.lattice.local:
            return False
        if low == costs.max():
            # A plateau says nothing about where to go, only that the samples are too close.
            if not self.noise.drowns_model:
                search.resize(max(1, min(PLATEAU_GROWTH, WIDEST_PLATEAU / search.sigma)))
            return False
        paired = samples[0].costs
        if len(samples) > 1:
            paired = np.concatenate([draw.costs.reshape(2, -1) for draw in samples], axis=1).ravel()
        ages = np.array([generation - draw.generation for draw in samples])
        search.update(merged([draw.source for draw in samples]), paired, ages)
        search.reflect()
        self.noise.follow(search, 2 * len(search.x) / len(paired))
        return True

    def _retreat(self) -> None:
        """After a generation that failed whole."""
        search = self.search
        self.failures += 1
        if self.last_good is not None:
            search.x = search.x / 2 + self.last_good / 2
            search.resize(RETREAT_SHRINK)
        else:
            # Finite values may lie further out or further in: try both, ever further.
            swing = SCOUTING * min(self.failures, stopping.FAILED_GENERATIONS)
            search.resize(math.exp(swing * (-1) ** self.failures) / search.sigma)

    def _settle(self) -> None:
        box = self.space.box
        self.stds = self.search.settle(box.width / 3 if box else None)

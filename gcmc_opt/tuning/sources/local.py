"""Local searches: one `GCMC` after another, with the choices held at those of its start."""

from collections.abc import Iterator

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.optimizers import GCMC
from gcmc_opt.tuning.evidence import Evidence, order, rank_key
from gcmc_opt.tuning.sources.base import Origin, Proposal, Request, Source

NARROW, WIDE = 0.08, 0.25  # the first steps from the best point and from a random one
KNOWN = 100  # points that a search from the best one is given
HOPELESS = 0.03  # a search ends if its values' spread is below this share of its lag
OUTCHOSEN = 1.5  # the same, where the best point has other choices
WITH_CHOICES = 0.5  # its share where the steps of `choices` work about the best point too
LAST_STRETCH = 40  # trials a dimension, too few for a search from anywhere
MOST_POPSIZE = 4  # times the default
RESIDUALS_SHARE = 8.0  # from the start, since a Gauss-Newton step needs only about d + 2 points
PATIENCE, PROGRESS = 15.0, 1e-6  # such steps in which a fit must gain this share, or it ends
CHOICE_PATIENCE, CHOICE_PROGRESS = 1.5, 1e-2  # the same, where other choices wait for their fit
LARGEST_COUNT = 1e12  # of a coordinate's values; more are as good as continuous


class LocalSearch(Source, record="LocalSearch"):
    """Runs `GCMC`, which counts stepped coordinates in steps and so takes them as integers."""

    name = "local search"

    search: GCMC | None
    number: int  # of the present search, from 1
    start: Array  # the row at which it started
    recent: Told  # its last results
    lowest: float  # with residuals: its record, and how many results have come since
    idle: int
    restarts: int  # how many searches have started at random
    from_best: bool  # whether the present one started at the best point
    sigma0: float | None  # these three are for host libraries that let their users set them
    popsize: int | None
    first: int  # it claims every turn until there are this many results

    def __init__(self, d: int) -> None:
        super().__init__(d)
        self.search, self.number, self.start, self.restarts = None, 0, np.zeros(d), 0
        self.recent, self.from_best = Told(np.empty((0, d)), np.empty(0)), False
        self.sigma0, self.popsize, self.first = None, None, 0
        self.lowest, self.idle = np.inf, 0

    def claims(self, request: Request) -> bool:
        return request.evidence.count < self.first and not request.evidence.cube.choice.all()

    def share(self, request: Request) -> float:
        cube = request.evidence.cube
        if cube.choice.all():
            return 0.0
        if request.evidence.has_residuals:
            return RESIDUALS_SHARE
        return request.late * (WITH_CHOICES if cube.choice.any() else 1)

    def propose(self, request: Request) -> Iterator[Proposal]:
        if not (search := self.search or self._begin(request)):
            yield Proposal(self.start, Origin(self.name))
            return
        own = search.ask(1)[0]
        yield Proposal(self._row(request.evidence, own), Origin(self.name, self.number, own))

    def observe(self, evidence: Evidence, origin: Origin, result: Told) -> None:
        search, own = self.search, origin.search_row
        if search is None or own is None or origin.search != self.number:
            return
        G = result.constraints if result.constraints.size else None
        try:
            if result.residuals.size:
                search.tell([own], constraints=G, residuals=result.residuals)
            else:
                search.tell([own], result.costs, G)
        except ValueError:  # it was out so long that the search has forgotten it
            return
        recent = joined([self.recent, result.without_residuals()])
        self.recent = recent.take(slice(-2 * search.popsize, None))
        patience, progress = PATIENCE, PROGRESS
        if _fits_each_choice(evidence):
            patience, progress = CHOICE_PATIENCE, CHOICE_PROGRESS
        if evidence.has_residuals:
            self.idle += 1
            if result.costs[0] < (1 - progress) * self.lowest and not result.violations()[0]:
                self.lowest, self.idle = float(result.costs[0]), 0
        stalled = self.idle >= patience * (len(own) + 2)
        if stalled or (len(self.recent) == 2 * search.popsize and self._is_over(search, evidence)):
            self.search = None

    def estimate(self, evidence: Evidence) -> Array | None:
        noisy = self.search and self.search.noisy and self.number in evidence.searches[:3]
        return self._row(evidence, self.search.mean) if self.search and noisy else None

    def _is_over(self, search: GCMC, evidence: Evidence) -> bool:
        if search.stop() or not len(evidence.elite) or _fits_each_choice(evidence):
            return bool(search.stop())
        best, own = rank_key(evidence.best), rank_key(self.recent.take(order(self.recent)[:1]))
        costs = np.sort(self.recent.costs[self.recent.costs < np.inf]) / 2
        if own[0] or len(costs) < 4:
            return False
        spread, behind = costs[len(costs) // 2] - costs[0], own[1] / 2 - best[1] / 2
        # Other choices cannot be reached from here, so it need not trail by as much.
        moved = (evidence.best.rows[0] != self.start)[evidence.cube.choice].any()
        return bool(spread < (OUTCHOSEN if moved else HOPELESS) * behind)

    def _next_start(self, request: Request) -> tuple[Array, float, int | None]:
        """The row, first step and population of the next search.

        It starts at the best point if another source has found that, and otherwise at random.
        """
        evidence, left, rng = request.evidence, request.left, request.rng
        cube, best = evidence.cube, evidence.elite.rows[0]
        if _fits_each_choice(evidence):
            self.number += 1
            self.from_best = bool(not evidence.searches[0] or left < cube.d + 2)
            return best if self.from_best else self._other_choices(evidence, rng), NARROW, None
        overtaken = evidence.searches[0] != self.number and (
            not self.from_best or cube.choice.any()
        )
        self.from_best = bool(not self.number or left < LAST_STRETCH * cube.d or overtaken)
        self.number += 1
        if self.from_best:
            return best, self.sigma0 or NARROW, self.popsize
        self.restarts += 1
        pairs = 2 + int(1.5 * np.log(max(1, (~cube.held(best)).sum())))
        popsize = 2 * int(pairs * min(MOST_POPSIZE, 1.5 ** min(self.restarts - 1, 9)))
        return (
            np.where(cube.held(best), best, rng.uniform(0.1, 0.9, cube.d)),
            WIDE,
            self.popsize or popsize,
        )

    def _other_choices(self, evidence: Evidence, rng: np.random.Generator) -> Array:
        """A random start, with choices that have had few fits."""
        cube, margin = evidence.cube, 0.1 * ~evidence.cube.choice
        U = cube.snapped(rng.uniform(margin, 1 - margin, (16, cube.d)))
        fitted = np.vstack([self.start, evidence.elite.rows[evidence.searches > 0]])
        repeats = (U[:, None] == fitted)[..., cube.choice].all(axis=2).sum(axis=1)
        return np.asarray(U[repeats.argmin()])

    def _begin(self, request: Request) -> GCMC | None:
        """Start the next search, unless its branch has no numbers to move."""
        evidence, rng = request.evidence, request.rng
        cube, self.recent = evidence.cube, self.recent.take(slice(0))
        self.start, sigma0, popsize = self._next_start(request)
        numeric, counted = ~cube.held(self.start), (cube.step > 0) & (cube.levels < LARGEST_COUNT)
        if not numeric.any():
            return None
        own = np.where(counted, cube.indices(self.start), self.start)
        span = cube.indices(np.clip(self.start + np.array([[-sigma0], [sigma0]]), 0, 1))
        self.search = GCMC(
            own[numeric],
            np.where(counted, np.maximum(np.ptp(span, axis=0) / 2, 0.5), sigma0)[numeric],
            bounds=(0, np.where(counted, cube.levels - 1, 1)[numeric]),
            integer_variables=np.flatnonzero(counted[numeric]).tolist(),
            popsize=popsize,
            tolx=1e-11,
            seed=int(rng.integers(2**63)),
        )
        kept, self.lowest, self.idle = evidence.kept, np.inf, 0
        alike = (kept.rows == self.start)[:, cube.choice].all(axis=1)
        # The kept rows have no residuals, and GCMC takes no mix of values and residuals.
        if self.from_best and alike.any() and not evidence.has_residuals:
            known = kept.take(alike)
            known = known.take(np.sort(order(known)[:KNOWN]))
            X = np.where(counted, cube.indices(known.rows), known.rows)[:, numeric]
            self.search.inject(
                X, known.costs, known.constraints if known.constraints.size else None
            )
        return self.search

    def _row(self, evidence: Evidence, own: Array) -> Array:
        """The row of the cube for a point in the present search's own coordinates."""
        cube, row = evidence.cube, self.start.copy()
        row[numeric := ~cube.held(row)] = own
        counted = (cube.step > 0) & (cube.levels < LARGEST_COUNT) & numeric
        return np.where(counted, cube.from_indices(row), row) if counted.any() else row


def _fits_each_choice(evidence: Evidence) -> bool:
    """A fit from residuals is so quick that each choice can have its own."""
    return evidence.has_residuals and bool(evidence.cube.choice.any())

"""One start of `GCMC`: it passes requests and results down its list of proposers."""

from collections.abc import Callable

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import stopping
from gcmc_opt.core.draws import SAMPLES, Draw, Told, joined
from gcmc_opt.optimizers.gcmc.proposers import PROPOSERS
from gcmc_opt.optimizers.gcmc.shared import NEAR, Generation, Proposer, Ranked, Request, Shared


class Start(Stored, record="Start"):
    shared: Shared
    proposers: list[Proposer]
    stds: Array  # as of the last generation

    def __init__(self, shared: Shared, earlier: "Start | None") -> None:
        self.shared, self.stds = shared, shared.distribution.settle()
        self.proposers = [made for kind in PROPOSERS if (made := kind.create(shared))]
        before = {type(each): each for each in earlier.proposers} if earlier else {}
        for proposer in self.proposers:
            if type(proposer) in before:
                proposer.follow(before[type(proposer)])

    @property
    def spread(self) -> Array:
        """The standard deviations of the points as they are evaluated."""
        if self.shared.failures:  # then the steps have shrunk for another cause than convergence
            return np.full(len(self.stds), np.inf)
        return self.shared.distribution.spread(self.stds)

    def propose(self, rng: np.random.Generator, n: int, singly: bool) -> list[Draw]:
        """A generation of n rows, with the pairs first; or `singly`, its next few."""
        request = Request(rng, singly, n, self.shared.pairs_needed)
        draws: list[Draw] = []
        for proposer in self.proposers:
            if not (singly and draws):
                draws += proposer.propose(self.shared, request)
                request.room = n - sum(len(draw.rows) for draw in draws)
        draws.sort(key=lambda draw: draw.kind != SAMPLES)
        for proposer in self.proposers:
            proposer.amend(self.shared, request, draws)
        return draws

    def observe(self, told: Told, known: bool) -> None:
        self.shared.penalty.expect(told.constraints.shape[1])
        for proposer in self.proposers:
            told = proposer.claim(self.shared, told)
        for proposer in self.proposers if len(told) else ():
            proposer.observe(self.shared, told, known)

    def ranked(self, draws: list[Draw]) -> list[Ranked]:
        """Adapt the penalty to a generation, and apply it."""
        penalty = self.shared.penalty
        if not len(penalty.weights):
            return [Ranked(draw, draw.costs) for draw in draws]
        if near := [draw for draw in draws if draw.kind in NEAR]:
            told = joined([draw.told for draw in near])
            sampled = np.concatenate([[draw.kind == SAMPLES] * len(draw.rows) for draw in near])
            penalty.adapt(told.costs, told.constraints, sampled, len(self.stds))
        merits = [penalty.merits(draw.told) for draw in draws]
        _rank_by_violation(merits, [draw.told for draw in draws])
        return [Ranked(*both) for both in zip(draws, merits, strict=True)]

    def update(self, generation: Generation) -> None:
        for proposer in self.proposers:
            proposer.prepare(self.shared, generation)
        for proposer in reversed(self.proposers) if generation.draws else ():
            proposer.learn(self.shared, generation)
        self.stds = self.shared.distribution.settle()

    def conclude(self, rng: np.random.Generator, ending: Callable[[], bool]) -> None:
        for proposer in self.proposers:
            proposer.conclude(self.shared, rng, ending)
        if len(self.shared.space.integers):
            self.stds = self.shared.distribution.stds()

    def signs(self) -> dict[str, str]:
        """That the distribution has come to an end."""
        distribution = self.shared.distribution
        if (self.stds / distribution.unit).max() > stopping.GROWTH_LIMIT:
            return {"diverging": f"the steps grew past {stopping.GROWTH_LIMIT:g} times sigma0"}
        least = stopping.STEP_TOLERANCE * np.minimum(distribution.unit, 1)
        small = (self.spread < np.maximum(least, 1e-15 * np.abs(distribution.x))).all()
        if small and not distribution.is_discrete:
            return {"converged": "the steps are too small to matter"}
        if self.shared.noise.settled:
            return {"stalled": "the mean's progress is far below the noise"}
        return {}

    def reasons(self, signs: dict[str, str]) -> dict[str, str]:
        for proposer in self.proposers:
            signs = proposer.review(self.shared, signs)
        return signs


def _rank_by_violation(merits: list[Array], results: list[Told]) -> None:
    """Rows that have no value but break a constraint go behind the others, the nearest first."""
    known = np.concatenate(merits)
    known = known[known < np.inf]
    for merit, told in zip(merits, results, strict=True):
        violations = told.violations()
        lost = (told.costs == np.inf) & (violations > 0) & (violations < np.inf)
        if lost.any() and len(known):
            every = np.concatenate([each.violations() for each in results])
            span = np.ptp(known) or abs(known[0]) or 1.0
            violations = known.max() + span * (1 + violations / every[every < np.inf].max())
        merit[lost] = violations[lost]

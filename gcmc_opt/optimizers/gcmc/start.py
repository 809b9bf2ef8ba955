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
    """A search from its first generation until it stops or restarts."""

    shared: Shared
    proposers: list[Proposer]
    stds: Array  # the samples' standard deviations at the end of the last generation

    def __init__(self, shared: Shared, earlier: "Start | None") -> None:
        self.shared, self.stds = shared, shared.distribution.normalise()
        previous = {type(each): each for each in earlier.proposers} if earlier else {}
        created = [kind.create(shared, previous.get(kind)) for kind in PROPOSERS]
        self.proposers = [proposer for proposer in created if proposer]

    @property
    def spread(self) -> Array:
        """The standard deviations of the points as they are evaluated."""
        if self.shared.failures:  # then the steps have shrunk for another cause than convergence
            return np.full(len(self.stds), np.inf)
        return self.shared.distribution.spread(self.stds)

    def propose(self, rng: np.random.Generator, n: int, singly: bool) -> list[Draw]:
        """Return a generation of n rows, pairs first; or with `singly`, only its next few rows."""
        request = Request(rng, singly, n, self.shared.pairs_needed)
        draws: list[Draw] = []
        for proposer in self.proposers:
            draws += proposer.propose(self.shared, request)
            request.room = n - sum(len(draw.rows) for draw in draws)
            if singly and draws:
                break
        draws.sort(key=lambda draw: draw.kind != SAMPLES)
        for proposer in self.proposers:
            proposer.repair(self.shared, request, draws)
        return draws

    def observe(self, told: Told, known: bool) -> None:
        self.shared.penalty.expect(told.constraints.shape[1])
        for proposer in self.proposers:
            told = proposer.observe(self.shared, told, known)
            if not len(told):
                break

    def ranked(self, draws: list[Draw]) -> list[Ranked]:
        """Adapt the constraints' penalty to a generation, and return its draws with merits."""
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
            proposer.before_update(self.shared, generation)
        if generation.draws:
            for proposer in reversed(self.proposers):  # the pairs make the first move
                proposer.update(self.shared, generation)
        self.stds = self.shared.distribution.normalise()

    def after_update(self, rng: np.random.Generator, would_stop: Callable[[], bool]) -> None:
        for proposer in self.proposers:
            proposer.after_update(self.shared, rng, would_stop)
        if len(self.shared.space.integers):
            self.stds = self.shared.distribution.stds()

    def stop_tests(self) -> dict[str, str]:
        """Return the reasons to stop that the distribution and the noise give."""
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

    def stop_reasons(self, reasons: dict[str, str]) -> dict[str, str]:
        """Let each proposer veto or add to the reasons to stop."""
        for proposer in self.proposers:
            reasons = proposer.stop_reasons(self.shared, reasons)
        return reasons


def _rank_by_violation(merits: list[Array], results: list[Told]) -> None:
    """Rank rows that have no value but break a constraint last, by violation. Changes `merits`."""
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

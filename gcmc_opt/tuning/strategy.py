"""Which source gives the Tuner's next point: each has a share of the turns, and can earn more."""

from collections.abc import Callable, Iterator

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told
from gcmc_opt.space.cube import Cube
from gcmc_opt.tuning.evidence import Evidence, gain
from gcmc_opt.tuning.sources import SOURCES
from gcmc_opt.tuning.sources.base import Origin, Proposal, Request, Source
from gcmc_opt.tuning.sources.design import Design
from gcmc_opt.tuning.sources.local import LocalSearch
from gcmc_opt.tuning.sources.model import ExpectedImprovement
from gcmc_opt.tuning.sources.moves import Jump

REWARD = 4.0  # a credit of 1 multiplies a source's share by one more than this
CREDIT_RATE = 0.1  # how fast a credit follows the gains
GAIN_POWER = 0.5  # below 1, so that small gains count


class Strategy(Stored, record="Strategy"):
    """Deals the turns among the sources, and passes results on to them."""

    evidence: Evidence
    sources: dict[str, Source]
    asked: int

    def __init__(self, cube: Cube) -> None:
        self.evidence, self.asked = Evidence(cube), 0
        self.sources = {kind.name: kind(cube.d) for kind in SOURCES}

    @property
    def local(self) -> LocalSearch:
        source = self.sources[LocalSearch.name]
        assert isinstance(source, LocalSearch)
        return source

    def propose(
        self,
        pending: Callable[[], Array],
        left: float,
        is_new: Callable[[Array], bool],
        rng: np.random.Generator,
    ) -> Proposal | None:
        """Return a row for which `is_new` holds, or None if no source can find one.

        Args:
            pending: Gives the latest rows that await a result.
            left: How many evaluations the budget still holds.
        """
        model, local_first = self.sources[ExpectedImprovement.name], bool(self.local.first)
        assert isinstance(model, ExpectedImprovement)
        request = Request(
            self.evidence, rng, self.asked, left, pending, local_first, model.settings
        )
        self.asked += 1
        # Values of a choice that fail more than others are passed over, each with some chance.
        rates = {i: each for i, each in request.success_rates.items() if each.min() < 1}
        least_rate = rng.random() if rates else 0
        for proposal in self._candidates(request):
            from_search = proposal.origin is not None and proposal.origin.search_row is not None
            source = proposal.origin and self.sources[proposal.origin.source]
            if rates and source and not (from_search or source.knows_failures):
                row = self.evidence.cube.snapped(proposal.row)
                used = ((row[i], each) for i, each in rates.items() if row[i])
                if any(each[int(place * len(each))] < least_rate for place, each in used):
                    continue
            # GCMC repeats a point to see whether f is noisy, which a finite space cannot afford.
            if (from_search and self.evidence.cube.size == np.inf) or is_new(proposal.row):
                return proposal
        return None

    def tell(self, origin: Origin | None, result: Told) -> None:
        """Learn the result of one row."""
        if source := origin and self.sources.get(origin.source):
            earned = gain(self.evidence.elite, result) ** GAIN_POWER
            source.credit += CREDIT_RATE * (earned - source.credit)
        self.evidence.add(result, origin.search if origin else 0)
        if source and origin:
            source.observe(self.evidence, origin, result)

    def inform(self, result: Told) -> None:
        """Learn the result of one row that lies outside the space, and so is never the answer."""
        self.evidence.add_outside(result)

    def estimate(self) -> Array | None:
        """Under noise, a row that is a better answer than the luckiest."""
        rows = (source.estimate(self.evidence) for source in reversed(self._listed()))
        return next((row for row in rows if row is not None), None)

    def _listed(self) -> list[Source]:
        """The sources in the order of their list, with any that an older checkpoint lacked."""
        for kind in SOURCES:
            if kind.name not in self.sources:
                self.sources[kind.name] = kind(self.evidence.cube.d)
        return [self.sources[kind.name] for kind in SOURCES]

    def _candidates(self, request: Request) -> Iterator[Proposal]:
        """The rows of the source whose turn it is, and then ever less promising ones."""
        source = self._take_turn(request)
        yield from source.propose(request)
        for _ in range(source.jumps):
            yield from self.sources[Jump.name].propose(request)
        if source.name != Design.name:
            yield from self.sources[Design.name].propose(request)

    def _take_turn(self, request: Request) -> Source:
        """The source that claims this turn, or else the one that is furthest behind its share."""
        sources = self._listed()
        for source in sources:
            if source.claims(request):
                return source
        shares = np.array([each.share(request) * (1 + REWARD * each.credit) for each in sources])
        total = shares[shares > 0].sum()  # so that an idle source cannot change the rounding
        for source, share in zip(sources, (shares / total).tolist(), strict=True):
            source.deficit += share
        willing = [source for source, share in zip(sources, shares, strict=True) if share > 0]
        chosen = max(willing, key=lambda source: source.deficit)
        chosen.deficit -= 1
        return chosen

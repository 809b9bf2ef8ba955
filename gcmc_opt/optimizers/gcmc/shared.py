"""What the parts of one start of `GCMC` have in common, and the interface of a proposer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import APART, INJECTED, SAMPLES, Draw, Told
from gcmc_opt.optimizers.gcmc.distribution import Distribution
from gcmc_opt.optimizers.gcmc.noise import NoiseWatch
from gcmc_opt.optimizers.gcmc.penalty import Penalty
from gcmc_opt.optimizers.gcmc.surrogate import Surrogate
from gcmc_opt.space.space import Space

# The kinds of draw, beside those of `core.draws`
GUESS, SPARE, PROBE, NEIGHBOUR = "guess", "spare", "probe", "neighbour"
NEAR = (SAMPLES, GUESS, SPARE)  # kinds that lie about the mean; the penalty adapts to these
FAR = (INJECTED, NEIGHBOUR, APART)  # kinds whose values say nothing of the samples' progress
FEWEST_PAIRS = 2  # fewer pairs than this are not worth ranking
ROWS_PER_GUESS, MOST_GUESSES = 6, 5


def guess_rows(n: int) -> int:
    """Return how many of a generation's n rows may be guesses. The rest is an even number."""
    most = min(MOST_GUESSES, max(2, 1 + n // ROWS_PER_GUESS), n - 2 if n > 2 else n % 2)
    return most - (n - most) % 2


class Shared(Stored, record="Shared"):
    """The state of one start that every proposer may read and change."""

    distribution: Distribution
    penalty: Penalty
    noise: NoiseWatch
    surrogate: Surrogate | None
    popsize: int
    failures: int  # generations in a row in which every row failed
    last_good: Array | None  # the latest best row, to which the mean retreats after such a one
    round_is_over: bool  # under `ask(n)`, a generation's worth of pairs has just been handed out

    def __init__(
        self, distribution: Distribution, penalty: Penalty, model: bool, popsize: int
    ) -> None:
        self.distribution, self.penalty, self.noise = distribution, penalty, NoiseWatch()
        self.surrogate = Surrogate(len(distribution.x)) if model else None
        self.popsize, self.failures = popsize, 0
        self.last_good, self.round_is_over = None, False

    @property
    def space(self) -> Space:
        return self.distribution.space

    @property
    def mean(self) -> Array:
        """The mean in the user's coordinates, with any fixed ones."""
        return self.space.rows(self.distribution.point)

    @property
    def pairs_needed(self) -> int:
        """How many pairs end a generation under `ask(n)`: as many as `ask()` would give."""
        m = self.popsize // 2
        if self.surrogate and self.surrogate.trust and not self.noise.drowns_model:
            return max(min(m, FEWEST_PAIRS), (self.popsize - guess_rows(self.popsize)) // 2)
        return m


@dataclass
class Request:
    """A call for rows, which passes down the list of proposers."""

    rng: np.random.Generator
    singly: bool  # from `ask(n)`: the first proposer that has any rows answers it alone
    room: int  # how many rows of the generation are not yet taken
    pairs: int  # how many pairs make a generation under `ask(n)`
    pairs_only: bool = False  # set by a proposer after which only pairs may fill the room


class Ranked(NamedTuple):
    """A draw with its merits: the costs with the penalty for its constraints."""

    draw: Draw
    merits: Array

    @property
    def best_row(self) -> Array:
        return np.asarray(self.draw.rows[self.merits.argmin()])


@dataclass
class Generation:
    """The draws of a finished generation, with their merits."""

    rng: np.random.Generator
    number: int
    draws: list[Ranked]
    updated: bool = False  # whether the pairs have moved the distribution

    def of(self, *kinds: str) -> list[Ranked]:
        """Return the draws of these kinds."""
        return [each for each in self.draws if each.draw.kind in kinds]

    def take(self, kind: str) -> list[Ranked]:
        """Remove the draws of a kind, and return them."""
        taken = self.of(kind)
        self.draws = [each for each in self.draws if each.draw.kind != kind]
        return taken

    def merits(self) -> Array:
        """Return the merits of the rows that lie about the mean, or of all rows if none does."""
        near = [each for each in self.draws if each.draw.kind not in FAR] or self.draws
        return near[0].merits if len(near) == 1 else np.concatenate([each.merits for each in near])

    @property
    def winner(self) -> Ranked:
        """The draw that holds the best row."""
        return min(self.draws, key=lambda each: each.merits.min())


class Proposer(Stored):
    """The source of one kind of row. Its annotated attributes are stored; every hook is optional.

    | when | hooks, in the order of `PROPOSERS` unless it says otherwise |
    |---|---|
    | the search starts or restarts | `create` |
    | rows are asked | `propose`, then `repair` |
    | values are told | `observe` |
    | a generation ends | `before_update`, then `update` in reverse order, then `after_update` |
    | `stop()` is called | `stop_reasons` |
    """

    @classmethod
    def create(cls, shared: Shared, previous: Self | None) -> Self | None:
        """Return a proposer for a new start, or None if this search has no use for one.

        After a restart, `previous` is the proposer of this class from the start before.
        """
        return cls()

    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        """Return rows to evaluate: at most `request.room`, unless they are asked singly."""
        return []

    def repair(self, shared: Shared, request: Request, draws: list[Draw]) -> None:
        """Change the rows of any proposer in place, before they are handed out."""

    def observe(self, shared: Shared, told: Told, known: bool) -> Told:
        """See results as they are told, and return those that the later proposers should see.

        `known` results were injected with their values, and never asked.
        """
        return told

    def before_update(self, shared: Shared, generation: Generation) -> None:
        """Take out of a finished generation the draws that must not move the distribution."""

    def update(self, shared: Shared, generation: Generation) -> None:
        """Move the distribution by the draws that are left. It is not called if none are."""

    def after_update(
        self, shared: Shared, rng: np.random.Generator, would_stop: Callable[[], bool]
    ) -> None:
        """Plan the next generation. `would_stop()` says whether any stopping test now holds."""

    def stop_reasons(self, shared: Shared, reasons: dict[str, str]) -> dict[str, str]:
        """Return the reasons to stop: the given ones, less any that it vetoes, plus its own."""
        return reasons

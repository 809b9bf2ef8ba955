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
NEAR = (SAMPLES, GUESS, SPARE)  # that the penalty adapts to
FAR = (INJECTED, NEIGHBOUR, APART)  # whose values say nothing of how the samples fare
FEWEST_PAIRS = 2  # that are worth ranking
ROWS_PER_GUESS, MOST_GUESSES = 6, 5


def guess_rows(n: int) -> int:
    """How many of a generation's n rows may go to guesses, so that the rest are pairs."""
    most = min(MOST_GUESSES, max(2, 1 + n // ROWS_PER_GUESS), n - 2 if n > 2 else n % 2)
    return most - (n - most) % 2


class Shared(Stored, record="Shared"):
    distribution: Distribution
    penalty: Penalty
    noise: NoiseWatch
    surrogate: Surrogate | None
    popsize: int
    failures: int  # generations in a row that gave nothing to go by
    last_good: Array | None  # where the mean retreats to then
    round_is_over: bool  # asked singly: a generation's worth of pairs has just gone out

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
        """As a row."""
        return self.space.rows(self.distribution.point)

    @property
    def pairs_needed(self) -> int:
        """For a generation that is asked row by row: as many as a whole one would have."""
        m = self.popsize // 2
        if self.surrogate and self.surrogate.trust and not self.noise.drowns_model:
            return max(min(m, FEWEST_PAIRS), (self.popsize - guess_rows(self.popsize)) // 2)
        return m


@dataclass
class Request:
    """A call for rows, which passes down the list of proposers."""

    rng: np.random.Generator
    singly: bool  # then the first draws that are proposed answer it, however many rows they have
    room: int  # rows that are left
    pairs: int  # that make a generation, if it is asked singly
    closed: bool = False  # only pairs may fill the rest


class Ranked(NamedTuple):
    """A draw with its merits: the costs with the penalty for its constraints."""

    draw: Draw
    merits: Array

    @property
    def best_row(self) -> Array:
        return np.asarray(self.draw.rows[self.merits.argmin()])


@dataclass
class Generation:
    """The draws that have come back. A proposer may take out those that are its own affair."""

    rng: np.random.Generator
    number: int
    draws: list[Ranked]
    learnt: bool = False  # whether the pairs have moved the distribution

    def of(self, *kinds: str) -> list[Ranked]:
        return [each for each in self.draws if each.draw.kind in kinds]

    def take(self, kind: str) -> list[Ranked]:
        taken, self.draws = self.of(kind), [each for each in self.draws if each.draw.kind != kind]
        return taken

    def merits(self) -> Array:
        """Of the rows that lie about the mean; or of all, if there are no others."""
        near = [each for each in self.draws if each.draw.kind not in FAR] or self.draws
        return near[0].merits if len(near) == 1 else np.concatenate([each.merits for each in near])

    @property
    def winner(self) -> Ranked:
        return min(self.draws, key=lambda each: each.merits.min())


class Proposer(Stored):
    """One kind of row. Its annotated attributes are stored, and each method is optional."""

    @classmethod
    def create(cls, shared: Shared) -> Self | None:
        """None where it has no use."""
        return cls()

    def follow(self, earlier: Self) -> None:
        """Take over what still holds from the start before this one."""

    def propose(self, shared: Shared, request: Request) -> list[Draw]:
        """At most `request.room` rows, unless they are asked singly."""
        return []

    def amend(self, shared: Shared, request: Request, draws: list[Draw]) -> None:
        """See all the rows before they go out."""

    def claim(self, shared: Shared, told: Told) -> Told:
        """See results first, and return those that the others should see."""
        return told

    def observe(self, shared: Shared, told: Told, known: bool) -> None:
        """See results as they come in; `known` ones were injected."""

    def prepare(self, shared: Shared, generation: Generation) -> None:
        """At the end of a generation, in the order of the list."""

    def learn(self, shared: Shared, generation: Generation) -> None:
        """After that, in the reverse order, so that the pairs go first."""

    def conclude(self, shared: Shared, rng: np.random.Generator, signs: Callable[[], bool]) -> None:
        """Last of all. `signs()` says whether there are signs to stop."""

    def review(self, shared: Shared, signs: dict[str, str]) -> dict[str, str]:
        """The reasons to stop, given the signs so far."""
        return signs

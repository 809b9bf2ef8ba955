"""One start of `GCMC`: which rows make a generation, and what is learnt from them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import stopping
from gcmc_opt.core.draws import INJECTED, SAMPLES, Draw, Told
from gcmc_opt.optimizers.gcmc import steering
from gcmc_opt.optimizers.gcmc.noise import NoiseWatch
from gcmc_opt.optimizers.gcmc.pairs import Pairs, merged
from gcmc_opt.optimizers.gcmc.search import Search
from gcmc_opt.optimizers.gcmc.surrogate import Surrogate
from gcmc_opt.space.space import Space

GUESS, SPARE, PROBE = "guess", "spare", "probe"  # kinds of draw, beside pairs and injected rows

GUESSES = 3  # in a generation that is asked row by row; tuned on the Moré-Wild problems
PLATEAU_GROWTH = 1.3
WIDEST_PLATEAU = 1e3  # in units of sigma0
RETREAT_SHRINK = 0.85
SCOUTING = 0.1  # how fast log σ swings out while no value has been finite


class Start(Stored, record="Start"):
    """The search, with its surrogate, its noise probes and its way past failures."""

    space: Space
    search: Search
    surrogate: Surrogate | None
    noise: NoiseWatch
    stds: Array
    guess: Array | None  # the model's minimum, not yet handed out
    unasked: Pairs | None  # the rest of the pairs that `draw` hands out one by one
    since_guess: int  # pairs handed out
    news: int  # values that the last guess has not seen
    last_good: Array | None  # the mean of the last generation that had a finite value
    failures: int

    def __init__(self, space: Space, search: Search, surrogate: Surrogate | None) -> None:
        self.space, self.search, self.surrogate = space, search, surrogate
        self.noise = NoiseWatch()
        self.guess = self.unasked = self.last_good = None
        self.since_guess = self.news = self.failures = 0
        self._settle()

    @property
    def mean(self) -> Array:
        return self._rows(self.search.x[None].copy())[0]

    def propose(self, rng: np.random.Generator, n: int) -> list[Draw]:
        """A whole generation."""
        if n > 1 and self._probe_is_due(n):
            return [self._probe(n)]
        draws = [self._pairs(self.search.draw(rng, n // 2))] if n > 1 else []
        if n % 2:
            draws.append(self._take_guess() or Draw(SPARE, self.mean[None]))
        return draws

    def draw(self, rng: np.random.Generator, popsize: int) -> list[Draw]:
        """The next pair, from the search as it is now; or a guess, or a probe."""
        m = popsize // 2
        if self._probe_is_due(popsize):
            return [self._probe(popsize)]
        if self.since_guess * GUESSES >= m and self.news:
            self._guess_again()
        if guess := self._take_guess():
            return [guess]
        pairs = self.unasked or self.search.draw(rng, m)
        self.unasked, self.since_guess = pairs[1:], self.since_guess + 1
        return [self._pairs(pairs[:1])]

    def observe(self, told: Told, popsize: int) -> None:
        if self.surrogate:
            points = self.space.points(told.rows) / self.search.unit
            self.surrogate.remember(points, told.costs, popsize)
            self.news += len(points)

    def observe_known(self, told: Told, popsize: int) -> None:
        if self.surrogate:
            unscored = self.surrogate.unscored
            # The worst go first, since the archive forgets the oldest.
            self.observe(told.take(np.argsort(-told.costs, kind="stable")), popsize)
            self.surrogate.unscored = unscored
            self._guess_again()

    def update(self, rng: np.random.Generator, draws: list[Draw]) -> None:
        """End a generation."""
        for draw in draws:
            if draw.kind == PROBE:
                self.noise.probe(draw.costs, self.search)
        draws = [draw for draw in draws if draw.kind != PROBE]
        if any(draw.kind == SAMPLES for draw in draws):
            self._learn(rng, draws)
        elif draws:
            self._follow(draws, None)
        self._settle()

    def reasons(self) -> dict[str, str]:
        search = self.search
        if (self.stds / search.unit).max() > stopping.GROWTH_LIMIT:
            return {"diverging": f"the steps grew past {stopping.GROWTH_LIMIT:g} times sigma0"}
        least = stopping.STEP_TOLERANCE * np.minimum(search.unit, 1)
        if not self.failures and (self.stds < np.maximum(least, 1e-15 * np.abs(search.x))).all():
            return {"converged": "the steps are too small to matter"}
        return {}

    def _rows(self, Y: Array) -> Array:
        return self.space.rows(self.space.fold(Y))

    def _pairs(self, pairs: Pairs) -> Draw:
        return Draw(SAMPLES, self._rows(self.search.candidates(pairs)), pairs)

    def _probe_is_due(self, popsize: int) -> bool:
        return self.noise.due(len(self.search.x) // (popsize // 2)) and not self.failures

    def _probe(self, n: int) -> Draw:
        self.noise.begin_probe()
        return Draw(PROBE, np.tile(self.mean, (n, 1)))

    def _take_guess(self) -> Draw | None:
        guess, self.guess = self.guess, None
        if guess is None:
            return None
        self.since_guess = 0
        return Draw(GUESS, self.space.rows(guess[None]))

    def _guess_again(self) -> None:
        surrogate, search = self.surrogate, self.search
        self.news = 0
        if not surrogate or not surrogate.trust or surrogate.pause or self.noise.drowns_model:
            return
        if (surrogate.costs < np.inf).sum() > len(search.x):
            with self._fitting():
                model = steering.fit(surrogate, search, self.space, steering.whitening(search))
                self.guess = steering.guess(model, search, self.space)

    def _learn(self, rng: np.random.Generator, draws: list[Draw]) -> None:
        search, surrogate = self.search, self.surrogate
        samples = [draw for draw in draws if draw.kind == SAMPLES]
        pairs = merged([draw.source for draw in samples])
        paired = np.concatenate([draw.costs.reshape(2, -1) for draw in samples], axis=1).ravel()
        costs = np.concatenate([draw.costs for draw in draws if draw.kind != INJECTED])
        if costs.min() == np.inf:
            self._retreat()
            self._follow(draws, None)
            return
        self.failures, self.last_good = 0, search.x
        self.noise.observe(costs)
        if costs.min() == costs.max():
            # A plateau says nothing about where to go, only that the samples are too close.
            search.resize(max(1, min(PLATEAU_GROWTH, WIDEST_PLATEAU / search.sigma)))
            self._follow(draws, None)
            return
        search.update(pairs, paired)
        self.guess = None
        if not surrogate or self.noise.drowns_model or not surrogate.review():
            self._follow(draws, None)
            return
        with self._fitting():
            frame, trust = steering.whitening(search), surrogate.trust
            self._follow(draws, frame if trust else None)
            model = surrogate.model = steering.fit(surrogate, search, self.space, frame)
            self.news = 0
            if trust:
                self.guess = steering.guess(model, search, self.space)
                steering.replay(model, search, self.space, len(pairs), trust, rng)
                steering.whiten(model, search, trust)

    def _follow(self, draws: list[Draw], frame: Array | None) -> None:
        """Move to an injected row that beats all others; with a `frame`, to such a guess too."""
        if not any(draw.kind in (GUESS, INJECTED) for draw in draws):
            return
        winner = min(draws, key=lambda draw: draw.costs.min())
        if winner.costs.min() == np.inf:
            return
        search = self.search
        x = self.space.unfold(self.space.points(winner.rows[winner.costs.argmin()]))
        if winner.kind == GUESS and frame is not None and self.surrogate:
            distance = math.hypot(*frame @ ((x - search.x) / search.unit))
            search.resize(steering.shrink_on_win(distance, self.surrogate.trust))
            search.x = x
        elif winner.kind == INJECTED:
            search.x = self.last_good = x

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        assert self.surrogate
        try:
            with np.errstate(all="raise", under="ignore"):
                yield
        except (np.linalg.LinAlgError, FloatingPointError):
            self.guess = None
            self.surrogate.give_up()

    def _retreat(self) -> None:
        """After a generation that failed whole."""
        search = self.search
        self.failures, self.guess = self.failures + 1, None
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

"""Gathering an optimizer's draws into generations, as their results come in."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.best import best_of
from gcmc_opt.core.draws import APART, INJECTED, OLDEST, SAMPLES, STALE, Draw, Told, joined
from gcmc_opt.core.matching import Match
from gcmc_opt.core.trials import Trials

MOST_DRAWS = 512  # that are kept whole; this grows with the largest ask(n)
MOST_ENTRIES = 50_000_000  # in many dimensions fewer draws are kept whole
DELAY_SMOOTHING = 0.2
OVERDUE = 3  # times a generation's worth of values, after which lone halves of pairs must do


class Generations(Stored, record="Generations"):
    """The draws that can still take part in a step. It retires the trials of those that cannot."""

    batch: list[Draw]  # of a plain ask()
    queue: list[Draw]  # with rows that are not yet handed out
    out: list[Draw]  # wholly handed out, with values missing
    whole: list[Draw]  # waiting for the generation to end
    delay: float  # how many values come in while a draw is out, smoothed
    arrived: int  # values since the last generation ended

    def __init__(self) -> None:
        self.batch, self.queue, self.out, self.whole = [], [], [], []
        self.delay, self.arrived = 0.0, 0

    @classmethod
    def after_interruption(cls, trials: Trials) -> "Generations":
        """A fresh start, in which the rows that are out can be told but have no say in a step."""
        generations = cls()
        trials.retire(list(trials.out))
        if len(trials.batch):
            generations.batch = [Draw(STALE, trials.batch)]
        return generations

    def hand_out_batch(self, trials: Trials, n: int, propose: Callable[[int], list[Draw]]) -> None:
        """Make the n rows of a plain `ask()`, with the user's own at the end."""
        room = n - min(n, len(trials.queued))
        draws = propose(room) if room else []
        if room < n:
            draws.append(Draw(INJECTED, trials.dequeue(n)))
        for draw in draws:
            draw.generation = trials.iterations
        self.batch, parts = draws, [draw.rows for draw in draws]
        trials.hand_out_batch(parts[0] if len(parts) == 1 else np.concatenate(parts))

    def hand_out(self, trials: Trials, n: int, draw_more: Callable[[], list[Draw]]) -> Array:
        """Return n new rows, each as a trial of its own."""
        X, index = np.empty((n, trials.dimension)), self._index
        for j in range(n):
            if len(trials.queued):
                self.queue.insert(0, Draw(INJECTED, trials.dequeue(1).copy()))
            self.queue = self.queue or draw_more()
            draw = self.queue[0]
            if not draw.ids:
                draw.generation, draw.evaluations = trials.iterations, trials.evaluations
            trial = trials.hand_out(draw.rows[len(draw.ids)])
            X[j], index[trial.id] = trial.point, draw
            draw.ids.append(trial.id)
            if len(draw.ids) == len(draw.rows):
                self.out.append(self.queue.pop(0))
        kept = min(MOST_DRAWS, MOST_ENTRIES // trials.dimension)
        self._retire(trials, self.out[: -max(kept, 2 * trials.largest_ask, 1)])
        return X

    def enter(self, match: Match, told: Told, evaluations: int) -> None:
        """Fill in results, which are in the order of `match`, after so many `evaluations`."""
        first = 0
        if match.has_batch:
            for draw in self.batch:
                draw.told = told.take(slice(first, first := first + len(draw.rows)), draw.rows)
            self.whole, self.batch = self.whole + self.batch, []
        for j in range(first, len(told)):
            if (single := self._index.pop(match.ids[j], None)) is None:
                continue  # it was retired
            single.fill([single.ids.index(match.ids[j])], told.take([j]))
            if not single.missing.any():
                self.out.remove(single)
                self.whole.append(single)
                waited = max(0, evaluations - single.evaluations - len(single.rows) + 1)
                self.delay += DELAY_SMOOTHING * (waited - self.delay)
        self.arrived += len(told)

    def enter_known(self, told: Told) -> None:
        """Let results that the user has brought take part in the next step."""
        draw = Draw(INJECTED, told.rows)
        draw.told = told
        self.whole.append(draw)

    def is_due(self, trials: Trials, samples: int) -> bool:
        """Whether a generation can end. With many rows out it waits for more, or all are stale."""
        needed = max(samples, self.delay / (OLDEST - 1))
        if sum(len(draw.rows) for draw in self.whole if draw.kind in (SAMPLES, APART)) >= needed:
            return True
        if self.arrived < OVERDUE * needed:
            return False
        self._complete_pairs(trials)
        return any(draw.kind == SAMPLES for draw in self.whole)

    def close(self, trials: Trials) -> list[Draw]:
        """End the generation, and return its draws."""
        draws, self.whole, self.arrived = self.whole, [], 0
        given = [draw for draw in draws if draw.kind == INJECTED]
        if given and not any(draw.kind == SAMPLES for draw in draws):
            # With nothing to beat, the best injected row waits for the next generation's samples.
            told = joined([draw.told for draw in given])
            self.enter_known(told.take([best_of(told)[0]]))
            for draw in given:
                draw.kind = STALE
        if self.out or self.queue:
            self.queue = [draw for draw in self.queue if draw.ids]
            too_old = trials.iterations - OLDEST
            self._retire(trials, [d for d in self.out + self.queue if d.generation <= too_old])
        return draws

    def discard(self, trials: Trials) -> None:
        """Keep the rows that are out from taking part in any later step."""
        self._retire(trials, self.out + self.queue)
        for draw in self.batch:
            draw.kind, draw.source = STALE, None

    @cached_property
    def _index(self) -> dict[int, Draw]:
        return {id: draw for draw in self.out + self.queue for id in _open_ids(draw)}

    def _complete_pairs(self, trials: Trials) -> None:
        """Stand in for each missing half by the median, so that only its partner has a say."""
        halves = [d for d in self.out if d.kind == SAMPLES and not d.missing.all()]
        if not halves:
            return
        known = np.concatenate([draw.costs[~draw.missing] for draw in halves + self.whole])
        middle = np.sort(known)[(len(known) - 1) // 2]
        self._retire(trials, halves)
        for draw in halves:
            stand_in = draw.told.take(np.flatnonzero(~draw.missing)[:1])
            stand_in.costs[:] = middle
            draw.fill(draw.missing, stand_in)
        self.whole += halves

    def _retire(self, trials: Trials, draws: list[Draw]) -> None:
        if not draws:
            return
        ids = [id for draw in draws for id in _open_ids(draw)]
        for id in ids:
            del self._index[id]
        trials.retire(ids)
        gone = set(draws)
        self.out = [draw for draw in self.out if draw not in gone]
        self.queue = [draw for draw in self.queue if draw not in gone]


def _open_ids(draw: Draw) -> list[int]:
    return [id for id, missing in zip(draw.ids, draw.missing, strict=False) if missing]

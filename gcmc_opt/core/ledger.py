"""The one record of which rows are out, and which values are in.

A row that stays out passes through two stages. While it is recent, its whole draw is kept, and its
value can take part in a generation. Then only its fingerprint is kept, so that a late value is
still recognised. The oldest fingerprints go too, so memory is bounded.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core import matching
from gcmc_opt.core.best import best_of
from gcmc_opt.core.draws import APART, INJECTED, OLDEST, SAMPLES, STALE, Draw, Told, joined

MOST_DRAWS = 512  # that are kept whole; this limit and the next grow with the largest ask(n)
MOST_FINGERPRINTS = 50_000
MOST_ENTRIES = 50_000_000  # in many dimensions fewer draws are kept whole
RECENTLY_TOLD = 128  # rows that are known for certain if they are told again
DELAY_SMOOTHING = 0.2
OVERDUE = 3  # times a generation's worth of values, after which lone halves of pairs must do

Slot = tuple[Draw, int]


class Match(NamedTuple):
    """Which asked rows a `tell` is about."""

    generation: np.ndarray | slice | None  # puts the told rows in the order of `ask()`
    slots: dict[int, Slot]  # by index among the told rows
    late: dict[int, int]  # indices among the fingerprints


class Ledger(Stored, record="Ledger"):
    """Hands out rows, recognises them, and gathers whole draws into generations."""

    generation: list[Draw]  # the rows of a plain ask()
    injected: Array  # the user's points, not yet handed out
    queue: list[Draw]  # with rows that are not yet handed out
    out: list[Draw]  # wholly handed out, with values missing
    whole: list[Draw]  # waiting for the generation to end
    late: np.ndarray  # fingerprints of the older rows that are out
    told: np.ndarray  # exact fingerprints of the rows told last
    last_ask: int | None  # its n; None for a plain ask()
    largest_ask: int
    delay: float  # how many values come in while a draw is out, smoothed
    arrived: int  # values since the last generation ended

    def __init__(self, d: int) -> None:
        self.generation, self.queue, self.out, self.whole = [], [], [], []
        self.injected = np.empty((0, d))
        self.late, self.told = np.empty(0, np.int64), np.empty(0, np.int64)
        self.last_ask, self.largest_ask, self.delay, self.arrived = None, 0, 0.0, 0

    @property
    def dimension(self) -> int:
        return int(self.injected.shape[1])

    @property
    def generation_rows(self) -> Array:
        parts = [draw.rows for draw in self.generation]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    @property
    def rows_out(self) -> bool:
        return bool(self.generation or self.out or self.queue)

    @property
    def held(self) -> int:
        """How many of the first rows of `ask()` have a value waiting."""
        return sum(int((~draw.missing).sum()) for draw in self.generation)

    def inject(self, X: Array) -> None:
        self.injected = np.concatenate([self.injected, X])

    def enter_known(self, told: Told) -> None:
        draw = Draw(INJECTED, told.rows)
        draw.told = told
        self.whole.append(draw)

    def open_generation(
        self, n: int, propose: Callable[[int], list[Draw]], generation: int
    ) -> None:
        """Make the n rows of a plain `ask()`, with injected ones at the end."""
        given = self.injected[:n]
        draws = propose(n - len(given)) if len(given) < n else []
        if len(given):
            draws.append(Draw(INJECTED, given))
            self.injected = self.injected[n:]
        for draw in draws:
            draw.generation = generation
        self.generation = draws

    def hand_out(
        self, n: int, draw_more: Callable[[], list[Draw]], generation: int, evaluations: int
    ) -> Array:
        """n new rows."""
        self.last_ask, self.largest_ask = n, max(n, self.largest_ask)
        X, index = np.empty((n, self.dimension)), self._index
        for j in range(n):
            if len(self.injected):
                self.queue.insert(0, Draw(INJECTED, self.injected[:1].copy()))
                self.injected = self.injected[1:]
            self.queue = self.queue or draw_more()
            draw = self.queue[0]
            if not draw.handed:
                draw.generation, draw.evaluations = generation, evaluations
            X[j] = draw.rows[draw.handed]
            index.setdefault(matching.fingerprint(X[j]), []).append((draw, draw.handed))
            draw.handed += 1
            if draw.handed == len(draw.rows):
                self.out.append(self.queue.pop(0))
        kept = min(MOST_DRAWS, MOST_ENTRIES // self.dimension)
        self._retire(self.out[: -max(kept, 2 * self.largest_ask, 1)])
        return X

    def match(self, X: Array) -> Match:
        """Find each row of `X` among those that are out, or say why not. It changes nothing."""
        order, rest = None, list(range(len(X)))
        if self.generation:
            asked = self.generation_rows
            if X.shape == asked.shape and (asked == X).all():
                return Match(slice(None), {}, {})
            found = matching.places(X, asked)
            if (found >= 0).all():
                order, rest = found, sorted(set(rest) - set(found.tolist()))
        slots, late = self._find(X, rest)
        for j in rest:
            if j not in slots and j not in late:
                raise ValueError(self._refusal(X, j, whole=order is not None))
        return Match(order, slots, late)

    def enter(self, match: Match, told: Told, evaluations: int) -> Told:
        """Enter values. Returns them with the rows as they were asked, those of `ask()` first."""
        index: list[int] = []
        parts = []
        if match.generation is not None:
            asked = self.generation_rows
            in_order, first = told.take(match.generation, asked), 0
            for draw in self.generation:
                draw.told = in_order.take(slice(first, first := first + len(draw.rows)), draw.rows)
            self.whole, self.generation = self.whole + self.generation, []
            if not match.slots and not match.late:
                self.arrived += len(asked)
                return in_order
            index = np.arange(len(told.costs))[match.generation].tolist()
            parts.append(asked)
        for j, (draw, i) in match.slots.items():
            self._forget(draw, i)
            draw.fill([i], told.take([j]))
            parts.append(draw.rows[i : i + 1])
            if not draw.missing.any():
                self.out.remove(draw)
                self.whole.append(draw)
                waited = max(0, evaluations - draw.evaluations - len(draw.rows) + 1)
                self.delay += DELAY_SMOOTHING * (waited - self.delay)
        if match.late:
            parts.append(told.rows[list(match.late)].astype(float))
            self.late = np.delete(self.late, list(match.late.values()))
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if singly := len(match.slots) + len(match.late):
            prints = [matching.fingerprint(row, np.float64) for row in rows[-singly:]]
            self.told = np.append(self.told, prints)[-RECENTLY_TOLD:]
        self.arrived += len(rows)
        index += [*match.slots, *match.late]
        return told.take(index, rows)

    def hold(self, first: int, told: Told) -> None:
        """Keep values for the rows of `ask()` from the `first` on, until all are told."""
        for draw in self.generation:
            n = min(len(told), len(draw.rows) - first)
            if n > 0:
                draw.fill(slice(first, first + n), told.take(slice(n)))
                told = told.take(slice(n, None))
            first = max(0, first - len(draw.rows))

    def is_due(self, samples: int) -> bool:
        """Whether a generation can end. With many rows out it waits for more, or all are stale."""
        needed = max(samples, self.delay / (OLDEST - 1))
        if sum(len(draw.rows) for draw in self.whole if draw.kind in (SAMPLES, APART)) >= needed:
            return True
        if self.arrived < OVERDUE * needed:
            return False
        self._complete_pairs()
        return any(draw.kind == SAMPLES for draw in self.whole)

    def close(self, generation: int) -> list[Draw]:
        """End the generation with this number, and return its draws."""
        draws, self.whole, self.arrived = self.whole, [], 0
        given = [draw for draw in draws if draw.kind == INJECTED]
        if given and not any(draw.kind == SAMPLES for draw in draws):
            # With nothing to beat, the best injected row waits for the next generation's samples.
            told = joined([draw.told for draw in given])
            self.enter_known(told.take([best_of(told)[0]]))
            for draw in given:
                draw.kind = STALE
        if self.out or self.queue:
            self.queue = [draw for draw in self.queue if draw.handed]
            self._retire([d for d in self.out + self.queue if d.generation <= generation - OLDEST])
        return draws

    def start_anew(self) -> None:
        """The rows that are out say nothing about the search's next steps."""
        self._retire(self.out + self.queue)
        for draw in self.generation:
            draw.kind, draw.source = STALE, None

    @cached_property
    def _index(self) -> dict[int, list[Slot]]:
        index: dict[int, list[Slot]] = {}
        for draw in self.out + self.queue:
            for i in _open_rows(draw):
                index.setdefault(matching.fingerprint(draw.rows[i]), []).append((draw, i))
        return index

    def _find(self, X: Array, rows: list[int]) -> tuple[dict[int, Slot], dict[int, int]]:
        slots: dict[int, Slot] = {}
        late: dict[int, int] = {}
        taken: set[Slot | int] = set()
        prints = {j: matching.fingerprint(X[j]) for j in rows}
        for exact in (True, False):
            for j in rows:
                if j in slots:
                    continue
                # Of equal rows the newest goes first, since the others may never come back.
                near = (s for s in reversed(self._index.get(prints[j], [])) if s not in taken)
                if exact:
                    near = (s for s in near if np.array_equal(s[0].rows[s[1]], X[j]))
                else:
                    places = np.flatnonzero(self.late == prints[j]).tolist()
                    if places := [place for place in places if place not in taken]:
                        late[j] = places[0]
                        taken.add(places[0])
                        continue
                    if self._was_told(X[j]):
                        continue
                if slot := next(near, None):
                    slots[j] = slot
                    taken.add(slot)
        return dict(sorted(slots.items())), late

    def _was_told(self, row: Array) -> bool:
        return matching.fingerprint(row, np.float64) in self.told

    def _refusal(self, X: Array, j: int, whole: bool) -> str:
        advice = "Tell rows as they were asked; if f needs them clipped or rounded, change a copy"
        if self.generation and not whole:
            asked = self.generation_rows
            found = matching.places(X, asked)
            if j in found:
                strays = sorted(set(range(len(X))) - set(found.tolist()))
                if len(X) != len(asked) or not strays:
                    return (
                        f"X must be all the rows of the last ask(), shape {asked.shape}; got "
                        f"{X.shape}. Rows that are to come back one by one are from ask(n)"
                    )
                j = strays[0]
        if self._was_told(X[j]) or (X[:j] == X[j]).all(axis=1).any():
            if self.generation or self.largest_ask:
                return f"X[{j}] is not a row that is out: it is told twice, or was never asked"
        elif self.generation or self.largest_ask:
            return (
                f"X[{j}] is not a row that is out: it was never asked, or is told twice. {advice}. "
                "For points of your own, use inject(X, values)"
            )
        return "X was not asked, or is told twice: call ask() before each tell()"

    def _complete_pairs(self) -> None:
        """Stand in for each missing half by the median, so that only its partner has a say."""
        halves = [d for d in self.out if d.kind == SAMPLES and not d.missing.all()]
        if not halves:
            return
        known = np.concatenate([draw.costs[~draw.missing] for draw in halves + self.whole])
        middle = np.sort(known)[(len(known) - 1) // 2]
        self._retire(halves)
        for draw in halves:
            stand_in = draw.told.take(np.flatnonzero(~draw.missing)[:1])
            stand_in.costs[:] = middle
            draw.fill(draw.missing, stand_in)
        self.whole += halves

    def _retire(self, draws: list[Draw]) -> None:
        """Keep only the fingerprints of their rows that are out."""
        if not draws:
            return
        prints = [self._forget(draw, i) for draw in draws for i in _open_rows(draw)]
        most = max(MOST_FINGERPRINTS, 4 * self.largest_ask)
        self.late = np.append(self.late, np.array(prints, np.int64))[-most:]
        gone = set(draws)
        self.out = [draw for draw in self.out if draw not in gone]
        self.queue = [draw for draw in self.queue if draw not in gone]

    def _forget(self, draw: Draw, i: int) -> int:
        key = matching.fingerprint(draw.rows[i])
        self._index[key].remove((draw, i))
        if not self._index[key]:
            del self._index[key]
        return key


def _open_rows(draw: Draw) -> list[int]:
    return list(np.flatnonzero(draw.missing[: draw.handed]).tolist())

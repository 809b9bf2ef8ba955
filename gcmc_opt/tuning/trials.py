"""The Tuner's books: the points that are out, and the table of those that were told."""

from functools import cached_property

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.core.matching import fingerprint
from gcmc_opt.tuning.strategy import OTHER, Proposal

MOST_OUT = 512  # that are kept whole; this grows with the largest ask(n)
MOST_PRINTS = 200_000
MOST_NUMBERS = 20_000_000  # in the table; beyond that its oldest rows go
BLOCK = 256


class Pending(Stored, record="Pending"):
    numbers: Array
    key: int
    source: int
    family: int
    own: Array | None

    def __init__(self, numbers: Array, proposal: Proposal) -> None:
        self.numbers, self.key = numbers, key(numbers)
        _, self.source, self.family, self.own = proposal


def key(numbers: Array) -> int:
    return fingerprint(numbers, np.float64)


class Books(Stored, record="Books"):
    """Rows here are a point's free numbers, in the user's units."""

    out: list[Pending]
    late: list[int]  # the keys of older points that are out
    given: list[Array]  # injected, and not yet handed out
    seen: list[int]  # the keys of the points that were asked or told
    table: list[Told]  # in blocks
    capacity: int  # of the table, in numbers

    def __init__(self) -> None:
        self.out, self.late, self.given, self.seen, self.table = [], [], [], [], []
        self.capacity = MOST_NUMBERS

    def is_new(self, numbers: Array) -> bool:
        return key(numbers) not in self._seen

    def hand_out(self, pending: Pending, asked: int) -> None:
        self._see(pending.key)
        self.out.append(pending)
        if len(self.out) > max(MOST_OUT, 2 * asked):
            self.late.append(self.out.pop(0).key)
            del self.late[:-MOST_PRINTS]

    def check_out(self, rows: list[Array]) -> None:
        """Refuse points that are not out, or not as often as they are told."""
        keys = [key(numbers) for numbers in rows]
        out = [pending.key for pending in self.out]
        for i, each in enumerate(keys):
            if keys[: i + 1].count(each) > (out.count(each) or self.late.count(each)):
                cause = "is told twice" if each in self._seen else "was never asked"
                raise ValueError(
                    f"points[{i}] {cause}. Tell points as they were asked; for points of your own, "
                    "use inject(points, values)"
                )

    def take_back(self, numbers: Array, row: Array) -> Proposal:
        """How a point that is out came about. `row` is its place in the cube."""
        wanted = key(numbers)
        for i, pending in enumerate(self.out):
            if pending.key == wanted:
                del self.out[i]
                return Proposal(row, pending.source, pending.family, pending.own)
        self.late.remove(wanted)
        return Proposal(row, OTHER)

    def enter(self, told: Told, listed: bool) -> None:
        self._see(key(told.rows[0]))
        if not listed:
            return
        if self.table and len(self.table[-1]) < BLOCK:
            told = joined([self.table.pop(), told])
        self.table.append(told)
        width = told.rows.shape[1] + told.constraints.shape[1] + 1
        del self.table[: -1 - self.capacity // (BLOCK * width)]

    def _see(self, new: int) -> None:
        if new not in self._seen:
            self._seen.add(new)
            self.seen.append(new)
        if len(self.seen) > MOST_PRINTS:
            self.seen = self.seen[-MOST_PRINTS // 2 :]
            del self._seen

    @cached_property
    def _seen(self) -> set[int]:
        return set(self.seen)

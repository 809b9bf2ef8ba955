"""The list of a record's finished trials, in blocks so that adding one takes constant time."""

import math

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.core.draws import Told, joined
from gcmc_opt.core.trial import CANCELLED, COMPLETE, FAILED, INJECTED, OUTSIDE, Trial

MOST_NUMBERS = 20_000_000  # of points and results; beyond that the oldest trials go
BLOCK = 256
STATES = (COMPLETE, FAILED, CANCELLED, INJECTED, OUTSIDE)  # stored by place: add only to the end


class Block(Stored, record="Block"):
    """Some finished trials, column by column."""

    ids: np.ndarray
    states: np.ndarray  # places in STATES
    times: Array  # (n, 2): when each was started and finished
    told: Told

    def __init__(self, ids: np.ndarray, states: np.ndarray, times: Array, told: Told) -> None:
        self.ids, self.states, self.times, self.told = ids, states, times, told


class Table(Stored, record="Table"):
    """The latest finished trials, in the order in which they finished.

    Args:
        whole: Keep as many trials as memory allows, with their times. Otherwise keep only the last
            few, for a host library that has a list of its own.
    """

    blocks: list[Block]
    capacity: int  # in numbers
    timed: bool

    def __init__(self, whole: bool = True) -> None:
        self.blocks, self.capacity, self.timed = [], MOST_NUMBERS if whole else 0, whole

    def add(self, trial: Trial, state: str, result: Told, now: float = math.nan) -> None:
        """List a trial, unless it is the last already. If it has no time, it finished `now`."""
        if self.blocks and self.blocks[-1].ids[-1] == trial.id:
            return
        times = np.array([[trial.started, now if math.isnan(trial.finished) else trial.finished]])
        result = result.without_residuals()  # there may be many
        block = Block(np.array([trial.id]), np.array([STATES.index(state)], np.int8), times, result)
        if self.blocks and len(self.blocks[-1].ids) < BLOCK:
            self.blocks[-1] = block = _joined([self.blocks[-1], block])
        else:
            self.blocks.append(block)
        width = block.told.rows.shape[1] + block.told.constraints.shape[1] + 1
        del self.blocks[: -1 - self.capacity // (BLOCK * width)]

    def trials(self) -> list[Trial]:
        """Each listed trial, with its result unless it was cancelled."""
        if not self.blocks:
            return []
        every, trials = _joined(self.blocks), []
        for i, id in enumerate(every.ids.tolist()):
            trial = Trial(id, every.told.rows[i])
            trial.state = STATES[every.states[i]]
            trial.started, trial.finished = every.times[i].tolist()
            trial.result = None if trial.state == CANCELLED else every.told.take([i])
            trials.append(trial)
        return trials

    def results(self) -> Told | None:
        """The points in the space that have a result, with those results; None if none has."""
        if not self.blocks:
            return None
        every = _joined(self.blocks)
        left_out = np.isin(every.states, [STATES.index(CANCELLED), STATES.index(OUTSIDE)])
        return every.told.take(~left_out) or None

    def latest(self) -> list[tuple[int, Array]]:
        """The ids and the points of the last few hundred trials that were asked and told."""
        if not self.blocks:
            return []
        last = _joined(self.blocks[-2:])
        told = np.isin(last.states, [STATES.index(COMPLETE), STATES.index(FAILED)])
        return list(zip(last.ids[told].tolist(), last.told.rows[told], strict=True))

    def state(self, id: int) -> str | None:
        """The state of the listed trial with this id, if there is one."""
        for block in reversed(self.blocks):
            for state in block.states[block.ids == id]:
                return STATES[int(state)]
        return None


def _joined(blocks: list[Block]) -> Block:
    return Block(
        np.concatenate([block.ids for block in blocks]),
        np.concatenate([block.states for block in blocks]),
        np.concatenate([block.times for block in blocks]),
        joined([block.told for block in blocks]),
    )

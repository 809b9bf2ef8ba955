"""Workers that finish out of order, on a simulated clock."""

import heapq
import itertools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from benchmarks.functions.problem import Problem
from gcmc_opt._support.checks import Array

Ticket = TypeVar("Ticket")


def keep_busy(
    problem: Problem,
    ask: Callable[[], tuple[Ticket, Array]],
    tell: Callable[[Ticket, float], object],
    stop: Callable[[], object],
) -> None:
    """Give each worker a new row as soon as it is free, until `stop()`. Lost jobs are paid for."""
    running: list[tuple[float, int, Ticket, Array]] = []
    order = itertools.count()
    while not stop():
        while len(running) < problem.workers:
            heapq.heappush(running, (problem.time + problem.job_time(), next(order), *ask()))
        problem.time, _, ticket, x = heapq.heappop(running)
        if problem.rng.random() < problem.lost:
            problem.record(np.array([np.nan]))
        else:
            tell(ticket, float(problem.evaluate([x])[0]))

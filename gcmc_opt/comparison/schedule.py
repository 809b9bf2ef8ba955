"""Running the trials that a comparison still lacks, one on each core."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import loky
from threadpoolctl import threadpool_limits

from gcmc_opt._workers import WorkerError
from gcmc_opt._workers.local_pool import LocalPool
from gcmc_opt._workers.scheduler import TRIES, Batch
from gcmc_opt.comparison.plan import Trial, describe
from gcmc_opt.comparison.trial import Arena
from gcmc_opt.training.running import interrupts

Listener = Callable[[str], None]
Done = Callable[[Trial, dict[str, Any]], None]


def execute(arena: Arena, names: list[str], workers: int | None, log: Listener | None) -> None:
    """Run and record what is missing for `names`: the tuning first, and then seed by seed."""
    plan, say = arena.plan, log or (lambda line: None)
    total, finished = plan.remaining(names), 0
    if not total:
        return
    size = min(workers or loky.cpu_count(), total)
    say(f"{total} runs to do, {size} at a time")

    def done(trial: Trial, result: dict[str, Any]) -> None:
        nonlocal finished
        with interrupts.held():
            plan.record(trial, result)
        finished += 1
        say(f"[{finished}/{finished + plan.remaining(names)}] {_outcome(trial, result)}")

    with _runner(arena, size, done) as run:
        while trials := list(plan.pending(names)):
            run(trials)


def _outcome(trial: Trial, result: dict[str, Any]) -> str:
    run = (
        f"{trial.name} ({describe(trial.options)}), {'tuning ' * trial.is_tuning}seed {trial.seed}"
    )
    if "error" in result:
        return f"{run}: failed, {result['error']}"
    return f"{run}: {result['score']:.4g} after {result['seconds']:.1f} s"


@contextlib.contextmanager
def _runner(arena: Arena, size: int, done: Done) -> Iterator[Callable[[list[Trial]], None]]:
    def in_this_process(trials: list[Trial]) -> None:
        for trial in trials:
            with threadpool_limits(1):
                done(trial, arena.run(trial))

    if size == 1:
        yield in_this_process
    else:
        with _TrialPool(arena, size, done) as pool:
            yield pool.run


def _work(arena: Arena) -> Callable[[None, Trial], dict[str, Any]]:
    return lambda shared, trial: arena.run(trial)


class _TrialPool(LocalPool):
    """Hands over each result as it comes. A trial that keeps killing its worker fails alone."""

    def __init__(self, arena: Arena, size: int, done: Done) -> None:
        self._done = done
        self._owed: dict[int, Trial] = {}
        super().__init__(partial(_work, arena), size, None)

    def run(self, trials: list[Trial]) -> None:
        self._owed = dict(enumerate(trials))
        self.map(trials, label=lambda index: f"the run of {trials[index].name}")

    def _bundle(self, waiting: int) -> int:
        return 1

    def _collect(self, batch: Batch) -> None:
        try:
            super()._collect(batch)
        except WorkerError as error:
            lost = [index for index in batch.waiting if batch.failures[index] >= TRIES]
            if not lost:  # no worker starts
                raise
            batch.waiting.remove(lost[0])
            batch.results[lost[0]] = {"error": str(error)}
            self._fill()
        for index in batch.results.keys() & self._owed:
            self._done(self._owed.pop(index), batch.results[index])

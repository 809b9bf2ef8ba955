"""Running the trials that a comparison still lacks, one on each core, over all its tasks."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import loky
from threadpoolctl import threadpool_limits

from gcmc_opt._workers import WorkerError
from gcmc_opt._workers.local_pool import LocalPool
from gcmc_opt._workers.scheduler import TRIES, Batch
from gcmc_opt.comparison.plan import Trial, describe
from gcmc_opt.comparison.trial import Arena
from gcmc_opt.rl.play.environments import EnvMaker
from gcmc_opt.training.running import interrupts

Listener = Callable[[str], None]
Job = tuple[int, Trial]  # the index of a task, and a run on it
Result = dict[str, Any]


@dataclass(frozen=True)
class Assignment:
    """The optimizers to run on a task. Its label is empty where it is the only one."""

    label: str
    arena: Arena
    names: list[str]

    def pending(self) -> Iterator[Trial]:
        return self.arena.plan.pending(self.names)

    def remaining(self) -> int:
        return self.arena.plan.remaining(self.names)


class Queue:
    """Hands out each run as soon as it can start: the tuning first, and then seed by seed."""

    def __init__(self, assignments: list[Assignment]) -> None:
        self._assignments = assignments
        self._waiting: deque[Job] = deque()
        self._begun: set[tuple[int, str]] = set()

    def take(self) -> Job | None:
        """The next run, or None if all that can start have been handed out."""
        if not self._waiting:
            jobs = [(i, t) for i, each in enumerate(self._assignments) for t in each.pending()]
            for index, trial in sorted(jobs, key=self._turn):
                if (key := (index, str(trial.stem))) not in self._begun:
                    self._begun.add(key)
                    self._waiting.append((index, trial))
        return self._waiting.popleft() if self._waiting else None

    def _turn(self, job: Job) -> tuple[bool, int]:
        index, trial = job
        first = 0 if trial.is_tuning else self._assignments[index].arena.plan.setup.first_seed
        return not trial.is_tuning, trial.seed - first


def execute(assignments: list[Assignment], workers: int | None, log: Listener | None) -> None:
    """Run and record what is missing."""
    left, say = [each.remaining() for each in assignments], log or (lambda line: None)
    if not sum(left):
        return
    size = min(workers or loky.cpu_count(), sum(left))
    say(f"{sum(left)} runs to do, {size} at a time")
    arenas = [each.arena for each in assignments]
    with contextlib.closing(_results(arenas, Queue(assignments), size)) as results:
        for finished, ((index, trial), result) in enumerate(results, 1):
            with interrupts.held():
                arenas[index].plan.record(trial, result)
            left[index], label = assignments[index].remaining(), assignments[index].label
            outcome = f"{label}: " * bool(label) + _outcome(trial, result)
            say(f"[{finished}/{finished + sum(left)}] {outcome}")


def _outcome(trial: Trial, result: Result) -> str:
    run = (
        f"{trial.name} ({describe(trial.options)}), {'tuning ' * trial.is_tuning}seed {trial.seed}"
    )
    if "error" in result:
        return f"{run}: failed, {result['error']}"
    return f"{run}: {result['score']:.4g} after {result['seconds']:.1f} s"


def _results(
    arenas: list[Arena], queue: Queue, size: int
) -> Generator[tuple[Job, Result], None, None]:
    if size == 1:
        for index, trial in iter(queue.take, None):
            with threadpool_limits(1):
                result = arenas[index].run(trial)
            yield (index, trial), result
        return
    # A worker runs no main script, so an `EnvMaker` brings it the ids that were registered there.
    setup = partial(_work, EnvMaker(arenas[0].task), arenas)
    with _TrialPool(setup, size, None) as pool:
        yield from pool.stream(
            lambda: (job, job) if (job := queue.take()) else None,
            label=lambda job: f"the run of {job[1].name}",
        )


def _work(registry: EnvMaker, arenas: list[Arena]) -> Callable[[None, Job], Result]:
    return lambda shared, job: arenas[job[0]].run(job[1])


class _TrialPool(LocalPool):
    """A trial that keeps killing its worker fails alone."""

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

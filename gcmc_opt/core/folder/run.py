"""Opening a run's folder, and writing to it as the run goes on."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from gcmc_opt._support import trees
from gcmc_opt._support.files import PathLike, as_path
from gcmc_opt._support.locks import locked
from gcmc_opt.core import serialization
from gcmc_opt.core.folder import checkpoint, journal, problem
from gcmc_opt.core.folder.contract import Resumable
from gcmc_opt.core.folder.journal import Event, Journal
from gcmc_opt.core.folder.replay import ask_event, replay, salvage
from gcmc_opt.core.folder.trials_csv import TrialsCsv
from gcmc_opt.core.jobs import Jobs
from gcmc_opt.core.objective import Objective, Outcome
from gcmc_opt.core.trial import COMPLETE, FAILED, Trial
from gcmc_opt.core.trials import Trials

JOURNAL, TABLE = "journal.jsonl", "trials.csv"
CHECKPOINT_SHARE = 0.05  # of the run's time, at most; so a slow f gets one after every ask
UNKNOWN_RESIDUALS = 10_000  # for which there is room before the first result shows their number


class RecordedJobs(Jobs):
    """Jobs whose every step goes into a run's folder.

    An `ask` or a `tell` is written together with the next result. If a kill comes before that, the
    resumed run simply takes the step again.
    """

    opt: Resumable

    def __init__(self, opt: Resumable, folder: Path, log: Journal, residuals: bool) -> None:
        super().__init__(opt)
        self.folder, self.journal, self.takes_residuals = folder, log, residuals
        self.table = TrialsCsv(folder / TABLE, opt, self._finished)
        self.unwritten: list[Event] = []
        self.saved = False  # whether the checkpoint is of the present state
        self.next_checkpoint = 0.0

    def ask(self, n: int, together: bool) -> list[Trial]:
        jobs = super().ask(n, together)
        self._note(ask_event(n, together, jobs))
        if time.monotonic() >= self.next_checkpoint:
            with self._writing():
                self.save()
        return jobs

    def can_start(self, running: int) -> bool:
        trials = self.trials
        unknown = self.takes_residuals and trials.residuals is None
        residuals = UNKNOWN_RESIDUALS if unknown else trials.residuals or 0
        with self._writing():
            numbers = trials.dimension + (trials.constraints or 0) + residuals
            self.journal.reserve(running, numbers)
        return self.error is None

    def finish(self, jobs: list[Trial], outcome: Outcome) -> None:
        super().finish(jobs, outcome)
        with self._writing():
            self.write(jobs)

    def tell(self, jobs: list[Trial]) -> None:
        super().tell(jobs)
        self._note({"tell": [job.id for job in jobs]})

    def call_back(self, callback: Callable[[Any], Any]) -> None:
        before = self._outline()
        super().call_back(callback)
        if self._outline() != before:  # the journal could not repeat what the callback did
            with self._writing():
                self.save()

    def write(self, jobs: list[Trial]) -> None:
        """Put finished jobs on the disk."""
        for job in jobs:
            self._note(journal.result_event(job))
        try:
            self.journal.append(self.unwritten)
        except OSError:
            self.table.behind = True
            raise
        self.unwritten = []
        self.table.append(jobs)

    def save(self) -> None:
        """Write the checkpoint, and set the time of the next by how long this one took."""
        start = time.monotonic()
        if any("trial" in event for event in self.unwritten):  # an earlier write has failed
            self.write([])
        notes = checkpoint.Notes(self.journal.end, self.table.stamp, self.ended)
        checkpoint.write(self.folder, self.opt, notes)
        self.unwritten, self.saved = [], True
        self.next_checkpoint = start + (time.monotonic() - start) / CHECKPOINT_SHARE

    def _note(self, event: Event) -> None:
        self.unwritten.append(event)
        self.saved = False

    def _finished(self) -> Iterator[Trial]:
        events = (event for event, _ in journal.read(self.journal.path))
        return (journal.finished_job(event) for event in events if "trial" in event)

    def _outline(self) -> tuple[Any, ...]:
        """Enough of the optimizer to show whether one of its public calls has changed it."""
        trials, result = self.trials, self.opt.result
        mean = getattr(self.opt, "mean", result.stds)
        counts = trials.count, trials.evaluations, len(trials.queued), len(trials.out)
        return *counts, self.opt.max_evaluations, result.stds.tobytes(), mean.tobytes()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Keep an error of the disk for later, so that the running jobs can still finish."""
        try:
            yield
        except OSError as error:
            cause = f"{error.strerror or error}; call optimize again once that is mended"
            self.error = self.error or OSError(error.errno, cause, str(self.folder))


@contextmanager
def open_run(run_dir: PathLike, opt: Resumable, objective: Objective) -> Iterator[RecordedJobs]:
    """Hold the folder, bring `opt` to where the folder's run stands, and record its jobs."""
    folder = as_path(run_dir).expanduser().absolute()  # f may change the working directory
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"run_dir must be a folder, but {folder} is a file")
    if not (folder / problem.NAME).exists():
        for name in (checkpoint.NAME, JOURNAL, TABLE):
            if (folder / name).exists():
                raise ValueError(f"{folder} has a {name} of something else; choose another run_dir")
    with locked(folder):
        notes, end, unwritten = _resume(folder, opt, problem.of(opt, objective))
        with closing(Journal(folder / JOURNAL, end)) as log:
            jobs = RecordedJobs(opt, folder, log, objective.residuals)
            if (
                not notes
                or notes.journal != end
                or not notes.table
                or notes.table != jobs.table.stamp
            ):
                jobs.table.rewrite()
            if unwritten:
                jobs.write(unwritten)
            jobs.ended = bool(notes and notes.ended and notes.journal == end)
            jobs.save()
            jobs.next_checkpoint = 0.0
            yield jobs
            if jobs.table.behind:
                jobs.table.rewrite()
            if not jobs.saved:
                jobs.save()


def load_run(folder: Path) -> Any:
    """The optimizer of a run's folder, with every result so far. The run may still be going on."""
    if not (folder / problem.NAME).exists() or not (folder / checkpoint.NAME).exists():
        raise ValueError(
            f"{folder} is a folder, but not one that optimize(run_dir=...) has written"
        )
    problem.read(folder)
    tree, notes = checkpoint.read(folder)
    opt = serialization.from_tree(trees.copied(tree), str(folder))
    events = [event for event, _ in journal.read(folder / JOURNAL, notes.journal)]
    replay(opt, lambda: checkpoint.restore(opt, tree, folder), events, folder)
    if not notes.whole:
        warnings.warn(
            f"the choices of {folder} include objects that a file cannot hold, so they are loaded "
            "as their names. To go on with the objects, run the same script again",
            stacklevel=3,
        )
    return opt


def _resume(
    folder: Path, opt: Resumable, now: problem.Problem
) -> tuple[checkpoint.Notes | None, int, list[Trial]]:
    """Give `opt` the folder's results, unless it has them.

    Returns:
        The checkpoint's notes, the end of the journal, and the finished jobs that only `opt` has.
    """
    stored = problem.read(folder) if (folder / problem.NAME).exists() else now
    tree, notes = checkpoint.read(folder) if (folder / checkpoint.NAME).exists() else ({}, None)
    start, path = notes.journal if notes else 0, folder / JOURNAL
    if start > (path.stat().st_size if path.exists() else 0):
        raise ValueError(f"{path} is missing or cut short; gcmc_opt.load can still open {folder}")
    lines = list(journal.read(path, start))
    events, end = [event for event, _ in lines], lines[-1][1] if lines else start
    known = {event["trial"] for event in events if event.get("state") in (COMPLETE, FAILED)}
    then = checkpoint.record(tree, folder) if notes else Trials(0)
    known |= {job.id for job in then.finished_jobs}
    ours = opt._trials
    held, finished = ours.finished_jobs, then.evaluations + len(known)
    up_to_date = problem.same_run(stored, now) and ours.evaluations + len(held) >= finished
    problem.check(folder, stored, now, up_to_date)
    if (
        notes
        and not up_to_date
        and now["before"] != stored["before"]
        and (ours.not_evaluated > then.not_evaluated or len(ours.queued) > len(then.queued))
    ):
        raise ValueError(
            f"{folder} has moved on since this optimizer was loaded, and the optimizer has points "
            "that the folder lacks. Load the folder again, and inject them into that"
        )
    if not notes:  # the folder's run goes on as that of `opt`
        problem.write(folder, stored := stored | {"stream": now["stream"]})
    problem.note_function(folder, stored, now, up_to_date)
    if up_to_date:
        return notes, end, [job for job in held if job.id not in known]
    goal = opt._max_evaluations, opt._target
    if notes:
        replay(opt, lambda: checkpoint.restore(opt, tree, folder), events, folder)
    else:
        salvage(opt, events, folder)
    opt._max_evaluations, opt._target = goal
    if opt._trials.evaluations and opt._trials.best.x is None:
        warnings.warn(
            f"all {opt._trials.evaluations} evaluations in {folder} have failed, and failures are "
            "not repeated. If you have mended the cause, choose a new run_dir",
            RuntimeWarning,
            stacklevel=7,
        )
    return notes, end, []

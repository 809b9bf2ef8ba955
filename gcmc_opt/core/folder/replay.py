"""Bringing an optimizer from a checkpoint to the end of the journal."""

import warnings
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gcmc_opt.core.folder.contract import Resumable
from gcmc_opt.core.folder.journal import Event, finished_job
from gcmc_opt.core.jobs import Jobs
from gcmc_opt.core.trial import SKIPPED, Trial


def ask_event(n: int, together: bool, jobs: list[Trial]) -> Event:
    """The event of a `Jobs.ask`, with a checksum of what it gave."""
    check = 0
    for job in jobs:
        check = zlib.crc32(job.point.astype("<f8").tobytes(), zlib.crc32(b"%d" % job.id, check))
    return {"ask": n, "together": together, "check": check}


def replay(opt: Resumable, restore: Callable[[], None], events: list[Event], folder: Path) -> None:
    """Call `restore`, which puts `opt` in the checkpoint's state, and repeat the `events`.

    Another machine or release may ask for other points than the journal has. The results from
    there on are then injected, so that none is paid for twice.
    """
    restore()
    jobs = Jobs(opt)
    for done, event in enumerate(events):
        if not _repeat(jobs, event):
            restore()
            for earlier in events[:done]:
                _repeat(jobs, earlier)
            salvage(opt, events[done:], folder)
            return


def salvage(opt: Resumable, events: list[Event], folder: Path) -> None:
    """Give `opt` the results among `events`, without the steps that led to them."""
    jobs, trials = Jobs(opt), opt._trials
    results = [event for event in events if "trial" in event and not _repeat(jobs, event)]
    lost = sorted(map(finished_job, results), key=lambda job: job.id)
    for job in lost:
        trials.count = max(trials.count, job.id + 1)
        if job.state != SKIPPED and job.result:
            trials.count -= 1  # so that it keeps its id
            trials.evaluations += 1
            values, more = jobs.result_arguments(job.result)
            opt.inject(jobs.points([job]), *values, **more)
    if lost:
        warnings.warn(
            f"the last steps of the run in {folder} cannot be repeated: its checkpoint is lost, or "
            f"this machine rounds otherwise. Their {len(lost)} results are kept, and it goes on",
            stacklevel=2,
        )


def _repeat(jobs: Jobs, event: Event) -> bool:
    """Take the step of one event, and return whether it went as before."""
    trials = jobs.trials
    if "ask" in event:
        n, together = event["ask"], event["together"]
        return ask_event(n, together, jobs.ask(n, together)) == event
    if "tell" in event:
        if ready := all(map(trials.has_result, event["tell"])):
            jobs.tell([trials.jobs[id] for id in event["tell"]])
        return ready
    job = finished_job(event)
    if job.id not in trials.jobs or not np.array_equal(trials.jobs[job.id].point, job.point):
        return False
    assert job.result is not None
    trials.settle_widths(job.result)
    trials.jobs[job.id] = job
    return True

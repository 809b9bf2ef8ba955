"""The folder of `optimize(run_dir=...)`, from which a run goes on after it was killed.

It holds a checkpoint of the optimizer from a moment ago, and a journal of every `ask`, result and
`tell`. To resume is to load the checkpoint and repeat the steps that the journal has after it.
"""

from gcmc_opt.core.folder.run import RecordedJobs, load_run, open_run

__all__ = ["RecordedJobs", "load_run", "open_run"]

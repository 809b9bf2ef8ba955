"""What a run's folder adds to each evaluation, early and late in a run."""

import tempfile
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import report
from gcmc_opt import GCMC, Real, Tuner

RUNS = {
    "`GCMC`, d = 100": (lambda n: GCMC(np.ones(100), 1, max_evaluations=n, seed=0), 100_000),
    "`Tuner`, d = 100": (
        lambda n: Tuner(Real(-4, 5, shape=100), max_evaluations=n, seed=0),
        20_000,
    ),
}


def milliseconds(name: str, run_dir: str | None) -> list[float]:
    """For each evaluation, in the first and in the last tenth of the run."""
    (make, budget), moments = RUNS[name], []

    def f(x: np.ndarray) -> float:
        moments.append(time.perf_counter())
        return float(np.sum(x * x) ** 0.5 - 1e-3 * len(moments))  # it never converges

    with threadpool_limits(1):
        make(budget).optimize(f, run_dir=run_dir)
    assert len(moments) > 0.99 * budget
    steps = 1000 * np.diff(moments)
    return [float(part.mean()) for part in (steps[: budget // 10], steps[-budget // 10 :])]


if __name__ == "__main__":
    measured = {}
    for run in RUNS:
        with tempfile.TemporaryDirectory(dir=report.ROOT) as folder:  # on a real disk
            measured[run] = milliseconds(run, None) + milliseconds(run, folder)
    report.save("run_dir", measured)
    rows = [
        [run, f"{RUNS[run][1]:,}", f"{a:.2g}, {b:.2g}", f"{c:.2g}, {d:.2g}"]
        for run, (a, b, c, d) in measured.items()
    ]
    header = ["run", "evaluations", "ms without, in the first and last tenth", "ms with a folder"]
    report.publish("run-dir-costs", report.table(header, rows))

"""The time and the memory that the Tuner, and `GCMC` with residuals, need for themselves."""

import resource
import time
from collections.abc import Callable
from functools import partial

import loky
import numpy as np

from benchmarks import report
from gcmc_opt import GCMC, Real, Tuner


def _tuner(d: int, trials: int) -> list[float]:
    tuner, times = Tuner(Real(-4, 5, shape=d), max_evaluations=trials, seed=0), []
    while not tuner.stop():
        start = time.perf_counter()
        (x,) = points = tuner.ask()
        tuner.tell(points, [np.sum(x * x - 3 * np.cos(2 * np.pi * x))])
        times.append(time.perf_counter() - start)
    return times


def _residuals(d: int, count: int, evaluations: int) -> list[float]:
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(count, d)) / d**0.5, rng.normal(size=count)
    opt, times = GCMC(np.ones(d), 0.3, seed=0), []
    for _ in range(evaluations):
        start = time.perf_counter()
        X = opt.ask(1)
        asking, residuals = time.perf_counter() - start, np.sin(X @ A.T) - b
        start = time.perf_counter()
        opt.tell(X, residuals=residuals)
        times.append(asking + time.perf_counter() - start)
    return times


RUNS: dict[str, Callable[[], list[float]]] = {
    "`Tuner`, d = 10, 80 trials": partial(_tuner, 10, 80),
    "`Tuner`, d = 10, 1,000 trials": partial(_tuner, 10, 1000),
    "`Tuner`, d = 10, 100,000 trials": partial(_tuner, 10, 100_000),
    "`Tuner`, d = 1,000, 2,000 trials": partial(_tuner, 1000, 2000),
    "`GCMC`, d = 20, 100,000 residuals, 400 rows": partial(_residuals, 20, 100_000, 400),
}


def measure(name: str) -> list[float]:
    times = 1000 * np.array(RUNS[name]())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [float(times.mean()), float(times[-len(times) // 10 :].mean()), peak]


if __name__ == "__main__":
    measured = {}
    for run in RUNS:
        with loky.ProcessPoolExecutor(1, env={"OMP_NUM_THREADS": "1"}) as pool:
            measured[run] = pool.submit(measure, run).result()
    report.save("own_costs", measured)
    rows = [[run, f"{a:.2g}", f"{b:.2g}", f"{peak:.0f}"] for run, (a, b, peak) in measured.items()]
    header = ["run", "ms for each evaluation", "in its last tenth", "peak MB of the process"]
    report.publish("own-costs", report.table(header, rows))

"""How time and memory grow with the dimension, the population and the length of a run."""

import time
import tracemalloc
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import report
from gcmc_opt import GCMC, GradientES

CASES = [  # label, d, popsize, generations
    ("GCMC, model", 5, 9, 100),
    ("GCMC, model", 50, 9, 100),
    ("GCMC, model", 50, 91, 100),
    ("GCMC, full", 100, 32, 200),
    ("GCMC, full", 1000, 32, 200),
    ("GCMC, full", 100, 320, 200),
    ("GCMC, full", 100, 32, 2000),
    ("GCMC, diagonal", 10_000, 32, 16),
    ("GCMC, diagonal", 10_000, 320, 16),
    ("GCMC, diagonal", 100_000, 32, 16),
    ("GCMC, diagonal", 1_000_000, 32, 4),
    ("GradientES", 10_000, 32, 16),
    ("GradientES", 10_000, 320, 16),
    ("GradientES", 10_000, 32, 160),
    ("GradientES", 100_000, 32, 16),
]


def run(label: str, d: int, popsize: int, generations: int) -> float:
    """The seconds in ask and tell, on a function that is slow to solve."""
    opt: Any
    if label == "GradientES":
        opt = GradientES(np.ones(d), 0.1, directions=popsize // 2, seed=0)
    else:
        opt = GCMC(np.ones(d), 0.1, popsize=popsize, seed=0)
    spent = -time.perf_counter()
    for _ in range(generations):
        X = opt.ask()
        spent += time.perf_counter()
        values = [np.abs(x).sum() for x in X]
        spent -= time.perf_counter()
        opt.tell(X, values)
    return spent + time.perf_counter()


if __name__ == "__main__":
    rows = []
    for case in CASES:
        label, d, popsize, generations = case
        with threadpool_limits(1):
            ms = 1e3 * run(*case) / generations
            tracemalloc.start()
            run(*case)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        memory = f"{peak / 1e6:,.1f}", f"{peak / (8 * d * popsize):,.1f}"
        rows.append([label, f"{d:,}", popsize, f"{generations:,}", f"{ms:.3g}", *memory])
    report.save("scaling", rows)
    header = [
        "form",
        "d",
        "popsize",
        "generations",
        "ms a generation",
        "peak MB",
        "÷ `ask`'s array",
    ]
    report.publish("scaling", report.table(header, rows))

"""The peak of the memory that each form of the optimizers allocates."""

import tracemalloc
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import report
from gcmc_opt import GCMC, GradientES

CASES = [  # label, d, popsize, generations
    ("GCMC, model", 50, 12, 100),
    ("GCMC, full", 1000, 32, 200),
    ("GCMC, diagonal", 1_000_000, 32, 4),
    ("GradientES", 100_000, 32, 16),
]


def peak(label: str, d: int, popsize: int, generations: int) -> int:
    """The most bytes that are allocated at once, on a function that is slow to solve."""
    tracemalloc.start()
    opt: Any
    if label == "GradientES":
        opt = GradientES(np.ones(d), 0.1, directions=popsize // 2, seed=0)
    else:
        opt = GCMC(np.ones(d), 0.1, popsize=popsize, seed=0)
    for _ in range(generations):
        X = opt.ask()
        opt.tell(X, [np.abs(x).sum() for x in X])
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


if __name__ == "__main__":
    rows = []
    with threadpool_limits(1):
        peak("GCMC, model", 5, 8, 5)  # so that no import counts
        for label, d, popsize, generations in CASES:
            megabytes = peak(label, d, popsize, generations) / 1e6
            rows.append([label, f"{d:,}", popsize, f"{megabytes:,.1f}"])
    report.publish("memory", report.table(["form", "d", "popsize", "peak MB"], rows))

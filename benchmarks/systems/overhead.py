"""The optimizers' own time for ask plus tell, beside their peers', on one thread."""

import contextlib
import time
from typing import Any

import cma
import numpy as np
from ribs.emitters.opt import OpenAIEvolutionStrategy
from threadpoolctl import threadpool_limits

from benchmarks import report
from benchmarks.functions import coco, solvers
from benchmarks.functions.problem import Finished, Key
from benchmarks.functions.runs import Solver
from gcmc_opt import GCMC, GradientES

POPSIZE = 32
REPEATS = 3
TIMED = (solvers.GCMC, solvers.LQ, solvers.CMA)


class Ribs:
    """The OpenAI-ES of ribs behind ask and tell."""

    def __init__(self, d: int) -> None:
        self.es = OpenAIEvolutionStrategy(0.1, d, POPSIZE, seed=1, mirror_sampling=True)
        self.es.reset(np.ones(d))

    def ask(self) -> np.ndarray:
        return self.es.ask()

    def tell(self, X: np.ndarray, values: list[float]) -> None:
        self.es.tell(np.argsort(values), np.array(values), POPSIZE // 2)


def gcmc(d: int) -> GCMC:
    return GCMC(np.ones(d), 0.1, popsize=POPSIZE, seed=1)


def gradient_es(d: int) -> GradientES:
    return GradientES(np.ones(d), 0.1, directions=POPSIZE // 2, seed=1)


def plain_cma(d: int, **options: Any) -> Any:
    options |= {"popsize": POPSIZE, "seed": 1, "verbose": -9}
    return cma.CMAEvolutionStrategy(np.ones(d), 0.1, options)


# The generations span several of GCMC's sweeps and of cma's eigendecompositions.
CASES = [
    ("`GCMC`", gcmc, "`cma`", plain_cma, 100, 300),
    ("`GCMC`", gcmc, "`cma`", plain_cma, 1000, 125),
    ("`GCMC`", gcmc, "`cma`, diagonal", lambda d: plain_cma(d, CMA_diagonal=True), 100_000, 16),
    ("`GradientES`", gradient_es, "OpenAI-ES of `ribs`", Ribs, 100_000, 16),
]


def generation_ms(opt: Any, generations: int) -> float:
    spent = 0.0
    for _ in range(generations):
        start = time.perf_counter()
        X = opt.ask()
        asked = time.perf_counter()
        values = [float(x @ x) for x in X]
        evaluated = time.perf_counter()
        opt.tell(X, values)
        spent += asked - start + time.perf_counter() - evaluated
    return 1e3 * spent / generations


def evaluation_ms(solver: Solver, function: int, d: int) -> float:
    """Over a whole BBOB run, whose function costs microseconds."""
    problem = coco.bbob(Key(function, d, 1), per_dimension=100)
    start = time.perf_counter()
    with contextlib.suppress(Finished):
        while True:
            solver.start(problem)
    return 1e3 * (time.perf_counter() - start) / problem.evaluations


def publish_generations() -> None:
    rows, results = [], {}
    for name, ours, peer_name, peer, d, generations in CASES:
        generation_ms(peer(10), 2)  # ribs compiles on first use
        times = [
            [generation_ms(make(d), generations) for make in (ours, peer)] for _ in range(REPEATS)
        ]
        results[f"{name} {d}".replace("`", "")] = times
        a, b = np.array(times).T
        ratio = f"{np.median(b / a):.1f} ({min(b / a):.1f}–{max(b / a):.1f})"
        rows.append(
            [f"{d:,}", name, f"{np.median(a):.3g}", peer_name, f"{np.median(b):.3g}", ratio]
        )
    report.save("overhead", results)
    header = ["d", "ours", "ms", "peer", "ms", f"times as fast (range of {REPEATS})"]
    report.publish("overhead", report.table(header, rows))


def models_table(rows: list[list[Any]]) -> str:
    shown = [[label, *times] for label, d, *times in rows if d == 10]
    return report.table(["function", *(solver.label for solver in TIMED)], shown)


def publish_models() -> None:
    rows = [
        [label, d, *(f"{evaluation_ms(solver, f, d):.2g}" for solver in TIMED)]
        for f, label in [(8, "smooth (f8)"), (23, "rugged (f23)")]
        for d in (5, 10, 20)
    ]
    report.save("overhead_model", rows)
    report.publish("overhead-model", models_table(rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        publish_generations()
        publish_models()

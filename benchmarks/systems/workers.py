"""Two local workers against one, on the default run of `gcmc train`.

A shared machine's speed drifts within seconds, so the runs take turns, in short legs. Its cores
may also slow each other: one worker beside a busy process shows by how much.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from multiprocessing.synchronize import Event
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.control import throughput
from gcmc_opt import PolicyEvaluator
from gcmc_opt.training.running import opening
from gcmc_opt.training.running.run import Run
from gcmc_opt.training.settings.config import Config

SEEDS = 10
LEGS = 10  # each writes two more checkpoints, which counts against two workers
ONE, TWO, CROWDED = "1, in the calling process", "2", "1, beside a busy process"
WORKERS = {ONE: 1, TWO: 2, CROWDED: 1}


def _play_while(busy: Event) -> None:
    policy = throughput.new_policy()
    # Short episodes, so that it stops before the next leg has got far.
    with PolicyEvaluator(throughput.ENV, policy, workers=1, max_steps=100) as evaluate:
        while busy.wait():
            evaluate.score(policy.params, [0])


@contextmanager
def neighbour() -> Iterator[Event]:
    """Another process, which simulates the robot while the event is set."""
    context = multiprocessing.get_context("spawn")
    busy = context.Event()
    process = context.Process(target=_play_while, args=(busy,))
    process.start()
    try:
        yield busy
        if not process.is_alive():
            raise RuntimeError("the busy process ended early, so the times are wrong")
    finally:
        process.kill()
        process.join()


def leg(run: Run, steps: int) -> float:
    """The seconds that `run` takes to go on to `steps`."""
    run.config = replace(run.config, steps=steps)
    start = time.perf_counter()
    run.train()
    return time.perf_counter() - start


def rates(config: Config, busy: Event) -> dict[str, float]:
    """Each run's steps a second, from its first episode to its last checkpoint."""
    with ExitStack() as stack:
        runs = {}
        for name, workers in WORKERS.items():
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            started = opening.started(folder, replace(config, workers=workers))
            runs[name] = stack.enter_context(started)
        time.sleep(2)  # a run is handed over once its first worker is ready
        seconds = dict.fromkeys(runs, 0.0)
        for count in range(1, LEGS + 1):
            for name, run in runs.items():
                if name == CROWDED:
                    busy.set()
                seconds[name] += leg(run, config.steps * count // LEGS)
                busy.clear()
        (steps,) = {run.last["steps"] for run in runs.values()}  # all did the same work
    return {name: steps / total for name, total in seconds.items()}


def summary(measured: dict[str, list[float]]) -> str:
    ratio = report.interval(np.divide(measured[TWO], measured[CROWDED]), ".2f")
    return f"{throughput.table(measured)}\n\nAgainst the last row, two workers give {ratio}."


def main() -> None:
    with neighbour() as busy:
        rounds = [rates(Config(seed=seed), busy) for seed in range(SEEDS)]
    measured = {name: [found[name] for found in rounds] for name in WORKERS}
    report.save("workers", measured)
    report.publish("workers", summary(measured))


if __name__ == "__main__":
    main()

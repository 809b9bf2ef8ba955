"""Two local workers against one, on the default run of `gcmc train`.

Two separate runs at once show what the machine allows, since its cores may slow each other.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import loky

from benchmarks import report
from benchmarks.control import throughput
from gcmc_opt.training import opening
from gcmc_opt.training.config import Config

ROUNDS = 10  # a shared machine's speed drifts from one run to the next


def rate(workers: int, seed: int) -> float:
    """Steps a second, from the first episode to the last checkpoint."""
    config = Config(workers=workers, seed=seed)
    with tempfile.TemporaryDirectory() as folder, opening.started(Path(folder), config) as run:
        time.sleep(2)  # a run is handed over once its first worker is ready
        start = time.perf_counter()
        run.train()
        return run.last["steps"] / (time.perf_counter() - start)


def side_by_side(seed: int) -> float:
    """The steps a second of two runs together, with one worker each."""
    with loky.ProcessPoolExecutor(2) as executor:
        return sum(executor.map(rate, [1, 1], [seed, seed]))


SETTINGS = {
    "1, in the calling process": partial(rate, 1),
    "2": partial(rate, 2),
    "1 each, for two runs at once": side_by_side,
}


def main() -> None:
    rates: dict[str, list[float]] = {name: [] for name in SETTINGS}
    for seed in range(ROUNDS):
        for name, measure in SETTINGS.items():
            rates[name].append(measure(seed))
    report.save("workers", rates)
    report.publish("workers", throughput.table(rates))


if __name__ == "__main__":
    main()

"""Two local workers against one, on the default run of `gcmc train`."""

import tempfile
import time
from pathlib import Path

from benchmarks import report
from benchmarks.control import throughput
from gcmc_opt.training import opening
from gcmc_opt.training.config import Config

SETTINGS = {"1, in the calling process": 1, "2": 2}


def rate(workers: int, seed: int) -> float:
    """Steps a second, from the first episode to the last checkpoint."""
    config = Config(workers=workers, seed=seed)
    with tempfile.TemporaryDirectory() as folder, opening.started(Path(folder), config) as run:
        time.sleep(2)  # a run is handed over once its first worker is ready
        start = time.perf_counter()
        run.train()
        return run.last["steps"] / (time.perf_counter() - start)


def main() -> None:
    rates: dict[str, list[float]] = {name: [] for name in SETTINGS}
    for seed in range(throughput.ROUNDS):
        for name, workers in SETTINGS.items():
            rates[name].append(rate(workers, seed))
    report.save("workers", rates)
    report.publish("workers", throughput.table(rates))


if __name__ == "__main__":
    main()

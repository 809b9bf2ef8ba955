"""How much sooner eight workers reach a value than one, on a simulated clock."""

import heapq

import numpy as np

from benchmarks import report, store
from benchmarks.tuning import problems, studies
from gcmc_opt import Real, Tuner

WORKERS, TRIALS = 8, (80,)
UNEVEN = 0.3  # the standard deviation of the logarithm of a job's time


def records(name: str, seed: int, workers: int, trials: int) -> list[list[float]]:
    """The time and the value of each new record."""
    task, rng = problems.problem(name), np.random.default_rng(seed)
    tuner, found = Tuner(Real(0, 1, shape=task.d), seed=seed), [[0.0, np.inf]]
    jobs = [(rng.lognormal(0, UNEVEN), x.tolist()) for x in tuner.ask(workers)]
    heapq.heapify(jobs)
    for _ in range(trials):
        now, x = heapq.heappop(jobs)
        tuner.tell([x], [value := task.f(np.array(x))])
        found += [[now, value]] * (value < found[-1][1])
        heapq.heappush(jobs, (now + rng.lognormal(0, UNEVEN), tuner.ask()[0].tolist()))
    return found[1:]


def measure(name: str, trials: int) -> float:
    """The value is the median that one worker has after `trials`; the times are medians too."""
    seeds = range(studies.SEEDS)
    one, many = (
        [records(name, s, w, n) for s in seeds]
        for w, n in [(1, trials), (WORKERS, WORKERS * trials)]
    )
    value = np.median([run[-1][1] for run in one])
    value += 1e-6 * abs(value)

    def time(runs: list[list[list[float]]]) -> float:
        return float(
            np.median([min((t for t, v in run if v <= value), default=np.inf) for run in runs])
        )

    return round(time(one) / time(many), 3)


def kept() -> store.Store:
    return store.named("tuning", lambda key: measure(*store.parts(key)), section="workers")


def table() -> str:
    names = [key.split()[0] for key in studies.keys("small", problems.REPORTED, 1)]
    rows = []
    for trials in TRIALS:
        gains = [kept().get(f"{name} {trials}") for name in names]
        rows.append(
            [
                trials,
                len(names),
                "{:.1f} ({:.1f} to {:.1f})".format(*np.percentile(gains, [50, 25, 75])),
            ]
        )
    return report.table(["trials of one worker", "problems", "times sooner with eight"], rows)


if __name__ == "__main__":
    report.publish("tuning-workers", table())

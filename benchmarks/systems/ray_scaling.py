"""Ray against the local pool on two workers, and an estimate for 100 and 1,000 workers.

The comparison replays generations of a Minitaur run on each backend in turn, for five rounds. The
estimate simulates the scheduler with the measured costs of a call, a candidate and a step, and with
episode lengths drawn from that run. It leaves out the network and the optimizer's own time.
"""

import heapq
import sys
import time

import numpy as np

from benchmarks import isolation, report
from benchmarks.control import throughput
from gcmc_opt import PolicyEvaluator
from gcmc_opt._workers.scheduler import bundle_size

SETTINGS = {"2 local": {"workers": 2}, "2 on Ray": {"workers": 2, "backend": "ray"}}
ENVS = (throughput.ENV, "gcmc/MinitaurReference-v0")
MULTIPLES = (1, 4, 64)  # candidates for each worker


def timed(env, X, **options):
    """This process's CPU time and the wall time for each candidate, and their steps."""
    with PolicyEvaluator(env, throughput.new_policy(), workers=1, seed=0, **options) as evaluate:
        evaluate(X[:2])
        steps, cpu, wall = evaluate.steps, time.process_time(), time.perf_counter()
        evaluate(X)
        spent = [time.process_time() - cpu, time.perf_counter() - wall, evaluate.steps - steps]
    return np.divide(spent, len(X))


def measure_costs(X):
    """In seconds. Episodes of one step leave little but the cost of sending them."""
    many, brief = np.resize(X, (2000, X.shape[1])), {"backend": "ray", "max_steps": 1}
    candidate, *_ = timed(throughput.ENV, many, **brief)
    call, round_trip, _ = timed(throughput.ENV, many[:500], timeout=60, **brief)  # no bundles
    steps = {env: timed(env, X[:4]) for env in ENVS}
    return {
        "candidate": candidate,
        "call": call,
        "round_trip": round_trip,
        "step": {env: cpu / length for env, (cpu, _, length) in steps.items()},
    }


def efficiency(seconds, workers, costs):
    """The share of a generation that workers spend on episodes of these durations."""
    driver = len(seconds) * costs["candidate"]  # nothing overlaps with packing and merging
    free, sent, mean = [0.0] * workers, 0, seconds.mean()
    while sent < len(seconds):
        count = bundle_size(len(seconds) - sent, workers, mean)
        start = max(driver, heapq.heappop(free))
        heapq.heappush(free, start + costs["round_trip"] + seconds[sent : sent + count].sum())
        driver, sent = start + costs["call"], sent + count
    return seconds.sum() / (workers * max(free))


def estimate(lengths, costs):
    rng, rows = np.random.default_rng(0), []
    for env in ENVS:
        for workers in (100, 1000):
            cells = []
            for k in MULTIPLES:
                draws = rng.choice(lengths, (5, k * workers)) * costs["step"][env]
                cells.append(f"{np.mean([efficiency(d, workers, costs) for d in draws]):.0%}")
            rows.append([f"`{env}`", f"{workers:,}", *cells])
    return report.table(["physics", "workers", *(f"{k} each" for k in MULTIPLES)], rows)


def comparison(rates):
    share = report.interval(np.divide(rates["2 on Ray"], rates["2 local"]), ".0%")
    return f"On one machine, two Ray workers make {share} of the steps of two local ones."


def main():
    import ray

    isolation.require()
    generations, lengths = throughput.record()
    with ray.init("local", num_cpus=2, include_dashboard=False):
        rates = throughput.compare(SETTINGS, generations)
        costs = measure_costs(generations[-1][1])
    report.save("ray_scaling", {"rates": rates, "costs": costs, "lengths": lengths})
    report.publish("ray_scaling", comparison(rates))
    report.publish("ray_estimate", estimate(lengths, costs))


if __name__ == "__main__":
    if sys.argv[1:] == ["--isolated"]:
        main()
    else:
        sys.exit(isolation.run("-m", "benchmarks.systems.ray_scaling", "--isolated").returncode)

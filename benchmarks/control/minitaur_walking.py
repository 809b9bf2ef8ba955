"""`gcmc train` with its defaults, and its policies on both physics with the same robots."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks import report
from gcmc_opt import PolicyEvaluator, load_policy

NAME = "minitaur_walking"
IDS = ("gcmc/Minitaur-v0", "gcmc/MinitaurReference-v0")
SEEDS, EPISODES = range(20, 25), 10


def train(seed, out):
    """The seconds that the command takes, and the most MB that one of its processes holds."""
    command = [sys.executable, "-m", "gcmc_opt.cli", "train", "--seed", seed, "--out", out]
    start, most = time.perf_counter(), 0
    parent = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while parent.poll() is None:
        try:
            most = max(most, *(p.memory_info().rss for p in [parent, *parent.children(True)]))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.2)
    if parent.returncode:
        raise SystemExit(parent.returncode)
    return time.perf_counter() - start, most / 1e6


def score(policy, name):
    with PolicyEvaluator(name, policy) as evaluate:
        return [values.tolist() for values in evaluate.score(policy.params, range(EPISODES))]


def main():
    results, rows, means = report.load(NAME, {}), [], []
    for seed in map(str, SEEDS):
        if seed not in results:
            with tempfile.TemporaryDirectory() as out:
                cost = train(seed, out)
                policy = load_policy(Path(out, "policy.npz"))
            results[seed] = {"cost": cost, "scores": [score(policy, name) for name in IDS]}
            report.save(NAME, results)
        (tuned, _), (reference, lengths) = np.array(results[seed]["scores"])
        returns = [report.interval(r, ".1f") for r in (reference, tuned, reference - tuned)]
        rows.append([seed, *returns, np.sum(lengths < 1000), *map(round, results[seed]["cost"])])
        means.append(reference.mean())
    header = ["seed", "reference", "tuned", "difference", "falls on the reference", "s", "MB"]
    median = f"The median on the reference is **{np.median(means):.1f}**."
    report.publish(NAME, f"{report.table(header, rows)}\n\n{median}")


if __name__ == "__main__":
    main()

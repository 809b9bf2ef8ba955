"""Steps a second of training on one core, beside the last release that played episodes singly.

Each measurement is a process of its own, and the two versions take turns.
"""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import report

RELEASE = "ea52f2b"
SEEDS, STEPS = 3, 300_000
CARTPOLE = """
import sys, time, gymnasium
from gcmc_opt import GCMC, LinearPolicy, PolicyEvaluator

env, seed = gymnasium.make("CartPole-v1"), int(sys.argv[2])
source = (lambda: gymnasium.make_vec("CartPole-v1", 200)) if sys.argv[1] == "now" else env.spec.id
policy = LinearPolicy(env.observation_space, env.action_space)
opt = GCMC(policy.params, 0.1, popsize=200, maximize=True, model=False, seed=seed)
with PolicyEvaluator(source, policy, workers=1, seed=seed) as evaluate:
    start = time.perf_counter()
    while evaluate.steps < 1_000_000:
        opt.tell(X := opt.ask(), evaluate(X))
    print(evaluate.steps / (time.perf_counter() - start))
"""


def _python(source: Path, *arguments: object) -> str:
    path = os.pathsep.join([str(source), str(source / "envs")])
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, cwd=source, env=environment, text=True)


def rate(source: Path, policy: str | None, seed: int) -> float:
    if policy is None:
        return float(_python(source, "-c", CARTPOLE, "now" * (source == report.ROOT), seed))
    with tempfile.TemporaryDirectory() as out:
        flags = "--policy", policy, "--steps", STEPS, "--seed", seed, "--workers", 1, "--out", out
        _python(source, "-m", "gcmc_opt.cli", "train", "--quiet", *flags)
        *_, last = csv.DictReader(Path(out, "progress.csv").read_text().splitlines())
    return float(last["steps"]) / float(last["seconds"])


def main() -> None:
    tasks = {f"Minitaur, {policy}": policy for policy in ("linear", "oscillator", "mlp")}
    with tempfile.TemporaryDirectory() as folder:
        packed = subprocess.check_output(["git", "archive", RELEASE], cwd=report.ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
        measured = {
            name: [
                [rate(s, policy, seed) for s in (Path(folder), report.ROOT)]
                for seed in range(SEEDS)
            ]
            for name, policy in (tasks | {"CartPole, 200 candidates": None}).items()
        }
    report.save("vectors", measured)
    rows = []
    for name, rounds in measured.items():
        then, now = np.transpose(rounds)
        ratios = "{:.2f} ({:.2f} to {:.2f})".format(*np.percentile(now / then, [50, 0, 100]))
        rows.append([name, f"{np.median(then):,.0f}", f"{np.median(now):,.0f}", ratios])
    report.publish(
        "vectors", report.table(["steps a second", "one by one", "all at once", "ratio"], rows)
    )


if __name__ == "__main__":
    main()

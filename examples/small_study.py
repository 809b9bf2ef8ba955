"""A small study from start to end: do coupled samples help, and how does `cma` compare?

It takes a few minutes of one core, and goes on from where it was stopped. For a paper, run it again
with more `--seeds`, and with `--tuning-seeds` to tune each optimizer's step size first.
"""

import argparse
from pathlib import Path

from gcmc_opt.experiments import compare, plot

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=40_000)
parser.add_argument("--seeds", type=int, help="one for every 2,000 steps by default, up to 5")
parser.add_argument("--tuning-seeds", type=int, default=0)
parser.add_argument("--out", type=Path, default=Path("runs/small-study"))
arguments = parser.parse_args()
seeds = arguments.seeds or min(5, max(1, arguments.steps // 2000))

# The first three differ in their directions alone.
optimizers = {
    "independent": "gcmc:coupling=iid",
    "orthogonal": "gcmc:coupling=orthogonal",
    "coupled": "gcmc",
    "cma": "cma",
}
# Each task's lowest and highest score: from doing nothing to about the best that is possible.
tasks = {"CartPole-v1": (10, 500), "Acrobot-v1": (-500, -70), "Pendulum-v1": (-1250, -150)}

rows = compare(
    list(tasks),
    optimizers,
    out=arguments.out,
    steps=arguments.steps,
    seeds=seeds,
    tuning_seeds=arguments.tuning_seeds,
    episodes=min(5, max(1, arguments.steps // 2000)),
    baseline="cma",
    score_ranges=tasks,
    log=print,
)
for row in rows:
    print(f"{row['optimizer']:12} {row['iqm']:.2f}")
print("The figure:", plot(arguments.out))
print("The table: ", arguments.out / "table.tex")

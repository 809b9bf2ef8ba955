"""Run minitaur.py and minitaur_cma.py on a few seeds, and draw their curves in one picture.

Runs differ much from seed to seed, so a few only give an impression. `gcmc compare` runs enough of
them, tunes each optimizer's step size, and gives intervals.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

parser = argparse.ArgumentParser()
parser.add_argument("--steps", type=int, default=300_000)
parser.add_argument("--seeds", type=int, default=3)
args = parser.parse_args()


def curve(script, seed):
    """The steps and the returns that a script prints."""
    command = [
        Path(__file__).resolve().with_name(script),
        f"--steps={args.steps}",
        f"--seed={seed}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output([sys.executable, *command], cwd=folder, text=True)
    rows = re.findall(r"(\d+) steps: the policy's return is (\S+)", printed.replace(",", ""))
    return np.array(rows, float).T


figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
for name, script, style in [("GCMC", "minitaur.py", "C0-o"), ("cma", "minitaur_cma.py", "C1--s")]:
    for seed in range(1, args.seeds + 1):  # cma takes a seed of 0 for none
        steps, returns = curve(script, seed)
        axes.plot(steps, returns, style, markersize=3, label=name if seed == 1 else None)
        print(f"{name}, seed {seed}: {returns[-1]:.2f}", flush=True)
axes.set(xlabel="environment steps of training", ylabel="return", title="The Minitaur, by seed")
axes.legend()
figure.savefig("minitaur_curves.png", dpi=110)
print("Wrote minitaur_curves.png")

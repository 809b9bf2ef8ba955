"""Resident memory over 5,000 randomised resets of each Minitaur. Linux only; two minutes."""

import multiprocessing
import os
from pathlib import Path

import gymnasium
import numpy as np

from benchmarks import report, store
from gcmc_envs import motors

NAME = "minitaur_memory"
MARKS = (1, 100, 1000, 2000, 3000, 4000, 5000)


def resident_megabytes():
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(name):
    env, sizes, settling = gymnasium.make(name), [], motors.SETTLING
    for count in range(1, MARKS[-1] + 1):
        # Every reset builds a new Bullet world. Letting the robot settle in it takes 15 times as
        # long, so nine resets in ten leave that out.
        if "Reference" in name:
            motors.SETTLING = settling if count % 10 == 1 else 1
        env.reset(seed=count)
        env.step(np.zeros(8))
        if count in MARKS:
            sizes.append(resident_megabytes())
    return sizes


def in_a_fresh_process(name):
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        return fresh.apply(measure, [name])


def kept() -> store.Store:
    return store.named(NAME, in_a_fresh_process)


def main():
    stored = kept()
    names = "gcmc/Minitaur-v0", "gcmc/MinitaurReference-v0"
    results = {name: stored.get(name) for name in names}
    ours, bullet = results.values()
    growth = max(max(sizes) - sizes[0] for sizes in results.values())
    report.publish(
        NAME,
        f"A process needs {ours[-1]:.0f} MB with our simulator and {bullet[-1]:.0f} MB with "
        f"Bullet, and grows by at most {growth:.1f} MB in {MARKS[-1]:,} resets "
        "(`python -m benchmarks.control.minitaur_memory`).",
    )


if __name__ == "__main__":
    main()

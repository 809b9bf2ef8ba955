"""The CPU time of a step, side by side on one core, and of compiling. Under a minute."""

import os
import subprocess
import sys
import tempfile
import time

import gymnasium
import numpy as np

from benchmarks import report
from benchmarks.control.minitaur_stock import PHYSICS, REFERENCE, STOCK, TUNED, gait

NAME = "minitaur_speed"
ROUNDS = 5
ACTIONS = gait("trot", 3, 0.5, 0.4, steps=300)
EVERY_OPTION = {
    "latency": 0.02,
    "sensor_noise": 1,
    "pushes": 0.2,
    "terrain": "bumps",
    "slope": 0.05,
    "full_info": True,
}
WITH_OPTIONS = f"{TUNED}, with every option"
SHOWN = STOCK, REFERENCE, TUNED, WITH_OPTIONS  # no id uses the others, so they are only printed

FIRST_RESET = """
import time, gymnasium, gcmc_envs
start = time.process_time()
gymnasium.make("gcmc/Minitaur-v0").reset()
print(time.process_time() - start)
"""


def seconds_per_step(env):
    spent, steps = 0.0, 0
    while spent < 0.2:
        env.reset(seed=0)
        start = time.process_time()
        for action in ACTIONS:
            env.step(action)
        spent, steps = spent + time.process_time() - start, steps + len(ACTIONS)
    return spent / steps


def first_resets():
    """Seconds in a new process: with an empty compile cache, and then with that cache."""
    with tempfile.TemporaryDirectory() as cache:
        command, env = [sys.executable, "-c", FIRST_RESET], {**os.environ, "NUMBA_CACHE_DIR": cache}
        return [float(subprocess.check_output(command, env=env)) for _ in range(2)]


def main():
    envs = {name: make() for name, make in PHYSICS.items()}
    envs[WITH_OPTIONS] = gymnasium.make("gcmc/Minitaur-v0", randomize=False, **EVERY_OPTION)
    # Taking turns, so that a change in the machine's speed reaches all alike.
    rounds = [[seconds_per_step(env) for env in envs.values()] for _ in range(ROUNDS)]
    times = dict(zip(envs, np.transpose(rounds), strict=True))
    cold, warm = first_resets()
    steps = {name: values.tolist() for name, values in times.items()}
    results = {"step": steps, "first_reset": cold, "cached_reset": warm}
    report.save(NAME, results)
    print(table(steps, [name for name in steps if name not in SHOWN]), end="\n\n")
    publish(results)


def table(steps, names):
    rows = [
        [
            name,
            report.interval(np.multiply(1e6, steps[name]), ",.0f"),
            report.interval(np.divide(steps[STOCK], steps[name]), ".1f"),
        ]
        for name in names
    ]
    return report.table(["physics", "µs a step", "times as fast as stock"], rows)


def publish(results):
    steps = results["step"]
    report.publish(NAME, table(steps, [name for name in steps if name in SHOWN]))
    report.publish(
        "minitaur_compile",
        "The first `reset` after installing compiles the simulator, which takes "
        f"{results['first_reset']:.0f} s. In later processes it takes "
        f"{results['cached_reset']:.1f} s.",
    )


if __name__ == "__main__":
    main()

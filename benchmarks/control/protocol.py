"""The comparison's protocol: tasks, budgets, grids and seeds, fixed before any reported run.

The main comparison is untuned GCMC over tuned cma in the study `MAIN`, as the ratio of the
interquartile means with its 95% bootstrap interval. All else is secondary. Its seeds were raised
from 40 to 96 once the first 40 had been seen, for a narrower interval.

Where a row of `cma` fixes its settings, they won a tuning with the training loop of release
ea52f2b, whose runs are in the results of commit 44c59d8. That tried `GRID` with 3 to 6 other seeds
and the full budget, and on the Minitaur also populations of 40 and 80.
"""

from dataclasses import dataclass
from typing import Any

from gcmc_opt.training.settings.tasks import MINITAUR

MAIN = "minitaur"

GRID = (0.5, 1, 2)  # times the default σ0, and widened while the best lies at an end
OURS, BASELINE, DIAGONAL = "GCMC", "cma", "cma-diagonal"


@dataclass(frozen=True)
class Entry:
    """A row. `optimizer` is as `gcmc compare` takes it."""

    optimizer: str
    seeds: int
    tuned: bool = False


@dataclass(frozen=True)
class Study:
    """One folder of `gcmc compare`, with the aids."""

    title: str
    env: str
    steps: int
    threshold: float
    entries: dict[str, Entry]
    tuning_seeds: int = 0
    policy: str = "linear"
    episodes: int = 5

    @property
    def shared(self) -> dict[str, Any]:
        # An episode in the reference physics costs half a run, so scores are of the training one.
        names = ("env", "steps", "threshold", "policy", "episodes")
        return {name: getattr(self, name) for name in names} | {"final_env": self.env}


def _rivals(seeds: int, full: str, diagonal: str = "", fewer: int = 0) -> dict[str, Entry]:
    """Ours with its defaults, and `cma` and its diagonal form with these settings."""
    entries = {OURS: Entry("gcmc", seeds), BASELINE: Entry(f"cma:{full}", seeds)}
    return entries | ({DIAGONAL: Entry(f"cma-diagonal:{diagonal}", fewer)} if diagonal else {})


def _mujoco(
    name: str, steps: int, threshold: float, rivals: dict[str, Entry], long_updates: bool = False
) -> Study:
    # The published settings are tuned for each task already, though for far longer runs: on two
    # tasks one update of ARS takes most of the budget, so it also runs with a small population.
    small = {"ARS, 8 candidates": Entry("ars:popsize=8", 5)} if long_updates else {}
    entries = rivals | {"ARS": Entry("ars", 5), **small, "PPO": Entry("ppo", 2)}
    return Study(name, f"{name}-v5", steps, threshold, entries)


STUDIES = {
    MAIN: Study(
        "Minitaur",
        MINITAUR,
        300_000,
        15,
        _rivals(96, "sigma0=0.122:popsize=40", "sigma0=0.061:popsize=40", 16)
        | {
            "GCMC, iid": Entry("gcmc:coupling=iid", 40),
            "ARS": Entry("ars", 10, tuned=True),  # it has no published settings here
            "PPO": Entry("ppo", 3),
            # PPO learns nothing in the 18 updates that its recipe allows.
            "PPO, short updates": Entry("ppo:sigma0=0.05:popsize=16", 3),
        },
        tuning_seeds=6,
        episodes=10,
    ),
    "minitaur-long": Study(
        "Minitaur", MINITAUR, 600_000, 15, _rivals(12, "sigma0=0.061:popsize=40"), episodes=10
    ),
    "oscillator": Study(
        "Minitaur, oscillator",
        MINITAUR,
        300_000,
        25,
        _rivals(8, "sigma0=0.1"),
        policy="oscillator",
        episodes=10,
    ),
    "swimmer": _mujoco("Swimmer", 100_000, 100, _rivals(16, "sigma0=0.2", "sigma0=0.4", 5)),
    "hopper": _mujoco("Hopper", 150_000, 1200, _rivals(8, "sigma0=0.2", "sigma0=0.05", 5)),
    "cheetah": _mujoco(
        "HalfCheetah", 100_000, 750, _rivals(12, "sigma0=0.17", "sigma0=0.17", 5), True
    ),
    "ant": _mujoco("Ant", 75_000, 1100, _rivals(8, "sigma0=0.0049", "sigma0=0.0049", 5), True),
    "reacher": Study(  # its goal is new in each episode
        "Reacher",
        "Reacher-v5",
        100_000,
        -7,
        {OURS: Entry("gcmc", 8), BASELINE: Entry("cma", 8, tuned=True)},
        tuning_seeds=3,
        episodes=50,
    ),
}
POOLED = (MAIN, "swimmer", "hopper", "cheetah", "ant", "reacher")  # each task once


def _check(env: str, steps: int, published: float, name: str, seeds: int) -> Study:
    return Study(env.partition("-")[0], env, steps, published, {name: Entry(name.lower(), seeds)})


# That ARS and PPO are not crippled. Each threshold is the return in RL Baselines3 Zoo's
# benchmark.md, which is of one run and, for Swimmer, of Swimmer-v3 after 2,000,000 steps.
CHECKS = {
    "check-ars-swimmer": _check("Swimmer-v5", 500_000, 355, "ARS", 3),
    "check-ars-cartpole": _check("CartPole-v1", 50_000, 500, "ARS", 3),
    "check-ppo-pendulum": _check("Pendulum-v1", 100_000, -172, "PPO", 2),
    "check-ppo-cartpole": _check("CartPole-v1", 100_000, 500, "PPO", 2),
}

"""The comparison's protocol: tasks, budgets, grids and seeds, fixed before any reported run.

The main comparison is untuned GCMC over tuned cma in the study `MAIN`, as the ratio of the
interquartile means with its 95% bootstrap interval. All else is secondary. docs/control.md has the
reasons.
"""

from dataclasses import dataclass, field
from typing import Any

from gcmc_opt.training.settings.tasks import MINITAUR

MAIN = "minitaur"
# The main pair starts with its `seeds`, and gets more until the interval is this narrow. The rule
# looks at the width alone, never at who is ahead.
PRECISION, MORE_SEEDS, MOST_SEEDS = 0.1, 16, 192
TARGETS = {"minitaur": 1.3, "minitaur-long": 1.2}  # for that ratio, with its interval above 1

GRID = (0.5, 1, 2)  # times the default σ0, and widened while the best lies at an end
OURS, BASELINE = "GCMC", "cma"


@dataclass(frozen=True)
class Entry:
    """A row. `optimizer` is as `gcmc compare` takes it."""

    optimizer: str
    seeds: int
    tuned: bool = False
    popsizes: list[int | None] | None = None  # in place of the study's


@dataclass(frozen=True)
class Study:
    """One folder of `gcmc compare`, with the aids.

    Attributes:
        popsizes: Crossed with the grid of σ0; None is the optimizer's default.
        popsize_from: The study whose choice of population each optimizer keeps.
    """

    title: str
    env: str
    steps: int
    threshold: float
    entries: dict[str, Entry]
    tuning_seeds: int = 0
    popsizes: list[int | None] = field(default_factory=lambda: [None])
    popsize_from: str | None = None
    policy: str = "linear"
    episodes: int = 5

    @property
    def shared(self) -> dict[str, Any]:
        # An episode in the reference physics costs half a run, so scores are of the training one.
        names = ("env", "steps", "threshold", "policy", "episodes")
        return {name: getattr(self, name) for name in names} | {"final_env": self.env}


def _rivals(seeds: int, diagonal: int) -> dict[str, Entry]:
    return {
        OURS: Entry("gcmc", seeds),
        BASELINE: Entry("cma", seeds, tuned=True),
        "cma-diagonal": Entry("cma-diagonal", diagonal, tuned=True),
    }


def _mujoco(name: str, steps: int, threshold: float, long_updates: bool = False) -> Study:
    # The published settings are tuned for each task already, though for far longer runs: on two
    # tasks one update of ARS takes most of the budget, so it also runs with a small population.
    small = {"ARS, 8 candidates": Entry("ars:popsize=8", 5)} if long_updates else {}
    entries = _rivals(12, 12) | {"ARS": Entry("ars", 5), **small, "PPO": Entry("ppo", 2)}
    return Study(name, f"{name}-v5", steps, threshold, entries, tuning_seeds=3)


STUDIES = {
    MAIN: Study(
        "Minitaur",
        MINITAUR,
        300_000,
        15,
        _rivals(64, 20)
        | {
            "GCMC, tuned": Entry("gcmc", 20, tuned=True),
            "GCMC, iid": Entry("gcmc:coupling=iid", 96),
            "ARS": Entry("ars", 10, True, [None]),  # it has no published settings here
            "PPO": Entry("ppo", 3),
            # Added once PPO was seen to learn nothing in the 18 updates that its recipe allows.
            "PPO, short updates": Entry("ppo:sigma0=0.05:popsize=16", 3),
        },
        tuning_seeds=6,
        popsizes=[None, 40, 80],
        episodes=10,
    ),
    "minitaur-long": Study(
        "Minitaur",
        MINITAUR,
        600_000,
        15,
        {OURS: Entry("gcmc", 28), BASELINE: Entry("cma", 28, tuned=True)},
        tuning_seeds=4,
        popsize_from=MAIN,
        episodes=10,
    ),
    "oscillator": Study(
        "Minitaur, oscillator",
        MINITAUR,
        300_000,
        25,
        _rivals(10, 10),
        tuning_seeds=4,
        policy="oscillator",
        episodes=10,
    ),
    "swimmer": _mujoco("Swimmer", 100_000, 100),
    "hopper": _mujoco("Hopper", 150_000, 1200),
    "cheetah": _mujoco("HalfCheetah", 100_000, 750, long_updates=True),
    "ant": _mujoco("Ant", 75_000, 1100, long_updates=True),
}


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

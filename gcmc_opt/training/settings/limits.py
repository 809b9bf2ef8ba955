"""The most that a flag or a file may ask for. docs/cli.md states each of these."""

from typing import Any

from gcmc_opt._support import checks

COUNTS = {
    "steps": 10**12,
    "tuning_steps": 10**12,
    "max_episode_steps": 10**8,
    "seed": 2**128,
    "seeds": 1000,
    "tuning_seeds": 1000,
    "episodes": 100_000,
    # The optimizers have tighter limits of their own, and say what memory more would need.
    **dict.fromkeys(("popsize", "popsizes", "directions"), 10**12),
    "hidden": 10**6,
    "workers": 10_000,
    "width": 8192,
}
AMOUNTS = {"seconds": 3600, "fps": 1000, "timeout": 10**7}
AMOUNTS |= dict.fromkeys(("sigma0", "grid", "learning_rate"), 10**6)
LENGTHS = {"hidden": 100, "wrappers": 100, "grid": 100, "popsizes": 100, "optimizers": 100}

LOCAL_WORKERS = 1024
EPISODES_IN_A_GENERATION = 10**6


def count(name: str, value: Any) -> int:
    """A whole number within the limit of `name`."""
    number = checks.count(name, value, minimum=0 if name in ("seed", "tuning_seeds") else 1)
    _check(name, value, COUNTS[name])
    return number


def amount(name: str, value: Any) -> float:
    """A positive number within the limit of `name`."""
    if isinstance(value, bool):
        raise TypeError(f"{name} must be a number, got {value!r}")
    number = checks.positive(name, value)
    _check(name, number, AMOUNTS[name])
    return number


def few(name: str, items: list[Any]) -> list[Any]:
    """A list within the limit of `name`."""
    if len(items) > LENGTHS[name]:
        raise ValueError(f"{name} has {len(items):,} entries; the limit is {LENGTHS[name]:,}")
    return items


def local_workers(workers: int | None) -> None:
    if workers and workers > LOCAL_WORKERS:
        raise ValueError(f"workers is {workers:,}; the limit on one machine is {LOCAL_WORKERS:,}")


def generation(popsize: int, episodes: int) -> None:
    _check("popsize times episodes", popsize * episodes, EPISODES_IN_A_GENERATION)


def _check(name: str, value: float, limit: int) -> None:
    if value > limit:
        raise ValueError(f"{name} is limited to {limit:,}, got {value!r}")

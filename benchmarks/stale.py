"""Lists every stored result that other code or settings made, with the command that renews it.

It runs nothing, and fails if it lists any.
"""

import sys
from collections.abc import Iterator

from benchmarks import report
from benchmarks.control import (
    minitaur_fidelity,
    minitaur_memory,
    paper_walking,
    physics_gap,
    policy_search,
    sb3_cartpole,
    training,
)
from benchmarks.functions import conditions, optuna_samplers
from benchmarks.sampling import binary_vae, paper_claims, vae
from benchmarks.store import Store


def stores() -> Iterator[tuple[str, Store]]:
    """Each file of kept runs, after the module and arguments that make it."""
    for name, condition in conditions.BY_NAME.items():
        yield from ((f"benchmarks.functions {name}", kept) for kept in condition.kept())
    for name in optuna_samplers.SAMPLERS:
        yield optuna_samplers.__name__, optuna_samplers.kept(name)
    for name in training.STUDIES:
        yield f"{training.__name__} {name}", training.kept(name)
    for module in (minitaur_fidelity, minitaur_memory, paper_walking, physics_gap, sb3_cartpole):
        yield module.__name__, module.kept()
    for module in (vae, binary_vae):
        yield module.__name__, module.STUDY.kept()
    yield f"{paper_claims.__name__} gradients", paper_claims.kept_errors()
    yield f"{paper_claims.__name__} regulator", paper_claims.REGULATOR.kept()


def listing() -> list[str]:
    commands = {kept.path: command for command, kept in stores() if kept.stale}
    for name in policy_search.ALL:
        if policy_search.stale([name]):
            commands[policy_search.FOLDER / name] = f"{policy_search.__name__} {name}"
    return [f"{path.relative_to(report.ROOT)}: python -m {cmd}" for path, cmd in commands.items()]


if __name__ == "__main__":
    sys.exit("\n".join(listing()) or 0)

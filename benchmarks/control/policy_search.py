"""Runs the protocol through `gcmc compare`, and writes its tables.

Each run is stored as it ends, so a study resumes.
"""

import argparse
from typing import Any

from benchmarks.control import comparisons, policy_tables, protocol
from benchmarks.control.comparisons import ALL
from benchmarks.control.protocol import Study
from gcmc_opt import experiments
from gcmc_opt.comparison import recipes, sb3
from gcmc_opt.comparison.plan import Setup
from gcmc_opt.comparison.shared import default_step
from gcmc_opt.training.settings.tasks import Task


def _default_step(study: Study, optimizer: str) -> float:
    task, name = Task(study.env), optimizer.partition(":")[0]
    if name in sb3.NAMES:
        with task.opened() as env:
            return recipes.sigma0_of(name, recipes.find(name, env))
    return default_step(task, Setup(study.env, {}, study.env, study.policy, [], 1, 1, aids=True))


def _tuning(study: Study, label: str) -> dict[str, Any]:
    entry = study.entries[label]
    sigma0 = _default_step(study, entry.optimizer)
    if not entry.tuned:
        return {"tuning_seeds": 0, "widen": False, "grid": [sigma0]}
    grid = [float(f"{factor * sigma0:.3g}") for factor in protocol.GRID]
    return {"tuning_seeds": study.tuning_seeds, "widen": True, "grid": grid}


def run(name: str, only: list[str] | None, workers: int | None) -> None:
    study, out = ALL[name], comparisons.unpacked(name)

    def log(line: str) -> None:
        print(line, flush=True)
        comparisons.pack(name, out)

    for label, entry in study.entries.items():
        if only is None or label in only:
            options = study.shared | _tuning(study, label) | {"seeds": entry.seeds}
            entrant = {label: entry.optimizer}
            experiments.compare(optimizers=entrant, out=out, log=log, workers=workers, **options)
            comparisons.pack(name, out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(ALL))
    parser.add_argument("--only", nargs="*", metavar="ROW", help="run just these rows")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--publish", action="store_true", help="run nothing; write the tables")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.studies if name not in ALL]:
        parser.error(f"there is no study {unknown[0]}; choose from {', '.join(ALL)}")
    for study in [] if arguments.publish else arguments.studies or ALL:
        run(study, arguments.only, arguments.workers)
    if arguments.publish or not (arguments.studies or arguments.only):
        policy_tables.publish()

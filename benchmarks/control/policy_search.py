"""Policy search: GCMC beside its baselines, through `gcmc compare --no-aids`.

Name studies to run only those. Each is a comparison folder under results/, so it resumes.
"""

import argparse
import shutil
from typing import Any

import numpy as np

from benchmarks import report
from gcmc_opt import experiments
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.report import overview, tuning_table
from gcmc_opt.comparison.statistics import iqm
from gcmc_opt.comparison.summary import results

MINITAUR = "gcmc/Minitaur-v0"
UNTUNED = {"grid": [0.1], "tuning_seeds": 0}
SMALL = {"seeds": 5, "grid": [0.03, 0.1, 0.3], "tuning_seeds": 1}
WIDE = {"grid": [0.05, 0.1, 0.2], "popsizes": [None, 40]}
# Standing still earns nothing, and Hopper's threshold of 3,800 loses the 1,000 that it would.
NO_SURVIVAL_REWARD = {"env_args": {"healthy_reward": 0}, "threshold": 2800}
PICTURED = ("minitaur", "minitaur-mlp")
PARTS = ["gcmc", "gcmc:curvature=false", "gcmc:coupling=orthogonal", "gcmc:coupling=iid"]

# For each study: the settings that all share, then the optimizers with their own.
STUDIES: dict[str, tuple[dict[str, Any], list[tuple[list[str], dict[str, Any]]]]] = {
    "minitaur": (
        {"env": MINITAUR, "episodes": 4, "tuning_seeds": 2, "tuning_steps": 500_000, **WIDE},
        [
            (["cma", "gcmc"], {"seeds": 30}),
            (["cma-diagonal", "openai-es"], {"seeds": 20}),
            (["cma:sigma0=0.1", "gcmc:sigma0=0.1"], {"seeds": 30, "tuning_seeds": 0}),
            (["ars"], {"seeds": 5}),
            (["ppo"], {"seeds": 10}),
        ],
    ),
    "minitaur-mlp": (
        {"env": MINITAUR, "episodes": 4, "policy": "mlp", "steps": 1_000_000, **UNTUNED},
        [(["gcmc"], {"seeds": 5})],
    ),
    "minitaur-parts": (
        {"env": MINITAUR, "final_env": MINITAUR, **UNTUNED},
        [(PARTS, {"seeds": 8})],
    ),
    "cartpole": (
        {"env": "CartPole-v1", "steps": 30_000, **SMALL},
        [(["cma", "gcmc", "ars"], {})],
    ),
    "cartpole-parts": (
        {"env": "CartPole-v1", "steps": 30_000, **UNTUNED},
        [([*PARTS, "gcmc:model=false"], {"seeds": 10})],
    ),
    "swimmer": (
        {"env": "Swimmer-v5", "steps": 200_000, "episodes": 5, **SMALL},
        [(["cma", "gcmc", "ars"], {})],
    ),
    "hopper": (
        {"env": "Hopper-v5", "steps": 200_000, "episodes": 5, **SMALL},
        [(["cma", "gcmc", "ars"], {})],
    ),
    "hopper-forward": (
        {"env": "Hopper-v5", "episodes": 5, **NO_SURVIVAL_REWARD, **SMALL},
        [(["cma", "gcmc", "ars"], {})],
    ),
}


def ratios(plan: Plan) -> str:
    """GCMC's return over that of its nearest peers, with 95% bootstrap intervals."""
    ours, peers = ("gcmc", "gcmc:sigma0=0.1"), ("cma", "cma-diagonal", "ppo")
    rng, means = np.random.default_rng(0), {}
    for name in (*ours, *peers):
        scores = np.array([result["score"] for result in results(plan, name)])
        means[name] = iqm(scores), iqm(rng.choice(scores, (20_000, len(scores))))

    def cell(name: str, peer: str) -> str:
        low, high = np.percentile(means[name][1] / means[peer][1], [2.5, 97.5])
        return f"{means[name][0] / means[peer][0]:.2f} ({low:.2f} to {high:.2f})"

    rows = [[name, *(cell(name, peer) for peer in peers)] for name in ours]
    return report.table(["return", *(f"÷ {peer}" for peer in peers)], rows)


def run(study: str, only: list[str] | None, workers: int | None) -> None:
    shared, groups = STUDIES[study]
    out = report.RESULTS / study
    for names, own in groups:
        if names := [name for name in names if only is None or name in only]:
            experiments.compare(
                optimizers=names, out=out, aids=False, workers=workers, log=print, **shared | own
            )
    rows, plan = experiments.report(out), Plan.load(out)
    report.publish(study, overview(plan, rows))
    report.publish(f"{study}-tuning", tuning_table(plan))
    if study == "minitaur" and only is None:
        report.publish("minitaur-ratios", ratios(plan))
    if study in PICTURED:
        shutil.copy(out / "steps.png", report.IMAGES / f"{study}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    parser.add_argument("--only", nargs="*", metavar="OPTIMIZER", help="run just these")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for study in arguments.studies or STUDIES:
        run(study, arguments.only, arguments.workers)

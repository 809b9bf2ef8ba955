"""The README's tables: in each row the default use, beside the strongest peer that was run."""

from dataclasses import replace

import numpy as np

from benchmarks import report
from benchmarks.functions import solvers, tables
from benchmarks.functions.conditions import BY_NAME
from benchmarks.tuning import studies

FUNCTIONS = {
    "models-generations": "PINTS' differential equations, given the residuals (**not tuned on**)",
    "bbob-few": "BBOB, d = 5 and 10",
    "d20": "BBOB, d = 20 (lq-CMA-ES was not run)",
    "fitting": "Moré-Wild fits, given only the sum of squares",
    "mixint10": "with integers",
    "constrained5": "with constraints",
    "noise": "under noise, in error",
}


def tuner() -> str:
    rows = []
    for name, study in studies.STUDIES.items():
        ours = studies.reported(name, studies.OURS)
        peers = [peer for peer in study.peers if peer != "`GCMC`"]
        shares = {peer: studies.wins(ours, studies.reported(name, peer)) for peer in peers}
        for i, mark in enumerate(study.marks):
            peer = min(peers, key=lambda peer: np.mean([each[i] for each in shares[peer].values()]))
            title = f"{len(shares[peer])} problems, {study.title}"
            rows.append(
                [
                    title,
                    f"{mark}{' d' * study.per_dimension}",
                    peer,
                    studies.figures(shares[peer])[i],
                ]
            )
    return report.table(["problems", "trials", "strongest peer", "`Tuner` ends ahead"], rows)


def functions() -> str:
    chosen = [replace(BY_NAME[name], label=label) for name, label in FUNCTIONS.items()]
    chosen = [replace(c, peers=tuple(p for p in c.peers if p is not solvers.SUMS)) for c in chosen]
    header = ["problems", "`GCMC` over `cma`", "strongest peer over `cma`"]
    return tables.table(header, chosen, lambda c: [tables.gain(c), tables.strongest(c)[0]])


TABLES = {"headline-tuner": tuner, "headline-functions": functions}

if __name__ == "__main__":
    for block, table in TABLES.items():
        report.publish(block, table())

"""The README's tables: in each row the default use, beside the strongest peer that was run."""

from dataclasses import replace

import numpy as np

from benchmarks import report
from benchmarks.functions import solvers, tables
from benchmarks.functions.conditions import BY_NAME
from benchmarks.objectives import studies as fronts
from benchmarks.tuning import studies
from benchmarks.tuning.choices import study as choices

Runs = dict[str, list[float]]

FUNCTIONS = {
    "models-generations": "differential equations, given the residuals",
    "bbob-few": "BBOB, d = 5 and 10",
    "fitting": "fits, given only the sum of squares",
    "mixint10": "with integers",
    "constrained5": "with constraints",
    "noise": "under noise, in error",
}


def tuner() -> str:
    rows = []
    for name, places in {"small": [1], "long": [1, 2]}.items():
        study, ours = studies.STUDIES[name], studies.reported(name, studies.OURS)
        peers = {peer: studies.reported(name, peer) for peer in study.peers if peer != "`GCMC`"}
        for i in places:
            trials = f"{study.marks[i]}{' d' * study.per_dimension}"
            rows.append(_row(study.title, trials, ours, peers, i))
    peers = {peer: choices.reported(peer) for peer in choices.PEERS}
    for i, mark in enumerate(choices.MARKS):
        rows.append(_row("with choices", mark, choices.reported(studies.OURS), peers, i))
    peers = {peer: fronts.reported("short", peer) for peer in fronts.PEERS["short"]}
    ours = fronts.reported("short", fronts.OURS)
    rows.append(_row("several objectives", fronts.MARKS["short"][1], ours, peers, 1))
    return report.table(["problems", "trials", "strongest peer", "`Tuner` ends ahead"], rows)


def _row(title: str, trials: object, ours: Runs, peers: dict[str, Runs], i: int) -> list[object]:
    """Against the peer that does best at the i-th mark, of those that were run that far."""

    def at_mark(runs: Runs) -> Runs:
        return {key: values[i : i + 1] for key, values in runs.items() if len(values) > i}

    shares = {
        peer: studies.wins(at_mark(ours), at_mark(runs))
        for peer, runs in peers.items()
        if at_mark(runs)
    }
    peer = min(shares, key=lambda peer: np.mean([*shares[peer].values()]))
    return [f"{len(shares[peer])}, {title}", trials, peer, *studies.figures(shares[peer])]


def functions() -> str:
    chosen = [replace(BY_NAME[name], label=label) for name, label in FUNCTIONS.items()]
    chosen = [replace(c, peers=tuple(p for p in c.peers if p is not solvers.SUMS)) for c in chosen]
    header = ["problems", "`GCMC` over `cma`", "strongest peer over `cma`"]
    return tables.table(header, chosen, lambda c: [tables.gain(c), tables.strongest(c)[0]])


TABLES = {"headline-tuner": tuner, "headline-functions": functions}

if __name__ == "__main__":
    for block, table in TABLES.items():
        report.publish(block, table())

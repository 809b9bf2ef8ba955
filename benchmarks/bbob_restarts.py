"""BBOB at ten times the budget, with growing-population restarts on both sides."""

import functools

from benchmarks import bbob_runs as bbob
from benchmarks import report

DIMENSIONS = (5, 10)
BUDGET = 10_000

if __name__ == "__main__":
    everything = bbob.keys(bbob.FUNCTIONS, DIMENSIONS, bbob.INSTANCES)
    peer = bbob.complete("ipop_cma", bbob.ipop_cma, everything, BUDGET)
    ours = bbob.complete("ipop_gcmc", functools.partial(bbob.gcmc, restarts=20), everything, BUDGET)
    rows = []
    for d in DIMENSIONS:
        for label, functions in [("all 24", bbob.FUNCTIONS), ("the 13 rugged", bbob.RUGGED)]:
            chosen = bbob.keys(functions, [d], bbob.INSTANCES)
            shares = [(bbob.hits(runs, chosen) != bbob.MISSED).mean() for runs in (ours, peer)]
            cell = bbob.speed_up_cell(peer, ours, chosen, BUDGET)
            rows.append([d, label, cell, *(f"{share:.0%}" for share in shares)])
    header = ["d", "functions", "speed-up", "targets reached: GCMC", "`cma`"]
    report.publish("bbob-restarts", report.table(header, rows))

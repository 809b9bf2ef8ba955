"""What each part of GCMC is worth on BBOB: the speed-up over cma with that part off."""

import functools

from benchmarks import bbob_runs as bbob
from benchmarks import report

DIMENSION = 10
VARIANTS = {
    "gcmc": {},
    "no_model": {"model": False},
    "no_curvature": {"curvature": False},
    "no_sweeps": {"coupling": "orthogonal"},
    "no_orthogonality": {"coupling": "iid"},
    "no_model_no_curvature": {"model": False, "curvature": False},
    "no_model_no_sweeps": {"model": False, "coupling": "orthogonal"},
    "no_model_no_orthogonality": {"model": False, "coupling": "iid"},
}

if __name__ == "__main__":
    groups = [
        bbob.keys(functions, [DIMENSION], bbob.INSTANCES)
        for functions in (bbob.FUNCTIONS, bbob.UNIMODAL, bbob.RUGGED)
    ]
    peer = bbob.complete("cma", bbob.plain_cma, groups[0])
    rows = []
    for name, options in VARIANTS.items():
        runs = bbob.complete(name, functools.partial(bbob.gcmc, **options), groups[0])
        label = ", ".join(f"`{key}={value!r}`" for key, value in options.items()) or "defaults"
        rows.append([label, *(bbob.speed_up_cell(peer, runs, chosen) for chosen in groups)])
    header = ["GCMC with", "all 24 functions", "the 11 unimodal", "the 13 rugged"]
    report.publish("bbob-ablation", report.table(header, rows))

"""Run the problems with choices and write their table. Stored runs are reused."""

import argparse

from benchmarks import report, store
from benchmarks.tuning.choices import problems, study

parser = argparse.ArgumentParser("python -m benchmarks.tuning.choices", description=__doc__)
parser.add_argument("entrants", nargs="*", metavar="ENTRANT", help="run only these; no table")
parser.add_argument("--quick", action="store_true", help="the tuning half; our runs are not kept")
parser.add_argument("--seeds", type=int, default=study.SEEDS)
arguments = parser.parse_args()

half = problems.TUNING if arguments.quick else problems.REPORTED
keys = [f"{name} {seed}" for seed in range(arguments.seeds) for name in half]
known = {entrant.strip("`"): entrant for entrant in study.OURS | study.PEERS}
if unknown := set(arguments.entrants) - set(known):
    parser.error(f"there is no entrant {unknown.pop()!r}; choose among {list(known)}")
if arguments.quick and not arguments.entrants:
    ours = {key: study.run("`Tuner`", *store.parts(key)) for key in keys}
    for peer in ("TPE", "TPE, grouped"):
        print(peer, *study.figures(ours, {key: study.kept(peer).get(key) for key in keys}))
else:
    for name in arguments.entrants or known:
        for key in keys[: study.SLOW_SEEDS * len(half)] if name == "SMAC" else keys:
            study.kept(known[name]).get(key)
    if not arguments.entrants:
        report.publish("choices", study.table())

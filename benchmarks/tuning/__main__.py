"""Run the Tuner's studies and write their table. Stored runs are reused."""

import argparse

from benchmarks import report, store
from benchmarks.tuning import problems, studies
from benchmarks.tuning.studies import OURS, STUDIES

parser = argparse.ArgumentParser("python -m benchmarks.tuning", description=__doc__)
parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
parser.add_argument("--quick", action="store_true", help="the tuning half; our runs are not kept")
parser.add_argument("--peers", action="store_true", help="run only the peers")
parser.add_argument("--seeds", type=int, default=studies.SEEDS)
arguments = parser.parse_args()

for name in arguments.studies or STUDIES:
    study, half = STUDIES[name], problems.TUNING if arguments.quick else problems.REPORTED
    keys = studies.keys(name, half, arguments.seeds)
    peers = [peer for peer in study.peers if not (arguments.peers and peer == "`GCMC`")]
    theirs = {peer: {key: studies.kept(name, peer).get(key) for key in keys} for peer in peers}
    if arguments.peers:
        continue
    if arguments.quick:
        ours = {key: studies.run(study, OURS, *store.parts(key)) for key in keys}
    else:
        ours = {key: studies.kept(name, OURS).get(key) for key in keys}
    for peer, runs in theirs.items():
        print(name, peer, *studies.figures(studies.wins(ours, runs)), flush=True)
if not (arguments.quick or arguments.peers):
    report.publish("tuning", studies.table())

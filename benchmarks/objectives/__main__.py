"""Runs the reported half of the problems with several objectives, and publishes the table."""

import argparse

from benchmarks import report
from benchmarks.objectives import studies
from benchmarks.objectives.problems import REPORTED, TUNING

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", choices=studies.MARKS, action="append")
    parser.add_argument("--solver", choices=studies.SOLVERS, action="append")
    parser.add_argument("--seeds", type=int, default=studies.SEEDS)
    parser.add_argument("--tuning", action="store_true", help="run the tuning half instead")
    arguments = parser.parse_args()
    for study in arguments.study or studies.MARKS:
        for key in studies.keys(TUNING if arguments.tuning else REPORTED, arguments.seeds):
            for solver in (studies.OURS, *studies.PEERS[study]):
                is_slow = study == "long" or solver == "`GPSampler`"
                if solver in (arguments.solver or [solver]) and (key.endswith(" 0") or not is_slow):
                    studies.kept(study, solver).get(key)
    report.publish("objectives", studies.table())

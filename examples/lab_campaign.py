"""A campaign of experiments, one batch at a time, through a spreadsheet.

Run it, fill in the column `yield` of the file that it names, and run it again. Write `failed` for
an experiment that did not work, and correct any setting that you could not keep to. It never
changes a file that you have filled in.
"""

import csv
import sys
from pathlib import Path

import gcmc_opt
from gcmc_opt import Choice, Integer, Real, Tuner

SPACE = {
    "temperature": Real(20, 90),
    "minutes": Integer(10, 120, step=5),
    "catalyst": Real(0.01, 1, log=True),
    "solvent": Choice(["water", "ethanol", "DMSO"]),
}
BATCH = 4

state = Path("campaign/tuner.npz")
state.parent.mkdir(exist_ok=True)
tuner = gcmc_opt.load(state) if state.exists() else Tuner(SPACE, maximize=True, seed=0)


def sheet() -> Path:
    return state.with_name(f"batch-{tuner.result.iterations + 1}.csv")


if (filled := sheet()).exists():
    tuner.tell(filled, "yield")
    if blank := [row["trial"] for row in tuner.pending]:
        sys.exit(f"{filled} has no yield for the trials {blank}. Fill them in, and run this again.")
    result = tuner.result
    print(f"The best of {result.evaluations}: a yield of {result.fbest} at {result.xbest}")

tuner.ask(BATCH - len(tuner.pending))
tuner.save(state)
with open(sheet(), "w", newline="") as file:
    writer = csv.DictWriter(file, ["trial", *SPACE, "yield"])
    writer.writeheader()
    writer.writerows(tuner.pending)
print(f"Fill in the yields of {sheet()}, and run this again.")

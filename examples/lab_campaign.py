"""A campaign of experiments, one batch at a time, through a spreadsheet.

Run it, fill in the column `yield` of campaign/batch.csv, and run it again. Write `failed` for an
experiment that did not work, and correct any setting that you could not keep to. A row that you
leave blank stays in the file.
"""

import csv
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

folder = Path("campaign")
state, sheet = folder / "tuner.npz", folder / "batch.csv"

if state.exists():
    tuner = gcmc_opt.load(state)
    if sheet.exists():
        tuner.tell(sheet, "yield")
        sheet.replace(folder / f"batch-{tuner.result.iterations}.csv")  # with any notes in it
else:
    folder.mkdir(exist_ok=True)
    tuner = Tuner(SPACE, maximize=True, seed=0)

tuner.ask(BATCH - len(tuner.pending))
tuner.save(state)
with open(sheet, "w", newline="") as file:
    writer = csv.DictWriter(file, ["trial", *SPACE, "yield"])
    writer.writeheader()
    writer.writerows(tuner.pending)

if tuner.result.xbest:
    print(
        f"The best of {len(tuner.trials)}: a yield of {tuner.result.fbest} at {tuner.result.xbest}"
    )
print(f"Fill in the yields of {sheet}, and run this again.")

"""Returns on open-loop gaits against the stock class, and what each change of physics costs.

The gaits are drawn at random, and none was used to tune the simulator. About five minutes.
The robot is not randomised. The tuned physics' worst gait is a fast pace, during which a link jams
on the chassis in Bullet. Rows for physics that no id uses are printed, and not published.
"""

import numpy as np

from benchmarks import report, store
from benchmarks.control.minitaur_stock import (
    FOOTFALLS,
    PHYSICS,
    REFERENCE,
    STOCK,
    TUNED,
    gait,
    play,
)

NAME = "minitaur_fidelity"
NUDGED = "stock class, actions nudged by 1e-6"
MOVING = 1.0  # below this return a gait treads on the spot, and a ratio says nothing


def draw_gaits(count=15):
    rng = np.random.default_rng(2018)
    return [
        (
            list(FOOTFALLS)[i % len(FOOTFALLS)],
            *rng.uniform((1.5, 0.2, 0.2), (4, 0.6, 0.5)).round(2).tolist(),
            float(rng.choice((0.25, -0.25))),
        )
        for i in range(count)
    ]


def episodes(name):
    env, nudge = PHYSICS[STOCK if name == NUDGED else name](), 1e-6 * (name == NUDGED)
    return [play(env, gait(*settings) + nudge) for settings in draw_gaits()]


def kept() -> store.Store:
    return store.named(NAME, episodes)


def measure(names):
    return {name: kept().get(name) for name in names}


def main():
    names = [STOCK, NUDGED, *list(PHYSICS)[1:]]
    results = measure(names)

    returns = {name: np.array(results[name])[:, 0] for name in names}
    moving = np.abs(returns[STOCK]) > MOVING
    rows = []
    for name in names[1:]:
        errors = np.abs(returns[name] - returns[STOCK])
        shares = errors[moving] / np.abs(returns[STOCK][moving])
        within = f"{np.sum(shares <= 0.1)} of {len(shares)}"
        spread = [f"{np.median(shares):.1%}", f"{shares.max():.1%}"]
        rows.append([name, *spread, within, f"{errors[~moving].max():.2f}"])
    header = ["physics", "median error", "worst", "within 10%", "worst on the spot"]
    shown = [row for row in rows if row[0] in (NUDGED, REFERENCE, TUNED)]
    print(report.table(header, [row for row in rows if row not in shown]), end="\n\n")
    report.publish(NAME, report.table(header, shown))


if __name__ == "__main__":
    main()

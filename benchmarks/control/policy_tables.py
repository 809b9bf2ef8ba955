"""The tables and the picture of the protocol's runs."""

import numpy as np

from benchmarks import report
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.statistics import iqm
from gcmc_opt.comparison.summary import results

FOLDER = report.RESULTS / "comparison"
RESAMPLES = 20_000


def scores(plan: Plan, label: str) -> np.ndarray:
    return np.array([run["score"] for run in results(plan, label) if "score" in run])


def ratio(plan: Plan, ours: str, theirs: str) -> tuple[float, float, float]:
    """Of the interquartile means, with its 95% interval. The two sides are resampled apart."""
    rng, sides = np.random.default_rng(0), (scores(plan, ours), scores(plan, theirs))
    above, below = (iqm(rng.choice(side, (RESAMPLES, len(side)))) for side in sides)
    low, high = np.percentile(above / below, [2.5, 97.5])
    return float(iqm(sides[0]) / iqm(sides[1])), float(low), float(high)

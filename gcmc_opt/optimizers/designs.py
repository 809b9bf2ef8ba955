"""The rows of a gradient estimate: taken apart for `ask(n)`, and put together from any parts.

An estimator's rows are m directions, then their partners if it has any, then the centre if it has
one. A draw's source is its perturbations; for `"antithetic"` only those of the first m rows.
"""

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt.core.draws import SAMPLES, Draw
from gcmc_opt.core.stopping import median
from gcmc_opt.estimators import gradients

CENTRE = "centre"


def perturbations(
    rng: np.random.Generator, n: int, d: int, sampler: str, estimator: str
) -> tuple[int, Array]:
    """As many directions as fit into n rows, and those rows. One that is left over is zero."""
    m = _directions(n, estimator)
    rows = gradients.perturbations(rng, m, d, sampler, estimator) if m else np.empty((0, d))
    return m, rows if len(rows) == n else np.concatenate([rows, np.zeros((n - len(rows), d))])


def split(draw: Draw, estimator: str) -> list[Draw]:
    """A draw for the centre, and one for each direction with its partner."""
    members, centres = _layout(estimator)
    m = _directions(len(draw.rows), estimator)
    parts = [Draw(CENTRE, draw.rows[-1:].copy())] * centres
    for i in range(m):
        index = slice(i, members * m, m)
        parts.append(Draw(SAMPLES, draw.rows[index].copy(), draw.made_from[index].copy()))
    return parts


def gather(draws: list[Draw], estimator: str) -> tuple[Array, Array]:
    """The perturbations and the costs of these draws, as `gradients.combine` takes them."""
    members, centres = _layout(estimator)
    kept = 1 if estimator == "antithetic" else members
    rows, costs, at_centre = [], [], []
    for draw in draws:
        m = 0
        if draw.kind == SAMPLES:
            m = _directions(len(draw.rows), estimator) or 1  # a part has no centre
            rows.append(draw.made_from[: kept * m].reshape(kept, m, -1))
            costs.append(draw.costs[: members * m].reshape(members, m))
        if draw.kind in (SAMPLES, CENTRE):
            at_centre += list(draw.costs[members * m :])
    whole = rows[0] if len(rows) == 1 else np.concatenate(rows, axis=1)
    values = np.concatenate(costs, axis=1).ravel()
    if centres:  # it is only a baseline, so where it has not come back the median will do
        values = np.append(values, at_centre[-1] if at_centre else median(values))
    return whole.reshape(-1, whole.shape[-1]), values


def _layout(estimator: str) -> tuple[int, int]:
    """The rows for each direction, and for the centre."""
    centres = gradients.evaluations(0, estimator)
    return gradients.evaluations(1, estimator) - centres, centres


def _directions(n: int, estimator: str) -> int:
    members, centres = _layout(estimator)
    return max(0, n - centres) // members

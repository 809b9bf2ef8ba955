"""Find the 5 columns among 60 that explain a target, by searching bit masks."""

import numpy as np

from gcmc_opt import BernoulliES

rng = np.random.default_rng(0)
X = rng.standard_normal((200, 60))
y = X[:, [3, 14, 15, 26, 53]].sum(axis=1) + rng.standard_normal(200)


def criterion(bits):
    """Least squares, with a charge of 2 log(60) for each column."""
    chosen = X[:, bits > 0]
    residual = y - chosen @ np.linalg.lstsq(chosen, y)[0]
    return len(y) * np.log(residual @ residual) + 2 * np.log(60) * bits.sum()


opt = BernoulliES(np.full(60, 0.2), max_evaluations=1000, seed=0)
while not opt.stop():
    masks = opt.ask()
    opt.tell(masks, [criterion(bits) for bits in masks])

print(f"columns {np.flatnonzero(opt.result.xbest)}, at evaluation {opt.result.evals_best}")

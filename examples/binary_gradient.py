"""Compare the estimators of a gradient through random bits with the exact answer."""

import numpy as np

from gcmc_opt.estimators import bernoulli_gradient

p = np.array([0.2, 0.5, 0.7])


def f(b):
    return b[0] * b[1] - b[2]


exact = np.array([p[1], p[0], -1]) * p * (1 - p)  # in the logits
print(f"{'exact':<16}{exact.round(3)}")
rng = np.random.default_rng(0)
for estimator in ("loorf", "arm", "disarm", "arms-dirichlet", "arms-gaussian"):
    found = np.array([bernoulli_gradient(f, p, 4, estimator, seed=rng) for _ in range(2000)])
    print(f"{estimator:<16}{found.mean(axis=0).round(3)}  variance {found.var(axis=0).sum():.4f}")

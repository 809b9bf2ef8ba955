"""The error of random Fourier features by sampler, beside scikit-learn's RBFSampler.

The kernel is that of 200 of scikit-learn's digits, with their median distance as its lengthscale.
`iid` is ahead of RBFSampler without any coupling, because it has a sine and a cosine for each
frequency in place of random phases.
"""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.kernel_approximation import RBFSampler
from sklearn.metrics.pairwise import euclidean_distances, rbf_kernel

from benchmarks import report
from gcmc_opt import sample
from gcmc_opt.estimators import fourier_features

SAMPLERS = ("iid", "orthogonal")
WIDTHS = (32, 128)  # features for each point
SEEDS = range(50)


def main():
    X = load_digits().data[:200]
    lengthscale = np.median(euclidean_distances(X)[np.triu_indices(len(X), 1)])
    gamma = 1 / (2 * lengthscale**2)
    kernel = rbf_kernel(X, gamma=gamma)

    def error(name, width, seed):
        if name in SAMPLERS:
            Z = fourier_features(X, sample(width // 2, X.shape[1], name, seed=seed), lengthscale)
        else:
            Z = RBFSampler(gamma=gamma, n_components=width, random_state=seed).fit_transform(X)
        return 1e4 * np.mean((Z @ Z.T - kernel) ** 2)

    rows = [
        [f"`{name}`", *(report.interval([error(name, w, s) for s in SEEDS], ".2f") for w in WIDTHS)]
        for name in ("RBFSampler", *SAMPLERS)
    ]
    header = ["squared error × 10,000", *(f"{width:,} features" for width in WIDTHS)]
    report.publish("fourier_features", report.table(header, rows))


if __name__ == "__main__":
    main()

"""The error of `expectation` under each scheme, and how often its 95% interval covers."""

import numpy as np
from scipy import stats

from benchmarks import report
from gcmc_opt.estimators import expectation

D, N, RUNS = 8, 512, 1000
SCHEMES = [
    *((s, p) for s in ("iid", "orthogonal") for p in (None, "antithetic", "inverse-length")),
    ("halton", None),
    ("sobol", None),
]
STRIKE = 0.5
# Of x ~ N(0, I), through s = Σx / sqrt(d) ~ N(0, 1) or through the length, with exact means.
EXACT = {
    "exp(s/2)": np.exp(1 / 8),
    "cos s": np.exp(-1 / 2),
    f"max(s - {STRIKE}, 0)": stats.norm.pdf(STRIKE) - STRIKE * stats.norm.sf(STRIKE),
    "‖x‖": stats.chi(D).mean(),
}


def integrands(x):
    s = x.sum(axis=1) / D**0.5
    return np.column_stack(
        [np.exp(s / 2), np.cos(s), np.maximum(s - STRIKE, 0), np.linalg.norm(x, axis=1)]
    )


def measure(scheme, rng):
    """The mean squared error and the coverage, for each integrand."""
    exact = np.array(list(EXACT.values()))
    estimates = [
        expectation(integrands, np.zeros(D), 1, N, *scheme, vectorized=True, seed=rng)
        for _ in range(RUNS)
    ]
    low, high = np.array([estimate.interval() for estimate in estimates]).swapaxes(0, 1)
    errors = np.array([estimate.value for estimate in estimates]) - exact
    return (errors**2).mean(axis=0), ((low < exact) & (exact < high)).mean(axis=0)


def main():
    rng = np.random.default_rng(0)
    results = [measure(scheme, rng) for scheme in SCHEMES]
    errors, covered = np.swapaxes(results, 0, 1)
    rows = [
        [", ".join(f"`{name}`" for name in scheme if name), *(f"{r:#.2g}" for r in ratios)]
        for scheme, ratios in zip(SCHEMES[1:], errors[1:] / errors[0], strict=True)
    ]
    report.publish(
        "expectations",
        f"{report.table(['scheme', *EXACT], rows)}\n\nThe 95% intervals held the true value "
        f"in {covered.min():.0%} to {covered.max():.0%} of the runs.",
    )


if __name__ == "__main__":
    main()

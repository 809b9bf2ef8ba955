"""The variance of each binary estimator on f(b) = (b - 0.499)², over p."""

import numpy as np
from matplotlib.figure import Figure

from benchmarks import report
from gcmc_opt.estimators import binary

DRAWS = 100_000
GRID = np.arange(1, 50) / 50
SIZES = (4, 8)
STYLES = ("k-", "C1:", "C1--", "C0-", "C2-.")


def variance(rng, p, n, estimator):
    bits, scores = binary.draw_bits(rng, np.full((DRAWS, 1), p), n, estimator)
    return binary.combine(scores, (bits[..., 0] - 0.499) ** 2).var()


def main():
    rng = np.random.default_rng(0)
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for n, axes in zip(SIZES, figure.subplots(1, 2), strict=True):
        for estimator, style in zip(binary.ESTIMATORS, STYLES, strict=True):
            curve = 1e9 * np.array([variance(rng, p, n, estimator) for p in GRID])
            axes.plot(GRID, curve, style, label=estimator)
        axes.set(title=f"{n} evaluations", xlabel="p", ylabel="variance × 10⁹", xlim=(0, 1))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(report.IMAGES / "binary-toy.png")


if __name__ == "__main__":
    main()

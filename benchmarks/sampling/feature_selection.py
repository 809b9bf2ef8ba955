"""BernoulliES beside simple searches, choosing columns for a linear classifier.

The columns are the 30 of scikit-learn's breast cancer data and 70 shuffled copies, the decoys. A
search minimises the BIC of a least-squares classifier on half of the rows, and the other half gives
the accuracy. Every search starts from p = 0.2, with defaults that were chosen on synthetic
problems. The excess is over the best BIC that any search found on the same split.
"""

from functools import partial

import numpy as np
from sklearn.datasets import load_breast_cancer

from benchmarks import report
from gcmc_opt import BernoulliES
from gcmc_opt.estimators.binary import ESTIMATORS

SEEDS = range(100, 120)
BUDGETS = (400, 2000)
REAL, DECOYS = 30, 70
P0 = np.full(REAL + DECOYS, 0.2)


class Problem:
    """The breast cancer data with shuffled columns added, split in two. It records each BIC."""

    def __init__(self, rng):
        X, y = load_breast_cancer(return_X_y=True)
        X = np.hstack([X, rng.permuted(X[:, rng.integers(REAL, size=DECOYS)], axis=0)])
        train, test = np.array_split(rng.permutation(len(y)), 2)
        X, self.offset = (X - X[train].mean(axis=0)) / X[train].std(axis=0), y[train].mean()
        target = y[train] - self.offset
        self.gram, self.moments = X[train].T @ X[train], target @ X[train]
        self.total, self.size, self.test = target @ target, len(train), (X[test], y[test])
        self.values, self.best = [], None

    def fit(self, mask):
        return np.linalg.solve(self.gram[mask][:, mask], self.moments[mask])

    def __call__(self, bits):
        mask = bits > 0
        left = 1 - self.fit(mask) @ self.moments[mask] / self.total
        value = self.size * np.log(left) + mask.sum() * np.log(self.size)
        if not self.values or value < self.values[-1]:
            self.best = mask
        self.values.append(min([value, *self.values[-1:]]))
        return value

    def accuracy(self):
        X, y = self.test
        return np.mean((X[:, self.best] @ self.fit(self.best) + self.offset > 0.5) == y)


def bernoulli_es(f, rng, estimator):
    opt = BernoulliES(P0, estimator=estimator, seed=rng)
    while len(f.values) < BUDGETS[-1]:
        X = opt.ask()
        opt.tell(X, [f(x) for x in X])


def random_search(f, rng):
    for _ in range(BUDGETS[-1]):
        f(rng.random(len(P0)) < P0)


def hill_climber(f, rng):
    """The (1+1) evolutionary algorithm, which spends no evaluation on an unchanged vector."""
    f(rng.random(len(P0)) < P0)
    while len(f.values) < BUDGETS[-1]:
        if (flips := rng.random(len(P0)) < 1 / len(P0)).any():
            f(f.best ^ flips)


SEARCHES = {
    **{f"`BernoulliES`, `{name}`": partial(bernoulli_es, estimator=name) for name in ESTIMATORS},
    "(1+1) evolutionary algorithm": hill_climber,
    "random search": random_search,
}
SHOWN = ("`BernoulliES`, `arms-dirichlet`", "(1+1) evolutionary algorithm", "random search")


def run(search, seed):
    rng = np.random.default_rng(seed)
    problem = Problem(rng)
    search(problem, rng)
    found = [problem.values[budget - 1] for budget in BUDGETS]
    return [*found, problem.best[REAL:].sum(), 100 * problem.accuracy()]


def table(runs, names):
    """The table of these searches, from the columns that `main` stores for each."""
    least = np.min([columns[len(BUDGETS) - 1] for columns in runs.values()], axis=0)
    rows = []
    for name in names:
        *found, _, accuracy = np.array(runs[name])
        cells = [*(values - least for values in found), accuracy]
        rows.append([name, *(report.interval(cell, ".1f") for cell in cells)])
    header = ["search", *(f"excess BIC after {n:,}" for n in BUDGETS), "test accuracy, %"]
    return report.table(header, rows)


def main():
    runs = {
        name: np.transpose([run(search, seed) for seed in SEEDS]).round(2).tolist()
        for name, search in SEARCHES.items()
    }
    report.save("feature_selection", runs)
    print(table(runs, SEARCHES), end="\n\n")
    report.publish("feature_selection", table(runs, SHOWN))


if __name__ == "__main__":
    main()

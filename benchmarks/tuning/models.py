"""scikit-learn's models on the data that it ships: the loss on a held-out part, by settings."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array

ROWS = 300  # of a data set, half for training; so a trial takes milliseconds
GAMMA = (1e-5, 10)
_SVC = {"C": (1e-2, 1e4), "gamma": GAMMA}
_GUARDS = {"random_state": 0, "max_iter": 3000}

# The model, its fixed settings, and the ranges of the others, which are on a log scale.
SETTINGS: dict[str, tuple[str, dict[str, Any], dict[str, tuple[float, float]]]] = {
    "svc": ("svm.SVC", _GUARDS, _SVC),
    "svr": ("svm.SVR", {"max_iter": 3000}, _SVC | {"epsilon": (1e-3, 2)}),
    "ridge": (
        "kernel_ridge.KernelRidge",
        {"kernel": "poly"},
        {"alpha": (1e-6, 1e3), "gamma": GAMMA, "coef0": (1e-2, 10)},
    ),
}


def objective(name: str, data: str) -> tuple[Callable[[Array], float], int]:
    """The loss as a function on the unit cube, and that cube's dimension."""
    from sklearn import datasets, preprocessing

    path, fixed, ranges = SETTINGS[name]
    module, _, kind = path.partition(".")
    model = getattr(importlib.import_module(f"sklearn.{module}"), kind)
    X, y = getattr(datasets, "load_" + data.replace("cancer", "breast_cancer"))(return_X_y=True)
    y = (y - y.mean()) / y.std() if data == "diabetes" else 2.0 * (y % 2) - 1
    train, test = np.array_split(np.random.default_rng(0).permutation(len(y))[:ROWS], 2)
    X = preprocessing.StandardScaler().fit(X[train]).transform(X)

    def f(u: Array) -> float:
        given = {
            key: min(high, float(low * (high / low) ** share))
            for (key, (low, high)), share in zip(ranges.items(), u, strict=True)
        }
        try:
            fitted = model(**fixed, **given).fit(X[train], y[train])
        except ValueError:  # as when the coefficients overflow
            return np.inf
        if data == "diabetes":
            return float(np.mean((fitted.predict(X[test]) - y[test]) ** 2))
        return float(np.logaddexp(0, -y[test] * fitted.decision_function(X[test])).mean())

    return f, len(ranges)

"""scikit-learn's models on the data that it ships: the loss on a held-out part, by settings."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gcmc_opt._support.checks import Array

ROWS = 300  # of a data set, half for training; so a trial takes milliseconds
SCALERS = ("StandardScaler", "MinMaxScaler", "RobustScaler", "MaxAbsScaler")
C, GAMMA = (1e-2, 1e4), (1e-5, 10)
_SVC = {"C": C, "gamma": GAMMA}
_SVR = _SVC | {"epsilon": (1e-3, 2)}
_RIDGE = {"alpha": (1e-6, 1e3), "gamma": GAMMA}
_POLY = {"coef0": (1e-2, 10), "degree": [2, 3, 4]}

# A pair is a range on a log scale, of whole numbers if both ends are; a list is a choice.
SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "svc": ("svm.SVC", _SVC),
    "svr": ("svm.SVR", _SVR),
    "ridge": ("kernel_ridge.KernelRidge", _RIDGE | {"coef0": (1e-2, 10), "kernel": ["poly"]}),
    "svc-kernels": ("svm.SVC", _SVC | _POLY | {"kernel": ["rbf", "poly", "sigmoid"]}),
    "svr-kernels": ("svm.SVR", _SVR | _POLY | {"kernel": ["rbf", "poly", "sigmoid"]}),
    "ridge-kernels": (
        "kernel_ridge.KernelRidge",
        _RIDGE | _POLY | {"kernel": ["rbf", "poly", "laplacian", "sigmoid"]},
    ),
    "sgd": (
        "linear_model.SGDClassifier",
        {"alpha": (1e-7, 1.0), "eta0": (1e-4, 10), "l1_ratio": (1e-3, 1.0)}
        | {"loss": ["hinge", "log_loss", "modified_huber"], "penalty": ["l2", "l1", "elasticnet"]}
        | {"learning_rate": ["constant", "invscaling", "optimal"], "max_iter": [8]},
    ),
    "tree": (
        "tree.DecisionTreeRegressor",
        {"min_samples_leaf": (0.005, 0.4), "ccp_alpha": (1e-5, 0.3), "max_features": (0.1, 1.0)}
        | {"splitter": ["best", "random"], "criterion": ["squared_error", "absolute_error"]},
    ),
    "neighbours": (
        "neighbors.KNeighborsRegressor",
        {"n_neighbors": (1, 100), "p": (1.0, 8), "weights": ["uniform", "distance"]},
    ),
}


def objective(
    name: str, data: str
) -> tuple[Callable[[Array, Sequence[int]], float], int, tuple[int, ...]]:
    import importlib

    from sklearn import datasets, preprocessing

    path, settings = SETTINGS[name]
    module, _, kind = path.partition(".")
    model = getattr(importlib.import_module(f"sklearn.{module}"), kind)
    X, y = getattr(datasets, "load_" + data.replace("cancer", "breast_cancer"))(return_X_y=True)
    y = (y - y.mean()) / y.std() if data == "diabetes" else 2.0 * (y % 2) - 1
    train, test = np.array_split(np.random.default_rng(0).permutation(len(y))[:ROWS], 2)
    scaled = [getattr(preprocessing, each)().fit(X[train]).transform(X) for each in SCALERS]
    ranges = {key: value for key, value in settings.items() if isinstance(value, tuple)}
    lists = {key: value for key, value in settings.items() if key not in ranges}
    fixed = {key: lists.pop(key)[0] for key in list(lists) if len(lists[key]) == 1}
    guards = {"random_state": 0, "max_iter": 3000}
    fixed = {key: value for key, value in guards.items() if key in model().get_params()} | fixed

    def f(u: Array, choices: Sequence[int]) -> float:
        given = {key: values[i] for (key, values), i in zip(lists.items(), choices, strict=False)}
        for (key, (low, high)), share in zip(ranges.items(), u, strict=True):
            value = min(high, float(low * (high / low) ** share))
            given[key] = round(value) if isinstance(low * high, int) else value
        inputs = scaled[choices[-1] if lists else 0]
        try:
            fitted = model(**fixed, **given).fit(inputs[train], y[train])
        except ValueError:  # as when the coefficients overflow
            return np.inf
        if data == "diabetes":
            return float(np.mean((fitted.predict(inputs[test]) - y[test]) ** 2))
        return float(np.logaddexp(0, -y[test] * fitted.decision_function(inputs[test])).mean())

    return f, len(ranges), (*map(len, lists.values()), len(SCALERS)) if lists else ()

"""scikit-learn's models and pipelines, on the data that it ships.

Each trains on a hundred rows or so and is judged on others, so a trial takes milliseconds.
"""

import functools
from typing import Any

import numpy as np
from sklearn import (
    cluster,
    datasets,
    decomposition,
    discriminant_analysis,
    feature_selection,
    gaussian_process,
    kernel_approximation,
    linear_model,
    metrics,
    mixture,
    naive_bayes,
    neighbors,
    neural_network,
    preprocessing,
    svm,
    tree,
)

from benchmarks.tuning.choices.spaces import Log, Point, Problem, Range

TRAIN, TEST = 120, 300  # the most rows of each part; a third of a small data set is for training
SCALERS = {
    "none": preprocessing.FunctionTransformer,
    "standard": preprocessing.StandardScaler,
    "minmax": preprocessing.MinMaxScaler,
    "robust": preprocessing.RobustScaler,
}
C, GAMMA = Log(1e-3, 1e3), Log(1e-5, 10.0)
KERNELS = {
    "linear": {},
    "rbf": {"gamma": GAMMA},
    "poly": {"gamma": GAMMA, "degree": Range(2, 4), "coef0": Range(0.0, 3.0)},
}
NEIGHBOURS = {"n_neighbors": Log(1, 40), "weights": ["uniform", "distance"]}
TREE = {"max_depth": Range(1, 12), "min_samples_leaf": Log(1, 30)}


@functools.cache
def _targets(data: str) -> tuple[Any, Any, Any, Any]:
    X, y = getattr(datasets, "load_" + data.replace("cancer", "breast_cancer"))(return_X_y=True)
    y = (y - y.mean()) / y.std() if data == "diabetes" else y
    rows, n = np.random.default_rng(0).permutation(len(y)), min(TRAIN, len(y) // 3)
    return X[rows[:n]], X[rows[n : n + TEST]], y[rows[:n]], y[rows[n : n + TEST]]


@functools.cache
def parts(
    data: str, scaler: str, features: str = "all", count: int = 0, whiten: bool = False
) -> tuple[Any, Any, Any, Any]:
    """The inputs for training and for the test, after the first two steps; and their targets."""
    if features == "all":
        (X, T, y, t), step = _targets(data), SCALERS[scaler]()
    else:
        X, T, y, t = parts(data, scaler)
        score = getattr(feature_selection, "f_regression" if data == "diabetes" else "f_classif")
        pca = decomposition.PCA(count, whiten=whiten, svd_solver="full")
        step = pca if features == "pca" else feature_selection.SelectKBest(score, k=count)
    return step.fit_transform(X, y), step.transform(T), y, t


def _first_steps(data: str) -> dict[str, Any]:
    count = Range(1, min(40, _targets(data)[0].shape[1]))
    features = {"all": {}, "pca": {"components": count, "whiten": [False, True]}}
    return {"scaler": list(SCALERS), "features": features | {"best": {"kept": count}}}


def _prepared(data: str, point: Point) -> tuple[tuple[Any, ...], Point]:
    """The parts of the data for a point, and the rest of its settings."""
    rest = dict(point)
    steps = rest.pop("scaler"), rest.pop("features", "all")
    count = rest.pop("components", 0) or rest.pop("kept", 0)
    return parts(data, *steps, count, rest.pop("whiten", False)), rest


def _loss(data: str, model: Any, prepared: tuple[Any, ...]) -> float:
    """The mean squared error of a regression, or the share of wrong classes."""
    X, T, y, t = prepared
    guess = model.fit(X, y).predict(T)
    return float(np.mean((guess - t) ** 2 if data == "diabetes" else guess != t))


def classification(data: str) -> Problem:
    models = {
        "svm": functools.partial(svm.SVC, max_iter=1000),
        "neighbours": functools.partial(neighbors.KNeighborsClassifier, algorithm="brute"),
        "tree": functools.partial(tree.DecisionTreeClassifier, random_state=0),
        "discriminant": functools.partial(discriminant_analysis.LinearDiscriminantAnalysis, "lsqr"),
        "bayes": naive_bayes.GaussianNB,
    }
    branches = {
        "svm": {"C": C, "kernel": KERNELS},
        "neighbours": NEIGHBOURS,
        "tree": TREE,
        "discriminant": {"shrinkage": Range(0.0, 1.0)},
        "bayes": {"var_smoothing": Log(1e-10, 1.0)},
    }
    return _pipeline(data, models, branches)


def regression(data: str) -> Problem:
    models = {
        "svm": functools.partial(svm.SVR, max_iter=1000),
        "neighbours": functools.partial(neighbors.KNeighborsRegressor, algorithm="brute"),
        "tree": functools.partial(tree.DecisionTreeRegressor, random_state=0),
        "net": functools.partial(linear_model.ElasticNet, max_iter=200),
    }
    branches = {
        "svm": {"C": C, "epsilon": Log(1e-2, 2.0), "kernel": KERNELS},
        "neighbours": NEIGHBOURS,
        "tree": TREE,
        "net": {"alpha": Log(1e-5, 10.0), "l1_ratio": Range(0.0, 1.0)},
    }
    return _pipeline(data, models, branches)


def _pipeline(data: str, models: dict[str, Any], branches: dict[str, Any]) -> Problem:
    def f(point: Point) -> float:
        prepared, settings = _prepared(data, point)
        return _loss(data, models[settings.pop("model")](**settings), prepared)

    return Problem(_first_steps(data) | {"model": branches}, f)


def clustering(data: str) -> Problem:
    """One less the adjusted Rand index of the clusters against the classes."""
    once = {"n_init": 1, "max_iter": 10, "random_state": 0}
    models = {
        "means": functools.partial(cluster.KMeans, init="random", **once),
        "merging": cluster.AgglomerativeClustering,
        "density": functools.partial(cluster.DBSCAN, algorithm="brute"),
    }
    branches = {
        "means": {"n_clusters": Range(2, 30)},
        "merging": {"n_clusters": Range(2, 30), "linkage": ["ward", "average", "complete"]},
        "density": {"eps": Log(0.1, 50.0), "min_samples": Range(1, 10)},
    }

    def f(point: Point) -> float:
        (X, _, y, _), settings = _prepared(data, point)
        found = models[settings.pop("model")](**settings).fit_predict(X)
        return 1 - metrics.adjusted_rand_score(y, found)

    return Problem(_first_steps(data) | {"model": branches}, f)


def novelty(data: str) -> Problem:
    """Trained on the even classes; the chance that a row of an odd one seems the more usual."""
    models = {
        "svm": functools.partial(svm.OneClassSVM, max_iter=1000),
        "factor": functools.partial(neighbors.LocalOutlierFactor, novelty=True, algorithm="brute"),
        "mixture": functools.partial(
            mixture.GaussianMixture, max_iter=3, init_params="random_from_data", random_state=0
        ),
    }
    branches = {
        "svm": {"nu": Range(0.01, 0.99), "gamma": GAMMA},
        "factor": {"n_neighbors": Log(1, 40), "metric": ["euclidean", "manhattan", "cosine"]},
        "mixture": {"n_components": Range(1, 8), "reg_covar": Log(1e-6, 100.0)}
        | {"covariance_type": ["tied", "diag", "spherical"]},
    }

    def f(point: Point) -> float:
        (X, T, y, t), settings = _prepared(data, point)
        usual = models[settings.pop("model")](**settings).fit(X[y % 2 == 0]).score_samples(T)
        return float(np.mean(1 + np.sign(usual[t % 2 == 1, None] - usual[t % 2 == 0])) / 2)

    return Problem(_first_steps(data) | {"model": branches}, f)


def network(data: str) -> Problem:
    """The cross-entropy of a small neural network after six epochs."""
    space = {"scaler": list(SCALERS), "activation": ["identity", "logistic", "tanh", "relu"]}
    space |= {"solver": ["sgd", "adam"], "hidden_layer_sizes": Log(2, 64)}
    space |= {"alpha": Log(1e-6, 10.0), "learning_rate_init": Log(1e-4, 3.0)}

    def f(point: Point) -> float:
        (X, T, y, t), settings = _prepared(data, point)
        model = neural_network.MLPClassifier(max_iter=6, shuffle=False, random_state=0, **settings)
        chances = model.fit(X, y).predict_proba(T)[np.arange(len(t)), t]
        return float(-np.log(chances + 1e-15).mean())

    return Problem(space, f)


def process(data: str) -> Problem:
    """The negative log-likelihood of held-out rows under a Gaussian process."""
    kernels = gaussian_process.kernels
    shapes = {"rbf": kernels.RBF, "quadratic": kernels.RationalQuadratic}
    shapes |= {f"matern {nu}": functools.partial(kernels.Matern, nu=nu) for nu in (0.5, 1.5)}
    space = {"scaler": list(SCALERS), "kernel": list(shapes), "length": Log(1e-2, 1e2)}
    space |= {"signal": Log(1e-2, 1e2), "noise": Log(1e-4, 10.0)}

    def f(p: Point) -> float:
        X, T, y, t = parts(data, p["scaler"])
        kernel = p["signal"] * shapes[p["kernel"]](p["length"])
        model = gaussian_process.GaussianProcessRegressor(kernel, alpha=p["noise"], optimizer=None)
        mean, std = model.fit(X[:80], y[:80]).predict(T[:150], return_std=True)
        variance = std**2 + p["noise"]
        return float(np.mean((mean - t[:150]) ** 2 / variance + np.log(2 * np.pi * variance)) / 2)

    return Problem(space, f)


def landmarks(data: str) -> Problem:
    """The squared error of ridge regression onto the classes, with Nyström's features."""
    space = {"scaler": list(SCALERS), "kernel": ["rbf", "laplacian", "poly", "sigmoid", "cosine"]}
    space |= {"gamma": GAMMA, "n_components": Range(5, 60), "alpha": Log(1e-6, 1e2)}

    def f(point: Point) -> float:
        (X, T, y, t), settings = _prepared(data, point)
        ridge, codes = linear_model.Ridge(settings.pop("alpha")), np.eye(y.max() + 1)
        step = kernel_approximation.Nystroem(random_state=0, **settings).fit(X)
        guess = ridge.fit(step.transform(X), codes[y]).predict(step.transform(T))
        return float(np.mean((guess - codes[t]) ** 2))

    return Problem(space, f)


def decision_tree(data: str) -> Problem:
    """The squared error of a tree's probabilities."""
    space = TREE | {"max_features": Range(0.05, 1.0), "ccp_alpha": Log(1e-5, 0.3)}
    space |= {"criterion": ["gini", "entropy"], "splitter": ["best", "random"]}
    space |= {"class_weight": [None, "balanced"]}

    def f(point: Point) -> float:
        X, T, y, t = parts(data, "none")
        chances = tree.DecisionTreeClassifier(random_state=0, **point).fit(X, y).predict_proba(T)
        return float(np.mean((chances - np.eye(y.max() + 1)[t]) ** 2))

    return Problem(space, f)

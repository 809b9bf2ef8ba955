"""Tune a support vector machine on scikit-learn's wine data. Needs scikit-learn."""

from sklearn import datasets, model_selection, pipeline, preprocessing, svm

from gcmc_opt import Choice, Integer, Real, Tuner

X, y = datasets.load_wine(return_X_y=True)
X_train, X_test, y_train, y_test = model_selection.train_test_split(X, y, random_state=0)
space = {
    "C": Real(1e-2, 1e3, log=True),
    "gamma": Real(1e-4, 10, log=True),
    "kernel": Choice(["rbf", "poly", "sigmoid"]),
    "degree": Integer(2, 4),
}


def model(point):
    return pipeline.make_pipeline(preprocessing.StandardScaler(), svm.SVC(**point))


def accuracy(point):
    return model_selection.cross_val_score(model(point), X_train, y_train).mean()


tuner = Tuner(space, maximize=True, max_evaluations=50, seed=0).optimize(accuracy)
best = tuner.result.xbest
print(f"{best}: {tuner.result.fbest:.3f} in cross-validation")
print(f"and {model(best).fit(X_train, y_train).score(X_test, y_test):.3f} on the held-out wines")
tuner.plot("tuning.png")

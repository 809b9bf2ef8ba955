import math

import numpy as np
import optuna
import pytest

from gcmc_opt.integrations.optuna import GCMCSampler
from tests.integrations.test_optuna import points, run


def new_study(storage=None, directions=("minimize", "maximize"), **options):
    sampler = GCMCSampler(seed=0, **options)
    return optuna.create_study(
        storage=storage, sampler=sampler, study_name="s", directions=directions, load_if_exists=True
    )


def line(trial):
    """The front is where y is 0.3: there both values are x. The names are like column numbers."""
    x, y = (trial.suggest_float(name, 0, 1) for name in "01")
    return x, x - 5 * (y - 0.3) ** 2


def front(study):
    return np.array(sorted(trial.values for trial in study.best_trials))


def test_a_known_front_is_covered_with_mixed_directions():
    x, gain = front(run(line, 30, new_study())).T
    assert np.median(x - gain) < 0.005
    assert np.diff([0, *x, 1]).max() < 0.2


def test_constraints_failures_and_pruned_trials():
    def objective(trial):
        values = line(trial)
        if trial.number % 9 == 4:
            raise optuna.TrialPruned
        return (math.nan, 0) if trial.number % 9 == 7 else values

    study = new_study(constraints_func=lambda trial: [trial.params["0"] - 0.5])
    x, gain = front(run(objective, 40, study)).T
    assert 0.45 < gain.max() <= x.max() <= 0.5
    assert sum(point["0"] > 0.55 for point in points(study)[-20:]) <= 4


def branches(trial):
    """Each branch has one half of the front."""
    if trial.suggest_categorical("kind", ["low", "high"]) == "low":
        return (x := trial.suggest_float("x", 0, 0.5)), x
    return (u := trial.suggest_float("u", 0.5, 1)), u - (trial.suggest_float("v", -1, 1)) ** 2


def test_the_front_may_span_branches_and_a_restart_changes_nothing():
    storage, whole = optuna.storages.InMemoryStorage(), run(branches, 36, new_study())
    for n in (1, 3, 14):
        study = run(branches, n, new_study(storage))
    assert points(study) == points(whole)[:18]
    x, gain = front(whole).T
    assert np.diff([0, *x[x - gain < 0.02], 1]).max() < 0.2


def test_what_does_not_apply_is_named():
    with pytest.warns(UserWarning, match="ignores sigma0"):
        run(line, 3, new_study(sigma0=0.1))
    with pytest.raises(ValueError, match=r"at most 6 objectives.* 7 directions"):
        run(line, 1, new_study(directions=["minimize"] * 7))

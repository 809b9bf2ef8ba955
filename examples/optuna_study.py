"""An Optuna study that goes on each time this is run. Needs the optuna extra."""

import math

import optuna

from gcmc_opt.integrations.optuna import GCMCSampler


def objective(trial: optuna.Trial) -> float:
    rate = trial.suggest_float("rate", 1e-6, 1, log=True)
    dropout = trial.suggest_float("dropout", 0, 0.9)
    layers = trial.suggest_int("layers", 1, 12)
    return (math.log10(rate) + 2.5) ** 2 + 10 * (dropout - 0.05 * layers) ** 2 + abs(layers - 4)


study = optuna.create_study(
    sampler=GCMCSampler(seed=0),
    storage="sqlite:///study.db",
    study_name="example",
    load_if_exists=True,
)
study.optimize(objective, n_trials=40)
print(f"after {len(study.trials)} trials: {study.best_value:.3g} at {study.best_params}")

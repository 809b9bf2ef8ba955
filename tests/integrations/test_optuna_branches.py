import contextlib
import json

import numpy as np
import optuna
import pytest
from hypothesis import assume, given, settings
from optuna.distributions import json_to_distribution
from optuna.search_space import intersection_search_space

from gcmc_opt import Tuner
from gcmc_opt.integrations.optuna import GCMCSampler, _journal
from gcmc_opt.integrations.optuna._space import Space
from tests.integrations.test_optuna import SAMPLES, new_study, points, run, sphere
from tests.tuning import nested


class Counting(optuna.samplers.RandomSampler):
    def __init__(self):
        super().__init__(seed=0)
        self.calls = []

    def sample_independent(self, study, trial, name, distribution):
        self.calls.append((trial.number, name))
        return super().sample_independent(study, trial, name, distribution)


def suggest(trial, space):
    for name, parameter in space.items():
        if hasattr(parameter, "branches"):
            value = trial.suggest_categorical(name, parameter.values)
            suggest(trial, parameter.branches[parameter.values.index(value)])
        else:
            trial.suggest_float(
                name, float(parameter.low), float(parameter.high), log=parameter.log
            )
    return trial.params


def three(trial):
    return nested.three(suggest(trial, nested.THREE))


def reaches(objective, trials, seed, **options):
    def stop(study, trial):
        if trial.value is not None and trial.value < 1e-3:
            study.stop()

    study = run(objective, trials, new_study(seed=seed), callbacks=[stop], **options)
    return study.best_value < 1e-3


def test_the_branch_that_is_worse_on_average_wins():
    def objective(trial):
        if trial.suggest_categorical("choice", ["a", "b"]) == "a":
            return 1 + trial.suggest_float("u", 0, 1)
        return trial.suggest_float("v", -5, 5) ** 2

    assert all(reaches(objective, 40, seed) for seed in range(10))


def test_three_branches_of_which_one_is_nested():
    assert sum(reaches(three, 90, seed) for seed in range(10)) >= 8


def test_a_branch_whose_first_trials_fail_is_still_searched():
    def objective(trial):
        if trial.suggest_categorical("choice", ["a", "b"]) == "a":
            return 1 + trial.suggest_float("u", 0, 1)
        if (v := trial.suggest_float("v", 0, 1)) < 0.8:
            raise ArithmeticError
        return (v - 0.9) ** 2

    assert all(reaches(objective, 60, seed, catch=ArithmeticError) for seed in range(3))


def often_pruned(trial, centre=2):
    if trial.suggest_categorical("m", ["a", "b"]) == "a":
        return 1 + trial.suggest_float("u", 0, 1)
    early = (trial.suggest_float("v", -5, 5) - centre) ** 2
    late = (trial.suggest_float("w", -1, 1) - 0.3) ** 2
    trial.report(early, 0)
    if early > 2:
        raise optuna.TrialPruned
    return early + late


@pytest.mark.parametrize(("centre", "seed"), [(2, 4), (2, 6), (0, 1), (0, 8)])
def test_a_branch_that_is_often_pruned_is_still_searched(centre, seed):
    assert reaches(lambda trial: often_pruned(trial, centre), 70, seed)


def test_a_trial_that_is_pruned_before_any_is_complete_does_not_lead():
    def objective(trial):
        value = 100 + trial.suggest_float("x", 0, 1)
        trial.report(value, 0)
        if trial.number < 2:
            raise optuna.TrialPruned
        return value

    study = run(objective, 4)
    assert _journal._LIVE[study].search.tuner.result.fbest > 100


def test_a_restart_changes_nothing_where_branches_are_pruned():
    storage = optuna.storages.InMemoryStorage()
    for n in (5, 6, 10):
        study = run(often_pruned, n, new_study(storage, seed=4))
    assert points(study) == points(run(often_pruned, 21, new_study(seed=4)))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(nested.spaces())
def test_the_space_that_is_found_has_the_points_of_the_objective(space):
    def distribution(entry):
        if isinstance(entry, tuple):
            return optuna.distributions.IntDistribution(*entry)
        return optuna.distributions.CategoricalDistribution(list(entry))

    def varying(params, ranges):
        return sorted((name, repr(params[name])) for name, d in ranges.items() if not d.single())

    assume(1 < nested.size(space) < 100)
    trials = []
    for point in nested.every_point(space):
        entries = nested.ranges_in_use(space, point)
        ranges = {name: distribution(entries[name]) for name in point}
        trials.append(optuna.trial.create_trial(params=point, distributions=ranges, value=0))
    found = Space.of(intersection_search_space(trials), trials)
    named = Tuner(found.parameters)._space
    listed = [named.point(named.cube.numbers(row)) for row in named.cube.points()]
    assert sorted(varying(found.params(p), found.distributions(p)) for p in listed) == sorted(
        varying(trial.params, trial.distributions) for trial in trials
    )


def layers(trial):
    n = trial.suggest_int("layers", 1, 3)
    return 3 - n + sum((trial.suggest_float(f"width {i}", 0, 1) - 0.3) ** 2 for i in range(n))


def one_name_with_two_ranges(trial):
    slow = trial.suggest_categorical("rule", ["slow", "fast"]) == "slow"
    rate = trial.suggest_float("rate", *((1e-5, 1e-2) if slow else (1e-1, 10)), log=True)
    return slow + np.log10(rate / 2) ** 2


def choices_first(trial):
    a, b = (trial.suggest_categorical(name, [False, True]) for name in "ab")
    x = trial.suggest_float("x", -1, 1) if a else 0.5
    return x**2 + (trial.suggest_float("y", -1, 1) if b else 0.5) ** 2


@pytest.mark.parametrize("objective", [layers, one_name_with_two_ranges, choices_first])
def test_the_tuner_soon_gives_every_parameter(objective):
    study = run(objective, 50, new_study(independent_sampler=(counting := Counting())))
    assert max(counting.calls)[0] < 25
    assert study.best_value < 1e-3


def test_what_no_choice_explains_goes_to_the_independent_sampler():
    def objective(trial):
        x = trial.suggest_float("x", 0.1, 1)
        trial.suggest_categorical("c", [0, 1])
        return (x - 0.7) ** 2 + trial.suggest_float("y", 0, x) / 100

    study = run(objective, 30, new_study(independent_sampler=(counting := Counting())))
    assert counting.calls[-10:] == [(number, "y") for number in range(20, 30)]
    assert study.best_params["x"] == pytest.approx(0.7, abs=0.1)


def test_a_restart_changes_nothing_while_branches_appear(tmp_path):
    for n in (1, 2, 4, 9):
        study = run(three, n, new_study(f"sqlite:///{tmp_path / 'study.db'}"))
    assert points(study) == points(run(three, 16))


def test_a_stored_study_with_branches_goes_on_with_its_search():
    sample, study = json.loads((SAMPLES / "optuna-study-branches-v4.json").read_text()), new_study()
    for fields in sample["trials"]:
        ranges = {name: json_to_distribution(d) for name, d in fields.pop("ranges").items()}
        study.add_trial(optuna.trial.create_trial(distributions=ranges, **fields))
    for key, value in sample["system_attrs"].items():
        study._storage.set_study_system_attr(study._study_id, key, value)
    run(three, 1, study)
    # A search that had begun anew would know the trials only as injected ones.
    assert _journal._LIVE[study].search.tuner.result.evaluations > 8


def test_workers_with_one_seed_begin_with_different_trials():
    storage = optuna.storages.InMemoryStorage()
    trials = [new_study(storage).ask() for _ in range(3)]
    assert len({sphere(trial) for trial in trials}) == 3


@pytest.mark.parametrize(
    ("low", "high", "options"),
    [
        (0, 2**63 - 1, {}),
        (-(2**63), 2**63 - 1, {"step": 3}),
        (1, 2**64, {"log": True}),
        (2**53, 2**53 + 1, {}),
    ],
)
def test_integers_that_floats_skip(low, high, options):
    def objective(trial):
        n = trial.suggest_int("seed", low, high, **options)
        assert trial.number == 0 or (low <= n <= high and (n - low) % options.get("step", 1) == 0)
        return -n / high + trial.suggest_float("x", -1, 1) ** 2

    assert run(objective, 20).best_value < -0.9


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize(
    "choices", [np.array([3, 1, 2]), np.float32([3, 1, 2]), [[3], [1], [2]], [range(3), range(1)]]
)
def test_categories_of_any_kind(choices):
    def objective(trial):
        value = trial.suggest_categorical("c", choices)
        with contextlib.suppress(TypeError):
            value = sum(value)
        return float(value) + trial.suggest_float("x", 0, 1)

    study = run(objective, 12, optuna.create_study(sampler=GCMCSampler(seed=0)))
    assert study.best_params["c"] == choices[1]

import json
import math
import pickle
import threading
from pathlib import Path

import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from gcmc_opt.integrations.optuna import GCMCSampler, _journal, _store
from gcmc_opt.integrations.optuna._space import Space
from gcmc_opt.integrations.optuna._trials import Trials
from gcmc_opt.space.named import Named

SAMPLES = Path(__file__).parents[1] / "samples"
SPHERE = dict.fromkeys("xyz", FloatDistribution(-5, 5))
MIXED = {"n": IntDistribution(0, 20), "s": FloatDistribution(0, 5, step=0.5), "x": SPHERE["x"]}

optuna.logging.set_verbosity(optuna.logging.ERROR)


def sphere(trial):
    return sum((trial.suggest_float(name, -5, 5) - 2) ** 2 for name in "xyz")


def mixed(trial):
    n, s = trial.suggest_int("n", 0, 20), trial.suggest_float("s", 0, 5, step=0.5)
    return (n - 13) ** 2 + (s - 1) ** 2 + (trial.suggest_float("x", -5, 5) - 2) ** 2


def new_study(storage=None, direction="minimize", pruner=None, seed=0, **options):
    sampler = GCMCSampler(seed=seed, **options)
    return optuna.create_study(
        storage=storage,
        sampler=sampler,
        pruner=pruner,
        study_name="study",
        direction=direction,
        load_if_exists=True,
    )


def run(objective, n, study=None, **options):
    study = study or new_study()
    study.optimize(objective, n, **options)
    return study


def stored_search(study):
    """The search as another process would find it."""
    study = optuna.load_study(study_name=study.study_name, storage=study._storage)
    space = Space.of(dict(sorted(study.trials[0].distributions.items())))
    return _journal.Journal.resume(study, _store.read(study), space, Trials.of(study)).search


def points(study):
    return [trial.params for trial in study.trials]


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_every_kind_of_numeric_parameter(direction, sign):
    def objective(trial):
        errors = [
            trial.suggest_float("float", -5, 5) - 1,
            math.log10(trial.suggest_float("log", 1e-8, 1, log=True)) + 6,
            trial.suggest_float("stepped", 0.1, 2.1, step=0.25) - 0.6,
            (trial.suggest_int("int", -9, 21, step=3) - 21) / 6,
            math.log(trial.suggest_int("log int", 1, 1000, log=True) / 4),
            trial.suggest_int("single", 3, 3) - 3,
        ]
        return sign * sum(error**2 for error in errors)

    best = run(objective, 200, new_study(direction=direction)).best_params
    expected = {"float": 1, "log": 1e-6, "stepped": 0.6, "int": 21, "log int": 4, "single": 3}
    assert best == pytest.approx(expected, rel=0.1)


@given(
    st.sampled_from(
        [
            FloatDistribution(-1, 0.3),
            FloatDistribution(1e-300, 7, log=True),
            FloatDistribution(0.1, 0.7, step=0.1),
            IntDistribution(-7, 8, step=5),
            IntDistribution(1, 10**6, log=True),
        ]
    ),
    st.floats(0, 1),
)
def test_points_map_onto_legal_values(distribution, share):
    space = Space.of({"p": distribution})
    named = Named(space.parameters)
    point = named.point(named.cube.numbers(np.array([share])))
    params = space.params(point)
    # Optuna's own check
    optuna.trial.create_trial(params=params, distributions=space.distributions(point), value=0)
    assert isinstance(params["p"], int) == isinstance(distribution, IntDistribution)
    assert space.point(params) == point


def test_categorical_and_conditional_parameters():
    def objective(trial):
        if trial.suggest_categorical("kind", ["a", "b"]) == "a":
            return sphere(trial) + 5 + trial.suggest_float("extra", 0, 1)
        return sphere(trial)

    study = run(objective, 150)
    assert study.best_params["kind"] == "b"
    assert study.best_value < 0.5


def test_a_small_grid_is_covered_before_a_point_is_repeated():
    def bowl(trial):
        return sum((trial.suggest_int(name, 0, 5) - 2) ** 2 for name in "nm")

    assert len({tuple(point.values()) for point in points(run(bowl, 40))[:36]}) == 36


def test_a_constraint_on_a_category_is_learnt():
    def objective(trial):
        return "abcd".index(trial.suggest_categorical("kind", list("abcd"))) + sphere(trial) / 50

    study = new_study(constraints_func=lambda trial: [float(trial.params["kind"] != "d") - 0.5])
    assert sum(point["kind"] == "d" for point in points(run(objective, 50, study))) >= 35


def test_a_trials_number_need_not_be_its_place_in_the_list(monkeypatch):
    study = run(sphere, 5)
    every = study._storage.get_all_trials

    def lacking_one(*args, **options):
        return [trial for trial in every(*args, **options) if trial.number != 4]

    monkeypatch.setattr(study._storage, "get_all_trials", lacking_one)
    assert run(sphere, 30, study).best_value < 0.1


def test_one_sampler_serves_two_studies_of_one_name():
    sampler = GCMCSampler(seed=0)
    for objective in (sphere, lambda trial: trial.suggest_float("other", -1, 1) ** 2):
        assert (
            run(objective, 30, optuna.create_study(sampler=sampler, study_name="a")).best_value
            < 0.1
        )


def test_values_on_a_fine_grid_are_used():
    study = run(lambda trial: abs(trial.suggest_float("x", 1000, 1001, step=1e-6) - 1000.3), 30)
    assert stored_search(study).tuner.result.evaluations == 28


def test_failed_trials_steer_the_search_away():
    def objective(trial):
        value = sphere(trial)
        if trial.params["x"] < 0:
            raise ArithmeticError
        if trial.params["y"] < 0:
            raise optuna.TrialPruned
        return math.inf if trial.params["z"] < 0 else value

    study = run(objective, 250, catch=ArithmeticError)
    assert {t.state for t in study.trials} > {TrialState.FAIL, TrialState.PRUNED}
    assert study.best_value < 1e-3


@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner])
def test_pruned_trials_are_ranked_whatever_the_unit_of_their_reports(pruner):
    def objective(trial):
        value = sphere(trial)
        for step in range(4):
            trial.report(value - 1000, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = run(objective, 200, new_study(pruner=pruner()))
    assert len(study.get_trials(states=[TrialState.PRUNED])) > 10
    assert study.best_value < 0.02


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_set_constraint_is_honoured():
    def objective(trial):
        value = sphere(trial)
        trial.set_constraint("x", trial.params["x"] - 1)
        return value

    assert run(objective, 100).best_value == pytest.approx(1, abs=0.1)


def test_constraints_func_leads_to_the_best_feasible_point():
    def limits(trial):
        return [trial.params["n"] - 9.5, 1000 * (trial.params["x"] + trial.params["s"] - 2)]

    def fragile(trial):
        value = mixed(trial)
        return math.nan if trial.number % 17 == 5 else value

    study = run(fragile, 200, new_study(constraints_func=limits))
    assert study.best_params == pytest.approx({"n": 9, "s": 0.5, "x": 1.5}, abs=0.01)
    assert study.best_trial.system_attrs["constraints"] == limits(study.best_trial)


def test_a_constraint_may_be_added_to_a_study_but_may_not_be_nan():
    study = run(sphere, 15)
    study.sampler = GCMCSampler(seed=0, constraints_func=lambda trial: [trial.params["x"] - 3])
    assert stored_search(run(sphere, 3, study)).constraints == ["0"]
    study.sampler = GCMCSampler(constraints_func=lambda trial: [math.nan])
    with pytest.raises(ValueError, match="must not return NaN"):
        run(sphere, 1, study)
    assert study.trials[-1].state == TrialState.COMPLETE


def test_an_integer_does_not_freeze_while_a_float_converges():
    study = new_study(sigma0=1e-3)
    study.enqueue_trial({"n": 10, "s": 1, "x": 2})
    assert run(mixed, 100, study).best_params["n"] == 13


def test_the_search_learns_from_enqueued_trials():
    study = run(sphere, 10, new_study(sigma0=0.02))
    study.enqueue_trial({"x": 2, "y": 2, "z": 2})
    study.enqueue_trial({"x": 5})
    run(sphere, 2, study)
    assert points(study)[11]["x"] == 5
    assert stored_search(run(sphere, 1, study)).tuner.result.fbest == 0


def test_an_enqueued_first_trial_is_the_start():
    study = new_study(sigma0=1e-3)
    study.enqueue_trial({"x": -4, "y": 1, "z": 4})
    assert points(run(sphere, 2, study))[1] == pytest.approx({"x": -4, "y": 1, "z": 4}, abs=0.1)


def test_a_study_of_another_sampler_goes_on_from_its_best():
    study = run(sphere, 20, optuna.create_study(sampler=optuna.samplers.RandomSampler(0)))
    best, study.sampler = study.best_params, GCMCSampler(seed=0, sigma0=1e-3)
    assert points(run(sphere, 1, study))[-1] == pytest.approx(best, abs=0.1)


def test_startup_trials_are_independent():
    study = new_study(n_startup_trials=5, independent_sampler=optuna.samplers.RandomSampler(1))
    random = optuna.create_study(sampler=optuna.samplers.RandomSampler(1))
    ours, theirs = points(run(sphere, 6, study)), points(run(sphere, 6, random))
    assert ours[:5] == theirs[:5]
    assert ours[5] != theirs[5]


def test_a_parameter_may_be_dropped():
    study = run(lambda trial: sphere(trial) + trial.suggest_float("w", 1, 2), 20)
    assert run(sphere, 180, study).best_value < 1e-2


def test_threads_share_the_rows():
    together = threading.Barrier(4)

    def objective(trial):
        value = sphere(trial)
        together.wait()
        return value

    study = run(objective, 200, n_jobs=4)
    assert len({tuple(point.values()) for point in points(study)[:100]}) > 90
    assert study.best_value < 1e-2


@pytest.mark.parametrize("batch", [5, 15])
def test_batches_that_finish_in_reverse(batch):
    study = new_study(popsize=7)
    for _ in range(300 // batch):
        trials = [study.ask() for _ in range(batch)]
        for trial, value in reversed([(trial, sphere(trial)) for trial in trials]):
            study.tell(trial, value)
    assert study.best_value < 0.05


def test_a_killed_trial_holds_up_nothing_and_a_late_one_still_counts():
    study = run(sphere, 3)
    sphere(late := study.ask())
    assert run(sphere, 60, study).best_value < 1e-2
    study.tell(late, -1)
    assert stored_search(run(sphere, 1, study)).tuner.result.fbest == -1


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 99)), min_size=5, max_size=25))
def test_each_finished_trial_is_told_once_in_any_order(steps):
    study, running, finished = run(sphere, 1), [], 0
    for asks, pick in steps:
        for trial in [study.ask() for _ in range(asks)]:
            running.append((trial, sphere(trial)))
        if running:
            study.tell(*running.pop(pick % len(running)))
            finished += 1
    sphere(study.ask())
    result = stored_search(study).tuner.result
    assert (result.evaluations, result.fbest) == (finished, study.best_value)


@pytest.mark.parametrize("order", [1, -1])
def test_a_process_that_loses_a_turn_takes_the_next(order, monkeypatch):
    study = run(sphere, 4)
    first, second = [study.ask(), study.ask()][::order]
    rivals, take_turn = [first], _journal.Journal.take_turn

    def overtaken(*arguments):
        while rivals:
            sphere(rivals.pop())
        return take_turn(*arguments)

    monkeypatch.setattr("gcmc_opt.integrations.optuna._LOCK", threading.RLock())
    monkeypatch.setattr(_journal.Journal, "take_turn", overtaken)
    sphere(second)
    assert first.params != second.params
    assert sorted(stored_search(study).waiting) == [4, 5]


@pytest.mark.parametrize("kind", ["sqlite", "journal"])
def test_a_restart_changes_nothing(kind, tmp_path):
    for n in (6, 1, 11):
        if kind == "sqlite":
            storage = f"sqlite:///{tmp_path / 'study.db'}"
        else:
            storage = JournalStorage(JournalFileBackend(str(tmp_path / "journal")))
        study = run(sphere, n, new_study(storage))
    assert points(study) == points(run(sphere, 18))


def test_two_samplers_share_one_search():
    storage = optuna.storages.InMemoryStorage()
    studies = [new_study(storage), new_study(storage, seed=1)]
    run(sphere, 2, studies[0])
    for turn in range(20):
        run(sphere, 1, studies[turn % 2])
    assert points(studies[0]) == points(run(sphere, 22))


def test_the_seed_decides_the_run_and_the_study_can_be_pickled():
    resumed = run(sphere, 10, pickle.loads(pickle.dumps(run(sphere, 10))))
    assert points(resumed) == points(run(sphere, 20))
    assert points(resumed)[2] != points(run(sphere, 3, new_study(seed=1)))[2]


@pytest.mark.parametrize("writes", [0, 1, 2])
def test_a_kill_while_the_state_is_written_loses_nothing(writes, monkeypatch):
    monkeypatch.setattr(_store, "PART_LENGTH", 500)
    study = run(sphere, 1 + 2 * _journal.TURNS_PER_SNAPSHOT)
    write, left = study._storage.set_study_system_attr, iter(range(writes))

    def dying(*arguments):
        if next(left, None) is None:
            raise InterruptedError
        write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(study._storage, "set_study_system_attr", dying)
        run(sphere, 1, study, catch=InterruptedError)
    resumed = points(run(sphere, 10, study))
    assert resumed.pop(-11) == {}
    assert resumed == points(run(sphere, len(resumed)))


def sample_study(name="optuna-study-v1", space=SPHERE, **options):
    """A stored study. A trial without a value is still running."""
    sample = json.loads((SAMPLES / f"{name}.json").read_text())
    study = new_study(seed=99, **options)
    for fields in sample["trials"]:
        state = TrialState.RUNNING if fields["value"] is None else TrialState.COMPLETE
        study.add_trial(optuna.trial.create_trial(distributions=space, state=state, **fields))
    for key, value in sample["system_attrs"].items():
        study._storage.set_study_system_attr(study._study_id, key, value)
    return study, sample


def at_most_9(trial):
    return [trial.params["n"] - 9.5]


@pytest.mark.parametrize(
    ("name", "space", "objective", "constraints", "least"),
    [
        ("v1", SPHERE, sphere, None, 0),
        ("integers-v1", MIXED, mixed, None, 0),
        ("v2", MIXED, mixed, at_most_9, (13 - 9) ** 2),
        ("v3", MIXED, mixed, None, 0),
        ("v4", MIXED, mixed, None, 0),
    ],
)
def test_a_stored_study_goes_on_with_all_its_trials(name, space, objective, constraints, least):
    study, _ = sample_study(f"optuna-study-{name}", space, constraints_func=constraints)
    running = study.get_trials(states=[TrialState.RUNNING])
    known = len(study.trials) - len(running)
    assert len(stored_search(run(objective, 1, study)).tuner.trials) == known
    for trial in running:
        study.tell(trial.number, 1e3)
    assert len(stored_search(run(objective, 1, study)).tuner.trials) == known + 1 + len(running)
    new = run(objective, 70, study).trials[-70:]
    feasible = [trial.value for trial in new if not constraints or constraints(trial)[0] <= 0]
    assert least <= min(feasible) < least + 0.1


def test_a_study_of_a_newer_format_is_refused():
    study, sample = sample_study()
    head = sample["system_attrs"]["gcmc:0:0"] | {"version": _store.VERSION + 1}
    study._storage.set_study_system_attr(study._study_id, "gcmc:0:0", head)
    with pytest.raises(ValueError, match="upgrade gcmc-opt"):
        run(sphere, 1, study)


@pytest.mark.parametrize(
    "name",
    ["seed", "sigma0", "popsize", "n_startup_trials", "independent_sampler", "constraints_func"],
)
def test_bad_arguments(name):
    with pytest.raises((TypeError, ValueError), match=name):
        GCMCSampler(**{name: -1})

"""How the Tuner deals its turns, what its sources learn, and when it gives up."""

import math

import numpy as np
import pytest
from scipy import optimize

from gcmc_opt import Choice, Real, Tuner
from gcmc_opt.core.draws import Told
from gcmc_opt.tuning import evidence, strategy
from gcmc_opt.tuning.sources.base import Origin, Proposal, Source


class Constant(Source):
    """Proposes new rows whose first coordinate is `level`."""

    def share(self, request):
        return 1.0

    def propose(self, request):
        yield Proposal(np.array([self.level, request.rng.random()]), Origin(self.name))


class Low(Constant):
    name, level = "low", 0.25


class High(Constant):
    name, level = "high", 0.75


@pytest.fixture
def two_sources(monkeypatch):
    """Two new sources in the list, which take the turns from the others."""
    for kind in strategy.SOURCES:
        monkeypatch.setattr(kind, "share", lambda self, request: 0.0)
    monkeypatch.setattr(strategy, "SOURCES", [*strategy.SOURCES, Low, High])


def test_a_source_that_sets_records_earns_more_turns(two_sources):
    tuner, record = Tuner(Real(0, 1, shape=2), seed=0), iter(-(2.0 ** np.arange(99)))
    tuner.optimize(lambda x: next(record) if x[0] == 0.75 else 1, iterations=65)
    firsts = [row["x"][0] for row in tuner.trials[-40:]]
    assert firsts.count(0.75) > 2 * firsts.count(0.25) > 0


def test_a_value_of_a_choice_that_always_fails_is_mostly_passed_over(two_sources):
    tuner = Tuner({"c": Choice(["fails", "works"]), "x": Real(0, 1)}, seed=0)
    tuner.optimize(lambda p: math.nan if p["c"] == "fails" else 1, iterations=70)
    assert sum(row["c"] == "fails" for row in tuner.trials[-40:]) < 8


def test_a_late_result_does_not_go_to_the_next_local_search():
    tuner = Tuner(Real(0, 1, shape=2), seed=0).optimize(np.sum, iterations=5)
    local = tuner._strategy.local
    local.first = 99  # so that it takes every turn
    late = tuner.ask()
    local.number += 1
    tuner.tell(late, [0])
    tuner.tell(tuner.ask(), [0])
    assert local.search.result.evaluations == 1


def test_without_a_budget_it_gives_up_on_a_flat_or_failing_function(monkeypatch):
    monkeypatch.setattr("gcmc_opt.tuning.tuner.PATIENCE", 5)
    monkeypatch.setattr("gcmc_opt.tuning.tuner.PATIENCE_EACH", 2)
    for value, reason, count in (1, "stalled", 9), (math.nan, "failed", 8):
        result = Tuner(Real(0, 1), seed=0).optimize(lambda x, v=value: v, iterations=20).result
        assert (list(result.stop), result.evaluations) == ([reason], count)


def test_a_search_that_has_long_improved_waits_as_long_again(monkeypatch):
    monkeypatch.setattr("gcmc_opt.tuning.tuner.PATIENCE", 5)
    monkeypatch.setattr("gcmc_opt.tuning.tuner.PATIENCE_EACH", 0)
    values = iter([*range(12, 0, -1), *[99] * 50])
    assert Tuner(Real(0, 1), seed=0).optimize(lambda x: next(values)).result.evaluations == 25


def test_only_infeasible_points_in_a_row_end_the_search(monkeypatch):
    monkeypatch.setattr("gcmc_opt.tuning.tuner.MOST_SKIPPED", 3)
    tuner, limits = Tuner(Real(0, 1), max_evaluations=6, seed=0), iter([1, 1, -1] * 9)
    tuner.optimize(lambda x: x, constraints=lambda x: [next(limits)], skip_infeasible=True)
    assert tuner.stop() == {"max_evaluations": 6}


def one(cost, violation=0.0):
    return Told(np.array([[0.5]]), np.array([cost], float), np.array([[violation]], float))


def test_each_local_search_has_one_place_among_the_best_points():
    known = Tuner(Real(0, 1))._strategy.evidence
    for cost, search in (5, 0), (4, 0), (3, 1), (1, 1), (2, 1), (6, 2):
        known.add(one(cost), search)
    assert known.elite.costs.tolist() == [1, 4, 5, 6]


def test_coming_nearer_to_feasible_counts_as_a_gain():
    assert evidence.gain(one(0, violation=4), one(9, violation=1)) == 0.75
    assert evidence.gain(one(9, violation=1), one(0, violation=4)) == 0


def test_told_residuals_it_finds_scipys_fit_from_ranges_alone():
    t = np.linspace(0, 5, 40)

    def model(a, k, w):
        return a * np.exp(-k * t) * np.cos(w * t)

    y = model(3, 0.4, 5.5) + 0.02 * np.random.default_rng(0).normal(size=40)
    exact = optimize.least_squares(lambda p: model(*p) - y, [3, 0.4, 5.5]).x
    space = {"a": Real(0.1, 100, log=True), "k": Real(0.01, 10, log=True), "w": Real(0, 12)}
    tuner = Tuner(space, max_evaluations=150, seed=0)
    tuner.optimize(lambda p: model(**p) - y, residuals=True)
    assert list(tuner.result.xbest.values()) == pytest.approx(exact, rel=1e-4)
    with pytest.raises(ValueError, match="told residuals"):
        tuner.tell(tuner.ask(), [1.0])


@pytest.mark.parametrize("truth", ["decay", "peak", "power"])
def test_told_residuals_it_finds_which_model_made_the_data(truth):
    t, shape = np.linspace(0, 4, 25), {"height": Real(0, 5), "rate": Real(0.1, 3)}
    models = {
        "decay": lambda height, rate: height * np.exp(-rate * t),
        "peak": lambda height, rate: height * np.exp(-((rate * t) ** 2)),
        "power": lambda height, rate: height / (1 + t) ** rate,
    }
    y = models[truth](2, 0.8) + np.random.default_rng(0).normal(0, 0.02, len(t))
    least = 2 * optimize.least_squares(lambda x: models[truth](*x) - y, [2, 0.8]).cost
    for seed in range(3):
        tuner = Tuner({"m": Choice(dict.fromkeys(models, shape))}, max_evaluations=90, seed=seed)
        tuner.optimize(lambda p: models[p["m"]](p["height"], p["rate"]) - y, residuals=True)
        assert tuner.result.xbest["m"] == truth
        assert tuner.result.fbest == pytest.approx(least, rel=1e-3)

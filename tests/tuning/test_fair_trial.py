"""A choice is judged by what it can reach, and a noisy point by more than its luck."""

import math

import numpy as np
import pytest

from gcmc_opt import Choice, Real, Tuner
from tests.tuning import nested

UNIT = Real(0, 1)


def successes(space, f, trials, seeds, target=1e-3):
    runs = (Tuner(space, max_evaluations=trials, target=target, seed=s) for s in range(seeds))
    return sum(run.optimize(f).result.fbest <= target for run in runs)


def test_the_best_of_three_branches_is_found_though_it_is_the_worst_on_average():
    assert successes(nested.THREE, nested.three, 70, 10) >= 8


def test_a_branch_may_want_another_value_of_a_shared_parameter():
    def f(p):
        if p["m"] == "a":
            return 0.6 + (p["s"] - 0.2) ** 2
        return 8 * (p["s"] - 0.85) ** 2 + 30 * (p["z"] - 0.1) ** 2

    assert successes({"s": UNIT, "m": Choice({"a": {}, "b": {"z": UNIT}})}, f, 50, 4) == 4


def test_a_branch_that_mostly_fails_is_still_searched():
    def f(p):
        return 1 + p["u"] if "u" in p else (p["v"] - 0.9) ** 2 if p["v"] > 0.75 else math.nan

    assert successes({"m": Choice({"a": {"u": UNIT}, "b": {"v": UNIT}})}, f, 50, 5) == 5


@pytest.mark.parametrize("best", "abcd")
def test_a_value_is_not_blamed_for_failing_where_all_fail(best):
    def f(p):
        bowl = (p["x"] - 0.15) ** 2 + (p["y"] - 0.6) ** 2
        return math.nan if p["x"] > 0.3 else bowl + 0.1 * (p["c"] != best)

    assert successes({"x": UNIT, "y": UNIT, "c": Choice(list("abcd"))}, f, 120, 2, 0.01) == 2


def test_a_value_that_always_fails_gets_few_trials():
    space = {"x": Real(0, 1, shape=2), "c": Choice(["a", "broken", "b"])}
    tuner = Tuner(space, max_evaluations=80, seed=0)
    tuner.optimize(lambda p: math.nan if p["c"] == "broken" else np.sum((p["x"] - 0.3) ** 2))
    assert sum(row["c"] == "broken" for row in tuner.trials) <= 12


def test_with_forty_noisy_trials_the_favourite_is_much_better_than_the_luckiest():
    def bowl(x):
        return 10 * np.sum((x - 0.4) ** 2)

    losses = []
    for seed in range(10):
        rng, tuner = np.random.default_rng(seed), Tuner(Real(0, 1, shape=3), seed=seed)
        result = tuner.optimize(lambda x, rng=rng: bowl(x) + rng.normal(), iterations=40).result
        losses.append([bowl(result.xbest), bowl(result.xfavorite)])
    luckiest, favourite = np.median(losses, axis=0)
    assert favourite < luckiest / 2


def test_a_long_run_on_a_rough_function_is_not_taken_for_noisy():
    tuner = Tuner(Real(-1, 1, shape=3), max_evaluations=300, seed=0)
    result = tuner.optimize(lambda x: x @ x + np.sin(9 * x).sum()).result
    np.testing.assert_array_equal(result.xfavorite, result.xbest)


def test_without_noise_the_favourite_is_the_best_and_reading_it_changes_nothing():
    def rugged(x):
        return np.sum(10 * (x - 0.4) ** 2 + 1 - np.cos(30 * (x - 0.4)))

    tuner, twin = (Tuner(Real(0, 1, shape=3), seed=0) for _ in range(2))
    for _ in range(8):
        result = tuner.optimize(rugged, iterations=5).result
    np.testing.assert_array_equal(result.xfavorite, result.xbest)
    np.testing.assert_array_equal(tuner.ask(), twin.optimize(rugged, iterations=40).ask())

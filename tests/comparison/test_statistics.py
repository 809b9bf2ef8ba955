import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gcmc_opt.comparison import statistics
from tests.comparison import record_rliable as rliable

scores = st.lists(st.integers(-20, 20), min_size=1, max_size=15)


@given(scores)
def test_iqm_is_the_trimmed_mean(values):
    assert statistics.iqm(values) == pytest.approx(stats.trim_mean(values, 0.25))


@given(scores, scores)
def test_the_probability_of_beating_is_mann_and_whitneys(ours, theirs):
    with np.errstate(all="ignore"):
        wins = stats.mannwhitneyu(ours, theirs, method="exact").statistic
    share = wins / (len(ours) * len(theirs))
    assert statistics.probability_of_beating(ours, theirs) == pytest.approx(share)


def test_the_interval_agrees_with_scipys_bootstrap():
    values = np.random.default_rng(0).standard_normal(100)
    theirs = stats.bootstrap(
        [values], lambda x, axis: stats.trim_mean(x, 0.25, axis), method="percentile", rng=1
    )
    assert statistics.iqm_interval(values) == pytest.approx(theirs.confidence_interval, abs=0.015)


@pytest.mark.parametrize(
    ("returns", "steps"),
    [([0, 5, 5, 0], 10), ([0, 5, 0, 5], 30), ([0, 9, 0, 0], math.inf), ([5, 5, 5, 5], 0)],
)
def test_one_lucky_point_does_not_reach_the_threshold(returns, steps):
    assert statistics.steps_to_reach([0, 10, 20, 30], returns, 5) == steps


@pytest.mark.parametrize("index", range(len(rliable.SHAPES)))
def test_the_estimates_are_rliables_and_with_many_seeds_so_are_the_intervals(index):
    (ours, theirs), answers = rliable.tables(index), json.loads(rliable.ANSWERS.read_text())
    wanted = answers["answers"][index]
    shares, *bands = statistics.profile(ours, rliable.LEVELS)
    assert statistics.iqm(ours.ravel()) == pytest.approx(wanted["iqm"])
    assert statistics.probability_of_beating(ours, theirs) == pytest.approx(wanted["chance"])
    assert shares == pytest.approx(wanted["profile"])
    if ours.shape[1] >= rliable.MANY:
        for ends, name in [
            (statistics.iqm_interval(ours), "iqm_interval"),
            (statistics.probability_interval(ours, theirs), "chance_interval"),
        ]:
            assert ends == pytest.approx(wanted[name], abs=0.07 * np.ptp(wanted[name]))
        # Theirs has no width at a share of 0 or 1, where ours has Wilson's 3.84 / n.
        assert np.array(bands) == pytest.approx(
            np.array(wanted["profile_bands"]), abs=4 / ours.size + 0.002
        )


SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: rng.exponential(size=size),
    "capped": lambda rng, size: np.minimum(rng.normal(size=size), 0.5),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("tasks", "seeds"), [(1, 5), (1, 8), (3, 5)])
def test_the_interval_of_the_iqm_covers_the_truth(monkeypatch, shape, tasks, seeds):
    monkeypatch.setattr(statistics, "RESAMPLES", 400)
    rng, offsets = np.random.default_rng(0), 0.5 * np.arange(tasks)[:, None]
    truth = stats.trim_mean((SHAPES[shape](rng, (tasks, 10**5)) + offsets).ravel(), 0.25)
    tables = SHAPES[shape](rng, (1000, tasks, seeds)) + offsets
    low, high = np.transpose([statistics.iqm_interval(table) for table in tables])
    assert 0.93 <= np.mean((low <= truth) & (truth <= high)) < 0.995


@pytest.mark.parametrize("truth", [0.5, 0.75, 0.95])
@pytest.mark.parametrize(("tasks", "seeds", "spread"), [(1, 5, 1), (1, 12, 3), (3, 5, 1)])
def test_the_interval_of_the_chance_covers_the_truth(truth, tasks, seeds, spread):
    ours, theirs = np.random.default_rng(0).normal(size=(2, 1000, tasks, seeds))
    ours += stats.norm.ppf(truth) * math.hypot(1, spread)
    low, high = np.transpose([*map(statistics.probability_interval, ours, spread * theirs)])
    assert np.mean((low <= truth) & (truth <= high)) >= 0.93


def test_five_wins_of_five_are_a_lead_and_no_certainty():
    low, high = statistics.probability_interval(range(5, 10), range(5))
    assert 0.5 < low < 0.6 < high == 1


def test_seeds_seldom_seem_to_agree_by_chance_and_do_where_they_are_related():
    rng = np.random.default_rng(0)
    tables, shared = rng.normal(size=(1000, 4, 8)), rng.normal(size=(1000, 1, 8))
    assert np.mean([*map(statistics.seeds_agree, tables)]) == pytest.approx(0.02, abs=0.012)
    assert np.mean([*map(statistics.seeds_agree, tables + 2 * shared)]) > 0.9

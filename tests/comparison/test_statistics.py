import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gcmc_opt.comparison import statistics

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

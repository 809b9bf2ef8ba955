import copy
import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gcmc_opt
from gcmc_opt import BernoulliES
from gcmc_opt.estimators.binary import ESTIMATORS

HALF = np.full(30, 0.5)
SECRET = np.arange(30) % 3 == 0


def misses(b):
    return (b != SECRET) @ np.linspace(1, 2, 30)


def after(generations, f=misses, **options):
    return BernoulliES(HALF, seed=0, **options).optimize(f, iterations=generations)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("popsize", [4, 8, 64])
def test_it_finds_one_vector_among_a_billion(estimator, popsize):
    result = after(None, estimator=estimator, popsize=popsize, target=0).result
    np.testing.assert_array_equal(result.xbest, SECRET)
    assert result.evaluations < 1500


def test_it_mostly_finds_the_enumerated_optimum_of_interacting_bits():
    bits = np.array(list(itertools.product([0, 1], repeat=12)))
    found = 0
    for seed, weights in enumerate(np.random.default_rng(0).standard_normal((30, 12, 12))):
        opt = BernoulliES(np.full(12, 0.5), maximize=True, max_evaluations=400, seed=seed)
        opt.optimize(lambda b, w: b @ w @ b, args=(weights,))
        found += opt.result.fbest > ((bits @ weights) * bits).sum(axis=1).max() - 1e-9
    assert found >= 20  # random search would find 3


def test_it_stops_by_itself_with_the_mean_at_the_answer():
    opt = after(5000)
    assert list(opt.stop()) == ["stalled"]
    np.testing.assert_array_equal(opt.mean.round(), SECRET)


def test_under_noise_the_mean_finds_the_answer():
    rng = np.random.default_rng(0)
    opt = after(400, lambda b: misses(b) + 5 * rng.standard_normal(), learning_rate=0.2)
    np.testing.assert_array_equal(opt.mean.round(), SECRET)


def test_bits_that_start_all_but_certain_and_wrong_can_still_flip():
    opt = BernoulliES(np.where(SECRET, 0.01, 0.99), target=0, seed=0)
    assert opt.optimize(misses).result.fbest == 0


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_probability_of_0_or_1_fixes_a_bit(estimator):
    opt = BernoulliES([0, 1, 0.5], estimator=estimator, seed=0)
    opt.optimize(lambda b: b @ [-1, 1, 1], iterations=40)
    assert opt.mean == pytest.approx([0, 1, 0.05])
    np.testing.assert_array_equal(opt.result.xbest, [0, 1, 0])


@pytest.mark.parametrize("scale", [1e-300, 1e300, -1])
def test_the_scale_and_sign_of_f_change_nothing(scale):
    scaled = after(10, lambda b: scale * misses(b), maximize=scale < 0)
    np.testing.assert_array_equal(scaled.mean, after(10).mean)
    assert scaled.result.fbest == scale * after(10).result.fbest


def test_failed_evaluations_rank_worst():
    result = after(200, lambda b: -np.inf if b[0] else np.nan if b[3] else misses(b)).result
    np.testing.assert_array_equal(np.flatnonzero(result.xbest != SECRET), [0, 3])


@pytest.mark.parametrize(("value", "reason"), [(1.0, "flat"), (np.nan, "failed")])
def test_values_that_say_nothing_move_nothing(value, reason):
    opt = after(None, lambda b: value)
    assert list(opt.stop()) == [reason]
    np.testing.assert_array_equal(opt.mean, HALF)


@given(st.lists(st.floats(), min_size=5, max_size=5), st.floats(1e-3, 1e300))
def test_any_values_leave_probabilities(values, learning_rate):
    opt = BernoulliES([0.5], popsize=5, learning_rate=learning_rate, seed=0)
    opt.tell(opt.ask(), values)
    assert 0.05 <= opt.mean[0] <= 0.95
    assert np.isin(opt.ask(), [0, 1]).all()


@pytest.mark.parametrize("dtype", [bool, int, np.float32])
def test_repeated_rows_may_be_told_in_any_order_and_dtype(dtype):
    plain, other = (BernoulliES([0.5, 0.3], estimator="arm", seed=0) for _ in range(2))
    X = plain.ask()
    np.testing.assert_array_equal(other.ask(), X)
    plain.tell(X, X @ [1, 2])
    other.tell(X[::-1].astype(dtype), X[::-1] @ [1, 2])
    np.testing.assert_array_equal(other.mean, plain.mean)


def test_a_refused_tell_changes_nothing():
    opt = after(3)
    X = opt.ask()
    with pytest.raises(ValueError, match="never asked"):
        opt.tell(1 - X, misses(X))
    with pytest.raises(ValueError, match="one number for each of the 8 rows"):
        opt.tell(X, misses(X)[1:])
    np.testing.assert_array_equal(opt.optimize(misses, iterations=2).mean, after(5).mean)


@pytest.mark.parametrize("asked", [False, True])
def test_copies_and_checkpoints_continue_bit_for_bit(asked, tmp_path):
    opt = after(3, estimator="disarm")
    if asked:
        opt.ask()
    opt.save(tmp_path / "opt.npz")
    loaded = gcmc_opt.load(tmp_path / "opt.npz")
    for twin in (loaded, copy.deepcopy(opt), pickle.loads(pickle.dumps(opt))):
        twin.optimize(misses, iterations=4)
        np.testing.assert_equal(tuple(twin.result), tuple(after(7, estimator="disarm").result))


def test_a_checkpoint_of_format_1_goes_on_from_its_asked_rows():
    opt = gcmc_opt.load(Path(__file__).parents[1] / "samples" / "optimizer-bernoulli-es-v1.npz")
    opt.optimize(misses, iterations=1)
    assert opt.result.evaluations == 32
    assert opt.mean[:3] == pytest.approx([0.66180818, 0.69823838, 0.33929122])
    np.testing.assert_array_equal(opt.optimize(misses).result.xbest, SECRET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p0": [0.5, 1.5]}, r"in \[0, 1\], but p0\[1\] is 1.5"),
        ({"p0": [0.5, np.nan]}, r"p0\[1\] is nan"),
        ({"p0": 0.5}, "p0 must be a vector"),
        ({"p0": [0, 1, 1]}, "fixes every bit"),
        ({"popsize": 1}, "popsize must be a whole number of at least 2"),
        ({"popsize": 5, "estimator": "disarm"}, "popsize must be even"),
        ({"popsize": 10**7}, "above the limit"),
        ({"estimator": "reinforce"}, "unknown estimator"),
        ({"learning_rate": 0}, "learning_rate must be a positive"),
        ({"max_evaluations": 7}, "less than one generation"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        BernoulliES(**{"p0": HALF} | change)

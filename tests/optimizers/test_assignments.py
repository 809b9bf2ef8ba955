import pickle

import numpy as np
import pytest

from gcmc_opt import GCMC, BernoulliES, GradientES

FORMS = {
    "default": lambda **more: GCMC(np.ones(3), 0.5, seed=0, **more),
    "diagonal": lambda **more: GCMC(np.ones(3), 0.5, diagonal=True, seed=0, **more),
    "gradient": lambda **more: GradientES(np.ones(3), 0.5, learning_rate=0.1, seed=0, **more),
}
each = pytest.mark.parametrize("make", FORMS.values(), ids=FORMS)


def sphere(x):
    return x @ x


def two_bowls(x):
    return min(x @ x, (x - 50) @ (x - 50) - 1)


@each
@pytest.mark.parametrize("asynchronous", [False, True])
def test_the_next_rows_lie_about_the_new_mean_at_the_new_step_size(make, asynchronous):
    opt = make().optimize(sphere, iterations=6, asynchronous=asynchronous)
    opt.mean, opt.sigma = [5, 6, 7], 1e-3
    opt = pickle.loads(pickle.dumps(opt))
    assert opt.mean.tolist() == [5, 6, 7]
    assert opt.sigma == pytest.approx(1e-3) == opt.result.stds.mean()
    X = opt.ask(400) if asynchronous else opt.ask()
    np.testing.assert_allclose(X.mean(axis=0), [5, 6, 7], atol=1e-3)
    assert X.std(axis=0).mean() == pytest.approx(1e-3, rel=0.1 if asynchronous else 0.4)


@each
@pytest.mark.parametrize("n", [None, 7])
def test_rows_that_were_out_can_be_told_and_do_not_pull_the_search_back(make, n):
    opt = make().optimize(two_bowls, iterations=4)
    X = opt.ask(n)
    opt.mean = 45
    opt.tell(X, [two_bowls(x) for x in X])
    assert opt.mean.tolist() == [45] * 3
    assert opt.optimize(two_bowls, iterations=100).result.fbest < 0


@each
def test_a_search_that_has_converged_goes_on(make):
    opt = make().optimize(two_bowls)
    assert "converged" in opt.stop()
    opt.sigma = 0.2
    assert not opt.stop()
    opt.mean += 49
    np.testing.assert_allclose(opt.optimize(two_bowls).mean, 50, atol=1e-4)


@each
def test_a_small_change_in_every_generation_does_not_keep_it_from_stopping(make):
    def nudge(opt):
        opt.sigma *= 0.999
        opt.mean += 0.01 * opt.sigma

    assert "flat" in make().optimize(lambda x: 1.0, callback=nudge, iterations=200).stop()


def test_integers_that_had_settled_move_again():
    opt = GCMC([1, 1], 1, integer_variables=[0, 1], seed=0).optimize(two_bowls)
    opt.mean, opt.sigma = [45.2, 44], 1
    assert opt.mean.tolist() == [45, 44]
    assert opt.optimize(two_bowls).result.xbest.tolist() == [50, 50]


def test_a_small_change_in_every_generation_keeps_the_model_at_work():
    def nudge(opt):
        opt.sigma *= 0.99
        opt.mean += 1e-3 * opt.sigma

    def evaluations(callback):
        opt = GCMC(np.ones(5), 0.5, target=1e-10, seed=0)
        opt.optimize(lambda x: x * np.logspace(0, 4, 5) @ x, callback=callback)
        assert "target" in opt.stop()
        return opt.result.evaluations

    assert evaluations(nudge) < 1.3 * evaluations(None)


@each
def test_step_sizes_for_each_coordinate_with_bounds_and_a_fixed_one(make):
    opt = make(bounds=([-9, 1, -9], [9, 1, 9]))
    opt.sigma = [0.1, 0, 0.3]
    opt.sigma *= 2
    np.testing.assert_allclose(opt.result.stds, [0.2, 0, 0.6])
    opt.sigma = 1000
    assert opt.result.stds.max() <= 9
    opt.sigma, opt.mean = 1e-3, [9, 1, -3]
    np.testing.assert_allclose(opt.mean, [9, 1, -3], atol=1e-6)


def test_the_step_size_takes_effect_under_noise():
    rng = np.random.default_rng(0)
    opt = FORMS["default"]().optimize(lambda x: x @ x + rng.normal(), iterations=80)
    opt.sigma = 1e-3
    assert opt.noisy
    assert np.abs(opt.ask() - opt.mean).max() < 1e-2


@each
@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("mean", [1, 2], "mean must be one number, or 3"),
        ("mean", np.nan, "mean must be finite"),
        ("mean", [1, 1, 10], r"mean\[2\] = 10.0 lies outside its bounds"),
        ("sigma", 0, "sigma must be positive"),
        ("sigma", [1, np.inf, 1], "sigma must be positive and finite, got inf"),
    ],
)
def test_a_bad_value_is_named_and_changes_nothing(make, name, value, message):
    opt = make(bounds=(-9, 9))
    with pytest.raises(ValueError, match=message):
        setattr(opt, name, value)
    assert opt.ask().tolist() == make(bounds=(-9, 9)).ask().tolist()


def test_the_probabilities_of_bits():
    opt = BernoulliES(np.full(3, 0.5), seed=0)
    X = opt.ask()
    opt.mean = [1, 0.9, 0.2]
    opt.tell(X, X.sum(axis=1))
    np.testing.assert_allclose(opt.ask(2000).mean(axis=0), [1, 0.9, 0.2], atol=0.03)
    with pytest.raises(ValueError, match="mean must hold probabilities"):
        opt.mean = 2


@pytest.mark.parametrize(
    ("make", "name", "advice"),
    [
        (FORMS["default"], "bounds", "pass bounds= to the constructor"),
        (FORMS["default"], "ftarget", "pass target="),
        (FORMS["default"], "maxfevals", "use max_evaluations"),
        (FORMS["gradient"], "learning_rate", "pass learning_rate="),
        (lambda: BernoulliES([0.5]), "sigma", "has no step size"),
    ],
)
def test_an_assignment_that_changes_nothing_says_so(make, name, advice):
    with pytest.warns(UserWarning, match=advice):
        setattr(make(), name, 1)


@pytest.mark.filterwarnings("error")
def test_users_may_keep_attributes_of_their_own():
    class Mine(GCMC):
        pass

    opt, mine = FORMS["default"](), Mine([1], 1)
    opt.note, opt.max_evaluations, mine.bounds, mine.best = "a", 50, (0, 1), 7
    assert (opt.note, mine.best) == ("a", 7)
    with pytest.raises(AttributeError, match=r"read result\.evaluations"):
        _ = opt.countevals
    with pytest.raises(AttributeError, match="'GCMC' object has no attribute 'nothing'"):
        _ = opt.nothing

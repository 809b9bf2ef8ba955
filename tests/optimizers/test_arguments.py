import numpy as np
import pytest

from gcmc_opt import GCMC, GradientES

both = pytest.mark.parametrize("cls", [GCMC, GradientES])


@both
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": []}, "x0 must be a vector"),
        ({"x0": [[1, 2], [3, 4]]}, "x0 must be a vector"),
        ({"x0": [0, np.nan, 0]}, r"x0\[1\] is nan"),
        ({"x0": ["1", "2"]}, "x0 must hold real numbers"),
        ({"sigma0": 0}, "sigma0 must be positive"),
        ({"sigma0": [1, -1, 1]}, "sigma0 must be positive"),
        ({"sigma0": np.inf}, "sigma0 must be positive and finite"),
        ({"sigma0": [1, 1]}, "sigma0 must be one number, or 3"),
        ({"sigma0": "0.5"}, "sigma0 must hold real numbers"),
        ({"maximize": "no"}, "maximize must be True or False"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"target": np.nan}, "target must be one number"),
        ({"max_evaluations": 1}, "less than one generation"),
        ({"bounds": [(-1, 1)] * 3}, r"bounds=\(lower, upper\).*zip"),
        ({"bounds": (1, 2)}, r"x0\[0\] = 0.0 lies outside.*bounds=\(lower, upper\)"),
        ({"bounds": (1, -1)}, "lower 1 above upper -1"),
        ({"bounds": ([0, 0], 1)}, "x0 has 3"),
        ({"bounds": (np.nan, 1)}, "bounds must not be NaN"),
        ({"bounds": (0, 0)}, "bounds fix every coordinate"),
        ({"bounds": 1}, r"bounds=\(lower, upper\)"),
        ({"x0": [0, 0], "bounds": [(-1, 1), (-1, 1)]}, r"read as \(\(low0, low1\)"),
    ],
)
def test_errors_name_the_argument(cls, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cls(**{"x0": [0, 0, 0], "sigma0": 1} | arguments)


@pytest.mark.parametrize(
    ("cls", "arguments", "message"),
    [
        (GCMC, {"popsize": 1}, "popsize must be a whole number of at least 2"),
        (GCMC, {"restarts": -1}, "restarts"),
        (GCMC, {"coupling": "sweeps"}, "did you mean 'sweep'"),
        (GCMC, {"model": True, "diagonal": True}, "needs a full covariance"),
        (GradientES, {"directions": 0}, "directions"),
        (GradientES, {"sampler": "orthogonl"}, "did you mean 'orthogonal'"),
        (GradientES, {"estimator": "central"}, "unknown estimator"),
        (GradientES, {"learning_rate": 0}, "learning_rate"),
        (GradientES, {"step": "rmsprop"}, "unknown step"),
        (GradientES, {"shaping": "ranks"}, "unknown shaping"),
    ],
)
def test_errors_name_the_option(cls, arguments, message):
    with pytest.raises(ValueError, match=message):
        cls([0, 0, 0], 1, **arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: GCMC(np.broadcast_to(0.0, 10**10), 1),
        lambda: GCMC([0, 0], 1, popsize=10**9),
        lambda: GCMC(np.zeros(10**4), 1, popsize=10**6),
        lambda: GCMC(np.zeros(10**5), 1, diagonal=False),
        lambda: GradientES(np.zeros(10**4), 1, directions=10**5),
    ],
)
def test_sizes_beyond_the_limits_are_refused_with_the_memory(make):
    with pytest.raises(ValueError, match=r"limit.*GB of memory"):
        make()


@both
@pytest.mark.parametrize("form", [tuple, np.array, np.float32, np.uint8])
def test_ordinary_forms_of_x0_and_sigma0(cls, form):
    expected = cls([1.0, 2.0], [3.0, 1.0], seed=0).ask()
    np.testing.assert_array_equal(cls(form([1, 2]), form([3, 1]), seed=0).ask(), expected)

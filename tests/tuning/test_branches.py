import json
import math
import zlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import gcmc_opt
from gcmc_opt import Choice, Integer, Real, Tuner
from gcmc_opt.space.named import Named
from tests.tuning import nested

SAMPLES = Path(__file__).parents[1] / "samples"
MODELS = {
    "scale": Real(0.1, 10, log=True),
    "model": Choice(
        {"svm": {"C": Real(1e-3, 1e3, log=True)}, "knn": {"k": Integer(1, 30)}, "mean": {}}
    ),
}


def text(point):
    return json.dumps(point, sort_keys=True)


def arbitrary(point):
    value = zlib.crc32(text(point).encode()) % 100
    return math.nan if value > 85 else value


@settings(max_examples=60, deadline=None, derandomize=True)
@given(nested.spaces())
def test_the_cube_has_the_points_of_a_nested_space_and_each_has_one_row(space):
    cube = (named := Named(nested.parameters(space))).cube
    assert cube.size == nested.size(space)
    assume(cube.size < 200)
    every = nested.every_point(space)
    listed = [named.point(cube.numbers(row)) for row in cube.points()]
    assert sorted(map(text, listed)) == sorted(map(text, every))
    for row in np.random.default_rng(0).random((10, cube.d)):
        numbers = named.numbers(named.point(cube.numbers(row)))
        np.testing.assert_array_equal(numbers, cube.numbers(row))
        np.testing.assert_array_equal(cube.rows(numbers), cube.snapped(row))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(nested.spaces(), st.integers(1, 4))
def test_a_finite_nested_space_is_used_up_without_a_repeat(space, n):
    assume(nested.size(space) < 50)
    every = nested.every_point(space)
    tuner, seen = Tuner(nested.parameters(space), seed=0), []
    while not tuner.stop():
        seen += (points := tuner.ask(n))
        tuner.tell(points, [*map(arbitrary, points)])
    assert sorted(map(text, seen)) == sorted(map(text, every))
    assert list(tuner.stop()) == ["converged"]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(nested.spaces(), st.booleans())
def test_points_hold_what_they_use_and_a_reloaded_twin_agrees(tmp_path_factory, space, limited):
    path = tmp_path_factory.mktemp("t") / "t"
    tuner, twin = (Tuner(nested.parameters(space, Real), seed=1) for _ in range(2))
    for turn in range(20):
        if turn % 8 == 7:
            twin.save(path)
            twin = gcmc_opt.load(path)
        points = tuner.ask(2)
        assert points == twin.ask(2)
        for point in points:
            ranges = nested.ranges_in_use(space, point)
            assert point.keys() == ranges.keys()
            for name, entry in ranges.items():
                is_range = isinstance(entry, tuple)
                assert entry[0] <= point[name] <= entry[1] if is_range else point[name] in entry
        values = [*map(arbitrary, points)]
        for each in (tuner, twin):
            each.tell(points, values, [[v % 5 - 2] for v in values] if limited else None)
    assert tuner.result.xfavorite == twin.result.xfavorite


def test_parameters_that_are_not_in_use_make_no_other_point():
    tuner = Tuner({"m": Choice({"a": {"n": Integer(1, 2)}, "b": {}})}, seed=0)
    tuner.inject([{"m": "b", "n": 2}, {"m": "a", "n": 1}], [3, 2])
    assert tuner.ask(3) == [{"m": "a", "n": 2}]
    assert tuner.trials[0] == {"m": "b", "value": 3}
    with pytest.raises(ValueError, match="'n'"):
        tuner.inject([{"m": "a"}], [1])


def test_a_table_with_gaps_goes_into_another_tuner():
    pandas = pytest.importorskip("pandas")
    old, new = Tuner(MODELS, max_evaluations=12, seed=0).optimize(arbitrary), Tuner(MODELS)
    new.inject(pandas.DataFrame(old.trials))
    np.testing.assert_equal(new.trials, old.trials)


def test_a_name_may_have_another_kind_in_another_branch():
    branches = {"a": {"x": Integer(10, 20)}, "b": {"x": Real(0, 1, shape=2)}}
    tuner = Tuner({"m": Choice(branches | {"c": {"x": Choice([7, 8])}})}, seed=0)
    tuner.optimize(lambda p: np.sum((np.asarray(p["x"]) - 0.4) ** 2), iterations=40)
    assert tuner.result.xbest["x"] == pytest.approx([0.4, 0.4], abs=0.03)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Choice([{"C": Real(0, 1)}, {"k": Integer(1, 5)}]), r"Choice\({'svm': {'C'"),
        (lambda: Choice([("svm", {"C": Real(0, 1)})]), "Write branches"),
        (lambda: Choice([None, Real(0, 1)]), "Write branches"),
        (lambda: Choice({"a": 1, "b": 2}), "the branch 'a' is 1"),
        (lambda: Choice({"a": Real(0, 1)}), "the branch 'a' is Real"),
        (lambda: Choice({"a": {"x": 3}}), "the branch 'a': 'x' must be a Real"),
        (lambda: Choice({"a": {3: Real(0, 1)}}), "the branch 'a': a parameter's name"),
        (lambda: Choice({}), "empty"),
        (lambda: Tuner({"m": {"a": {"x": Real(0, 1)}}}), "Write branches"),
        (lambda: Tuner(MODELS["model"]), "needs a name"),
        (lambda: Tuner(MODELS | {"k": Real(0, 1)}), "'k' twice.*model = 'knn', and in every"),
        (lambda: Tuner({"m": Choice({"a": {"m": Real(0, 1)}, "b": {}})}), "'m' twice"),
        (lambda: Tuner(MODELS | {"other": MODELS["model"]}), "'C' twice.*other = 'svm'"),
        (lambda: Integer(2**53, 2**53 + 1), r"Integer is limited to ±2\*\*53"),
        (lambda: Integer(np.array([-(2**53) - 1]), 0), "limited"),
    ],
)
def test_a_bad_space_is_refused_with_the_cause(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()


def test_a_list_of_plain_dicts_is_a_list_of_values():
    values = [{"C": 1}, {"k": [2, 3]}]
    assert sorted(map(text, Tuner(Choice(values)).ask(2))) == [*map(text, values)]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(-999, 999), st.integers(1, 99), st.integers(1, 12), st.integers(0, 12))
def test_a_grid_has_the_decimals_that_were_written(low, step, n, decimals):
    exact = [float(Fraction(low + k * step, 10**decimals)) for k in range(n + 1)]
    cube = Named(Real(exact[0], exact[-1], step=step / 10**decimals)).cube
    assert [cube.numbers(row)[0] for row in cube.points()] == exact


@pytest.mark.parametrize("low", [2**53 - 4, -(2**53), 2**52 + 1, 10**15])
def test_the_largest_integers_are_exact(low):
    tuner = Tuner(Integer(low, low + 4), seed=0).optimize(lambda n: n - low)
    assert sorted(row["x"] for row in tuner.trials) == [*range(low, low + 5)]


def test_an_integer_beyond_all_floats_is_refused_by_name():
    with pytest.raises(ValueError, match=r"high .*too large"):
        Integer(0, 10**400)


def test_the_stored_sample_opens_whole_and_goes_on():
    record = json.loads((SAMPLES / "tuner-branches-v4.json").read_text())
    tuner = gcmc_opt.load(SAMPLES / "tuner-branches-v4.npz")
    assert tuner.trials == record["trials"]
    tuner.tell(record["out"], [*map(nested.three, record["out"])])
    tuner.max_evaluations, tuner.target = 90, 1e-3
    assert tuner.optimize(nested.three).result.fbest <= 1e-3


def test_a_plot_shows_a_parameter_where_it_was_used_and_names_stay_text(tmp_path):
    odd = "cost in $ (k$)_"
    tuner = Tuner({odd: Choice({"$a_$": {"x": Real(1, 9, log=True)}, "b": {"x": Real(0, 1)}})})
    tuner.inject([{odd: "b", "x": 0.25}, {odd: "b", "x": 0.5}], [1, 2])
    panels = tuner.plot(tmp_path / "a.png").axes[1:]
    assert [ax.get_xlabel() for ax in panels] == [odd, f"x\n{odd} = '$a_$'", f"x\n{odd} = 'b'"]
    np.testing.assert_equal(
        [ax.lines[0].get_xdata() for ax in panels[1:]], [[np.nan] * 2, [0.25, 0.5]]
    )

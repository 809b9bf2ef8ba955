import contextlib
import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import gcmc_opt
from gcmc_opt import Choice, Integer, Real, Tuner
from gcmc_opt.core.draws import Told
from gcmc_opt.tuning import process

SAMPLES = Path(__file__).parents[1] / "samples"
SPACE = {
    "rate": Real(1e-5, 1, log=True),
    "layers": Integer(1, 8),
    "act": Choice(["relu", ("tanh", 2), None]),
    "W": Real(-1, 1, shape=(1, 2)),
}


def loss(p):
    shape = (math.log10(p["rate"]) + 3) ** 2 + (p["layers"] - 6) ** 2 / 4
    return shape + (p["act"] != ("tanh", 2)) + np.sum((np.asarray(p["W"]) - 0.3) ** 2)


def branin(x):
    valley = x[1] - 5.1 / (4 * math.pi**2) * x[0] ** 2 + 5 / math.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10


def as_json(points):
    return json.dumps(points, default=np.ndarray.tolist)


def test_it_finds_the_best_of_every_kind_of_parameter():
    best = Tuner(SPACE, max_evaluations=120, seed=0).optimize(loss).result.xbest
    assert (best["layers"], best["act"]) == (6, ("tanh", 2))
    assert (type(best["layers"]), type(best["rate"])) == (int, float)
    assert [best["rate"], *best["W"][0]] == pytest.approx([1e-3, 0.3, 0.3], rel=0.05)


def test_branins_minimum_in_forty_trials_also_when_maximising():
    tuner = Tuner(Real([-5, 0], [10, 15]), maximize=True, max_evaluations=40, seed=0)
    assert tuner.optimize(lambda x: -branin(x)).result.fbest == pytest.approx(-0.397887, abs=0.01)


def test_the_likelihoods_gradient_agrees_with_differences(monkeypatch):
    cube, rng = Tuner(SPACE)._space.cube, np.random.default_rng(0)
    U = cube.snapped(rng.random((20, cube.d)))

    def check(cost, x, **_):
        differences = optimize.approx_fprime(x, lambda s: cost(s)[0], 1e-6)
        np.testing.assert_allclose(cost(x)[1], differences, atol=1e-3)
        raise StopIteration

    monkeypatch.setattr(optimize, "minimize", check)
    with pytest.raises(StopIteration):
        process.GaussianProcess(cube, U, process.prior_settings(cube.d) + 0.3).fit(
            rng.normal(size=20)
        )


def test_a_finite_space_is_used_up_without_a_repeat():
    space = {"n": Integer(1, 9, step=4), "c": Choice([1, True, 1.0]), "s": Real(0.1, 0.7, step=0.2)}
    tuner, seen = Tuner(space | {"fixed": Real(2, 2)}, seed=0), []
    while not tuner.stop():
        points = tuner.ask(5)
        tuner.tell(json.loads(as_json(points)), [p["n"] * p["s"] for p in points])
        seen += [(p["n"], type(p["c"]), round(p["s"], 9)) for p in points]
    every = list(itertools.product([1, 5, 9], [int, bool, float], [0.1, 0.3, 0.5, 0.7]))
    assert (len(seen), set(seen), list(tuner.stop())) == (36, set(every), ["converged"])


def test_it_finds_a_small_region_that_works():
    def f(x):
        return np.sum((x - 0.8) ** 2) if (x > 0.6).all() else np.nan

    tuner = Tuner(Real(0, 1, shape=3), max_evaluations=120, seed=0).optimize(f)
    assert tuner.result.fbest < 1e-3
    assert np.isnan([row["value"] for row in tuner.trials[-60:]]).mean() < 0.5


@pytest.mark.parametrize("skip", [False, True])
def test_constraints(skip):
    calls = []
    tuner = Tuner(Real(-2, 2, shape=2), max_evaluations=70, seed=0)
    tuner.optimize(
        lambda x: calls.append(x @ x) or x.sum(),
        constraints=lambda x: x @ x - 1,
        skip_infeasible=skip,
    )
    assert tuner.feasible
    assert tuner.result.fbest == pytest.approx(-math.sqrt(2), abs=0.01)
    assert (len(calls), len(tuner.trials), max(calls) <= 1) == (70, 70, skip)


def test_under_noise_the_favourite_is_near_the_minimum():
    rng, tuner = np.random.default_rng(0), Tuner(Real(-1, 1, shape=3), max_evaluations=150, seed=0)
    favourite = tuner.optimize(lambda x: x @ x + 0.1 * rng.normal()).result.xfavorite
    assert favourite @ favourite < 0.04


def test_results_from_beyond_the_space_speed_the_search_and_are_never_its_answer():
    def f(x):
        return np.sum((x - [31, 52, 65]) ** 2)

    tuner = Tuner(Real(20, 60, shape=3), max_evaluations=6, seed=0)
    old = np.random.default_rng(0).uniform(0, 100, (150, 3))
    for x in [*old[(np.abs(old - 40) > 20).any(axis=1)], np.array([31.0, 52, 65])]:
        tuner._strategy.inform(Told(tuner._space.cube.rows(x[None], clip=False), np.array([f(x)])))
    assert 25 <= f(tuner.optimize(f).result.xfavorite) < 30


def test_points_that_are_out_together_lie_apart():
    tuner = Tuner(Real([-5, 0], [10, 15]), max_evaluations=12, seed=0).optimize(branin)
    X = np.array(tuner.ask(8))
    assert np.linalg.norm(X[:, None] - X, axis=2)[np.triu_indices(8, 1)].min() > 0.05


def test_the_table_and_the_plot(tmp_path):
    tuner = Tuner({"value": Real(0, 1), "c": Choice(["a", "b"])}, seed=0)
    tuner.inject([{"value": 0.5, "c": "b"}], [3], [[-1]])
    tuner.inject([{"value": 1, "c": "a"}])
    tuner.tell(tuner.ask(1), [2], [[1]])
    assert tuner.trials == [
        {"value": 0.5, "c": "b", "value_": 3, "constraints": [-1], "feasible": True},
        {"value": 1, "c": "a", "value_": 2, "constraints": [1], "feasible": False},
    ]
    assert (tuner.result.fbest, tuner.result.evaluations) == (3, 1)
    assert [ax.get_xlabel() for ax in tuner.plot(tmp_path / "a.png").axes] == [
        "trial",
        "value",
        "c",
    ]


def test_what_it_keeps_is_bounded(monkeypatch):
    for name, value in {
        "tuning.tuner.MOST_OUT": 8,
        "tuning.visited.MOST_POINTS": 50,
        "core.trials.MOST_RETIRED": 50,
        "core.table.MOST_NUMBERS": 600,
        "core.table.BLOCK": 4,
    }.items():
        monkeypatch.setattr(f"gcmc_opt.{name}", value)
    tuner = Tuner(Real(0, 1, shape=60), seed=0)
    for _ in range(400):
        x, _ = tuner.ask(2)
        tuner.tell([x], [x @ x])
    record = tuner._trials
    assert max(map(len, (record.out, record.retired, tuner._visited, tuner.trials))) <= 50
    assert len(tuner._strategy.evidence.kept) < 300


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Choice([]), "empty"),
        (lambda: Choice("abc"), "list of values"),
        (lambda: Real(-1, 1, log=True), "log=True needs low above 0"),
        (lambda: Real([0, 2], 1), "low above high"),
        (lambda: Real(0, np.inf), "finite"),
        (lambda: Real(0, 1, step=0), "step"),
        (lambda: Real([0, 0], 1, shape=3), "shape"),
        (lambda: Integer(0.5, 3), "whole"),
        (lambda: Tuner({}), "empty"),
        (lambda: Tuner({"x": (0, 1)}), r"space\['x'\] must be a Real"),
        (lambda: Tuner({"a": Real(0, 1, shape=1000), "b": Choice([1, 2])}), "1,001 dimensions"),
        (lambda: Tuner({"f": Choice([abs, max])}).save("never"), "Choice 'f'"),
    ],
)
def test_a_bad_space_is_refused_with_the_cause(make, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        make()


def test_a_bad_tell_changes_nothing():
    tuner, twin = Tuner(SPACE, seed=0), Tuner(SPACE, seed=0)
    (a, b), _ = tuner.ask(2), twin.ask(2)
    for points, values, cause in [
        ([a, b | {"rate": 0.5}], [1, 2], r"points\[1\] was never asked"),
        ([a, a], [1, 2], "told twice"),
        ([a, b], [1], "one number for each"),
        (a, [1], "must be a list"),
        ([a | {"act": "elu"}], [1], "'act' must be one of"),
        ([a | {"layers": 9}], [1], "'layers' holds 9"),
        ([{"rate": 0.1}], [1], "keys"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            tuner.tell(points, values)
    for each in (tuner, twin):
        each.tell([a, b], [1, 2])
    assert as_json(tuner.ask(9)) == as_json(twin.ask(9))


parameters = st.sampled_from(
    [
        Real(-1e300, 1e300),
        Real(1e-300, 7, log=True),
        Real(0.1, 0.7, step=0.1),
        Real([0, 5], [1, 5]),
        Real(1, 50, log=True, step=2.5),
        Integer(-7, 8, step=5, shape=2),
        Integer(1, 10**15, log=True),
        Integer(3, 3),
        Choice([0, False, "0", (0,), {"a": [1]}, None]),
        Choice([1]),
    ]
)
outcomes = st.sampled_from([0, 1, -1e300, 1e300, 1e-300, np.nan]) | st.floats(-9, 9)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(parameters, min_size=1, max_size=3),
    st.lists(st.tuples(st.integers(0, 4), st.integers(0, 99), outcomes), min_size=15, max_size=60),
    st.booleans(),
)
def test_any_interleaving_agrees_with_a_log_and_a_reloaded_twin(
    tmp_path_factory, kinds, steps, limited
):
    space, path = (
        {f"p{i}": kind for i, kind in enumerate(kinds)},
        tmp_path_factory.mktemp("t") / "t",
    )
    tuner, twin, out, log = Tuner(space, seed=0), Tuner(space, seed=0), [], []
    for asks, pick, value in steps:
        if pick % 7 == 0:
            twin.save(path)
            twin = gcmc_opt.load(path)
        points = tuner.ask(asks)
        assert repr(points) == repr(twin.ask(asks))
        for point, (name, kind) in itertools.product(points, space.items()):
            with contextlib.suppress(AttributeError):
                assert np.all((kind.low <= point[name]) & (point[name] <= kind.high))
        out += points
        if out:
            point, g = out.pop(pick % len(out)), [[pick % 3 - 1.5]] if limited else None
            tuner.tell([point], [value], g)
            twin.tell(json.loads(as_json([point])), [value], g)
            log.append((math.isnan(value), bool(g and g[0][0] > 0), value))
    np.testing.assert_array_equal([row["value"] for row in twin.trials], [row[2] for row in log])
    if log and not min(log)[0]:
        assert tuner.result.fbest == min(log)[2]


def test_the_stored_sample_opens_whole_and_goes_on():
    record = json.loads((SAMPLES / "tuner-v3.json").read_text())
    tuner = gcmc_opt.load(SAMPLES / "tuner-v3.npz")
    assert json.loads(as_json(tuner.trials)) == record["trials"]
    tuner.tell(record["out"], [9, 9])
    tuner.max_evaluations = 160
    assert tuner.optimize(loss).result.fbest < 0.01


@pytest.mark.parametrize("version", [3, 4])
def test_a_busy_sample_opens_whole_and_goes_on(version):
    """Both local searches are under way, two points are long out, and one is queued."""

    def f(p):
        return math.nan if p["x"] > 0.9 else -((p["x"] - 0.4) ** 2) - (p["n"] - 3) ** 2

    record = json.loads((SAMPLES / f"tuner-busy-v{version}.json").read_text())
    tuner = gcmc_opt.load(SAMPLES / f"tuner-busy-v{version}.npz")
    np.testing.assert_equal(json.loads(as_json(tuner.trials)), record["trials"])
    assert json.loads(as_json(tuner.result._asdict())) == record["result"]
    assert tuner.ask() == [{"x": 0.25, "n": 7, "c": None}]
    tuner.tell(record["out"], [-9] * 6, [[-1]] * 6)
    tuner.max_evaluations = 130
    assert tuner.optimize(f, constraints=lambda p: 0.2 - p["x"]).result.fbest > -1e-6

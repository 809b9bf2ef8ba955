"""Several objectives. Fronts and hypervolumes are checked against moocore and closed forms."""

import collections
import json
import math
import types
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import gcmc_opt
from gcmc_opt import Choice, Integer, Real, Tuner
from gcmc_opt.core import runnable
from gcmc_opt.tuning import archive, pareto
from gcmc_opt.tuning.tables import listing

GOALS = {"error": "min", "speed": "max"}
CUBE = Real(0, 1, shape=3)

pytestmark = pytest.mark.filterwarnings("error")


def zdt1(x):
    """Its front is speed = sqrt(error) - 1, for errors from 0 to 1."""
    g = 1 + 9 * np.mean(x[1:])
    return {"speed": -g * (1 - math.sqrt(x[0] / g)), "error": x[0], "note": "ignored"}


def volume(tuner, reference=(1, 1)):
    return moocore.hypervolume([[r["error"], -r["speed"]] for r in tuner.front], ref=reference)


def test_it_finds_a_known_front_in_any_units():
    def scaled(x):
        values = zdt1(x)
        return [1e-9 * values["error"] + 5e-9, 1e12 * values["speed"]]

    tuner = Tuner(CUBE, objectives=GOALS, max_evaluations=50, seed=0).optimize(scaled)
    front = [[row["error"] / 1e-9 - 5, -row["speed"] / 1e12] for row in tuner.front]
    assert 0.93 * 2 / 3 < moocore.hypervolume(front, ref=[1, 1]) <= 2 / 3
    assert front == sorted(front)
    best = tuner.result
    assert {"x": pytest.approx(best.xbest), **best.fbest} in [
        {name: row[name] for name in ("x", *GOALS)} for row in tuner.front
    ]
    assert best.xbest[0] == pytest.approx(0.35, abs=0.1)  # the nearest point to (0, 0)


def test_the_search_stays_within_the_worst_values():
    worst = {"error": 0.5, "speed": -0.5}
    tuner = Tuner(CUBE, objectives=GOALS, worst=worst, max_evaluations=40, seed=0).optimize(zdt1)
    late = pd.DataFrame(tuner.trials[-20:])
    assert ((late["error"] <= 0.5) & (late["speed"] >= -0.5)).mean() >= 0.8
    assert all(row["error"] <= 0.5 and row["speed"] >= -0.5 for row in tuner.front)
    exact = 2 / 3 * (0.5**1.5 - 0.25**1.5) - 0.5 * 0.25
    assert 0.85 * exact < volume(tuner, (0.5, 0.5)) <= exact


def test_a_value_right_at_the_worst_is_searched_like_any_other():
    def f(p):
        return p["n"], p["n"] / (1 + p["n"]) - 3 * (p["x"] - 0.1 * p["n"]) ** 2

    space, worst = {"n": Integer(1, 6), "x": Real(0, 1)}, {"error": 4}
    tuner = Tuner(space, objectives=GOALS, worst=worst, max_evaluations=40, seed=0).optimize(f)
    found = [row["speed"] for row in tuner.front]
    assert found == pytest.approx([1 / 2, 2 / 3, 3 / 4, 4 / 5], abs=0.005)


def test_a_worst_value_that_is_far_away_changes_nothing():
    loose, free = (
        Tuner(CUBE, objectives=GOALS, worst=worst, max_evaluations=15, seed=0).optimize(zdt1)
        for worst in ({"error": 1e6, "speed": -1e6}, None)
    )
    np.testing.assert_equal(loose.trials, free.trials)


def test_it_says_when_no_trial_is_within_the_worst_values():
    tuner = Tuner(CUBE, objectives=GOALS, worst={"error": -1}, max_evaluations=8, seed=0)
    tuner.optimize(zdt1)
    assert (tuner.front, tuner.result.xbest, tuner.feasible) == ([], None, False)
    assert "worst values" in tuner.stop()["infeasible"]


def test_without_a_budget_it_stops_once_the_front_only_gets_denser():
    tuner, x = Tuner(Real(0, 1), objectives=GOALS, seed=0), np.random.default_rng(0).random(1500)
    tuner.inject(x[:100], np.c_[x, x][:100])
    assert not tuner.stop()
    tuner.inject(x[100:], np.c_[x, x][100:])
    assert "stalled" in tuner.stop()
    assert len(tuner.front) == 1500
    assert "front of 1500" in repr(tuner)


def test_a_front_that_is_slow_to_find_does_not_slow_the_progress_bar(monkeypatch, capsys):
    seconds, find = collections.Counter(), listing.front_results

    def slowly(trials):
        seconds["front"] += 1
        return find(trials)

    def f(x):
        seconds["f"] += 5
        return zdt1(x)

    monkeypatch.setattr(listing, "front_results", slowly)
    monkeypatch.setattr(runnable, "time", types.SimpleNamespace(monotonic=seconds.total))
    tuner = Tuner(CUBE, objectives=GOALS, max_evaluations=25, seed=0).optimize(f, progress=True)
    assert seconds["front"] == 4  # after trials 1, 11 and 21, and at the end
    assert f"front of {len(tuner.front)}" in capsys.readouterr().out


@pytest.mark.parametrize("k", [2, 3, 5])
def test_a_large_front_is_moocores(k):
    Y = np.random.default_rng(k).integers(12, size=(700, k)).astype(float)
    Y[:, -1] -= Y[:, :-1].sum(axis=1)
    expected = np.flatnonzero(moocore.is_nondominated(Y, keep_weakly=True))
    assert sorted(pareto.non_dominated(Y)) == list(expected)


def test_values_are_found_by_name_in_a_named_tuple_and_in_columns_of_other_names():
    tuner = Tuner({"t": Real(0, 1)}, objectives=GOALS, seed=0)
    tuner.tell(tuner.ask(), [collections.namedtuple("Outcome", "speed error")(500, 0.1)])
    table = pd.DataFrame({"t": [0.1, 0.2], "km/h": [7, 8], "loss": [0.3, 0.4]})
    with pytest.raises(ValueError, match="a column for each of"):
        tuner.inject(table, "loss")
    tuner.inject(table, ["loss", "km/h"])
    assert [(row["error"], row["speed"]) for row in tuner.trials] == [
        (0.1, 500),
        (0.3, 7),
        (0.4, 8),
    ]


@pytest.mark.parametrize(
    ("objectives", "returned", "advice"),
    [
        (GOALS, ((1, 2), [0]), "constraints=True"),
        (GOALS, ({"error": 1, "speed": 2}, [0]), "constraints=True"),
        (GOALS, None, "NaN for a failure"),
        (None, (1, 2), "objectives="),
        (None, {"error": 1, "speed": 2}, "objectives="),
    ],
)
def test_an_error_names_the_argument_that_was_forgotten(objectives, returned, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        Tuner(CUBE, objectives=objectives).optimize(lambda x: returned, iterations=1)


def test_the_stored_sample_opens_whole_and_goes_on():
    samples = Path(__file__).parents[1] / "samples"
    record = json.loads((samples / "tuner-objectives-v4.json").read_text())
    tuner = gcmc_opt.load(samples / "tuner-objectives-v4.npz")
    assert (tuner.front, tuner.pending) == (record["front"], record["pending"])
    before, tuner.max_evaluations = volume(tuner), 40
    tuner.optimize(lambda p: zdt1([p["x"], p["y"]]))
    assert before < 0.9 * (2 / 3 * 0.8**1.5 + 0.2 * 0.8**0.5) < volume(tuner)


def test_choices_constraints_failures_and_batches():
    def f(p):
        if p["x"] > 0.9:
            return math.nan
        return [p["x"] + abs(p["n"] - 3), math.sqrt(p["x"]) - (p["kind"] != "good")]

    space = {"x": Real(0, 1), "n": Integer(1, 6), "kind": Choice(["bad", "good", "worse"])}
    tuner = Tuner(space, objectives=GOALS, max_evaluations=48, seed=0)
    while not tuner.stop():
        points = tuner.ask(4)
        tuner.tell(points, [f(p) for p in points], [[0.3 - p["x"]] for p in points])
    front = pd.DataFrame(tuner.front)
    assert front["x"].between(0.3, 0.9).all()
    assert ((front["n"] == 3) & (front["kind"] == "good")).sum() >= 15


def test_branches():
    space = {"m": Choice({"a": {"u": Real(0, 1)}, "b": {"v": Real(0, 1), "w": Real(-1, 1)}})}

    def f(p):
        return (
            [p["u"] / 2, p["u"] / 2]
            if p["m"] == "a"
            else [0.5 + p["v"], p["v"] + 0.5 - p["w"] ** 2]
        )

    front = Tuner(space, objectives=GOALS, max_evaluations=40, seed=0).optimize(f).front
    assert min(sum(row["m"] == m for row in front) for m in "ab") >= 5
    assert all(("u" in row) == (row["m"] == "a") for row in front)


tables = st.integers(2, 6).flatmap(
    lambda k: arrays(
        float,
        st.tuples(st.integers(1, 30), st.just(k)),
        elements=st.sampled_from([0, 1, 2, 3, -1e300, 1e300, math.nan]),
        fill=st.nothing(),
    )
)


@settings(max_examples=25)
@given(tables, st.booleans())
def test_the_front_is_moocores_and_any_values_leave_it_working(Y, limited):
    names, signs = [f"f{j}" for j in range(Y.shape[1])], np.resize([1, -1], Y.shape[1])
    goals = {name: "min" if sign > 0 else "max" for name, sign in zip(names, signs, strict=True)}
    tuner = Tuner(Real(0, 1), objectives=goals, worst={"f0": 2} if limited else None, seed=0)
    G = np.arange(len(Y)) % 4 - 2.5
    tuner.inject(np.linspace(0, 1, len(Y)), Y, G)
    ok = np.flatnonzero(np.isfinite(Y).all(axis=1) & (G <= 0) & ((Y[:, 0] <= 2) | (not limited)))
    expected = ok[moocore.is_nondominated(Y[ok] * signs, keep_weakly=True)] if len(ok) else []
    assert sorted(row["trial"] for row in tuner.front) == list(expected)
    assert (tuner.result.xbest is None) == (not len(ok))
    assert all(0 <= x <= 1 for x in tuner.ask(2))


@pytest.mark.parametrize("k", [2, 3, 6])
def test_the_hypervolume_along_rays_is_moocores(k):
    Y = np.random.default_rng(k).random((25, k))
    exact = [moocore.hypervolume(Y[:n], ref=np.ones(k)) for n in range(1, 26)]
    np.testing.assert_allclose(pareto.running_hypervolume(1 - Y), exact, atol=0.02)


def test_what_the_search_keeps_is_bounded_and_spans_the_front(monkeypatch):
    for name, value in {"MOST_FRONT": 20, "KEPT_FIRST": 5, "KEPT_LATEST": 5, "SLACK": 5}.items():
        monkeypatch.setattr(archive, name, value)
    tuner, x = Tuner(Real(0, 1), objectives=GOALS, seed=0), np.random.default_rng(0).random(300)
    tuner.inject(x, np.c_[x, x])
    kept = tuner._front_search.archive
    assert (len(kept.kept) <= 35, len(tuner.front)) == (True, 300)
    assert np.diff(np.sort([0, *kept.front.rows[:, 0], 1])).max() < 0.12


def test_in_many_dimensions_it_still_improves():
    tuner = Tuner(Real(0, 1, shape=60), objectives=GOALS, max_evaluations=300, seed=0)
    first = max(row["speed"] for row in tuner.optimize(zdt1, iterations=10).trials)
    assert tuner.optimize(zdt1).front[-1]["speed"] > first + 0.5


def test_checkpoints_and_folders_resume_bit_for_bit(tmp_path):
    def make():
        return Tuner(CUBE, objectives={"seconds": "min", "x": "max"}, max_evaluations=12, seed=0)

    def f(x):
        calls.append(x)
        return [x[0] + 0 // (len(calls) - 9), math.nan if x[1] > 0.8 else -x @ x]

    calls = []
    with pytest.raises(ZeroDivisionError):
        (broken := make()).optimize(f, run_dir=tmp_path)
    broken.save(tmp_path / "t.npz")
    runs = make().optimize(f, run_dir=tmp_path), gcmc_opt.load(tmp_path / "t.npz").optimize(f)
    assert len(calls) == 9 + 4 + 4
    for resumed in runs:
        np.testing.assert_equal(resumed.trials, make().optimize(f).trials)
    assert "x_,state,started,finished,seconds_" in (tmp_path / "trials.csv").read_text()
    (new := make()).inject(tmp_path / "trials.csv")
    np.testing.assert_equal(new.front, runs[0].front)


@pytest.mark.parametrize(
    "options",
    [{"vectorized": True}, {"workers": 2, "asynchronous": True}, {"skip_infeasible": True}],
)
def test_every_way_of_running(options):
    def f(x):
        return np.transpose([np.asarray(x)[..., 0], np.asarray(x)[..., 1]])

    tuner = Tuner(CUBE, objectives=GOALS, max_evaluations=10, seed=0)
    tuner.optimize(f, constraints=lambda x: np.asarray(x)[..., 2] - 0.6, **options)
    assert [[row["error"], row["speed"]] for row in tuner.trials] == [
        row["x"][:2].tolist() for row in tuner.trials
    ]
    assert len(tuner.trials) == 10


def test_a_table_has_a_column_for_each_objective():
    tuner = Tuner({"t": Real(0, 1)}, objectives=GOALS, seed=0)
    tuner.ask(5)
    batch = pd.DataFrame(tuner.pending).assign(
        Error=[1, 2, "failed", 4, 5], speed=[1, None, None, 9, 1]
    )
    tuner.tell(batch[:3])
    tuner.tell(batch[3:], batch[3:].rename(columns=str.lower).astype(float))
    states = " ".join(row["state"] for row in tuner.records)
    assert states == "complete pending failed complete complete"
    assert [row["trial"] for row in tuner.front] == [0, 3]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([[1, 2], [1, 2, 3]], r"values\[1\] must have one number for each of \['error', 'speed'\]"),
        ([1, 2], r"values\[0\] must have one number for each"),
        ([[1, 2]], "an entry for each of the 2 points"),
        ([{"error": 1, "speed": 2}, {"error": 1}], "lacks the objective 'speed'"),
        ([[1, 2], [1, None]], "real numbers"),
    ],
)
def test_a_bad_tell_changes_nothing(values, cause):
    tuner = Tuner(CUBE, objectives=GOALS, seed=0)
    with pytest.raises((TypeError, ValueError), match=cause):
        tuner.tell(tuner.ask(2), values)
    assert (len(tuner.pending), tuner.trials) == (2, [])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objectives": dict.fromkeys("abcdefg", "min")}, "2 to 6 entries, got 7"),
        ({"objectives": {"a": "min"}}, "use maximize="),
        ({"objectives": ["min", "max"]}, "must be a dict"),
        ({"objectives": {"a": "min", "b": "up"}}, "direction of 'b'"),
        ({"objectives": GOALS, "worst": {"eror": 1}}, "did you mean 'error'"),
        ({"objectives": GOALS, "target": 0}, "front"),
        ({"worst": {"error": 1}}, "goes with objectives="),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Tuner(CUBE, **options)


def test_the_plot_shows_the_front_and_a_growing_hypervolume(tmp_path):
    tuner = Tuner(Real(0, 1), objectives={"cost in $ (k$)_": "min", "speed": "max"})
    tuner.inject([0.1, 0.2, 0.3, 0.4], [[1, 1], [3, 2], [2, 2], [3, 4]])
    among, course = tuner.plot(tmp_path / "front.png").axes
    assert among.lines[1].get_xydata().tolist() == [[1, 1], [2, 2], [3, 4]]
    box = moocore.hypervolume([[1, -4]], ref=[3.2, -0.7])
    exact = moocore.hypervolume([[1, -1], [2, -2], [3, -4]], ref=[3.2, -0.7]) / box
    assert course.lines[0].get_ydata()[-1] == pytest.approx(exact, abs=0.01)

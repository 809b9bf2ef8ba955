"""Trials that leave the program, and come back through pandas or a spreadsheet."""

import io
import json
import math
import runpy
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gcmc_opt
from gcmc_opt import Choice, Integer, Real, Tuner

SPACE = {
    "temp": Real(20, 90),
    "dose": Real(1e-4, 1, log=True),
    "n": Integer(1, 9, step=2),
    "solvent": Choice(["water", "DMSO", None]),
    "stir": Choice([True, False]),
}

pytestmark = pytest.mark.filterwarnings("error")


def asked(n=4, space=SPACE):
    tuner = Tuner(space, seed=0)
    return tuner, tuner.ask(n)


def points_of(rows):
    return [{name: row[name] for name in SPACE} for row in rows]


def test_ids_states_and_times_survive_a_checkpoint(tmp_path):
    tuner, points = asked()
    assert tuner.pending == [{"trial": i, **point} for i, point in enumerate(points)]
    tuner.tell([points[2], points[0]], [7, math.nan])
    tuner.cancel([{"trial": 1}])
    tuner.inject([points[0] | {"temp": 30}, points[0] | {"temp": 95}], [3, 1])
    tuner.save(tmp_path / "t.npz")
    twin = gcmc_opt.load(tmp_path / "t.npz")
    assert (twin.pending, repr(twin.records)) == ([{"trial": 3, **points[3]}], repr(tuner.records))
    records = pd.DataFrame(twin.records)
    assert records["trial"].tolist() == list(range(6))
    assert " ".join(records["state"]) == "failed cancelled complete pending injected outside"
    np.testing.assert_equal(records["value"].tolist(), [np.nan, np.nan, 7, np.nan, 3, 1])
    assert (records["seconds"][:3] >= 0).all()
    assert (len(twin.trials), twin.result.fbest, twin.result.evaluations) == (4, 3, 2)


TRIPS = {
    "frame": lambda frame: frame,
    "dicts": lambda frame: frame.to_dict("records"),
    "json": lambda frame: json.loads(frame.to_json(orient="records")),
    "csv": lambda frame: pd.read_csv(io.StringIO(frame.to_csv())),
    "text": lambda frame: pd.read_csv(io.StringIO(frame.to_csv()), dtype=str),
    "nullable": lambda frame: frame.convert_dtypes(),
    "upper case": lambda frame: frame.map(lambda cell: str(cell).upper()).rename(columns=str.upper),
    "empty rows": lambda frame: frame.reindex([9, *frame.index, 8]),
}
KINDS = [
    Real(-1, 1),
    Real(1e-6, 2 / 3, log=True),
    Real(0, 1, step=1 / 3),
    Integer(-5, 500),
    Choice(["a", "NA", "1.50"]),
    Choice([None, 3, 0.1 + 0.2]),
    Choice([True, False]),
    Choice([(1, (2, 3)), (64,)]),
]


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from(KINDS), max_size=3),
    st.sampled_from(sorted(TRIPS)),
    st.permutations(range(4)),
    st.booleans(),
)
def test_any_trip_through_a_table_gives_the_same_trials(kinds, trip, order, ids):
    space = {"x": Real(1, 2)} | {f"p{i}": kind for i, kind in enumerate(kinds)}
    tuner, points = asked(4, space)
    frame = pd.DataFrame(tuner.pending).assign(value=[4.5, 3, 2, 1], note="ok").loc[order]
    tuner.tell(TRIPS[trip](frame if ids else frame.drop(columns="trial")))
    assert [row["value"] for row in tuner.records] == [4.5, 3, 2, 1]
    for row, point in zip(tuner.records, points, strict=True):
        for name, value in point.items():
            assert type(row[name]) is type(value)
            assert row[name] == (pytest.approx(value, abs=1e-9) if type(value) is float else value)


@pytest.mark.parametrize(
    "text",
    [
        "trial,temp,dose,n,solvent,stir,value\n0,63,0.01,3,DMSO,True,1.5\n",
        "\ufeffTrial; Temp ;dose;n;solvent;stir;Value\r\n\r\n"
        "0;63,0;0,01;3,0;dmso;TRUE;1,5\r\n;;;;;;",
        "Batch 7\n\nn\ttrial\ttemp\tdose\tsolvent\tstir\tvalue\tby\n"
        "3.0\t0.0\t63\t1E-02\tDMSO\t1\t1.5\tA",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_is_told_with_the_values_that_it_now_has(text, encoding, tmp_path):
    (tmp_path / "batch.csv").write_bytes(text.encode(encoding))
    tuner, _ = asked(1)
    tuner.tell(str(tmp_path / "batch.csv"))
    best = {"temp": 63, "dose": 0.01, "n": 3, "solvent": "DMSO", "stir": True}
    assert (tuner.result.xbest, tuner.result.fbest, tuner.pending) == (best, 1.5, [])


def test_a_blank_result_stays_out_and_a_word_marks_a_failure():
    tuner, _ = asked()
    frame = pd.DataFrame(tuner.pending).set_index("trial")
    tuner.tell(frame.assign(Yield=["", "Failed", 3, None]), "yield")
    assert [row["state"] for row in tuner.records] == ["pending", "failed", "complete", "pending"]


def test_rounded_rows_without_ids_are_matched_if_one_point_is_near():
    tuner, points = asked()
    rounded = [p | {"temp": round(p["temp"]), "dose": round(p["dose"], 4)} for p in points]
    tuner.tell(rounded[::-1], [4, 3, 2, 1])
    assert points_of(tuner.records) == rounded
    assert [row["value"] for row in tuner.records] == [1, 2, 3, 4]


def test_a_row_near_two_trials_needs_an_id():
    tuner = Tuner({"t": Real(20, 90)})
    tuner.inject([{"t": 62.7}, {"t": 63.2}])
    tuner.ask(2)
    for _ in range(2):  # also once the other has been told, since this may be its row again
        with pytest.raises(ValueError, match=r"near the trials \[0, 1\].*Use ids"):
            tuner.tell([{"t": 63}], [1])
        tuner.tell([{"t": 62.7}][: len(tuner.pending) - 1], [1][: len(tuner.pending) - 1])
    tuner.tell([{"t": 63, "trial": 1}], [2])
    assert tuner.trials == [{"t": 62.7, "value": 1}, {"t": 63, "value": 2}]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda row: row | {"trial": 0}, "which is trial 0, is told twice"),
        (lambda row: row | {"trial": 1}, "trial 1, was cancelled"),
        (lambda row: row | {"trial": 2}, "two rows have the id 2"),
        (lambda row: row | {"trial": 44}, "never asked"),
        (lambda row: row | {"trial": 2.5}, "not a trial's id"),
        (lambda row: row | {"trial": None, "temp": 21, "n": 9}, "never asked.*use ids"),
        (lambda row: row | {"temp": ""}, "'temp' is blank"),
        (lambda row: row | {"temp": "63 °C"}, "not a plain number"),
        (lambda row: row | {"value": "1,234"}, "could be 1.234 or 1234"),
        (lambda row: row | {"state": "cancelled"}, "has a value, but its state is cancelled"),
        (lambda row: row | {"n": 2.5}, "'n' holds 2.5"),
        (lambda row: row | {"solvent": "oil"}, "'solvent' must be one of"),
        (lambda row: {k: v for k, v in row.items() if k != "dose"}, "'dose' is missing"),
        (lambda row: {"trial;temp;dose": "3;1;1", "value": 1}, "wrong separator"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(spoil, cause):
    tuner, _ = asked()
    tuner.tell([{"trial": 0}], [5])
    tuner.cancel(tuner.pending[:1])
    good, bad = (row | {"value": 1} for row in tuner.pending)
    before = repr(tuner.records)
    with pytest.raises(ValueError, match=rf"points\[1\].*{cause}"):
        tuner.tell([good, spoil(bad)])
    assert repr(tuner.records) == before


def test_the_value_of_an_empty_row_is_not_dropped():
    tuner, points = asked(1)
    rows = pd.DataFrame([*points, {}])
    with pytest.raises(ValueError, match=r"points\[1\] is empty"):
        tuner.tell(rows, [1, 2])
    tuner.tell(rows, pd.Series([1, None]))
    assert tuner.result.fbest == 1


def test_a_trial_that_was_run_outside_the_space_is_never_the_answer():
    tuner, points = asked(2)
    with pytest.warns(UserWarning, match="trial 1 was run outside.*'temp' holds 95"):
        tuner.tell([tuner.pending[0], tuner.pending[1] | {"temp": 95}], [2, 1])
    assert (tuner.result.xbest, tuner.trials[1]["temp"]) == (points[0], 95)


@pytest.mark.parametrize("source", ["trials", "records"])
@pytest.mark.parametrize("trip", ["frame", "json", "csv"])
def test_old_trials_come_with_their_values_and_constraints(source, trip):
    space = {"trial": Real(0, 1, shape=2), "state": Choice(["a", None]), "value": Integer(0, 9)}
    old, points = asked(5, space)
    old.tell(points[:3], [1, math.nan, 3], [[0.5, -1], [-1, -1], [-2, -1]])
    old.cancel(old.pending[:1])
    new = Tuner(space)
    new.inject(TRIPS[trip](pd.DataFrame(getattr(old, source))))
    a, b = (pd.DataFrame(each.trials) for each in (new, old))
    np.testing.assert_allclose([*a.pop("trial")], [*b.pop("trial")], atol=1e-7)
    pd.testing.assert_frame_equal(a, b)
    assert (new.result.fbest, new.result.evaluations) == (3, 0)


def test_old_trials_are_not_run_again_and_those_outside_are_no_answer():
    tuner, calls = Tuner({"n": Integer(2, 10, step=2), "c": Choice(["a", "b"])}, seed=0), []
    old = [{"n": n, "c": c, "value": -n, "note": "x"} for n in (3, 4, 12) for c in "abz"]
    with pytest.warns(UserWarning, match="3 rows have no place.*'c' must be one of"):
        tuner.inject(pd.DataFrame(old))
    assert tuner.result.xbest == {"n": 4, "c": "a"}
    tuner.optimize(lambda p: calls.append(p["n"]) or -p["n"])
    assert (sorted(calls), tuner.result.xbest["n"]) == ([2, 2, 6, 6, 8, 8, 10, 10], 10)


def test_old_trials_beyond_a_range_that_has_shrunk_guide_the_search():
    old = [{"t": t, "value": (t - 47) ** 2} for t in (0, 5, 10, 15, 65, 75, 85, 100)]
    tuner = Tuner({"t": Real(20, 60)}, max_evaluations=3, seed=0)
    tuner.inject(old)
    assert tuner.optimize(lambda p: (p["t"] - 47) ** 2).result.fbest < 4


def test_rows_without_values_are_queued_and_must_be_in_the_space():
    tuner, points = asked(2)
    new = Tuner(SPACE)
    with pytest.raises(ValueError, match="'temp' holds 95"):
        new.inject([points[0], points[1] | {"temp": 95}])
    new.inject(pd.DataFrame(tuner.pending[::-1]).assign(value=math.nan))
    assert new.ask(2) == points[::-1]


def test_nested_tuples_come_back_from_a_checkpoint(tmp_path):
    values = [((1, 2), [3, (4,)]), {"kernel": (3, 3)}]
    Tuner(Choice(values)).save(tmp_path / "t.npz")
    assert sorted(map(repr, gcmc_opt.load(tmp_path / "t.npz").ask(2))) == sorted(map(repr, values))


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_point_that_was_never_told_is_run_once_when_nothing_else_is_left(asynchronous):
    tuner, calls = Tuner({"n": Integer(1, 5)}, max_evaluations=600, seed=0), []
    tuner.ask(1)
    tuner.optimize(lambda p: calls.append(p["n"]) or 0, asynchronous=asynchronous)
    assert sorted(calls) == [1, 2, 3, 4, 5]
    assert tuner.stop() == {"converged": "every point has been evaluated"}


def test_a_finite_space_ends_only_when_each_point_has_a_result_or_is_long_out(monkeypatch):
    monkeypatch.setattr("gcmc_opt.tuning.tuner.OVERDUE", 3)
    tuner = Tuner(Integer(1, 8), seed=0)
    points = [tuner.ask()[0] for _ in range(8)]
    tuner.tell(points[2:-1], [0] * 5)
    assert tuner.stop() == {}
    tuner.tell(points[-1:], [0])
    assert tuner.stop() == {"converged": "every point has been asked; still out: 2"}
    tuner.cancel(points[:1])
    assert (tuner.stop(), tuner.ask()) == ({}, points[:1])


def test_the_campaign_goes_on_from_its_filled_in_file(tmp_path, monkeypatch, capsys):
    script = Path(__file__).parents[2] / "examples/lab_campaign.py"
    monkeypatch.chdir(tmp_path)
    runpy.run_path(script)
    for batch, yields in (1, [50, None, 7, 8]), (1, [50, "failed", "70,5", 8]), (2, [80, 1, 2, 3]):
        path = Path(f"campaign/batch-{batch}.csv")
        sheet = pd.read_csv(path, sep=None, engine="python").round(2).assign(**{"yield": yields})
        sheet.to_csv(path, sep=";", index=False)
        filled = path.read_bytes()
        with pytest.raises(SystemExit, match=r"\[1\]") if None in yields else nullcontext():
            runpy.run_path(script)
        assert path.read_bytes() == filled
    assert "The best of 8: a yield of 80" in capsys.readouterr().out


def test_ids_that_have_slipped_get_a_warning():
    tuner, _ = asked()
    with pytest.warns(UserWarning, match="has the id 1, but the point of trial 0"):
        tuner.tell(pd.DataFrame(tuner.pending)[:3].assign(trial=[1, 2, 3]), [1, 2, 3])


def test_a_row_waits_for_its_constraints_and_those_may_have_any_column():
    tuner, _ = asked()
    batch = pd.DataFrame(tuner.pending).assign(value=1, impurity=[-1, None, 2, 0])
    tuner.tell(batch[:3], constraints="impurity")
    tuner.tell(batch[3:].rename(columns={"impurity": "constraints"}), [5])
    assert [row.get("constraints") for row in tuner.records] == [[-1], None, [2], [0]]


@pytest.mark.parametrize("values", [[1, "1", 2], ["1.10", "1.1"], [None, "NA"]])
def test_an_id_decides_between_choices_that_a_file_makes_alike(values, tmp_path):
    for read in pd.read_csv, Path:
        tuner, points = asked(len(values), {"c": Choice(values)})
        pd.DataFrame(tuner.pending).assign(value=0).to_csv(tmp_path / "a.csv")
        tuner.tell(read(tmp_path / "a.csv"))
        assert repr([row["c"] for row in tuner.records]) == repr([p["c"] for p in points])


def test_columns_that_would_be_misread_are_named():
    tuner = Tuner({"w": Real(0, 1, shape=2)})
    with pytest.raises(ValueError, match=r"'w\[2\]' is not an entry of 'w'"):
        tuner.inject([{"w[0]": 0, "w[1]": 0, "w[2]": 0, "value": 1}])
    with pytest.warns(UserWarning, match="queued.*'yield'"):
        tuner.inject([{"w": [0, 0], "yield": 71.5}])
    tuner.ask(2)
    with pytest.raises(ValueError, match="'w' is missing"):
        tuner.tell([{"trial": 0, "w_0": 0.5, "w_1": 0.5, "value": 1}])
    tuner.cancel([1])
    assert [row["state"] for row in tuner.records] == ["pending", "cancelled"]

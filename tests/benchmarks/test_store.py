import json

import pytest

from benchmarks import replay, report, store
from gcmc_opt import GCMC
from gcmc_opt._support.versions import FormatError
from gcmc_opt.optimizers.gcmc import model


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "RESULTS", tmp_path)
    return tmp_path


def search(key):
    opt = GCMC([1, 2, 3], 1, seed=int(key))
    return opt.optimize(lambda x: (x**4).sum(), iterations=9).result.fbest


def test_a_run_keeps_its_origin_while_others_come_and_go(results):
    first, second = (store.named("runs", len, section=name) for name in "ab")
    first.add("old", 7, {"commit": "abc"})
    assert (first.get("old"), first.get("new"), second.get("other")) == (7, 3, 5)
    second.forget()
    assert (first.results, second.results) == ({"old": 7, "new": 3}, {})
    assert first.origin("old") == {"commit": "abc"}
    assert {"numpy", "scipy"} <= first.origin("new")["libraries"].keys()


def test_half_a_line_from_a_killed_writer_does_no_harm(results):
    runs = store.named("runs", len)
    runs.get("a")
    runs.path.write_bytes(runs.path.read_bytes() + b'{"key": "b')
    runs.get("cc")
    assert runs.results == {"a": 1, "cc": 2}


def test_a_newer_format_is_refused(results):
    (results / "runs.jsonl").write_text(json.dumps({"version": store.VERSION + 1}) + "\n")
    with pytest.raises(FormatError, match="newer"):
        store.named("runs").get("a")


def test_a_replay_passes_a_rename_and_catches_a_changed_constant(results, monkeypatch):
    runs = store.named("runs", search)
    runs.get("0")
    before = runs.path.read_bytes()
    renamed = store.named("runs", lambda seed: search(seed))
    assert replay.replay(renamed, 1, {})["verdict"] == replay.AGREES
    monkeypatch.setattr(model, "ROUGH", 17.5)
    assert replay.replay(runs, 1, {})["verdict"] == replay.DIFFERS
    assert runs.path.read_bytes() == before


def test_a_machine_that_rounds_otherwise_is_compared_with_itself(results, monkeypatch):
    runs = store.named("runs", search)
    runs.add("0", search("0") * (1 + 1e-15), {"arithmetic": "another"})
    first = replay.replay(runs, 1, {})
    assert first["verdict"] == replay.UNDECIDED
    assert replay.replay(runs, 1, first)["verdict"] == replay.AS_BEFORE
    monkeypatch.setattr(model, "ROUGH", 17.5)
    assert replay.replay(runs, 1, first)["verdict"] == replay.DIFFERS


def test_a_replay_draws_from_all_the_runs(results):
    runs = store.named("runs", search, repeats=lambda key: key != "plan")
    for key in ("plan", *"0123456789"):
        runs.add(key, 0.0)
    assert sorted(replay.sample(runs, 99)) == list("0123456789")
    assert replay.sample(runs, 3) == replay.sample(runs, 99)[:3]


def test_every_stored_run_is_within_the_replays_reach():
    known = {(kept.path, kept.section) for _, kept in replay.stores()}
    found = {
        (path, line.get("section", ""))
        for path in report.RESULTS.rglob("*.jsonl")
        for line in map(json.loads, path.read_text().splitlines())
        if "key" in line
    }
    assert {path.stem for path, _ in found - known} == {"minitaur_memory"}  # no seed decides it
    assert sum(path.is_file() for path in report.RESULTS.rglob("*")) <= 100

import json

import pytest

from benchmarks import report, stale, store
from gcmc_opt._support.versions import FormatError


def test_results_are_reused_only_while_their_origin_holds(tmp_path):
    path = tmp_path / "runs.json"
    assert store.Store(path, {"popsize": (1, 2)}).get("a", lambda: 1) == 1
    assert store.Store(path, {"popsize": (1, 2)}).get("a", pytest.fail) == 1

    changed = store.Store(path, {"popsize": (1, 3)})
    assert changed.stale
    assert store.Store(path).results == {"a": 1}
    changed.get("b", lambda: 2)
    assert store.Store(path).results == {"b": 2}


def test_two_writers_keep_each_others_results(tmp_path):
    first, second = (store.Store(tmp_path / "runs.json", "same") for _ in range(2))
    first.get("a", lambda: 1)
    second.get("b", lambda: 2)
    assert store.Store(tmp_path / "runs.json").results == {"a": 1, "b": 2}


def test_a_newer_format_is_refused(tmp_path):
    (path := tmp_path / "runs.json").write_text(json.dumps({"version": store.VERSION + 1}))
    with pytest.raises(FormatError, match="newer"):
        store.Store(path)


def test_no_file_of_kept_runs_escapes_the_listing_once_its_code_changes(monkeypatch):
    monkeypatch.setattr(store, "release", lambda distribution: "another release")
    monkeypatch.setattr("gcmc_opt._support.fingerprints.of_files", lambda *_, **__: "other code")
    listed = {report.ROOT / line.partition(":")[0] for line in stale.listing()}

    files = list(report.RESULTS.rglob("*.json"))
    kept = {path for path in files if path.read_bytes().startswith(b'{"version"')}
    comparisons = {path.parent for path in files if path.name == "comparison.json"}
    assert len(kept) > 50
    assert listed == kept | comparisons

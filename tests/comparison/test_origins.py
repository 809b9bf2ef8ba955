"""A run whose code has changed is noticed, kept, and made again on request."""

import json
import shutil
import sys
from importlib import metadata
from pathlib import Path

import gymnasium
import pytest

from gcmc_opt import GCMC
from gcmc_opt._support import fingerprints
from gcmc_opt.comparison import origins, sources
from gcmc_opt.comparison.trial import Arena
from gcmc_opt.experiments import compare, report
from tests.cli.stage import ENV, Echo

SMALL = {"steps": 300, "seeds": 2, "tuning_seeds": 0, "episodes": 1, "workers": 1}


def wide(x0, sigma0, seed):
    return GCMC(x0, 2 * sigma0, seed=seed)


def narrow(x0, sigma0, seed):
    return GCMC(x0, sigma0 / 2, seed=seed)


def stale(folder):
    report(folder)
    return [line for line in (folder / "report.md").read_text().splitlines() if "Stale" in line]


def files(folder):
    return {path: path.read_bytes() for path in folder.glob("runs/*/*.json")}


def test_a_changed_factory_is_named_and_redone(tmp_path):
    (wanted,) = compare(ENV, {"mine": narrow}, out=tmp_path / "fresh", **SMALL)
    folder, lines = tmp_path / "old", []
    (first,) = compare(ENV, {"mine": wide}, out=folder, **SMALL)
    assert not stale(folder)

    (kept,) = compare(ENV, {"mine": narrow}, out=folder, log=lines.append, **SMALL)
    assert kept["iqm"] == first["iqm"] != wanted["iqm"]
    assert "(the optimizer) made 2 of the runs of mine" in lines[0]
    assert stale(folder) == [f"- {lines[0]}"]

    (redone,) = compare(ENV, {"mine": narrow}, out=folder, redo_stale=True, **SMALL)
    assert redone["iqm"] == wanted["iqm"]
    assert not stale(folder)


def test_a_change_reaches_only_the_runs_that_depend_on_it(tmp_path, monkeypatch):
    compare(ENV, "gcmc,cma", out=tmp_path, **SMALL)
    before, of_files, version = files(tmp_path), fingerprints.of_files, metadata.version

    def edited(*parts, **options):
        return "new" if "optimizers/gcmc/optimizer.py" in parts else of_files(*parts, **options)

    monkeypatch.setattr(fingerprints, "of_files", edited)
    assert "(the optimizer) made 2 of the runs of gcmc." in stale(tmp_path)[0]
    compare(out=tmp_path, redo_stale=True, workers=1)
    changed = {path.parent.name for path, data in files(tmp_path).items() if data != before[path]}
    assert changed == {"gcmc"}

    monkeypatch.setattr(metadata, "version", lambda name: "9" if name == "cma" else version(name))
    assert "(cma) made 2 of the runs of cma." in stale(tmp_path)[0]


@pytest.mark.filterwarnings("ignore:Stale")
def test_an_edit_that_no_episode_shows_is_named(tmp_path):
    class Jackpot(gymnasium.RewardWrapper):
        """No short episode of random actions comes upon this."""

        def reward(self, reward):
            return reward + (reward > -1e-9)

    for wrap in (lambda env: env, Jackpot):

        def make(wrap=wrap):
            return gymnasium.wrappers.TimeLimit(wrap(Echo()), 10)

        compare(make, "gcmc", out=tmp_path, **SMALL)
    assert "(the environment)" in stale(tmp_path)[0]


def test_an_interrupted_redo_loses_no_run(tmp_path):
    def stopped(x0, sigma0, seed):
        if seed:
            raise KeyboardInterrupt
        return narrow(x0, sigma0, seed)

    compare(ENV, {"mine": wide}, out=tmp_path, **SMALL)
    with pytest.raises(KeyboardInterrupt):
        compare(ENV, {"mine": stopped}, out=tmp_path, redo_stale=True, **SMALL)
    assert report(tmp_path)[0]["seeds"] == 2
    assert "made 1 of the runs" in stale(tmp_path)[0]


def test_runs_of_an_older_format_are_stale(tmp_path):
    sample = Path(__file__).parent.parent / "samples" / "comparison-v1"
    folder = shutil.copytree(sample, tmp_path / "old")
    assert "(an earlier gcmc-opt) made 8 of the runs" in stale(folder)[0]
    compare(optimizers="gcmc", out=folder, redo_stale=True, workers=1)
    assert "made 4 of the runs of cma." in stale(folder)[0]
    assert json.loads((folder / "comparison.json").read_text())["format"] == 4


@pytest.mark.parametrize(
    ("name", "policy"),
    [("gcmc", "linear"), ("cma", "recurrent"), ("gradient-es", "mlp"), ("ars", "linear")],
)
def test_the_fingerprints_cover_every_file_that_a_run_executes(tmp_path, monkeypatch, name, policy):
    executed, run = set(), Arena.run

    def watched(arena, trial):
        sys.setprofile(lambda frame, *_: executed.add(frame.f_code.co_filename))
        try:
            return run(arena, trial)
        finally:
            sys.setprofile(None)

    monkeypatch.setattr(Arena, "run", watched)
    (row,) = compare(ENV, name, out=tmp_path, policy=policy, **SMALL | {"seeds": 1, "steps": 600})
    assert not row["failed"]
    package = fingerprints.PACKAGE
    ours = {Path(f).relative_to(package) for f in executed if Path(f).is_relative_to(package)}
    covered = {*origins.loop_files(name), *(origins.search_files(name) if name != "ars" else ())}
    modules = {f"gcmc_opt.{'.'.join(f.with_suffix('').parts)}": f.as_posix() for f in ours}
    missed = [m for m, f in modules.items() if f not in covered]
    assert Path("comparison", "ars.py" if name == "ars" else "ask_tell.py") in ours
    assert [module for module in missed if not module.startswith(sources.BYSTANDERS)] == []


def test_an_edit_to_a_report_or_another_optimizer_makes_no_run_stale():
    files = {*origins.loop_files("cma"), *origins.search_files("cma")}
    assert not [name for name in files if "report" in name or name.startswith("optimizers/gcmc")]
    assert "comparison/ask_tell.py" not in origins.loop_files("ppo")

"""Folders as earlier releases wrote them, less what can be rebuilt. They must stay readable.

gcmc train CartPole-v1 --steps 3000 --workers 1 --out tests/samples/run-v1
gcmc train CartPole-v1 --steps 3000 --workers 1 --optimizer cma --out tests/samples/run-cma-v1
gcmc compare CartPole-v1 --steps 3000 --seeds 2 --grid 0.1,0.3 --tuning-seeds 1 --episodes 2
    --out tests/samples/comparison-v1

Those of format 2 were made likewise, with `--env-arg render_mode=None --wrapper
gymnasium.wrappers:TimeAwareObservation`, and for the run `--optimizer cma`.
The comparison of format 3 adds `--widen --optimizers gcmc,ars` to the first.
`run-aided-v2` and `run-v3` are `gcmc train Pendulum-v1 --steps 12000 --env-arg render_mode=None`.
`run-v4` adds `--policy mlp --hidden 2` to that, and has 30,000 steps.
The other `run-*-v3` each hold one state of the aids or kind of policy; their config.toml has the
settings. `continued.csv` is the progress.csv that release 44c59d8 wrote when it extended them.
"""

import csv
import json
import shutil
import tomllib

import numpy as np
import pytest

from gcmc_opt._support import stored
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.experiments import compare, report
from gcmc_opt.training.running import checkpoint
from tests.cli.stage import ROOT, gcmc, outcome, refusal, score

SAMPLES = ROOT / "tests" / "samples"
NEW = {"policy_length": "nan", "success_rate": "nan"}  # columns since format 3 of the checkpoint


def table(run):
    with open(run / "progress.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["run-v1", "run-cma-v1"])
def test_a_stored_run_is_scored_and_extended_without_aids(tmp_path, no_plots, name):
    run = shutil.copytree(SAMPLES / name, tmp_path / "run")
    assert json.loads(gcmc("eval", run, "--json").stdout)["mean"] > 50  # 9 for doing nothing
    rows = [row | {"policy_return": "nan", "horizon": "nan"} | NEW for row in table(run)]
    (run / "policy.npz").unlink()
    (run / "progress.csv").unlink()
    assert gcmc("train", "--resume", run).exit_code == 0
    assert table(run) == rows
    assert (run / "policy.npz").read_bytes() == (SAMPLES / name / "policy.npz").read_bytes()

    assert "cannot go on with True" in refusal("train", "--resume", run, "--aids")
    assert gcmc("train", "--resume", run, "--steps", int(rows[-1]["steps"]) + 1).exit_code == 0
    *old, new = table(run)
    assert old == rows
    assert float(new["policy_return"]) > 50
    settings = tomllib.loads((run / "config.toml").read_text())
    assert (settings["format"], settings["aids"], settings["sigma0"]) == (2, False, 0.1)


@pytest.mark.parametrize("name", ["run-v2", "run-aided-v2", "run-v3", "run-v4"])
def test_a_stored_run_with_aids_opens_whole_and_goes_on(tmp_path, no_plots, name):
    sample = SAMPLES / name
    rows = [NEW | row for row in table(sample)]
    run = shutil.copytree(sample, tmp_path / "run")
    for name in ("policy.npz", "last.npz", "progress.csv"):
        (run / name).unlink()
    assert gcmc("train", "--resume", run).exit_code == 0
    assert (table(run), outcome(run)[1]) == (rows, outcome(sample)[1])
    assert score(run)["env_args"] == {"render_mode": None}
    assert gcmc("train", "--resume", run, "--steps", int(rows[-1]["steps"]) + 999).exit_code == 0
    kept = rows[:-1] if sample.name == "run-v4" else rows  # its closing score is taken back
    assert table(run)[: len(kept)] == kept
    assert len(table(run)) > len(rows)


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("run-*/continued.csv")), ids=lambda p: p.parent.name
)
def test_a_stored_run_goes_on_as_its_own_release_did(tmp_path, no_plots, path):
    wanted = np.genfromtxt(path, delimiter=",", names=True)
    run = shutil.copytree(path.parent, tmp_path / "run")
    for steps in wanted["steps"][[-2, -1]]:  # the second part starts from today's format
        assert gcmc("train", "--resume", run, "--steps", int(steps)).exit_code == 0
    found = np.genfromtxt(run / "progress.csv", delimiter=",", names=True)
    for column in set(wanted.dtype.names) - {"seconds"}:
        np.testing.assert_allclose(found[column], wanted[column], rtol=1e-6, atol=1e-6)


def test_the_stored_fields_are_those_of_this_version():
    """If this fails, raise the version, add a migration, and write a new list beside the old."""
    listed = json.loads((SAMPLES / f"training-fields-v{checkpoint.VERSION}.json").read_text())
    parts = "gcmc_opt.rl.", "gcmc_opt.training."
    ours = [name for name, kind in stored.CLASSES.items() if kind.__module__.startswith(parts)]
    assert {name: list(stored.fields(name)) for name in ours} == listed


@pytest.mark.parametrize("name", ["comparison-v1", "comparison-v2", "comparison-v3"])
def test_a_stored_comparison_is_reported_and_extended(tmp_path, name):
    folder = shutil.copytree(SAMPLES / name, tmp_path / "comparison")
    with open(folder / "summary.csv") as file:
        wanted = {row["optimizer"]: float(row["iqm"]) for row in csv.DictReader(file)}
    assert {row["optimizer"]: row["iqm"] for row in report(folder)} == pytest.approx(wanted)
    assert {row["seeds"] for row in compare(out=folder, seeds=3, workers=1)} == {3}
    assert Plan.load(folder).setup.aids == (name != "comparison-v1")

"""Folders as the first release wrote them, less what can be rebuilt. They must stay readable.

gcmc train CartPole-v1 --steps 3000 --workers 1 --out tests/samples/run-v1
gcmc train CartPole-v1 --steps 3000 --workers 1 --optimizer cma --out tests/samples/run-cma-v1
gcmc compare CartPole-v1 --steps 3000 --seeds 2 --grid 0.1,0.3 --tuning-seeds 1 --episodes 2
    --out tests/samples/comparison-v1
"""

import csv
import json
import shutil
import tomllib

import pytest

from gcmc_opt.experiments import report
from tests.cli.stage import ROOT, gcmc, refusal

SAMPLES = ROOT / "tests" / "samples"


def table(run):
    with open(run / "progress.csv") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["run-v1", "run-cma-v1"])
def test_a_stored_run_is_scored_and_extended_without_aids(tmp_path, no_plots, name):
    run = shutil.copytree(SAMPLES / name, tmp_path / "run")
    assert json.loads(gcmc("eval", run, "--json").stdout)["mean"] > 50  # 9 for doing nothing
    rows = [row | {"policy_return": "nan", "horizon": "nan"} for row in table(run)]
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


def test_a_stored_comparison_is_reported(tmp_path):
    folder = shutil.copytree(SAMPLES / "comparison-v1", tmp_path / "comparison")
    with open(folder / "summary.csv") as file:
        stored = {row["optimizer"]: float(row["iqm"]) for row in csv.DictReader(file)}
    assert {row["optimizer"]: row["iqm"] for row in report(folder)} == pytest.approx(stored)

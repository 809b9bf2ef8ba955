"""Folders as the first release wrote them, less what can be rebuilt. They must stay readable.

gcmc train CartPole-v1 --steps 3000 --workers 1 --out tests/samples/run-v1
gcmc compare CartPole-v1 --steps 3000 --seeds 2 --grid 0.1,0.3 --tuning-seeds 1 --episodes 2
    --out tests/samples/comparison-v1
"""

import csv
import json
import shutil

import pytest

from gcmc_opt.experiments import report
from tests.cli.stage import ROOT, gcmc, outcome

SAMPLES = ROOT / "tests" / "samples"


def test_a_stored_run_is_scored_and_extended(tmp_path, no_plots):
    run = shutil.copytree(SAMPLES / "run-v1", tmp_path / "run")
    assert json.loads(gcmc("eval", run, "--json").stdout)["mean"] > 50  # 9 for doing nothing
    rows, policy = outcome(run)
    (run / "policy.npz").unlink()
    (run / "progress.csv").unlink()
    assert gcmc("train", "--resume", run).exit_code == 0
    assert outcome(run) == (rows, policy)
    assert gcmc("train", "--resume", run, "--steps", int(rows[-1]["steps"]) + 1).exit_code == 0
    assert outcome(run)[0][:-1] == rows


def test_a_stored_comparison_is_reported(tmp_path):
    folder = shutil.copytree(SAMPLES / "comparison-v1", tmp_path / "comparison")
    with open(folder / "summary.csv") as file:
        stored = {row["optimizer"]: float(row["iqm"]) for row in csv.DictReader(file)}
    assert {row["optimizer"]: row["iqm"] for row in report(folder)} == pytest.approx(stored)

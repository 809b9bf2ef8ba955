import shutil

import pytest

from benchmarks import report
from benchmarks.policy_search import STUDIES
from gcmc_opt import experiments
from gcmc_opt.experiments.comparison.plan import Plan
from gcmc_opt.experiments.comparison.report import overview


@pytest.mark.parametrize("study", STUDIES)
def test_the_published_table_follows_from_the_committed_runs(study, tmp_path):
    folder = shutil.copytree(report.RESULTS / study, tmp_path / study)
    plan = Plan.load(folder)
    names = [name for group, _ in STUDIES[study][1] for name in group]
    assert sorted(plan.entrants) == sorted(names)
    assert plan.remaining(names) == 0
    page = (report.ROOT / "docs" / "control.md").read_text(encoding="utf-8")
    assert overview(plan, experiments.report(folder)) in page

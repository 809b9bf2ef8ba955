import pytest

from benchmarks import report
from benchmarks.control import training
from benchmarks.control.policy_search import STUDIES
from gcmc_opt.comparison.plan import Plan
from gcmc_opt.comparison.report import overview
from gcmc_opt.comparison.summary import summarise


@pytest.mark.parametrize("study", STUDIES)
def test_the_published_table_follows_from_the_committed_runs(study):
    plan = Plan.load(report.RESULTS / study)
    names = [name for group, _ in STUDIES[study][1] for name in group]
    assert sorted(plan.entrants) == sorted(names)
    assert plan.remaining(names) == 0
    page = (report.ROOT / "docs" / "control.md").read_text(encoding="utf-8")
    assert overview(plan, summarise(plan)) in page


@pytest.mark.parametrize("block", training.TABLES)
def test_the_tables_of_training_follow_from_the_committed_runs(block):
    pages = [report.ROOT / "docs" / name for name in ("control.md", "environments.md")]
    assert any(training.TABLES[block]() in page.read_text(encoding="utf-8") for page in pages)

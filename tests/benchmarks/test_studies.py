"""The published tables follow from the committed runs, and the runs from the protocol."""

import numpy as np
import pytest

from benchmarks import headline, replay, report
from benchmarks.control import (
    comparisons,
    harmless,
    memory_tasks,
    minitaur_mirror,
    minitaur_steering,
    paper_walking,
    physics_gap,
    policy_search,
    policy_tables,
    self_tuning,
    training,
)
from benchmarks.control.protocol import BASELINE, OURS, Entry, Study
from benchmarks.objectives import studies as fronts
from benchmarks.sampling import paper_claims
from benchmarks.tuning import studies
from benchmarks.tuning.choices import study as choices
from gcmc_opt.comparison.summary import is_at_an_edge

TABLES = training.TABLES | policy_tables.TABLES
TABLES |= {"paper_walking": paper_walking.table, "physics_gap": physics_gap.table}
TABLES |= {"small-tasks": harmless.table, "memory-tasks": memory_tasks.table}
TABLES |= headline.TABLES | {"tuning": studies.table, "choices": choices.table}
TABLES |= {"objectives": fronts.table, "self-tuning": self_tuning.table}
TABLES |= {"self-tuning-small": self_tuning.small_table}
TABLES |= {module.NAME: module.table for module in (minitaur_mirror, minitaur_steering)}


@pytest.mark.parametrize("block", TABLES)
def test_the_published_table_follows_from_the_committed_runs(block):
    pages = [report.ROOT / "README.md", *(report.ROOT / "docs").glob("*.md")]
    wanted = f"<!-- {block} -->\n\n{TABLES[block]()}\n\n<!-- /{block} -->"
    assert sum(wanted in page.read_text(encoding="utf-8") for page in pages) == 1


@pytest.mark.parametrize("name", policy_search.ALL)
def test_the_committed_runs_are_those_of_the_protocol(name):
    study, plan = policy_search.ALL[name], comparisons.plan(name)
    assert (plan.setup.env, plan.setup.steps, plan.setup.aids) == (study.env, study.steps, True)
    assert plan.entrants.keys() == study.entries.keys()
    for label in plan.entrants:
        entry = study.entries[label]
        assert len(policy_tables.scores(plan, label)) == plan.entrants[label].seeds >= entry.seeds
        assert bool(plan.tuning(label)) == entry.tuned
        assert not is_at_an_edge(plan, label)
        if not entry.tuned and "sigma0" not in entry.optimizer:
            assert plan.chosen(label)["sigma0"] == plan.entrants[label].sigma0


def test_a_study_runs_and_its_ratio_is_that_of_the_trimmed_means(tmp_path, monkeypatch):
    entries = {BASELINE: Entry("cma", 4, tuned=True), OURS: Entry("gcmc", 4)}
    study = Study("small", "CartPole-v1", 600, 475, entries, tuning_seeds=1, episodes=2)
    monkeypatch.setattr(report, "RESULTS", tmp_path)
    monkeypatch.setitem(policy_search.ALL, "small", study)
    monkeypatch.setattr("gcmc_opt.training.outputs.plots.draw", lambda *args, **kwargs: None)
    policy_search.run("small", None, 1)
    assert replay.replay(comparisons.kept("small"), 1, {})["verdict"] == replay.AGREES

    plan = comparisons.plan("small")
    ours, theirs = (np.sort(policy_tables.scores(plan, label))[1:3] for label in (OURS, BASELINE))
    middle, low, high = policy_tables.ratio(plan, OURS, BASELINE)
    assert low <= middle == pytest.approx(ours.mean() / theirs.mean())
    assert middle <= high


def test_the_papers_grid_runs_on_any_environment(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "RESULTS", tmp_path)
    study = paper_claims.Study("small", "Regulator-v0", (), 5, 1, episodes=20, learning_rate=1e-3)
    ((run,),) = study.run([("orthogonal", "antithetic", 32)], workers=1).values()
    assert run["score"] > -8  # doing nothing returns -10
